"""What the library that reads workbooks does not pass on, or cannot bear, in an .xlsx file."""

import io
import posixpath
import re
import zipfile
from collections import defaultdict
from collections.abc import Iterator
from datetime import datetime
from functools import lru_cache
from pathlib import Path
from typing import NamedTuple
from xml.etree import ElementTree

from ._limits import check_cells, check_file
from ._margins import cell_name
from ._sheets import Place, Squeezed, is_dense

_TAG = rb"(?:\w+:)?"
_R = rb"""r(?<=\sr)\s*=\s*["']"""
_LETTERS, _LINE = re.compile(_R + rb"([A-Za-z]{1,4})"), re.compile(_R + rb"[A-Za-z]*([0-9]{1,12})")
_REFERENCE = re.compile(rb"""\s%b([A-Za-z]{0,7})([0-9]+)["']""" % _R)
# A row's tag, or a cell's and all up to the next tag of either.
_ITEM = re.compile(
    rb"<%b(row|c)((?:\s[^<>]*)?/?)>([^<]*(?:<(?!/?%b(?:row|c|sheetData)[\s/>])[^<]*)*)"
    % (_TAG, _TAG)
)
_DATA = re.compile(rb"<(/?)(%b)sheetData\s*>" % _TAG)
_VALUE = re.compile(rb"<%b(?:v|(is))(?:\s[^<>]*)?(?<!/)>([^<]*)" % _TAG)
_FORMULA = re.compile(rb"<%bf(?=[\s/>])([^<>]*)" % _TAG)
_RANGE = re.compile(rb"""\sref=["'][A-Z]+[0-9]+:([A-Z]{1,3})([0-9]+)""")
_NO_RESULT = re.compile(rb"f>\s*(?:<%bv\s*/>|<%bv></%bv>)?\s*</%bc>" % (_TAG, _TAG, _TAG, _TAG))
_TEXT_RESULT = re.compile(rb"""\st=["']str["']""")  # which may be empty
_NEGATIVE = re.compile(rb"-[0-9]+(\.[0-9]+)?([eE][-+]?[0-9]+)?|-\.[0-9]+")
_MOST_EMPTY_COLUMNS = 200


class _Cell(NamedTuple):
    place: Place
    attributes: bytes
    body: bytes

    @property
    def value(self) -> bytes:
        found = _VALUE.search(self.body)
        return found[1] or found[2].strip() if found else b""


