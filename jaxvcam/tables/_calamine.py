"""Excel's workbooks, from the library that reads them, with what it loses put back."""

import io
import struct
import zipfile
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from datetime import date, datetime, time, timedelta
from functools import partial
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import ParseError

from ._errors import DataError
from ._limits import check_file, room
from ._margins import WIDEST_GAP, cell_name
from ._sheets import UNCALCULATED, Fault, Grid, Place, Sheet, Squeezed
from ._xls import squeezed_sheets
from ._xlsx import Package, negatives

_DAY = timedelta(days=1)
_MOST_CLOCK_DAYS = 60  # beside clock times, a later cell is a real date
_BYTES_FOR_A_PLACE, _MOST_WASTE = 32, 2**29


def excel_sheets(
    path: Path, content: bytes, archive: zipfile.ZipFile | None, needed: Callable[[str], bool]
) -> dict[str, Sheet]:
    """Each worksheet. One that is not `needed` is not loaded, and stands as empty."""
    from python_calamine import CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

    package = None
    if archive is not None and "xl/workbook.bin" in archive.namelist():
        _check_binary_sheets(path, archive)
    elif archive is not None:
        with suppress(KeyError, ParseError):  # the library may still read it
            package = Package(path, archive)
    content, moved = squeezed_sheets(content) if archive is None else (content, {})
    book = CalamineWorkbook.from_filelike(io.BytesIO(content))

    def load(place: int, name: str, visible: bool) -> Sheet:
        if not needed(name):
            return Sheet(visible, (0, 0), lambda: Grid([], [], [], ()))
        squeezed = package.squeezed(name) if package else moved.get(place)
        source = book
        if package and squeezed:
            source = CalamineWorkbook.from_filelike(io.BytesIO(squeezed.content))
        sheet = source.get_sheet_by_name(name, load_merged_cells=True)
        return Sheet(visible, (sheet.height, sheet.width), partial(_grid, sheet, squeezed, package))

    return {
        one.name: load(place, one.name, one.visible == SheetVisibleEnum.Visible)
        for place, one in enumerate(book.sheets_metadata)
        if one.typ == SheetTypeEnum.WorkSheet
    }


def _grid(sheet: Any, squeezed: Squeezed | None, package: Package | None) -> Grid:
    from python_calamine import CellError

    left = sheet.start[1] if sheet.start else 0
    margin = left if left <= WIDEST_GAP and not squeezed else 0
    rows, lines, columns = [], [], list(range(left - margin, left + sheet.width))
    for line, row in enumerate(sheet.iter_rows(preserve_errors=True)):
        if row.count("") < len(row):
            rows.append(
                [""] * margin + [Fault(x.value) if type(x) is CellError else x for x in row]
            )
            lines.append(line)
    if squeezed:
        lines, columns = [squeezed.lines[k] for k in lines], [squeezed.columns[k] for k in columns]
    grid = Grid(rows, lines, columns, sheet.merged_cell_ranges)
    xml = package.xml(sheet.name) if package else b""
    _restore_times(grid, xml, package.origin if package else datetime(1899, 12, 31))
    return _marked(grid, package.uncalculated(xml)) if package else grid


def _marked(grid: Grid, uncalculated: Iterable[Place]) -> Grid:
    rows = dict(zip(grid.lines, grid.rows, strict=True))
    places = {column: place for place, column in enumerate(grid.columns)}
    for line, column in uncalculated:
        if column in places:
            if line not in rows:
                rows[line] = [""] * len(places)
            rows[line][places[column]] = UNCALCULATED
    lines = sorted(rows)
    return Grid([rows[line] for line in lines], lines, grid.columns, grid.merged)


def _restore_times(grid: Grid, xml: bytes, origin: datetime) -> None:
    """The library makes a clock time of any count of days under 1, and a date of the others."""
    clocks = {place for row in grid.rows for place, cell in enumerate(row) if type(cell) is time}
    below_zero = negatives(xml) if clocks else {}
    for place in clocks:
        days = []
        for line, row in zip(grid.lines, grid.rows, strict=True):
            if isinstance(cell := row[place], date):
                stamp = cell if isinstance(cell, datetime) else datetime.combine(cell, time())
                days.append((row, (stamp - origin) / _DAY))
            elif isinstance(cell, time) and (line, grid.columns[place]) in below_zero:
                days.append((row, below_zero[line, grid.columns[place]]))
        durations = all(abs(count) < _MOST_CLOCK_DAYS for _, count in days)
        for row, count in days:
            if durations:
                row[place] = timedelta(milliseconds=round(864e5 * count))
            elif count < 0:  # no date in Excel, and more likely a code for missing
                row[place] = count


def _check_binary_sheets(path: Path, archive: zipfile.ZipFile) -> None:
    """The library would fill the whole rectangle around an .xlsb sheet's cells."""
    most = min(_MOST_WASTE, room() // 4) // _BYTES_FOR_A_PLACE
    for part in archive.filelist:
        if part.filename.startswith("xl/worksheets/") and part.filename.endswith(".bin"):
            check_file(path, part.file_size)
            height = width = count = 0
            for line, column in _binary_cells(archive.read(part), most):
                height, width, count = max(height, line + 1), max(width, column + 1), count + 1
                if height * width > max(most, 100 * count):
                    raise DataError(
                        f"{str(path)!r} has cells as far out as {cell_name(height, width - 1)}, "
                        "too far apart to read. Clear the stray ones, or save it as .xlsx."
                    )


def _binary_cells(content: bytes, small: int) -> Iterator[Place]:
    """The places that hold a value, unless the sheet says that it has at most `small` places."""
    row_record, cell_records, extent_record = 0, range(2, 12), 148
    at = line = 0

    def number() -> int:
        nonlocal at
        value = shift = 0
        while True:
            value, shift, at = value | (content[at] & 127) << shift, shift + 7, at + 1
            if content[at - 1] < 128 or shift > 28:
                return value

    while at < len(content):
        kind, size = number(), number()
        if kind == extent_record:
            _, bottom, _, right = struct.unpack_from("<4I", content, at)
            if (bottom + 1) * (right + 1) <= small:
                return
        elif kind == row_record:
            (line,) = struct.unpack_from("<I", content, at)
        elif kind in cell_records:
            yield line, struct.unpack_from("<I", content, at)[0]
        at += size
