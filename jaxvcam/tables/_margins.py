"""What lies around a table and is no data: units, the header again, footnotes and stray cells."""

import re
from collections.abc import Sequence
from itertools import compress

import numpy as np
import pandas as pd

from ._dates import is_time
from ._errors import listing, warn
from ._missing import is_marker
from ._reading import Reading
from ._spelling import BELOW_OR_ABOVE, NOT_DETECTED

_PHRASE = re.compile(r"^[#`]|[^\W\d]\S*\s|\s\S*[^\W\d]")
_TOTAL = re.compile(r"(grand )?totals?:?|sum:?|mean:?|average:?", re.IGNORECASE)
DIGITS = re.compile(r"[-+−]?[.,]*\d[\d.,]*([eE][-+]?\d+)?")
_MOST_UNIT_ROWS, _SAMPLED_ROWS = 2, 50
_LONGEST_READ = 500  # characters of a footnote
WIDEST_GAP = 20  # empty columns within one table: about a screen


def cell_name(line: int, column: int) -> str:
    """As a spreadsheet shows it. The column is counted from 0."""
    letters, count = "", column + 1
    while count:
        count, letter = divmod(count - 1, 26)
        letters = chr(65 + letter) + letters
    return f"{letters}{line}"


def near_columns(names: Sequence[str], cells: pd.DataFrame) -> tuple[list[str], pd.DataFrame]:
    """Without wide runs of empty columns, and the cells beyond them that have no header."""
    named, places = np.array([bool(name.strip()) for name in names]), cells.columns.to_numpy(int)
    if places[-1] + 1 - named.sum() <= WIDEST_GAP or not named.any():
        return list(names), cells
    filled = cells.iloc[:, ~named].to_numpy(object, na_value="") != ""
    used = named.copy()
    used[~named] = filled.any(0)
    kept = np.zeros(len(names), bool)
    for block in np.split(places[used], 1 + np.flatnonzero(np.diff(places[used]) > WIDEST_GAP + 1)):
        within = (block[0] <= places) & (places <= block[-1])
        kept |= within & named[within].any()
    rows, columns = np.nonzero(filled & ~kept[~named])
    if len(rows):
        line, place = cells.index[rows[0]], places[~named][columns[0]]
        more = f" (and {len(rows) - 1:,} more)" * (len(rows) > 1)
        warn(
            f"Left out the cells far to the side of the table: {cells.loc[line, place][:30]!r} in "
            f"{cell_name(line, place)}{more}."
        )
    return list(compress(names, kept)), cells.iloc[:, kept]


def data_rows(
    names: Sequence[str], cells: pd.DataFrame, reading: Reading, cut_short: bool
) -> np.ndarray:
    """Which rows to keep. A warning names those that are left out, unless they are empty."""
    filled = cells.ne("").to_numpy(bool)
    kept = np.asarray(filled.any(1))
    for what, find in {
        "the header, where it is repeated": lambda: _headers(names, cells),
        "the units or descriptions under the header": lambda: _units(cells, kept, reading),
        "the cells far below the table": lambda: _strays(cells, filled, kept),
        "the footnotes or totals below the table": lambda: _footers(cells, filled, kept),
    }.items():
        if rows := find():
            kept[rows] = False
            shown = [
                f"{listing([cell[:30] for cell in cells.iloc[row] if cell][:3])} in line "
                f"{cells.index[row]}"
                for row in rows[:5]
            ]
            warn(f"Left out {what}: {', '.join(shown)}.")
    if cut_short and kept[-1]:
        kept[-1] = False
        warn(
            f"The file ends in the middle of line {cells.index[-1]}, which was left out. If it was "
            "cut short, later rows are lost too: copy it again."
        )
    return kept


def _headers(names: Sequence[str], cells: pd.DataFrame) -> list[int]:
    """As where files have been joined end to end."""
    if len(names) < 2 or not len(cells) or all(map(DIGITS.fullmatch, names)):
        return []
    header = [name.strip() for name in names]
    rows = np.flatnonzero(cells.iloc[:, -1].eq(header[-1]).to_numpy(bool))
    return rows[(cells.iloc[rows].to_numpy(object) == header).all(1)].tolist()


def _units(cells: pd.DataFrame, kept: np.ndarray, reading: Reading) -> list[int]:
    """The first rows, if they have no number, and have words over columns of numbers or dates."""
    rows = np.flatnonzero(kept)[:_SAMPLED_ROWS]
    top = cells.iloc[rows].to_numpy(object)

    def is_number(cell: str) -> bool:
        return bool(DIGITS.fullmatch(cell.strip("$€£¥%() "))) or is_time(cell)

    def is_word(cell: str) -> bool:
        limit = BELOW_OR_ABOVE.fullmatch(cell) or NOT_DETECTED.fullmatch(cell)
        return not (is_marker(cell) or limit or cell in reading.missing)

    count = next((k for k, row in enumerate(top) if any(map(is_number, row))), 0)
    if not 0 < count <= _MOST_UNIT_ROWS:
        return []
    above, below = top[:count].T, top[count:].T
    numeric = np.array([sum(map(is_number, own)) > 0.8 * sum(map(is_word, own)) for own in below])
    for place in range(count):
        words = np.array([is_word(own[place]) and own[place] != "-" for own in above])
        recurs = np.array([own[place] in rest for own, rest in zip(above, below, strict=True)])
        # One word alone may be a slip in a row of data, unless the rest of the row is blank.
        if (words & recurs).any() or (words & numeric).sum() < (2 if words[~numeric].any() else 1):
            return rows[:place].tolist()
    return rows[:count].tolist()


def _strays(cells: pd.DataFrame, filled: np.ndarray, kept: np.ndarray) -> list[int]:
    """The rows after a long run of empty ones, if none of them has more than one cell."""
    rows = np.flatnonzero(kept)
    if not len(full := np.flatnonzero(filled[rows].sum(1) > 1)):
        return []
    rows = rows[full[-1] :]
    far = np.maximum.accumulate(np.diff(cells.index[rows]) > WIDEST_GAP + 1)
    return rows[1:][far].tolist()


def _footers(cells: pd.DataFrame, filled: np.ndarray, kept: np.ndarray) -> list[int]:
    footers = []
    for row in np.flatnonzero(kept)[::-1] if cells.shape[1] > 2 else ():
        column = cells.iloc[:, int(filled[row].argmax())]
        text = column.iloc[row]
        note = not filled[row, 1:].any() and _PHRASE.search(text[:_LONGEST_READ])
        if not (note or _TOTAL.fullmatch(text)) or (column.iloc[:row] == text).any():
            break
        footers.append(row)
    return footers[::-1]
