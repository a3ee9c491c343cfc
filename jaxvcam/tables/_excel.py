"""Excel and OpenDocument workbooks."""

import re
from datetime import date, time, timedelta
from pathlib import Path
from typing import Any

import pandas as pd

from ._cells import SAMPLED_ROWS, as_table, find_header
from ._choice import choose
from ._errors import warn
from ._missing import is_marker
from ._reading import LINES, ORIGINAL, Original, Reading
from ._xlsx import RawSheet

# A cell that holds a fraction is spelt so, which no decimal mark can read in another way.
_FRACTION = re.compile(r"^-?[0-9]\.[0-9]{17}e[-+][0-9]+$")
_DAY = timedelta(days=1)
_MOST_CLOCK_DAYS = 60  # beside clock times, a later cell is a real date


def read_workbook(path: Path, reading: Reading) -> pd.DataFrame:
    sheet = _sheet(path, reading)
    cells, raw = sheet.to_python(skip_empty_area=False), RawSheet(path, sheet.name)
    _restore_times(cells, raw)
    rows = [list(map(_text, row)) for row in cells]
    header = find_header(repr(str(path)), rows[: (reading.header or 0) + SAMPLED_ROWS], reading)
    for (top, left), (bottom, _) in sheet.merged_cell_ranges or ():
        for row in rows[top + 1 : bottom + 1]:
            if top > header and left < len(row) and any(row):
                row[left] = rows[top][left]
    names = [_FRACTION.sub(_shortest, name) for name in rows[header]]
    below = pd.DataFrame(rows[header + 1 :], columns=range(len(names)), dtype=str)
    table = as_table(names, below, header + 2, reading)
    last = table.attrs[LINES].numbers.max(initial=0)
    _warn_of_faults(raw, names, range(header + 1, last), reading)
    if reading.keep_original:
        table.attrs[ORIGINAL] = Original(_as_shown(table.attrs[ORIGINAL].cells))
    return _as_shown(table)


def _sheet(path: Path, reading: Reading) -> Any:
    """A hidden sheet is read only if it is asked for, or if no other holds a table."""
    from python_calamine import CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

    with path.open("rb") as file:
        book = CalamineWorkbook.from_filelike(file)
    facts = {one.name: one for one in book.sheets_metadata if one.typ == SheetTypeEnum.WorkSheet}
    sheets = {name: book.get_sheet_by_name(name) for name in facts}
    tables = [name for name, sheet in sheets.items() if min(sheet.height, sheet.width) > 1]
    visible = [name for name in tables if facts[name].visible == SheetVisibleEnum.Visible]
    return sheets[choose(path, sheets, visible or tables, reading)]


def _restore_times(cells: list[list[Any]], raw: RawSheet) -> None:
    """The library makes a clock time of any count of days under 1, and a date of the others."""
    clocks = {place for row in cells for place, cell in enumerate(row) if type(cell) is time}
    negatives = raw.negatives() if clocks else {}
    for place in clocks:
        days = {}
        for line, row in enumerate(cells):
            if isinstance(row[place], date):
                days[line] = (pd.Timestamp(row[place]).to_pydatetime() - raw.origin) / _DAY
            elif isinstance(row[place], time) and (line, place) in negatives:
                days[line] = negatives[line, place]
        durations = all(abs(count) < _MOST_CLOCK_DAYS for count in days.values())
        for line, count in days.items():
            if durations:
                cells[line][place] = timedelta(milliseconds=round(864e5 * count))
            elif count < 0:  # no date in Excel, and more likely a code for missing
                cells[line][place] = count


def _warn_of_faults(raw: RawSheet, names: list[str], lines: range, reading: Reading) -> None:
    """The library gives errors, and formulas without a result, as empty cells."""
    faults: dict[int, list[tuple[int, str]]] = {}
    cells = dict.fromkeys(raw.uncalculated(), "a formula that was never calculated") | raw.errors()
    for (line, place), fault in sorted(cells.items()):
        if line in lines and place < len(names) and not is_marker(fault):
            faults.setdefault(place, []).append((line, fault))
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
    return str(cell)


def _as_shown(table: pd.DataFrame) -> pd.DataFrame:
    """The table with the fractions that stayed text, as among labels, spelt as people do."""
    for place, (_, column) in enumerate(table.items()):
        if pd.api.types.infer_dtype(column) == "string":
            table.isetitem(place, column.str.replace(_FRACTION, _shortest, regex=True).array)
    return table


def _shortest(fraction: re.Match[str]) -> str:
    return repr(float(fraction[0])).removesuffix(".0")
