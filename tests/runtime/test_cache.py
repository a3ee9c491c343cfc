"""The folder of compiled programs."""

import errno
import json
import os
import subprocess
import sys
from pathlib import Path

import jax
import pytest
from typer.testing import CliRunner

from jaxvcam import DataError, cli
from jaxvcam._runtime import _cache, _fingerprint, cache_folder

posix = pytest.mark.skipif(os.name != "posix", reason="file modes")

SCRIPT = """
import json, jax, numpy as np
from jaxvcam._runtime import Engine

traced = []

def solve(matrix, power):
    traced.append(power)
    return jax.numpy.linalg.cholesky(matrix) ** power

before = dict(jax.config.values)
engine = Engine(10**6, None, pays=True)
found = [engine.run("", solve, np.diag([4.0, 9]), power).trace() for power in (1, 2)]
assert before.items() <= jax.config.values.items()
print(json.dumps([found, len(traced)]))
"""


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    return tmp_path / "jaxvcam"


def traces(count=1, **environment):
    """How many functions each of these simultaneous processes traced. Their answers are right."""
    command, settings = [sys.executable, "-c", SCRIPT], os.environ | environment
    started = [
        subprocess.Popen(command, env=settings, stdout=subprocess.PIPE) for _ in range(count)
    ]
    results = [json.loads(process.communicate()[0]) for process in started]
    assert [found for found, _ in results] == count * [[5, 13]]
    return [traced for _, traced in results]


def test_a_later_process_traces_nothing_and_survives_a_damaged_program(folder):
    assert max(traces(count=2)) == 2
    flipped, cut = folder.iterdir()
    assert traces() == [0]
    content = bytearray(flipped.read_bytes())
    content[len(content) // 2] ^= 1
    flipped.write_bytes(content)
    cut.write_bytes(cut.read_bytes()[:-100])
    assert traces() == [2]
    assert flipped.read_bytes() != content


def test_a_program_from_jaxs_own_cache_is_not_stored_without_its_code(tmp_path):
    settings = {"JAX_COMPILATION_CACHE_DIR": str(tmp_path / "both")}
    settings["JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS"] = "0"
    assert traces(**settings) == [2]
    ours = list((tmp_path / "both/jaxvcam").iterdir())
    assert len(ours) == 2
    ours[0].unlink()
    assert traces(**settings) == [1]
    assert not ours[0].exists()


def test_the_least_recently_used_go_first(folder, monkeypatch):
    monkeypatch.setenv("JAXVCAM_CACHE_MB", "0.0035")
    for name in "abc":
        _cache.write(name, 1000 * name.encode())
    (folder / "notes.txt").write_bytes(bytes(5000))
    assert _cache.read("a") == 1000 * b"a"
    _cache.write("d", bytes(1000))
    _cache.write("too large", bytes(4000))
    assert [name for name in [*"abcd", "too large"] if _cache.read(name)] == ["a", "c", "d"]
    assert (folder / "notes.txt").exists()


@pytest.mark.parametrize(("name", "value"), [("JAXVCAM_CACHE", "off"), ("JAXVCAM_CACHE_MB", "0")])
def test_the_off_switch(folder, monkeypatch, name, value):
    _cache.write("old", b"program")
    monkeypatch.setenv(name, value)
    _cache.write("new", b"program")
    assert _cache.read("old") is None
    assert len(os.listdir(folder)) == 1


@pytest.mark.parametrize("name", ["JAXVCAM_CACHE", "JAXVCAM_CACHE_MB"])
def test_a_setting_that_means_nothing_is_refused(monkeypatch, name):
    monkeypatch.setenv(name, "-1")
    with pytest.raises(DataError, match=f"{name} must be"):
        _cache.read("any")


@posix
def test_nothing_is_loaded_that_another_user_could_have_written(folder, monkeypatch):
    _cache.write("name", b"program")
    (entry,) = folder.iterdir()
    assert cache_folder() == folder
    assert [path.stat().st_mode & 0o777 for path in (folder, entry)] == [0o700, 0o600]
    for path, mode in [(folder, 0o770), (folder, 0o707), (entry, 0o660), (entry, 0o606)]:
        private = path.stat().st_mode
        path.chmod(mode)
        assert _cache.read("name") is None
        path.chmod(private)
    assert _cache.read("name") == b"program"
    with monkeypatch.context() as patch:
        patch.setattr(os, "getuid", lambda: entry.stat().st_uid + 1)
        assert _cache.read("name") is None
    entry.symlink_to(entry.rename(folder.parent / "elsewhere"))
    assert _cache.read("name") is None


def test_an_entry_under_another_name_is_not_loaded(folder):
    _cache.write("one", b"first")
    (first,) = folder.iterdir()
    _cache.write("other", b"second")
    (second,) = set(folder.iterdir()) - {first}
    second.replace(first)
    assert _cache.read("one") is None


@pytest.mark.parametrize(
    ("owner", "call", "code"), [(Path, "mkdir", errno.EROFS), (os, "replace", errno.ENOSPC)]
)
def test_a_read_only_home_or_a_full_disk_is_a_miss(folder, monkeypatch, owner, call, code):
    def fail(*arguments, **options):
        raise OSError(code, os.strerror(code))

    monkeypatch.setattr(owner, call, fail)
    _cache.write("name", b"program")
    assert _cache.read("name") is None
    assert not list(folder.glob("*"))


def test_the_key_changes_with_the_code_jax_the_device_and_the_processor(tmp_path, monkeypatch):
    class Other:
        id, device_kind, client = 0, "another kind", jax.devices()[0].client

    def key(device=None):
        return _fingerprint.installation(device or jax.devices()[0])

    keys = [key(), key(Other)]
    with monkeypatch.context() as patch:
        patch.setattr(jax, "__version__", "99")
        keys.append(key())
        patch.setattr(_fingerprint, "_processor", lambda: ["another"])
        keys.append(key())
        (tmp_path / "core/_peblle").mkdir(parents=True)
        for code in ("x = 1", "x = 2"):
            (tmp_path / "core/_peblle/_cv.py").write_text(code)
            patch.setattr(_fingerprint, "_CODE", _fingerprint._code(tmp_path))
            keys.append(key())
    assert len(set(keys)) == 6
    assert key() == keys[0]


def test_cache_clear_removes_the_programs_and_nothing_else(folder):
    def clear():
        result = CliRunner().invoke(cli._app, ["cache", "clear"])
        assert result.exit_code == 0
        return result.stdout

    assert "Removed 0 " in clear()
    for name in "ab":
        _cache.write(name, bytes(500_000))
    (folder / "notes.txt").touch()
    assert f"Removed 2 compiled programs (1.0 MB) from {folder}" in clear()
    assert os.listdir(folder) == ["notes.txt"]
