"""An .xls file without the empty rows and columns between its cells.

The library fills the whole rectangle around each sheet's cells as soon as it opens the file. So the
cells are numbered anew in a copy, where every record keeps its length and its place.
"""

import struct
from collections.abc import Iterator

import numpy as np

from ._sheets import Squeezed, is_dense

_UNIT, _SMALL_STREAM, _ENTRY = 64, 4096, 128  # bytes, in the compound file that holds the records
_END, _PASSWORD, _SHEET, _EXTENT, _RUN = 0xA, 0x2F, 0x85, 0x200, 0xBD
_CELLS = {0x6, _RUN, 0xD6, 0xFD, 0x203, 0x204, 0x205, 0x27E}  # each starts with its row and column
_PAIR = struct.Struct("<2H")


def squeezed_sheets(content: bytes) -> tuple[bytes, dict[int, Squeezed]]:
    """The file to open, and the sheets that were changed in it, by their place in the workbook."""
    units = np.frombuffer(content + bytes(-len(content) % _UNIT), np.uint8).reshape(-1, _UNIT)
    try:
        own = _workbook_units(content, units)
        stream = bytearray(units[own].tobytes())
        moved = [_squeeze(stream, start) for start in _sheet_starts(stream)]
    except (ValueError, IndexError, struct.error):  # the library says what is wrong with it
        return content, {}
    if any(moved):
        units = units.copy()
        units[own] = np.frombuffer(stream, np.uint8).reshape(-1, _UNIT)
        content = units.tobytes()
    return content, {k: Squeezed(content, *old) for k, old in enumerate(moved) if old}


def _workbook_units(content: bytes, units: np.ndarray) -> np.ndarray:
    """Which of the file's units make up the workbook's stream, in order."""
    (shift,) = struct.unpack_from("<H", content, 30)
    tables, directory, _, _, small_table, _, more, _ = struct.unpack_from("<8I", content, 44)
    if shift not in (9, 12):
        raise ValueError("its sectors have an unknown size")
    size = 2**shift // _UNIT

    def of(sectors: list[int]) -> np.ndarray:
        found = (size * (np.array(sectors, int)[:, None] + 1) + np.arange(size)).ravel()
        return found[found < len(units)]

    def numbers(sectors: list[int]) -> list[int]:
        return np.frombuffer(units[of(sectors)].tobytes(), "<u4").tolist()

    listed = list(struct.unpack_from("<109I", content, 76))
    while len(listed) < min(tables, len(units) // size):
        *others, more = numbers([more])
        listed += others
    links = numbers(listed[:tables])
    entries = units[of(_chain(directory, links))].tobytes()
    streams = {
        name.decode("utf-16-le", "replace").partition("\0")[0].lower(): (start, length)
        for name, start, length in reversed([*struct.iter_unpack("<64s52xII4x", entries)])
    }
    if not (found := streams.get("workbook") or streams.get("book")):
        raise ValueError("it holds no workbook")
    if found[1] >= _SMALL_STREAM:
        return of(_chain(found[0], links))
    (pool,) = struct.unpack_from("<I", entries, _ENTRY - 12)  # the root entry holds small streams
    return of(_chain(pool, links))[_chain(found[0], numbers(_chain(small_table, links)))]


def _chain(start: int, links: list[int]) -> list[int]:
    chain: list[int] = []
    while start < len(links):
        if len(chain) == len(links):
            raise ValueError("its sectors form a loop")
        chain.append(start)
        start = links[start]
    return chain


def _records(stream: bytearray, at: int) -> Iterator[tuple[int, int, int]]:
    """The kind, start and length of each, up to the first that ends a part of the workbook."""
    while (record := _PAIR.unpack_from(stream, at))[0] != _END:
        if record[0] == _PASSWORD:
            raise ValueError("it is protected")
        yield record[0], at + 4, record[1]
        at += 4 + record[1]


def _sheet_starts(stream: bytearray) -> list[int]:
    sheets = (at for kind, at, _ in _records(stream, 0) if kind == _SHEET)
    starts = [struct.unpack_from("<I", stream, at)[0] for at in sheets]
    if len(set(starts)) < len(starts):
        raise ValueError("two sheets start at one place")
    return starts


def _squeeze(stream: bytearray, start: int) -> tuple[list[int], list[int]] | None:
    """Number a sheet's cells anew if they lie far apart, and give their old lines and columns."""
    cells, extents, used = [], [], set[int]()
    for kind, at, length in _records(stream, start):
        if kind in _CELLS:
            line, column = _PAIR.unpack_from(stream, at)
            count = length // 6 - 1 if kind == _RUN else 1
            used.update(range(column, column + count))
            cells.append((line, column, at, length * (kind == _RUN)))
        elif kind == _EXTENT:
            extents.append((at, length))
    lines, columns = sorted({cell[0] for cell in cells}), sorted(used)
    if not used or is_dense(lines[-1] + 1, columns[-1] + 1, len(lines) * len(columns)):
        return None
    down, across = ({old: new for new, old in enumerate(own)} for own in (lines, columns))
    for line, column, at, run in cells:
        _PAIR.pack_into(stream, at, down[line], across.get(column, 0))
        if run:  # it ends with its last column
            struct.pack_into("<H", stream, at + run - 2, across.get(column + run // 6 - 2, 0))
    for at, length in extents:  # the library reserves room by them
        form = "<2I2H" if length > 10 else "<4H"
        struct.pack_into(form, stream, at, 0, len(lines), 0, len(columns))
    return lines, columns
