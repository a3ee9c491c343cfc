"""Delimited text: its encoding and its separator."""

import codecs
import csv
import io
import itertools
import re
from collections import Counter
from pathlib import Path

import pandas as pd

from ._cells import SAMPLED_ROWS, as_table, find_header
from ._encodings import code_page, is_legacy
from ._errors import DataError, filtered, listing
from ._limits import check_cells
from ._reading import Reading, option

_MARKS = {
    codecs.BOM_UTF8: "utf-8",
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_SEPARATORS = "\t;|, "
_FEWEST_ALIKE = 3  # rows, to show that a short one is not the habit of the file
_MOST_UNFILLED = 1000  # names in a header, beyond the longest row
_JSON = re.compile(r'\s*(\[\s*)?\{\s*"[^"\n]*"\s*:')
_MARKUP = re.compile(r"\s*(<\?xml\s|<!doctype\s|<(html|table|meta|style)[\s>])", re.IGNORECASE)


def read_text(path: Path, content: bytes, reading: Reading) -> pd.DataFrame:
    usual = csv.field_size_limit(2**31 - 1)  # a cell may hold a whole document
    try:
        return _read(path, content, reading)
    finally:
        csv.field_size_limit(usual)


def _read(path: Path, content: bytes, reading: Reading) -> pd.DataFrame:
    reading.refuse("a text file", "table")
    name = repr(str(path))
    text = _decode(name, content, reading).lstrip("\ufeff").rstrip("\x1a")
    if "\0" in text:
        raise _zero_byte(name, text)
    if _JSON.match(text):
        raise DataError(f"{name} is JSON, which is not read. Save the table as CSV.")
    if _MARKUP.match(text):  # many sites export it under the name .xls
        raise DataError(
            f"{name} is HTML or XML, which is not read. Open it in a spreadsheet, and save it as "
            ".xlsx or CSV."
        )
    start, declared = text[: 1 << 22], re.match(r'"?sep=([^"\r\n])"?\s*[\r\n]', text)
    separator = declared[1] if declared else _separator(start)
    header = 0
    try:
        records = _records(start, separator, (reading.header or 0) + SAMPLED_ROWS)
        header = find_header(name, records, reading)
        widths = [len(record) for record in records[header:] if record]
        check_cells(name, max(text.count("\n"), text.count("\r")), max(widths), len(text))
        _check_header(name, records[header], widths[1:])
        cells = _cells(text, separator, header, max(widths))
    except (pd.errors.ParserError, pd.errors.ParserWarning, csv.Error):
        raise DataError(_fault(name, text, separator, header)) from None
    names = records[header]
    if _has_row_names(cells, len(names), separator, quoted=text.startswith('"')):
        names = ["", *names]
    if any(cells[extra].str.strip().ne("").any() for extra in cells.columns[len(names) :]):
        raise DataError(_fault(name, text, separator, header))
    names[0] = names[0].removeprefix("# ")
    cells = cells.iloc[:, : len(names)].set_axis(cells.index + header + 2)
    return as_table(names, cells, reading, separator, _ends_within_a_row(text, separator, widths))


def _check_header(name: str, names: list[str], widths: list[int]) -> None:
    named, widest = sum(map(bool, names)), max(widths, default=0)
    if named > widest + _MOST_UNFILLED:
        raise DataError(
            f"The header of {name} has {named:,} names, but the lines below it at most {widest:,} "
            "cells. Its line breaks may have been lost. Save it again as CSV."
        )


def _ends_within_a_row(text: str, separator: str, widths: list[int]) -> bool:
    """Whether the last line has no end, and fewer cells than those that have these `widths`."""
    last = text[max(text.rfind("\n"), text.rfind("\r")) + 1 :]
    if not last.strip() or last.count('"') % 2 or len(widths[1:-1]) < _FEWEST_ALIKE:
        return False
    return len(set(widths[1:-1])) == 1 and len(_records(last, separator, 1)[0]) < widths[1]


def _has_row_names(cells: pd.DataFrame, named: int, separator: str, quoted: bool) -> bool:
    """Whether each line starts with a name that the header has no cell for, as R writes them."""
    if cells[named].eq("").all():
        return False
    first = cells[0][cells.ne("").any(axis=1)]
    if cells[named][first.index].eq("").mean() > 0.5 or not first.is_unique:
        return False
    # Without one of these signs, the extra cell may come from a separator inside a value.
    numbered = first.tolist() == [str(row + 1) for row in range(len(first))]
    return len(first) > 1 and (quoted or numbered or separator == "\t")


def _decode(name: str, content: bytes, reading: Reading) -> str:
    encoding = next((kind for mark, kind in _MARKS.items() if content.startswith(mark)), None)
    even, odd = (content[side:2000:2].count(0) for side in (0, 1))
    if encoding is None and abs(even - odd) > len(content[:2000]) / 8:
        encoding = "utf-16-be" if even > odd else "utf-16-le"
    encoding = reading.encoding or encoding
    try:
        return content.decode(encoding or "utf-8")
    except UnicodeError as error:
        line = 1 + content[: getattr(error, "start", 0)].count(b"\n")
    if encoding is None and is_legacy(content):
        if b"\0" in content:
            raise _zero_byte(name, content.decode("latin-1"))
        if page := code_page(name, content, reading.wanted):
            return content.decode(page)
    raise DataError(
        f"Line {line} of {name} is not {encoding or 'UTF-8'} text. Save the file as CSV in UTF-8, "
        f"or name its encoding: {option('encoding', 'cp1252')}."
    )


def _zero_byte(name: str, text: str) -> DataError:
    line = 1 + text.count("\n", 0, text.index("\0"))
    return DataError(
        f"{name} has a zero byte in line {line}. It is damaged, or in no format that can be read. "
        "Save it as CSV."
    )


def _records(text: str, separator: str, count: int) -> list[list[str]]:
    rows = csv.reader(io.StringIO(text, newline=""), delimiter=separator, skipinitialspace=True)
    return list(itertools.islice(rows, count))


def _separator(text: str) -> str:
    """The separator that gives the most lines one number of cells, from the first such line on."""

    def score(separator: str) -> tuple[int, int]:
        try:
            rows = _records(text, separator, SAMPLED_ROWS)
        except csv.Error:
            return -1, 0
        widths = [len(row) for row in rows if any(map(str.strip, row))]
        usual = Counter(widths).most_common(1)[0][0] if widths else 1
        if usual == 1:
            return 0, 0
        return max(2 * widths.count(usual) - len(widths[widths.index(usual) :]), 1), usual

    best = max(_SEPARATORS[:-1], key=score)
    return best if score(best)[0] > 0 else " " if score(" ")[0] > 1 else ","


def _cells(text: str, separator: str, header: int, width: int) -> pd.DataFrame:
    """Every line below the header, the empty ones too."""
    lines = io.StringIO(text, newline="")
    for _ in itertools.islice(csv.reader(lines, delimiter=separator), header + 1):
        pass
    with filtered("error", pd.errors.ParserWarning):
        return pd.read_csv(
            lines, sep=separator, names=range(width + 1), index_col=False, dtype=str,
            na_filter=False, skipinitialspace=True, skip_blank_lines=False,
        )  # fmt: skip


def _fault(name: str, text: str, separator: str, header: int) -> str:
    """Why the lines below the header do not form a table."""
    rows = csv.reader(io.StringIO(text, newline=""), delimiter=separator, skipinitialspace=True)
    start = line = header + 1
    try:
        names = next(itertools.islice(rows, header, None))
        for row in rows:
            if any(map(str.strip, row[len(names) :])):
                return (
                    f"Line {rows.line_num} of {name} has more cells than its header "
                    f"({listing(names)}). Quote the cells that hold {separator!r}. If that is not "
                    f"the header, give its line: {option('header', 3)}."
                )
            start, line = line, rows.line_num
    except csv.Error:
        start = line
    remedy = "Close or remove it, or if the file was cut short, copy it again."
    return f"{name} has an unclosed quote, in line {start + 1} or before. {remedy}"
