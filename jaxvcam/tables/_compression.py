"""Files that are compressed."""

import bz2
import gzip
import io
import lzma
import re
import zipfile
import zlib
from pathlib import Path
from typing import Any

from ._choice import describes_others
from ._errors import DataError, listing
from ._limits import check_file, largest_file

_DAMAGE = (OSError, EOFError, ValueError, NotImplementedError, OverflowError)
_UNREAD = {b"\x28\xb5\x2f\xfd": "Zstandard", b"7z\xbc\xaf": "7-Zip", b"Rar!\x1a": "RAR"}
_WORKBOOK = re.compile(r"xl[/\\].*|content\.xml", re.IGNORECASE)


def unpack(path: Path, content: bytes) -> bytes:
    """The file's content, which is returned as it is unless it is compressed."""
    try:
        if (stream := _open(path, content)) is None:
            return content
        with stream:
            pieces, size, most = [], 0, largest_file()
            while size <= most and (piece := stream.read(1 << 24)):
                pieces.append(piece)
                size += len(piece)
    except DataError:
        raise
    except (*_DAMAGE, lzma.LZMAError, zlib.error, zipfile.BadZipFile):
        raise DataError(f"{str(path)!r} is damaged or cut short. Copy it again.") from None
    check_file(path, size)
    return b"".join(pieces)


def _open(path: Path, content: bytes) -> Any:
    if content.startswith(b"\x1f\x8b"):
        return gzip.open(io.BytesIO(content))
    if re.match(rb"BZh[1-9]1AY", content):
        return bz2.open(io.BytesIO(content))
    if content.startswith(b"\xfd7zXZ"):
        return lzma.open(io.BytesIO(content))
    if content.startswith(b"PK\x03\x04"):
        archive = zipfile.ZipFile(io.BytesIO(content))
        workbook = any(map(_WORKBOOK.fullmatch, archive.namelist()))
        return None if workbook else _only_member(path, archive)
    for signature, kind in _UNREAD.items():
        if content.startswith(signature):
            raise DataError(
                f"{str(path)!r} is compressed with {kind}, which is not read. Unpack it, or save "
                "it with gzip."
            )
    return None


def _only_member(path: Path, archive: zipfile.ZipFile) -> Any:
    every = [name for name in archive.namelist() if not re.search(r"^__MACOSX/|/$", name)]
    names = [name for name in every if not describes_others(name.rpartition("/")[2])] or every
    if len(names) != 1:
        raise DataError(
            f"{str(path)!r} is a zip archive of {listing(every)}, and not of one table. "
            "Unzip it, and give the table's file."
        )
    try:
        return archive.open(names[0])
    except RuntimeError:
        raise DataError(
            f"{str(path)!r} needs a password, or is compressed in an unusual way. Unzip it first."
        ) from None
