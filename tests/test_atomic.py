"""Writes that are whole or not at all."""

import itertools
import os
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest
import typer

from jaxvcam._atomic import InUse, write_all, write_file
from jaxvcam._terminal import writing_to

NAMES = ("report.html", "curves.csv", "curves.png", "model.npz")
OLD, NEW = (dict.fromkeys(NAMES, content) for content in (b"old", b"new"))
KILLED = f"""
import itertools, os, pathlib, sys
from jaxvcam._atomic import write_all
calls, replace = itertools.count(1), os.replace
def dying(source, target):
    if source != target and next(calls) == int(sys.argv[2]):
        os._exit(9)
    replace(source, target)
os.replace = dying
write_all(pathlib.Path(sys.argv[1]), {NEW})
"""


def held(folder):
    return {path.name: path.is_file() and path.read_bytes() for path in folder.iterdir()}


@pytest.mark.skipif(os.name != "posix", reason="file modes")
def test_a_private_file_stays_private(tmp_path):
    (path := tmp_path / "model.npz").touch(0o600)
    write_file(path, b"new")
    assert (path.read_bytes(), path.stat().st_mode & 0o777) == (b"new", 0o600)


@pytest.mark.skipif(os.name != "posix", reason="without a lock, leftovers go by their age")
@pytest.mark.parametrize("step", range(1, 8))
def test_a_kill_mixes_nothing_and_the_next_write_clears_up(tmp_path, step):
    write_all(tmp_path, OLD)
    done = subprocess.run([sys.executable, "-c", KILLED, tmp_path, str(step)])
    left = held(tmp_path)
    assert done.returncode == 9
    assert {left[name] for name in NAMES if name in left} == {left["model.npz"]}
    assert any(name.startswith(".writing-") for name in left)
    write_all(tmp_path, NEW)
    assert held(tmp_path) == NEW


@pytest.mark.parametrize("before", [OLD, {}, {"curves.csv": b"old"}])
@pytest.mark.parametrize("moved", [False, True])
def test_ctrl_c_at_any_step_leaves_the_old_files(tmp_path, monkeypatch, before, moved):
    write_all(tmp_path, before)
    replace = os.replace
    for step in itertools.count():
        calls = itertools.count()

        def interrupted(source, target, step=step, calls=calls):
            if (now := next(calls) == step) <= moved:
                replace(source, target)
            if now:
                raise KeyboardInterrupt

        monkeypatch.setattr(os, "replace", interrupted)
        try:
            write_all(tmp_path, NEW)
            break
        except KeyboardInterrupt:
            assert held(tmp_path) == before
    assert step >= len(NAMES)
    assert held(tmp_path) == NEW


@pytest.mark.parametrize("locked", NAMES)
def test_a_locked_file_is_named_and_nothing_changes(tmp_path, monkeypatch, capsys, locked):
    def as_on_windows(source, target, replace=os.replace):
        if tmp_path / locked in (Path(source), Path(target)):
            raise PermissionError(13, "Access is denied")
        replace(source, target)

    write_all(tmp_path, OLD)
    monkeypatch.setattr(os, "replace", as_on_windows)
    with pytest.raises(InUse):
        write_all(tmp_path, NEW)
    with pytest.raises(typer.Exit), writing_to(tmp_path):
        write_all(tmp_path, NEW)
    assert f"{locked}': it is protected, or open in another program" in capsys.readouterr().err
    assert held(tmp_path) == OLD


def test_only_abandoned_folders_are_removed(tmp_path):
    old, elsewhere, users = ".writing-k3_x9abc", ".writing-0123abcd-00000000", ".writing-notes"
    for name in (old, elsewhere, users):
        (tmp_path / name).mkdir()
    for name in (old, users):
        os.utime(tmp_path / name, (0, 0))
    write_file(tmp_path / "a", b"")
    assert set(held(tmp_path)) == {"a", elsewhere, users}


@pytest.mark.skipif(os.name != "posix", reason="locks on folders")
def test_writers_of_one_folder_take_turns(tmp_path):
    sets = [dict.fromkeys(NAMES, bytes([k])) for k in range(12)]
    with ThreadPoolExecutor(4) as pool:
        list(pool.map(write_all, [tmp_path] * len(sets), sets))
    assert held(tmp_path) in sets


def test_files_are_not_made_in_a_private_folder(tmp_path, monkeypatch):
    """On Windows they would keep its permissions."""
    modes, mkdir = [], os.mkdir
    monkeypatch.setattr(os, "mkdir", lambda path, mode: modes.append(mode) or mkdir(path, mode))
    write_all(tmp_path, NEW)
    assert set(modes) == {0o777}
