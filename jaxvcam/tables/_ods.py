"""OpenDocument spreadsheets.

The library that reads Excel's would leave out their merged cells, and fill all the space up to a
stray cell.
"""

import re
import zipfile
from collections.abc import Iterator
from dataclasses import dataclass, field
from datetime import date, datetime, timedelta
from typing import Any
from xml.etree.ElementTree import Element, iterparse

from ._limits import check_cells
from ._sheets import UNCALCULATED, Fault, Grid, Place, Sheet

_OFFICE, _STYLE, _TABLE, _TEXT = (
    f"{{urn:oasis:names:tc:opendocument:xmlns:{part}:1.0}}"
    for part in ("office", "style", "table", "text")
)
_LIBREOFFICE = "{urn:org:documentfoundation:names:experimental:calc:xmlns:calcext:1.0}"
_GNUMERIC = "{http://www.gnumeric.org/odf-extension/1.0}"
_DURATION = re.compile(r"(-?)P(?:0+Y)?(?:0+M)?(?:(\d+)D)?T?(?:(\d+)H)?(?:(\d+)M)?(?:([\d.]+)S)?")
_ERROR = re.compile(r"#[A-Z][A-Z/0]*[!?]|#N/A|Err:\d+")
_SPACES = {f"{_TEXT}s": " ", f"{_TEXT}tab": "\t", f"{_TEXT}line-break": "\n"}
_LONGEST_RUN = 1000  # of spaces
_MOST_COLUMNS = 16384


@dataclass
class _Table:
    """Runs of equal rows: the first line of each, its length and its cells by column."""

    name: str
    runs: list[tuple[int, int, dict[int, Any]]] = field(default_factory=list)
    merged: list[tuple[Place, Place]] = field(default_factory=list)
    lines: int = 0
    filled: int = 0

    def add(self, row: Element) -> None:
        cells, column = dict[int, Any](), 0
        for cell in row:
            times = _count(cell, "number-columns-repeated")
            if (value := _value(cell)) != "":
                if column + times > _MOST_COLUMNS:
                    raise ValueError("a row is longer than a sheet can be")
                cells |= dict.fromkeys(range(column, column + times), value)
                if (height := _count(cell, "number-rows-spanned")) > 1:
                    ends = (self.lines, self.lines + height - 1)
                    self.merged += [
                        ((ends[0], column + k), (ends[1], column + k)) for k in range(times)
                    ]
            column += times
        times = _count(row, "number-rows-repeated")
        if cells:
            self.runs.append((self.lines, times, cells))
            self.filled += len(cells)
            check_cells(self.name, len(self.runs), self.filled // len(self.runs), self.filled)
        self.lines += times

    def sheet(self, visible: bool) -> Sheet:
        columns = sorted({column for _, _, cells in self.runs for column in cells})
        height = sum(times for _, times, _ in self.runs)

        def grid() -> Grid:
            check_cells(self.name, height, len(columns), self.filled)
            rows, lines = [], list[int]()
            for first, times, cells in self.runs:
                rows += [[cells.get(column, "") for column in columns] for _ in range(times)]
                lines += range(first, first + times)
            return Grid(rows, lines, columns, self.merged)

        return Sheet(visible, (height, len(columns)), grid)


def ods_sheets(name: str, archive: zipfile.ZipFile) -> dict[str, Sheet]:
    sheets, hidden, table = {}, set(), _Table(name)
    with archive.open("content.xml") as content:
        for _, element in iterparse(content):
            if element.tag == f"{_TABLE}table-row":
                table.add(element)
                element.clear()
            elif element.tag == f"{_TABLE}table":
                if (title := element.get(f"{_TABLE}name")) is not None:
                    sheets[title] = table.sheet(element.get(f"{_TABLE}style-name") not in hidden)
                table = _Table(name)
            elif element.tag == f"{_STYLE}style" and any(map(_hides, element)):
                hidden.add(element.get(f"{_STYLE}name", ""))
    return sheets


def _hides(properties: Element) -> bool:
    return properties.get(f"{_TABLE}display") == "false"


def _count(element: Element, attribute: str) -> int:
    return max(int(element.get(_TABLE + attribute, 1)), 1)


def _value(cell: Element) -> Any:
    kind, formula = cell.get(f"{_OFFICE}value-type"), cell.get(f"{_TABLE}formula")
    if kind is None and not len(cell):
        return UNCALCULATED if formula else ""
    paragraphs = cell.findall(f"{_TEXT}p")  # and not those of a comment
    shown = "\n".join("".join(_pieces(paragraph)) for paragraph in paragraphs)
    # An error may be stored as the number 0, and be known only by what the cell shows.
    marked = cell.get(f"{_LIBREOFFICE}value-type") == "error" or cell.get(f"{_GNUMERIC}error-value")
    if marked or (formula and _ERROR.fullmatch(shown)):
        return Fault(shown or "an error")
    if kind not in _STORED:
        return cell.get(f"{_OFFICE}string-value") or shown
    attribute, read = _STORED[kind]
    if (stored := cell.get(_OFFICE + attribute)) is None:
        return UNCALCULATED if formula and not shown else shown
    try:
        return read(stored)
    except (ValueError, OverflowError):
        return stored


def _pieces(element: Element) -> Iterator[str]:
    yield element.text or ""
    for part in element:
        if part.tag in _SPACES:
            yield _SPACES[part.tag] * min(int(part.get(f"{_TEXT}c", 1)), _LONGEST_RUN)
        elif part.tag.startswith(_TEXT):
            yield from _pieces(part)
        yield part.tail or ""


def _date(stored: str) -> date:
    return datetime.fromisoformat(stored) if "T" in stored else date.fromisoformat(stored)


def _duration(stored: str) -> Any:
    """A time of day, if it can be one."""
    if not (parts := _DURATION.fullmatch(stored)):
        raise ValueError(stored)
    days, hours, minutes, seconds = (float(part or 0) for part in parts.groups()[1:])
    span = timedelta(days, seconds, minutes=minutes, hours=hours) * (-1 if parts[1] else 1)
    return span if span.days else (datetime.min + span).time()


_STORED: dict[str | None, tuple[str, Any]] = {
    **dict.fromkeys(("float", "percentage", "currency"), ("value", float)),
    "date": ("date-value", _date),
    "time": ("time-value", _duration),
    "boolean": ("boolean-value", lambda stored: stored.lower() in ("true", "1")),
}
