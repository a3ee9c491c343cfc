"""Narrow streams, other scripts and threads."""

import base64
import io
import locale
import re
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import redirect_stdout

import matplotlib
import matplotlib.pyplot as plt
import pytest
from fontTools.fontBuilder import FontBuilder
from fontTools.pens.ttGlyphPen import TTGlyphPen
from matplotlib import font_manager

import jaxvcam
from jaxvcam import DataWarning, cli
from jaxvcam._printing import Printable
from jaxvcam._terminal import arguments
from jaxvcam.report import as_png

from ..draws import panel

LABELS = {"y": "体重"}


@pytest.fixture(scope="module")
def small():
    data = panel(subjects=40, visits=5).rename(columns={"z": "组"})
    return jaxvcam.fit("y ~ 组 + s(x)", data, time="t", subject="id")


def printed(value, encoding):
    with redirect_stdout(stream := io.TextIOWrapper(io.BytesIO(), encoding)):
        print(value, repr(value), f"{value}", [value], flush=True)
    return stream.buffer.getvalue().decode(encoding)


@pytest.mark.parametrize("encoding", ["cp1252", "ascii"])
def test_every_result_prints_on_a_narrow_stream(small, encoding):
    verdict = small.verdict(draws=19)
    results = [small, small.summary(), verdict, verdict.sentence, verdict.tests, *small.notes]
    text = "".join(printed(result, encoding) for result in results)
    assert "every alpha is constant" in text
    assert "\\u7ec4" in text


def test_signs_are_spelt_out_only_where_they_must_be(monkeypatch):
    text = Printable("α for 组")
    monkeypatch.setattr(locale, "getpreferredencoding", lambda _: "utf-8")
    assert printed(text, "utf-8").count(text) == 4
    monkeypatch.setattr(locale, "getpreferredencoding", lambda _: "cp1252")  # for print(file=)
    assert printed(text, "utf-8").count("alpha for 组") == 4
    assert text == "α for 组"


def test_the_page_keeps_its_signs_whatever_the_stream(small):
    verdict = small.verdict(draws=19)
    with redirect_stdout(io.TextIOWrapper(io.BytesIO(), "ascii")):
        narrow = verdict._repr_html_() + small._repr_html_()
    assert narrow == verdict._repr_html_() + small._repr_html_()


def test_arguments_are_not_expanded_on_windows(monkeypatch, tmp_path):
    given = []
    monkeypatch.setattr(sys, "argv", ["jaxvcam", "*", "%HOME%", "~x", "~/a.csv"])
    for name in ("HOME", "USERPROFILE"):
        monkeypatch.setenv(name, str(tmp_path))
    with monkeypatch.context() as windows:
        windows.setattr(sys, "platform", "win32")
        assert arguments() == ["*", "%HOME%", "~x", f"{tmp_path}/a.csv"]
    for owner, name in [(cli.gc, "set_threshold"), (cli.atexit, "register")]:
        monkeypatch.setattr(owner, name, id)
    for name in ("stdout", "stderr"):
        monkeypatch.setattr(sys, name, io.StringIO())
    monkeypatch.setattr(cli, "_app", lambda words, **_: given.extend(words))
    cli.main()
    assert given[:3] == ["*", "%HOME%", "~x"]  # typer expands only those that it fetches itself


@pytest.fixture
def installed(monkeypatch):
    """The system's fonts, which are none until a test lists one."""
    own = [f for f in font_manager.fontManager.ttflist if matplotlib.get_data_path() in f.fname]
    monkeypatch.setattr(font_manager.fontManager, "ttflist", own)
    monkeypatch.setattr(font_manager, "findSystemFonts", lambda: files)
    yield (files := [])
    plt.close("all")


def font_with(characters, path):
    pen, builder = TTGlyphPen(None), FontBuilder(1000)
    pen.moveTo((0, 0))
    pen.lineTo((500, 800))
    pen.lineTo((900, 0))
    pen.closePath()
    names = [".notdef", "wedge"]
    builder.setupGlyphOrder(names)
    builder.setupCharacterMap(dict.fromkeys(map(ord, characters), "wedge"))
    builder.setupGlyf(dict.fromkeys(names, pen.glyph()))
    builder.setupHorizontalMetrics(dict.fromkeys(names, (1000, 0)))
    builder.setupHorizontalHeader(ascent=800, descent=-200)
    builder.setupNameTable({"familyName": "Wedges", "styleName": "Regular"})
    builder.setupOS2()
    builder.setupPost()
    builder.save(path)
    return str(path)


def test_a_font_is_used_even_if_it_was_installed_after_matplotlib(small, installed, tmp_path):
    installed.append(font_with("体重组", tmp_path / "a.ttf"))
    figure = small.plot(labels=LABELS)
    as_png(figure)  # matplotlib warns of each glyph that it lacks
    texts = [t for t in figure.findobj(matplotlib.text.Text) if "组" in t.get_text()]
    assert {text.get_fontfamily()[-1] for text in texts} == {"Wedges"}


def test_without_a_font_a_figure_says_so_once_and_a_page_needs_none(small, installed, tmp_path):
    with pytest.warns(DataWarning, match="No installed font has") as caught:
        as_png(small.plot(labels=LABELS))
    assert len(caught) == 1
    small.report(tmp_path / "a.html", verdict=False, labels=LABELS)
    images = re.findall(r"base64,([^\"]+)", (tmp_path / "a.html").read_text("utf-8"))
    assert any("体重".encode() in base64.b64decode(image) for image in images)


def test_reports_from_threads_are_those_from_one(small, tmp_path):
    def page(name):
        small.report(tmp_path / name, verdict=False)
        return (tmp_path / name).read_bytes()

    before, alone = matplotlib.rcParams.copy(), page("alone")
    with ThreadPoolExecutor(2) as pool:
        assert set(pool.map(page, "ab")) == {alone}
    assert matplotlib.rcParams.copy() == before
