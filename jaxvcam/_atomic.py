"""Writing files whole or not at all.

They are written in a hidden folder beside their places, and then moved. A process that is killed
leaves that folder behind, and the next write there removes it.
"""

import errno
import os
import platform
import re
import secrets
import shutil
import sys
import time
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

_PREFIX = ".writing-"
_ASIDE = re.compile(rf"{re.escape(_PREFIX)}[a-z0-9_]{{8}}(-[0-9a-f]{{8}})?")
_LONGEST_WRITE, _LONGEST_WAIT = 3600, 5  # seconds


class InUse(PermissionError):
    """A file cannot be replaced, as when a spreadsheet on Windows has it open."""


def check_writable(folder: Path) -> None:
    """Raise the `OSError` that writing would, before any long work and without a trace."""
    nearest = next(path for path in (folder, *folder.absolute().parents) if path.exists())
    with _aside(nearest):
        pass


def check_replaceable(path: Path) -> None:
    """Moving a file onto itself changes nothing, but fails if the file is locked."""
    if path.is_dir():
        raise IsADirectoryError(errno.EISDIR, f"{path.name!r} is a folder", str(path))
    if path.exists():
        _move(path, path, path)


def write_all(folder: Path, files: dict[str, bytes]) -> None:
    """Replace a set of files. A failure leaves the old ones.

    A kill may leave some out, though never the last, and never leaves old ones beside new.
    """
    folder.mkdir(parents=True, exist_ok=True)
    with _aside(folder) as aside:
        new = {folder / name: aside / f"new-{place}" for place, name in enumerate(files)}
        for (path, written), content in zip(new.items(), files.values(), strict=True):
            check_replaceable(path)
            _write_through(written, content, like=path)
        if new:
            _swap(new, aside)


def write_file(path: str | os.PathLike[str], content: bytes) -> None:
    """Write one file, whole or not at all."""
    path = Path(path).resolve()
    write_all(path.parent, {path.name: content})


def write_once(path: Path, content: bytes) -> None:
    """The same, unless the file is there. Of several processes that try at once, one wins."""
    path.parent.mkdir(parents=True, exist_ok=True)
    with _aside(path.parent) as aside:
        _write_through(written := aside / path.name, content, like=path)
        try:
            os.link(written, path)
        except OSError:  # it is there, or this file system has no links
            if not path.exists():
                os.replace(written, path)


def _swap(new: dict[Path, Path], aside: Path) -> None:
    """All old files but the last move out, the last is replaced, and the other new ones move in."""
    *others, last = new
    old = {path: aside / f"old-{k}" for k, path in enumerate(new) if os.path.lexists(path)}
    if others and last in old:
        shutil.copy2(last, old[last], follow_symlinks=False)
    try:
        for path in filter(old.__contains__, others):
            _move(path, old[path], path)
        for path in reversed(new):
            _move(new[path], path, path)
    except BaseException:
        if others:
            _undo(new, old)
        raise


def _undo(new: dict[Path, Path], old: dict[Path, Path]) -> None:
    """The same steps backwards. The disk tells which were taken, as Ctrl-C may come anywhere."""
    *others, last = new
    for path in new:
        if not new[path].exists():
            with suppress(OSError):
                os.replace(old[last], last) if path == last and last in old else path.unlink()
    for path in filter(old.__contains__, others):
        with suppress(OSError):
            os.replace(old[path], path)


def _move(source: Path, target: Path, file: Path) -> None:
    try:
        os.replace(source, target)
    except PermissionError as error:
        reason = "it is protected, or open in another program. Close it there"
        raise InUse(error.errno, reason, str(file)) from error


def _write_through(path: Path, content: bytes, like: Path) -> None:
    with path.open("wb") as file:
        with suppress(FileNotFoundError):
            shutil.copymode(like, path)
        file.write(content)
        file.flush()
        os.fsync(file.fileno())


@contextmanager
def _aside(folder: Path) -> Iterator[Path]:
    """Not `mkdtemp`'s. On Windows, its files stay closed to other users after they are moved."""
    host = f"-{zlib.crc32(platform.node().encode()):08x}"
    with _turn(folder) as alone:
        _sweep(folder, host if alone else None)
        aside = folder / f"{_PREFIX}{secrets.token_hex(4)}{host}"
        try:
            aside.mkdir()
            yield aside
        finally:
            shutil.rmtree(aside, ignore_errors=True)


@contextmanager
def _turn(folder: Path) -> Iterator[bool]:
    """Wait for the folder's lock, which dies with its process. Gives whether it could be had."""
    with ExitStack() as stack:
        held = False
        if sys.platform != "win32":
            import fcntl

            with suppress(OSError):  # not every file system has locks
                stack.callback(os.close, handle := os.open(folder, os.O_RDONLY))
                end = time.monotonic() + _LONGEST_WAIT
                while not held and time.monotonic() < end:
                    try:
                        fcntl.flock(handle, fcntl.LOCK_EX | fcntl.LOCK_NB)
                    except BlockingIOError:
                        time.sleep(0.005)
                    else:  # a forked child would keep it past the close
                        held = bool(stack.callback(fcntl.flock, handle, fcntl.LOCK_UN))
        yield held


def _sweep(folder: Path, host: str | None) -> None:
    """Remove what dead writers left: at once if the lock shuts out `host`, or else by age."""
    with suppress(OSError):
        for name in filter(_ASIDE.fullmatch, os.listdir(folder)):
            path = folder / name
            ours = host is not None and name.endswith(host)
            if ours or time.time() - path.stat().st_mtime > _LONGEST_WRITE:
                shutil.rmtree(path, ignore_errors=True)
