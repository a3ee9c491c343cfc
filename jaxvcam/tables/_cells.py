"""From a grid of cells, as in a text file or a sheet, to a table with typed columns."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from ._dates import as_dates
from ._errors import DataError, folded, warn
from ._margins import DIGITS, data_rows, near_columns
from ._missing import blank, drop_given, drop_markers, kept_marker, retyped
from ._numbers import Spellings, decimal_marks
from ._reading import LINES, MISSING, ORIGINAL, Lines, Original, Reading, missing_option, option

SAMPLED_ROWS = 200


def find_header(
    name: str, rows: Sequence[Sequence[str]], reading: Reading, lines: Sequence[int] = ()
) -> int:
    """Which row names the columns: the one with most of the wanted names, or the likeliest.

    `lines` numbers the rows, if some have been skipped.
    """
    filled = [sum(bool(cell.strip()) for cell in row) for row in rows]
    if reading.header is not None:
        for place, count in enumerate(filled):
            if count and (lines[place] if lines else place + 1) == reading.header:
                return place
        raise DataError(f"Line {reading.header} of {name} is empty, so it is not the header.")
    if not any(filled):
        raise DataError(f"{name} is empty. It needs a header row, then a row for each visit.")
    wanted = set(map(folded, reading.wanted))

    def names_found(place: int) -> int:
        count = len(wanted & {folded(cell.removeprefix("# ")) for cell in rows[place]})
        return count if count > 1 else 0  # one may be there by chance

    likeliest = _likeliest_header(rows, filled)
    if names_found(likeliest) == len(wanted):
        return likeliest
    return max([likeliest, *range(len(rows))], key=names_found)


def _likeliest_header(rows: Sequence[Sequence[str]], filled: list[int]) -> int:
    """The fullest row above the first that looks like data."""
    usual = np.median([count for count in filled if count])
    wide = [place for place, count in enumerate(filled) if 2 * count > usual]
    numeric = (p for p in wide if any(DIGITS.fullmatch(cell.strip()) for cell in rows[p]))
    data = next(numeric, len(rows))
    # A title may hold more commas than the table has columns. Its length gives it away.
    length = np.median([len(rows[place]) for place in wide if place >= data] or [0])
    above = [place for place in wide if place < data]
    fitting = [place for place in above if len(rows[place]) == length]
    return max(fitting or above or [data], key=filled.__getitem__)


def as_table(
    names: Sequence[str],
    cells: pd.DataFrame,
    reading: Reading,
    separator: str = "",
    cut_short: bool = False,
) -> pd.DataFrame:
    """Trim the cells, leave out those that are no data, and read the numbers.

    The `cells` are labelled by their lines, from 1, and their columns, from 0.
    """
    names, cells = near_columns(names, cells)
    cells = cells.fillna("").apply(lambda column: column.str.strip()) if len(cells) else cells
    kept = data_rows(names, cells, reading, cut_short)
    columns = [Spellings(cells.loc[kept, place]) for place in cells]
    bracketed = {}
    for name, column in zip(names, columns, strict=True):
        drop_given(column, reading.missing_in(name))
        bracketed[name.strip()] = None if reading.is_label(name) else column.undress()
    drop_markers(columns)
    marks = decimal_marks(columns, reading.decimal, separator)
    names, typed = [name.strip() for name in names], []
    for name, column, mark in zip(names, columns, marks, strict=True):
        typed.append(column.typed(mark.sign, identifiers=reading.is_label(name)))
        if reading.needs(name):
            numbers = typed[-1].dtype.kind == "f" and not reading.is_label(name)
            _warn_of_guesses(name, column, mark.guessed and numbers, bracketed[name])
    table = pd.DataFrame(dict(enumerate(typed))).set_axis(names, axis=1)
    table.attrs[LINES] = Lines(cells.index.to_numpy(int)[kept])
    if reading.keep_original:
        table.attrs[ORIGINAL] = Original(cells.loc[kept].set_axis(names, axis=1))
    return with_options(table, reading)


def with_options(table: pd.DataFrame, reading: Reading) -> pd.DataFrame:
    """The table with the `missing` values blanked, and with dates converted if `dates` is given."""
    for place, name in enumerate(table.columns):
        given, missing = table.iloc[:, place], reading.missing_in(name)
        if (column := blank(given, missing)) is not given and not reading.is_label(name):
            column = retyped(column)
        text = pd.api.types.infer_dtype(column) == "string"
        if reading.dates and text and not reading.is_label(name):
            column = blank(as_dates(column, reading.dates), missing)
        if reading.is_label(name):
            _warn_of_rounded_labels(name, column)
        table.isetitem(place, column.array)
    if reading.missing:
        table.attrs[MISSING] = reading.missing
    return table


def _warn_of_rounded_labels(name: str, column: pd.Series) -> None:
    if column.dtype.kind != "f":
        return
    sizes = np.abs(column.to_numpy(float, na_value=np.nan))
    exact = 2**24 if str(column.dtype).lower() == "float32" else 2**53
    if len(long := sizes[np.isfinite(sizes) & (sizes > exact)]):
        warn(
            f"Column {name!r} has labels such as {long[0]:.0f}, stored as numbers that cannot hold "
            "so many digits. Different labels may have become one. Export the column as text."
        )


def _warn_of_guesses(
    name: str, column: Spellings, guessed_mark: bool, bracketed: str | None
) -> None:
    if bracketed:
        warn(
            f"Column {name!r} has {bracketed!r}, which was read as negative, as in accounts. If "
            "the brackets mean something else, remove them."
        )
    if marker := kept_marker(column):
        warn(
            f"Column {name!r} has {marker!r}, which was read as a label. If it means missing, "
            f"{missing_option(marker)}."
        )
    if guessed_mark:
        warn(
            f"Column {name!r} has {column.doubtful_cell()!r}, where the point was read as a "
            "decimal point, though it may be for thousands. Name the decimal mark: "
            f"{option('decimal', '.', ',')}."
        )