class Package:
    """The XML of a workbook.

    Attributes:
        origin: day 0 of its earliest dates.
    """

    def __init__(self, path: Path, archive: zipfile.ZipFile) -> None:
        self._path, self._archive = path, archive
        self._parts = {part.filename.replace("\\", "/").lower(): part for part in archive.filelist}
        book = ElementTree.fromstring(self._read("xl/workbook.xml").strip())
        links = ElementTree.fromstring(self._read("xl/_rels/workbook.xml.rels").strip())
        targets = {link.get("Id"): link.get("Target", "") for link in links}
        self._sheets = {
            sheet.get("name", ""): _part(targets[link])
            for sheet in book.iterfind("{*}sheets/{*}sheet")
            for key, link in sheet.items()
            if key.endswith("}id") and link in targets
        }
        late = any(one.get("date1904") in ("1", "true") for one in book.iterfind("{*}workbookPr"))
        self.origin = datetime(1904, 1, 1) if late else datetime(1899, 12, 31)
        # A library that cannot calculate asks the spreadsheet to, or says nothing of calculation.
        settings = book.find("{*}calcPr")
        self._stale = settings is None or settings.get("fullCalcOnLoad") in ("1", "true")
        for name, part in self._parts.items():
            if name.endswith(("sharedstrings.xml", "styles.xml")):
                check_file(path, part.file_size)

    def xml(self, sheet: str) -> bytes:
        return self._read(self._sheets[sheet]) if self._sheets.get(sheet) in self._parts else b""

    def squeezed(self, sheet: str) -> Squeezed | None:
        """None if the cells lie close enough together."""
        xml = self.xml(sheet)
        letters = _LETTERS.findall(xml)
        height = max((int(line[1]) for line in _LINE.finditer(xml)), default=0)
        width = 1 + max(map(_column, set(letters)), default=_column(b"XFD"))
        dense = is_dense(height, width, len(letters))
        if dense and width <= len(set(letters)) + _MOST_EMPTY_COLUMNS:
            return None
        cells = [cell for cell in _cells(xml) if cell.value or _FORMULA.search(cell.body)]
        if not cells:
            return None
        lines, columns = (sorted({cell.place[axis] for cell in cells}) for axis in (0, 1))
        check_cells(f"Sheet {sheet!r} of {str(self._path)!r}", len(lines), len(columns), len(cells))
        content = io.BytesIO()
        with zipfile.ZipFile(content, "w") as archive:
            for name, part in self._parts.items():
                if name == self._sheets[sheet]:
                    archive.writestr(part.filename, _renumbered(xml, cells, lines, columns))
                elif name.endswith(".rels") or (name.endswith(".xml") and name.count("/") < 2):
                    archive.writestr(part.filename, self._read(name))
        return Squeezed(content.getvalue(), lines, columns)

    def uncalculated(self, xml: bytes) -> Iterator[Place]:
        """The formulas without a result, or with the 0 that a library writes in its place."""
        if not (_FORMULA.search(xml) if self._stale else _NO_RESULT.search(xml)):
            return
        zeros, calculated, ends = defaultdict(list), set(), dict[int, int]()
        for cell in _cells(xml):
            (line, column), formula = cell.place, _FORMULA.search(cell.body)
            if formula and b"array" in formula[1] and (last := _RANGE.search(formula[1])):
                ends |= dict.fromkeys(range(column, _column(last[1]) + 1), int(last[2]))
            if not (formula or line < ends.get(column, 0)):
                continue
            if cell.value in (b"0", b"0.0"):
                zeros[column].append(cell.place)
            elif cell.value:
                calculated.add(column)
            elif not _TEXT_RESULT.search(cell.attributes):
                yield cell.place
        for column in zeros.keys() - calculated if self._stale else ():
            yield from zeros[column]

    def _read(self, name: str) -> bytes:
        part = self._parts[name]
        check_file(self._path, part.file_size)
        return self._archive.read(part)


def _part(target: str) -> str:
    return re.sub("^/(xl/)+", "xl/", posixpath.normpath(posixpath.join("/xl", target)).lower())


def negatives(xml: bytes) -> dict[Place, float]:
    cells = _cells(xml) if b"v>-" in xml else ()
    return {cell.place: float(cell.value) for cell in cells if _NEGATIVE.fullmatch(cell.value)}


def _cells(xml: bytes) -> Iterator[_Cell]:
    """A row or a cell that does not say where it is follows the one before."""
    line = column = -1
    for item in _ITEM.finditer(xml):
        tag, attributes, body = item.groups()
        given = _REFERENCE.search(attributes)
        if tag == b"row":
            line, column = int(given[2]) - 1 if given else line + 1, -1
        else:
            column = _column(given[1]) if given else column + 1
            yield _Cell((int(given[2]) - 1 if given else line, column), attributes, body)


@lru_cache(1000)
def _column(letters: bytes) -> int:
    return sum(26**k * (letter - 64) for k, letter in enumerate(letters.upper()[::-1])) - 1


def _renumbered(xml: bytes, cells: list[_Cell], lines: list[int], columns: list[int]) -> bytes:
    if not (marks := list(_DATA.finditer(xml))):
        return xml
    start, end = marks
    new_line, new_column = ({old: new for new, old in enumerate(own)} for own in (lines, columns))
    pieces = [xml[: start.end()], b"<%brow>" % start[2]]
    for (line, column), attributes, body in cells:
        name = cell_name(new_line[line] + 1, new_column[column]).encode()
        others = _REFERENCE.sub(b"", attributes)
        pieces.append(b'<%bc r="%b"%b>%b</%bc>' % (start[2], name, others, body, start[2]))
    return b"".join([*pieces, b"</%brow>" % start[2], xml[end.start() :]])
