"""Saved models, and the report."""

import io
import json
import os
import re
import zipfile
from html.parser import HTMLParser
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import jaxvcam
from jaxvcam import DataError
from jaxvcam._atomic import write_file
from jaxvcam.model._fitting import FORMAT

from ...resave import SAVED, limits

NAME = "<img src=x onerror=alert(1)>$\\oops$"


@pytest.fixture
def hard(table):
    """Dates in a time zone, text labels and categories, a named index and a missing value."""
    start = pd.Timestamp("2021-03-01", tz="Europe/Paris")
    return table.assign(
        t=start + pd.to_timedelta(np.round(2000 * table["t"]), "h").dt.as_unit("ns"),
        id=[f"{NAME}{i:03d}" for i in table["id"]],
        z=np.where(table["z"], NAME, "=1+1 {{ 7 * 7 }}"),
        y=table["y"].mask(table.index == 3),
    ).set_axis([f"row {i}" for i in table.index])


def fit(table, **options):
    with pytest.warns(jaxvcam.DataWarning, match="Dropped 1"):
        return jaxvcam.fit("y ~ z + s(log(x + 3))", table, time="t", subject="id", **options)


@pytest.mark.parametrize("method", ["peblle", "efficient"])
def test_a_loaded_model_is_the_same_in_every_result(hard, tmp_path, method):
    model = fit(hard, method=method)
    model.save(tmp_path / "model")
    loaded = jaxvcam.load(tmp_path / "model")
    first = [
        ("curves", {}),
        ("curves", {"simultaneous": True}),
        ("predict_interval", {"data": hard}),
        ("predict_terms", {"data": hard}),
        ("influence", {}),
    ]
    rest = [("curves", {"derivative": 1}), ("residuals", {}), ("forecast", {"data": hard})]
    for calls in (first, rest):
        assert loaded.summary() == model.summary()
        assert "data" not in vars(loaded._state.problem), "it was fitted again"
        for name, options in calls:
            ours, theirs = (getattr(one, name)(**options) for one in (loaded, model))
            pd.testing.assert_frame_equal(ours, theirs, check_exact=True)
    assert (loaded.bandwidth, loaded.formula) == (model.bandwidth, model.formula)
    assert loaded.search_path.equals(model.search_path)
    assert loaded.test("linear").statistic == model.test("linear").statistic
    loaded.save(tmp_path / "again")
    assert (tmp_path / "again").read_bytes() == (tmp_path / "model").read_bytes()


@pytest.mark.parametrize("method", ["peblle", "efficient"])
@pytest.mark.parametrize("version", range(1, FORMAT + 1))
def test_models_saved_in_each_format_open(version, method):
    model = jaxvcam.load(SAVED / f"model-{version}-{method}.npz")
    expected = jaxvcam.read_table(SAVED / f"model-{version}-{method}.csv")
    found = model.predict_interval(expected)
    pd.testing.assert_frame_equal(found, expected[list(found)], rtol=1e-10)
    assert "Dropped 1 of 120 rows" in model.summary()
    assert model.influence().iloc[:, 0].str.fullmatch(r"\d{3}").all()
    assert ("Method   efficient" in model.summary()) == (method == "efficient")


@pytest.mark.parametrize("method", ["peblle", "efficient"])
@pytest.mark.parametrize("version", range(1, FORMAT + 1))
def test_each_format_keeps_the_limits_of_its_release_when_saved_again(version, method, tmp_path):
    jaxvcam.load(SAVED / f"model-{version}-{method}.npz").save(tmp_path / "again")
    model = jaxvcam.load(tmp_path / "again")
    assert model._state.problem.vintage == version
    expected = pd.read_csv(SAVED / f"model-{version}-{method}-limits.csv")
    np.testing.assert_allclose(limits(model), expected, rtol=1e-6, atol=1e-9)


def test_a_saved_family_opens_with_its_offset_weights_and_covariates():
    model = jaxvcam.load(SAVED / "model-4-counts.npz")
    expected = jaxvcam.read_table(SAVED / "model-4-counts.csv")
    found = model.means({"arm": ["low", "high"], "weeks": 2}, at=[0.25, 0.75])
    pd.testing.assert_frame_equal(found, expected, rtol=1e-10, check_dtype=False)


def test_an_older_model_gives_means():
    model = jaxvcam.load(SAVED / "model-1-peblle.npz")
    assert "When groups differ" in model.summary()


