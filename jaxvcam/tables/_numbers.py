"""Numbers as people write them: decimal points or commas, with or without groups of thousands."""

from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from ._dates import is_time
from ._spelling import undressed

_SPACES = " '’\u00a0\u202f\u2009"
_SAMPLED_SPELLINGS = 200
_OTHER = {".": ",", ",": "."}


def _pattern(mark: str) -> str:
    group = f"[{_OTHER[mark]}{_SPACES}]"
    whole = f"(?:[0-9]+|[1-9][0-9]{{0,2}}(?:{group}[0-9]{{3}})+)"
    number = f"(?:{whole}(?:[{mark}][0-9]*)?|[{mark}][0-9]+)(?:[eE][-+−]?[0-9]+)?"
    return f"[-+−]?(?:{number}|{EXACT}|[iI]nf|INF|[iI]nfinity)"


# With an exponent, a point is a decimal point in any language.
EXACT = r"[0-9]\.[0-9]+e[-+][0-9]+"
# Digits that a float would not give back: it drops leading zeros, and rounds a long identifier.
LABEL = r"0[0-9]+|[-+−]?[0-9]{16,}"
# A number that is a thousand times larger under one decimal mark than under the other.
TWO_WAYS = r"[-+−]?[1-9][0-9]{0,2}[.,][0-9]{3}"


class Spellings:
    """A column of text, as its distinct spellings and the one in each row."""

    def __init__(self, cells: pd.Series) -> None:
        self._codes, distinct = pd.factorize(cells)
        self._text = pd.Series(distinct, copy=True)
        self._rows = np.bincount(self._codes, minlength=len(distinct))  # 0 where it means missing

    def drop(self, missing: set[str]) -> None:
        self._rows[self._text.isin(missing).to_numpy()] = 0

    def undress(self) -> str | None:
        """Take $5 and ５ for 5, and (5) for -5. Gives a cell that had such brackets."""
        present = self._text[self._rows > 0]
        plain, bracketed = undressed(present)
        if plain is not present:
            self._text.loc[present.index] = plain
        return bracketed

    def __len__(self) -> int:
        """The distinct spellings that are not missing."""
        return int(np.count_nonzero(self._rows))

    def spellings(self, words: set[str]) -> set[str]:
        """How this column spells the short, lower-case `words`, where it still has them."""
        short = self._text[(self._text.str.len() < 8) & (self._rows > 0)]
        return set(short[short.str.lower().isin(words)])

    def among_numbers(self, words: set[str]) -> set[str]:
        """The spellings of `words` in this column, if nearly all the rest is numbers or dates."""
        if not (found := self.spellings(words)):
            return set()
        rest = np.flatnonzero(~self._text.isin(found).to_numpy() & (self._rows > 0))
        rest = rest[:_SAMPLED_SPELLINGS]
        real = (self._read_as["."] | self._read_as[","])[rest]
        real |= np.fromiter(map(is_time, self._text.iloc[rest]), bool)
        return found if self._rows[rest[real]].sum() > 0.8 * self._rows[rest].sum() else set()

    def own_mark(self) -> str | None:
        """The decimal mark under which more of the cells are numbers, if most then are."""
        point, comma = (self._rows[self._read_as[mark]].sum() for mark in ".,")
        mostly = 2 * max(point, comma) > self._rows.sum()
        return None if point == comma or not mostly else "." if point > comma else ","

    def doubtful_mark(self) -> tuple[str | None, bool]:
        """The mark in cells such as 1,234, and whether whole numbers stand beside them."""
        doubtful = self._matches(TWO_WAYS) & (self._rows > 0)
        marks = set(self._text[doubtful].str[-4])
        plain = (self._read_as["."] & ~doubtful & (self._rows > 0)).any()
        return (marks.pop() if len(marks) == 1 else "both" if marks else None), bool(plain)

    def doubtful_cell(self) -> str:
        return str(self._text[self._matches(TWO_WAYS) & (self._rows > 0)].iloc[0])

    def typed(self, mark: str | None, identifiers: bool) -> pd.Series:
        """Numbers, truth values or text. Without a decimal `mark` it is never numbers."""
        present, text = self._rows > 0, self._text
        numbers = present & self._read_as[mark] if mark else np.zeros_like(present)
        if 2 * self._rows[numbers].sum() <= self._rows.sum() and present.any():
            truths = text.str.lower().map({"true": True, "false": False})
            values = truths.astype("boolean") if truths[present].notna().all() else text
            return self._by_row(values.where(present))

        # Where a word is among the numbers they stay text, spelt so that only the word is at fault.
        respelt = numbers & ~self._matches(f"-?(?:{EXACT}|[0-9]+)")
        plain = text[respelt].str.replace(f"[{_OTHER[mark or '.']}{_SPACES}]", "", regex=True)
        text = text.mask(respelt, plain.str.replace(",", ".").str.replace("−", "-"))
        labels = (self._matches(LABEL) & present).any()
        if labels or (present & ~numbers).any():
            return self._by_row((self._text if identifiers else text).where(present))
        values = pd.Series(text.where(present).to_numpy(object, na_value=np.nan).astype(float))
        if identifiers and values[present].duplicated().any():
            return self._by_row(self._text.where(present))
        whole = present.all() and text.str.fullmatch(r"[-+]?[0-9]{1,15}").all()
        return self._by_row(values.astype(np.int64) if whole else values)

    @cached_property
    def _read_as(self) -> dict[str, np.ndarray]:
        return {mark: self._matches(_pattern(mark)) for mark in ".,"}

    def _matches(self, pattern: str) -> np.ndarray:
        return self._text.str.fullmatch(f"(?:{pattern})").to_numpy(bool)

    def _by_row(self, values: pd.Series) -> pd.Series:
        return values.take(self._codes).reset_index(drop=True)


class Mark(NamedTuple):
    """A column's decimal mark, or None if it has commas that could be read in two ways."""

    sign: str | None
    guessed: bool = False


def decimal_marks(columns: list[Spellings], given: str | None, separator: str) -> list[Mark]:
    """Each column's mark: from its own cells, or else from the option or the other columns."""
    own = [column.own_mark() for column in columns]
    elsewhere = set(own) - {None}

    def settle(column: Spellings) -> Mark:
        sign, beside_whole_numbers = column.doubtful_mark()
        if given or sign is None:
            return Mark(given or ".")
        if sign == "both":
            return Mark(None)
        if sign in elsewhere and (sign == "." or len(elsewhere) == 1):
            return Mark(sign)
        # As in 950 beside 1,234, in a file with decimal points.
        thousands = beside_whole_numbers and elsewhere == {_OTHER[sign]}
        if sign == ",":
            return Mark("." if thousands else None)
        if separator == ",":  # such a file is unlikely to have decimal commas
            return Mark(".", guessed=beside_whole_numbers or bool(elsewhere))
        return Mark(",") if thousands else Mark(".", guessed=True)

    pairs = zip(own, columns, strict=True)
    return [Mark(sign) if sign else settle(column) for sign, column in pairs]
