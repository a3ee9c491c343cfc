"""The rows below a header that hold no data: units, the header again, footnotes and totals."""

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from ._dates import is_time
from ._errors import listing, warn
from ._missing import is_marker
from ._reading import Reading
from ._spelling import BELOW_OR_ABOVE, NOT_DETECTED

_PHRASE = re.compile(r"^[#`]|[^\W\d]\S*\s|\s\S*[^\W\d]")
_TOTAL = re.compile(r"(grand )?totals?:?|sum:?|mean:?|average:?", re.IGNORECASE)
DIGITS = re.compile(r"[-+−]?[\d.,]*\d[\d.,]*([eE][-+]?\d+)?")
_MOST_UNIT_ROWS, _SAMPLED_ROWS = 2, 50


def data_rows(
    names: Sequence[str], cells: pd.DataFrame, first_line: int, reading: Reading
) -> np.ndarray:
    """Which rows to keep. A warning names those that are left out, unless they are empty."""
    filled = cells.ne("").to_numpy(bool)
    kept = np.asarray(filled.any(1))
    for what, find in {
        "the header, where it is repeated": lambda: _headers(names, cells),
        "the units or descriptions under the header": lambda: _units(cells, kept, reading),
        "the footnotes or totals below the table": lambda: _footers(cells, filled, kept),
    }.items():
        if rows := find():
            kept[rows] = False
            shown = [
                f"{listing([cell[:30] for cell in cells.iloc[row] if cell][:3])} in line "
                f"{first_line + row}"
                for row in rows[:5]
            ]
            warn(f"Left out {what}: {', '.join(shown)}.")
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


def _footers(cells: pd.DataFrame, filled: np.ndarray, kept: np.ndarray) -> list[int]:
    footers = []
    for row in np.flatnonzero(kept)[::-1] if cells.shape[1] > 2 else ():
        column = cells.iloc[:, int(filled[row].argmax())]
        text = column.iloc[row]
        note = not filled[row, 1:].any() and _PHRASE.search(text)
        if not (note or _TOTAL.fullmatch(text)) or (column.iloc[:row] == text).any():
            break
        footers.append(row)
    return footers[::-1]
