"""What the library that reads workbooks does not pass on, from the XML of an .xlsx file."""

import posixpath
import re
import zipfile
from collections.abc import Iterator
from datetime import datetime
from pathlib import Path
from xml.etree import ElementTree

Place = tuple[int, int]  # a row and a column, from 0

_TAG = rb"(?:\w+:)?"
_ERROR = re.compile(rb""" t=["']e["']""")
_NO_RESULT = re.compile(rb"f>\s*(?:<%bv\s*/>|<%bv></%bv>)?\s*</%bc>" % (_TAG, _TAG, _TAG, _TAG))
_CELL = re.compile(rb"""<%bc\s[^>]*?\br=["']([A-Z]+)([0-9]+)["']""" % _TAG)
_CELL_START = re.compile(rb"<%bc[\s>]" % _TAG)
_VALUE = re.compile(rb"<%bv>([^<]*)<|</%bc>" % (_TAG, _TAG))
_TEXT_RESULT = re.compile(rb""" t=["']str["']""")  # which may be empty
_NEGATIVE = re.compile(rb"v>-[0-9.]")
_NUMBER = re.compile(r"-[0-9]*\.?[0-9]+([eE][-+]?[0-9]+)?")


class RawSheet:
    """A sheet's XML. It is empty if the workbook is of another format.

    Attributes:
        origin: day 0 of the workbook's earliest dates.
    """

    def __init__(self, path: Path, name: str) -> None:
        self._xml, self.origin = b"", datetime(1899, 12, 31)
        try:
            with zipfile.ZipFile(path) as archive:
                self._load(archive, name)
        except (zipfile.BadZipFile, KeyError, ElementTree.ParseError):
            pass

    def errors(self) -> dict[Place, str]:
        """The cells that hold an error, such as #DIV/0!."""
        return {place: value for place, _, value in self._cells(_ERROR) if value.startswith("#")}

    def uncalculated(self) -> list[Place]:
        """The cells that hold a formula without its result."""
        return [place for place, tag, _ in self._cells(_NO_RESULT) if not _TEXT_RESULT.search(tag)]

    def negatives(self) -> dict[Place, float]:
        cells = self._cells(_NEGATIVE)
        return {place: float(value) for place, _, value in cells if _NUMBER.fullmatch(value)}

    def _load(self, archive: zipfile.ZipFile, name: str) -> None:
        book = ElementTree.fromstring(archive.read("xl/workbook.xml"))
        links = ElementTree.fromstring(archive.read("xl/_rels/workbook.xml.rels"))
        targets = {link.get("Id"): link.get("Target", "") for link in links}
        if any(one.get("date1904") in ("1", "true") for one in book.iterfind("{*}workbookPr")):
            self.origin = datetime(1904, 1, 1)
        for sheet in book.iterfind("{*}sheets/{*}sheet"):
            for key, link in sheet.items():
                if sheet.get("name") == name and key.endswith("}id"):
                    self._xml = archive.read(posixpath.join("/xl", targets[link])[1:])

    def _cells(self, sign: re.Pattern[bytes]) -> Iterator[tuple[Place, bytes, str]]:
        """The place, opening tag and value of each cell that has the sign."""
        xml = self._xml
        for found in sign.finditer(xml):
            start = xml.rfind(b"<", 0, found.start())
            while start > 0 and not _CELL_START.match(xml, start):
                start = xml.rfind(b"<", 0, start)
            if (cell := _CELL.match(xml, start)) and (value := _VALUE.search(xml, start)):
                column = sum(26**k * (letter - 64) for k, letter in enumerate(cell[1][::-1]))
                tag = xml[start : xml.find(b">", start)]
                yield (int(cell[2]) - 1, column - 1), tag, (value[1] or b"").decode()
