"""What a long wait shows, and Ctrl-C."""

import io
import os
import signal
import subprocess
import sys
import time
from types import SimpleNamespace

import pytest

import jaxvcam
from jaxvcam._runtime import _progress, waiting


class Terminal(io.StringIO):
    def isatty(self):
        return True


@pytest.fixture
def impatient(monkeypatch):
    monkeypatch.setattr(_progress, "_PATIENCE", 0)
    monkeypatch.setattr(_progress, "_TICK", 0.002)


def until(condition):
    deadline = time.monotonic() + 20
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.005)


def test_a_terminal_is_told_the_innermost_task_and_is_left_clean(impatient, monkeypatch):
    monkeypatch.setattr(sys, "stderr", screen := Terminal())
    with waiting("Fitting"):
        with waiting("Choosing bandwidths"):
            until(lambda: "jaxvcam: Choosing bandwidths (" in screen.getvalue())
        until(lambda: "Fitting" in screen.getvalue().rpartition("bandwidths")[2])
    line = ""
    for part in screen.getvalue().split("\r"):
        line = part + line[len(part) :]
    assert line.isspace()
    assert "\n" not in screen.getvalue()


def test_a_short_wait_says_nothing(monkeypatch):
    monkeypatch.setattr(sys, "stderr", screen := Terminal())
    with waiting("Fitting"):
        time.sleep(0.1)
    assert not screen.getvalue()


@pytest.mark.parametrize(
    ("stream", "progress", "shown"),
    [
        (Terminal, None, True),
        (Terminal, False, False),
        (io.StringIO, None, False),
        (io.StringIO, True, True),
    ],
)
def test_the_option_holds_for_the_fit_and_its_saved_model(
    impatient, monkeypatch, table, tmp_path, stream, progress, shown
):
    monkeypatch.setattr(sys, "stderr", screen := stream())
    model = jaxvcam.fit("y ~ z + s(x)", table, time="t", subject="id", progress=progress)
    model.save(tmp_path / "model.npz")
    jaxvcam.load(tmp_path / "model.npz").verdict()
    assert [task in screen.getvalue() for task in ("bandwidths", "Testing")] == [shown, shown]
    assert bool(screen.getvalue()) == shown


def test_a_notebook_has_one_line_that_is_then_emptied(impatient, monkeypatch):
    lines, displays = [], []

    def update(content, **options):
        lines.append(content["text/plain"])

    def display(content, **options):
        displays.append(update(content))
        return SimpleNamespace(update=update)

    ipython = SimpleNamespace(get_ipython=lambda: SimpleNamespace(kernel=None))
    monkeypatch.setitem(sys.modules, "IPython", ipython)
    monkeypatch.setitem(sys.modules, "IPython.display", SimpleNamespace(display=display))
    with waiting("Fitting"):
        until(lambda: len(lines) > 1)
    assert (lines[0][:17], lines[-1], len(displays)) == ("jaxvcam: Fitting ", "", 1)


@pytest.fixture
def heard():
    """A child inherits an ignored signal, as in a background job, but not a handled one."""
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, before)


SCRIPT = """
import atexit, jaxvcam
notes = open("notes.txt", "w")
notes.write("written, ")
atexit.register(notes.write, "and kept")
jaxvcam.fit("y ~ z + s(x)", "table.csv", time="t", subject="id", progress=True)
"""
COMMAND = ["fit", "table.csv", "y ~ z + s(x)", "--time", "t", "--subject", "id", "--progress"]


@pytest.mark.skipif(os.name != "posix", reason="signals")
@pytest.mark.parametrize(
    ("arguments", "status"),
    [(["-c", SCRIPT], -signal.SIGINT), (["-m", "jaxvcam", *COMMAND], 130)],
    ids=["python", "command"],
)
def test_ctrl_c_does_not_wait_for_the_compiler(tmp_path, table, arguments, status, heard):
    """With XLA's usual flags, the programs that are under way would take over ten seconds."""
    table.to_csv(tmp_path / "table.csv")
    settings = {"JAXVCAM_COMPILE": "always", "JAXVCAM_CACHE": "off", "XLA_FLAGS": ""}
    with subprocess.Popen(
        [sys.executable, *arguments],
        cwd=tmp_path,
        env=os.environ | settings,
        stderr=subprocess.PIPE,
        text=True,
    ) as process:
        assert any("Compiling" in line for line in process.stderr)
        time.sleep(1)
        process.send_signal(signal.SIGINT)
        assert process.wait(timeout=4) == status
    written = {path.name: path.read_text() for path in tmp_path.iterdir() if path.stem != "table"}
    assert written == ({"notes.txt": "written, and kept"} if SCRIPT in arguments else {})
