"""Excel and OpenDocument workbooks."""

import io
import re
import zipfile
from bisect import bisect_left, bisect_right
from itertools import compress
from pathlib import Path
from typing import Any

import pandas as pd

from ._calamine import excel_sheets
from ._cells import SAMPLED_ROWS, as_table, find_header
from ._choice import choose
from ._errors import folded, warn
from ._limits import check_file
from ._missing import is_marker
from ._ods import ods_sheets
from ._reading import LINES, ORIGINAL, Original, Reading
from ._sheets import UNCALCULATED, Fault, Grid

# A cell that holds a fraction is spelt so, which no decimal mark can read in another way.
_FRACTION = re.compile(r"^-?[0-9]\.[0-9]{17}e[-+][0-9]+$")


def read_workbook(path: Path, content: bytes, reading: Reading) -> pd.DataFrame:
    grid = _chosen(path, content, reading)
    rows, lines = [list(map(_text, row)) for row in grid.rows], [line + 1 for line in grid.lines]
    top = rows[: (reading.header or 0) + SAMPLED_ROWS]
    header = find_header(repr(str(path)), top, reading, lines)
    _fill_merged(rows, grid, header)
    names = [_FRACTION.sub(_shortest, name) for name in rows[header]]
    below = pd.DataFrame(rows[header + 1 :], pd.Index(lines[header + 1 :]), grid.columns, dtype=str)
    table = as_table(names, below, reading)
    end = bisect_right(lines, table.attrs[LINES].numbers.max(initial=0))
    end, named = max(end, header + 1), [bool(name.strip()) for name in names]
    # Formulas are often filled on below the data. Only a whole row of them may be a lost one.
    while end < len(rows) and set(compress(grid.rows[end], named)) == {UNCALCULATED}:
        end += 1
    _warn_of_faults(grid, names, range(header + 1, end), reading)
    if reading.keep_original:
        table.attrs[ORIGINAL] = Original(_as_shown(table.attrs[ORIGINAL].cells))
    return _as_shown(table)


def _chosen(path: Path, content: bytes, reading: Reading) -> Grid:
    """A hidden sheet is read only if it is asked for, or if no other holds a table."""

    def needed(name: str) -> bool:
        return reading.table is None or folded(name) == folded(reading.table)

    archive = zipfile.ZipFile(io.BytesIO(content)) if content.startswith(b"PK") else None
    if archive is not None and "content.xml" in archive.namelist():
        check_file(path, archive.getinfo("content.xml").file_size)
        sheets = ods_sheets(repr(str(path)), archive)
    else:
        sheets = excel_sheets(path, content, archive, needed)

    def headings(name: str) -> list[Any]:
        return [cell for row in sheets[name].grid().rows[:SAMPLED_ROWS] for cell in row]

    tables = [name for name, sheet in sheets.items() if min(sheet.shape) > 1]
    visible = [name for name in tables if sheets[name].visible]
    return sheets[choose(path, sheets, visible or tables, reading, headings)].grid()


def _fill_merged(rows: list[list[str]], grid: Grid, header: int) -> None:
    """A cell that is merged down several rows of data belongs to each."""
    for (top, left), (bottom, _) in grid.merged:
        first, place = bisect_left(grid.lines, top), bisect_left(grid.columns, left)
        found = grid.lines[first : first + 1] == [top] and grid.columns[place : place + 1] == [left]
        if found and first > header:
            for row in filter(any, rows[first + 1 : bisect_right(grid.lines, bottom)]):
                row[place] = rows[first][place]


def _warn_of_faults(grid: Grid, names: list[str], rows: range, reading: Reading) -> None:
    faults: dict[int, list[tuple[int, str]]] = {}
    for row in rows:
        for place, cell in enumerate(grid.rows[row]):
            if type(cell) is Fault and not is_marker(cell.text):
                faults.setdefault(place, []).append((grid.lines[row], cell.text))
    for place, found in faults.items():
        name = names[place].strip()
        missing = reading.missing_in(name)
        found = [(line, fault) for line, fault in found if fault not in missing]
        if found and reading.needs(name):
            (line, fault), more = found[0], f" (and {len(found) - 1:,} more)" * (len(found) > 1)
            warn(
                f"Column {name!r} has {fault} in line {line + 1}{more}, which was read as missing. "
                "If it should have a value, correct or calculate the workbook, and save it again."
            )


def _text(cell: Any) -> str:
    if isinstance(cell, float):
        return f"{cell:.0f}" if cell.is_integer() and abs(cell) < 1e15 else f"{cell:.17e}"
    return "" if type(cell) is Fault else str(cell)


def _as_shown(table: pd.DataFrame) -> pd.DataFrame:
    """The table with the fractions that stayed text, as among labels, spelt as people do."""
    for place, (_, column) in enumerate(table.items()):
        if pd.api.types.infer_dtype(column) == "string":
            table.isetitem(place, column.str.replace(_FRACTION, _shortest, regex=True).array)
    return table


def _shortest(fraction: re.Match[str]) -> str:
    return repr(float(fraction[0])).removesuffix(".0")