@pytest.mark.parametrize("method", ["peblle", "efficient"])
def test_a_model_of_format_1_is_saved_again_whole(method, tmp_path):
    old = jaxvcam.load(SAVED / f"model-1-{method}.npz")
    old.save(tmp_path / "model.npz")
    new = jaxvcam.load(tmp_path / "model.npz")
    assert new.summary() == old.summary()
    for options in ({}, {"derivative": 1}):
        pd.testing.assert_frame_equal(
            new.curves(**options), old.curves(**options), check_exact=True
        )


def rewritten(path, change):
    with zipfile.ZipFile(SAVED / "model-1-peblle.npz") as archive:
        members = {name: archive.read(name) for name in archive.namelist()}
    description = json.loads(members["model.json"])
    change(description, members)
    members["model.json"] = json.dumps(description)
    with zipfile.ZipFile(path, "w") as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return path


def npy(values):
    np.save(content := io.BytesIO(), values)
    return content.getvalue()


class Trap:
    def __init__(self, path):
        self.path = path

    def __reduce__(self):
        return Path.touch, (self.path,)


def test_loading_runs_no_code(tmp_path):
    sprung = tmp_path / "sprung"
    for change in (
        lambda _, members: members.update({"rows.y.npy": npy(np.array([Trap(sprung)]))}),
        lambda description, _: description["design"].update(response=f"open({str(sprung)!r}, 'w')"),
    ):
        with pytest.raises(DataError, match="damaged"):
            jaxvcam.load(rewritten(tmp_path / "model.npz", change))
    assert not sprung.exists()


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda description, _: description.update(format=99, written_by="9.0"), "'9.0'.* Upgrade"),
        (lambda _, members: members.pop("curves.beta.npy"), "damaged"),
        (lambda _, members: members.update({"curves.alpha.npy": npy(np.ones((2, 2)))}), "damaged"),
    ],
)
def test_a_newer_or_inconsistent_file(tmp_path, change, message):
    with pytest.raises(DataError, match=message):
        jaxvcam.load(rewritten(tmp_path / "model.npz", change))


def test_a_cut_or_flipped_file(tmp_path):
    whole, path = (SAVED / "model-1-peblle.npz").read_bytes(), tmp_path / "model.npz"
    middle = whole.index(b"left_out.alpha") + 1000
    for content in (b"", whole[:-100], whole[:middle] + b"\xff\x00\xff" + whole[middle + 3 :]):
        path.write_bytes(content)
        with pytest.raises(DataError, match="damaged"):
            jaxvcam.load(path)
    with pytest.raises(DataError, match="Check the path"):
        jaxvcam.load(tmp_path / "absent.npz")


class Page(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.tags, self.text = [], ""
        self.feed(html)

    def handle_starttag(self, tag, attributes):
        self.tags.append((tag, dict(attributes)))

    def handle_data(self, text):
        self.text += text


def test_the_report_is_whole_self_contained_and_keeps_names_as_text(hard, tmp_path):
    model = fit(hard)
    model.report(tmp_path / "report.html", seed=5, labels={"y": f"</title>{NAME}"})
    page = Page((tmp_path / "report.html").read_text("utf-8"))
    sources = [attributes["src"] for _, attributes in page.tags if "src" in attributes]
    assert len(sources) == 10
    assert all(source.startswith("data:image/svg+xml;base64,") for source in sources)
    assert not any({"href", "onerror"} & set(attributes) for _, attributes in page.tags)
    assert "script" not in dict(page.tags)
    for part in (
        f"</title>{NAME} over t",
        "{{ 7 * 7 }}",
        "599 of 600",
        "1 in y",
        "seed 5",
        model.verdict(seed=5).sentence,
        f"jaxvcam {jaxvcam.__version__}",
    ):
        assert part in page.text
    model.report(tmp_path / "report.html", verdict=False)
    assert "The tests were not run" in (tmp_path / "report.html").read_text("utf-8")


def test_results_show_as_tables_in_a_notebook(hard):
    model = fit(hard)
    verdict = model.verdict()
    for result, part in [
        (model, "=1+1 {{ 7 * 7 }}"),
        (verdict, verdict.sentence),
        (verdict.tests["linear"], "p = "),
    ]:
        page = Page(result._repr_html_())
        assert part in page.text
        assert "table" in dict(page.tags)
        assert not re.search("<img", result._repr_html_())


@pytest.mark.skipif(os.name != "posix", reason="file modes")
def test_a_private_file_stays_private(tmp_path):
    (path := tmp_path / "model.npz").touch(0o600)
    write_file(path, b"new")
    assert (path.read_bytes(), path.stat().st_mode & 0o777) == (b"new", 0o600)
