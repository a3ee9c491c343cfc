"""Codes for a missing value, such as 999 and -9, told from measurements by where they lie."""

import re
from typing import NamedTuple, Self

import numpy as np
import pandas as pd

_USUAL = re.compile(r"-?9{2,}(\.9+)?|-9(\.9+)?|-?3276[78]|65535|-?214748364[78]|-?[\d.]+e\+[23]\d")
_RARER = re.compile(r"-?(9+[678]|6{3,}|7{2,}|8{2,}|9{3,}\.[78])|[789]|9\.9+|-[1-8]|-10{2,}|-66|255")
_MOST_CODES = 6  # at one end
_TAIL = 10  # the values that show how fast a tail thins out
_FEW = 12  # distinct values, as of a scale or a design
_GAPS = {1: 5, 2: 2}  # in lengths of the tail, by the weight of evidence. More needs 1.


def spelt(value: float) -> int | float:
    """The number as it was typed, even if it has been through 32 bits."""
    return int(value) if value == round(value) and abs(value) < 1e15 else float(f"{value:.7g}")


def is_code(value: float, usual: bool = False) -> bool:
    """Whether a number is spelt like a code, or like one of the `usual` ones."""
    if not np.isfinite(value) or abs(spelt(value) - value) > 2e-7 * abs(value):
        return False
    text = str(spelt(value))
    return bool(_USUAL.fullmatch(text) or (not usual and _RARER.fullmatch(text)))


class Tally(NamedTuple):
    """A column's distinct values in order, with the rows and the subjects that have each."""

    values: np.ndarray
    rows: np.ndarray
    subjects: np.ndarray

    @classmethod
    def of(cls, values: np.ndarray, subject: np.ndarray) -> Self:
        distinct, places, rows = np.unique(values, return_inverse=True, return_counts=True)
        pairs = pd.unique(subject.astype(np.int64) * len(distinct) + places)
        return cls(distinct, rows, np.bincount(pairs % len(distinct)))

    def only(self, kept: np.ndarray | slice) -> "Tally":
        return Tally(*(part[kept] for part in self))

    @property
    def whole(self) -> bool:
        return bool((self.values == np.round(self.values)).all())


def find_codes(tally: Tally, timed: bool = False) -> list[float]:
    """The values that look like codes, and that the rest of the column makes unlikely."""
    found: list[float] = []
    while more := _apart(tally, 1, timed) or _apart(tally, -1, timed):
        found += more
        tally = tally.only(~np.isin(tally.values, more))
    return sorted(found + ([] if timed else _spikes(tally) + _below_zero(tally)))


def _apart(tally: Tally, side: int, timed: bool) -> list[float]:
    """The codes beyond a gap at the upper end, or for a `side` of -1 at the lower."""
    tally = tally.only(slice(None, None, -side))  # from the outside in
    outer = tally.values[: min(_MOST_CODES, len(tally.values) - 1)]
    likely = [is_code(value, usual=value * side < 0) for value in outer]  # 999 may lie under years
    count = [*likely, False].index(False)
    for size in range(count, 0, -1):
        codes, rest = tally.only(slice(size)), tally.only(slice(size, None))
        if _stand_apart(codes, rest, timed):
            return codes.values.tolist()
    return []


def _stand_apart(codes: Tally, rest: Tally, timed: bool) -> bool:
    gap, span = abs(codes.values[-1] - rest.values[0]), np.ptp(rest.values)
    usual = any(is_code(value, usual=True) for value in codes.values)
    large, share = abs(codes.values[-1]) > 60, codes.rows.sum() / rest.rows.sum()
    if timed or len(rest.values) == 1:  # visits are spaced at will, and -1 may be a real one
        return usual and large and gap > 3 * span
    steps = np.abs(np.diff(rest.values))
    repeats, flag = int(codes.subjects.max()), len(rest.values) == 2
    negative = codes.values[-1] < 0 <= rest.values.min() and gap > 6
    if (not large and share > 0.45) or (repeats == 1 and not (usual or flag or negative)):
        return False
    if gap < 6 and rest.whole and rest.subjects[0] < 8 and not flag:  # a thin tail has such gaps
        return False
    scale = steps[0] == 1 or (flag and not rest.values.sum())
    if len(rest.values) <= _FEW and not scale:  # as with doses of 0, 1, 3 and 9
        return (large and gap > 3 * span) or (usual and gap > span / 2 and share < 0.15)
    # How far in the last few values reach. On a bounded scale they all lie at its end.
    depth = np.searchsorted(np.cumsum(rest.subjects), min(_TAIL, 4 + rest.subjects.sum() // 12))
    tail = abs(rest.values[min(depth, len(steps))] - rest.values[0]) + steps.min()
    # Among finely measured values, one that is exactly 999 is hardly chance.
    evidence = repeats + int(gap > 300 * np.quantile(steps, 0.1)) + int(negative)
    least = 1.5 if depth == 0 and evidence >= 5 else 2.5
    return bool(gap > _GAPS.get(evidence, 1) * tail and gap > least * steps.min())


def _spikes(tally: Tally) -> list[float]:
    """Codes among the real values, which far more subjects have than any value near them."""
    found = []
    for place in np.flatnonzero(tally.subjects > 5) if len(tally.values) > 2 * _FEW else ():
        if is_code(value := tally.values[place], usual=True) or value == -1:
            near = slice(max(place - _TAIL, 0), place + _TAIL + 1)
            others = [n for v, n in zip(*tally.only(near)[::2], strict=True) if v and v != value]
            if tally.subjects[place] > 5 * max(others):
                found.append(value)
    return found


def _below_zero(tally: Tally) -> list[float]:
    """A rare -1 under a count or a 0/1 column, or a rare 0 far under a measurement."""
    values, rows = tally.values, tally.rows
    if len(values) < 3 or tally.subjects[0] < 2:
        return []
    if values[:3].tolist() == [-1, 0, 1] and tally.whole:
        floor = len(values) == 3 or rows[1] >= max(rows[2], 100)  # fewer may peak at 0 by chance
        return [-1.0] if floor and 5 * rows[0] < min(rows[1], rows[2:].sum()) else []
    far = values[0] == 0 and len(values) > 2 * _FEW and values[1] > np.ptp(values[1:]) / 2
    return [0.0] if far and rows[0] < 0.05 * rows.sum() else []
