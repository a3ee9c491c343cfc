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
from ._compression import unpack
from ._errors import DataError, filtered, folded, listing, warn
from ._reading import Reading, option

_MARKS = {
    codecs.BOM_UTF8: "utf-8",
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_CODE_PAGES = [f"cp{n}" for n in (1252, 1250, 1251, *range(1253, 1259), 874, 932, 936, 949, 950)]
_SEPARATORS = "\t;|, "
_JSON = re.compile(r'\s*(\[\s*)?\{\s*"[^"\n]*"\s*:')


def read_text(path: Path, content: bytes, reading: Reading) -> pd.DataFrame:
    reading.refuse("a text file", "table")
    name = repr(str(path))
    text = _decode(name, unpack(path, content), reading).lstrip("\ufeff").rstrip("\x1a")
    if "\0" in text:
        raise _zero_byte(name, text)
    if _JSON.match(text):
        raise DataError(f"{name} is JSON, which is not read. Save the table as CSV.")
    start, declared = text[: 1 << 22], re.match(r'"?sep=(.)"?\s*[\r\n]', text)
    separator = declared[1] if declared else _separator(start)
    header = 0
    try:
        records = _records(start, separator, (reading.header or 0) + SAMPLED_ROWS)
        header = find_header(name, records, reading)
        cells = _cells(text, separator, header, max(map(len, records[header:])))
    except (pd.errors.ParserError, pd.errors.ParserWarning, csv.Error):
        raise DataError(_fault(name, text, separator, header)) from None
    names = records[header]
    if _has_row_names(cells, len(names), separator, quoted=text.startswith('"')):
        names = ["", *names]
    if any(cells[extra].str.strip().ne("").any() for extra in cells.columns[len(names) :]):
        raise DataError(_fault(name, text, separator, header))
    names[0] = names[0].removeprefix("# ")
    return as_table(names, cells.iloc[:, : len(names)], header + 2, reading, separator)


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
    # Accents that are valid UTF-8 mean a damaged file, and not a code page.
    lenient = content.decode("utf-8", "replace")
    accents = len(lenient) - len(lenient.encode("ascii", "ignore"))
    legacy = encoding is None and 2 * lenient.count("\ufffd") >= accents
    if legacy and b"\0" in content:
        raise _zero_byte(name, lenient)
    if legacy and (text := _in_code_page(name, content, reading.wanted)):
        return text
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


def _in_code_page(name: str, content: bytes, wanted: tuple[str, ...]) -> str | None:
    """The text in the Windows code page that has the wanted names, or else in the likeliest."""
    from charset_normalizer import from_bytes

    def decoded(page: str) -> str:
        try:
            return content.decode(page)
        except UnicodeError:
            return ""

    if special := [folded(column) for column in wanted if not column.isascii()]:
        for text in map(decoded, _CODE_PAGES):
            if all(column in folded(text[:100_000]) for column in special):
                return text
    words = re.findall(rb"[A-Za-z]*[\x80-\xff][A-Za-z\x80-\xff]*", content[: 1 << 22])
    sample = b" ".join(itertools.islice(dict.fromkeys(words), 500))
    # A few accents are too little to tell a language by. Other scripts have few ASCII letters.
    latin = 2 * len(re.findall(rb"[A-Za-z]", sample)) >= len(re.findall(rb"[\x80-\xff]", sample))
    guess = None if latin else from_bytes(sample, cp_isolation=_CODE_PAGES).best()
    for page in [guess.encoding, *_CODE_PAGES] if guess else _CODE_PAGES:
        if text := decoded(page):
            example = max(words[:20], key=len, default=b"").decode(page, "replace")
            warn(
                f"{name} is not Unicode, and was read as {page}. If {example!r} is misspelt, "
                f"{option('encoding', 'cp1250')}."
            )
            return text
    return None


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
    return f"{name} has an unclosed quote, in line {start + 1} or before. Close or remove it."
