"""What to do about a value that cannot be used. No remedy may bias the fit."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from .._terms import Factor
from ..tables import (
    BELOW_OR_ABOVE,
    NOT_DETECTED,
    blank,
    is_time,
    is_visit,
    listing,
    missing_option,
    stray_time,
    undressed,
)
from ._codes import is_code, spelt

LIMIT = (
    "a limit of detection, which is not modelled. Dropping those rows, or putting one number in "
    "their place, biases the curves. Get the measured values if there are any, or use a 0/1 column "
    "for being past the limit, with family='binomial' if it is the response"
)
_NUMBERED = re.compile(r"([^\W\d]*)[\s_]*(-?\d+(?:\.\d+)?)\s*([^\W\d]*)")
_START = re.compile(r"base\s?line|bl", re.IGNORECASE)
_DAYS = {"h": 1 / 24, "d": 1, "w": 7, "mo": 30.4375, "y": 365.25}
_MOST_MAPPED = 30


def in_formula(column: str) -> str:
    """A column's name as a formula must have it."""
    return Factor("v0", (column,)).written()


def declare_missing(table: pd.DataFrame, name: Any, values: Sequence[Any]) -> str:
    """How to make these values missing: in this column alone, if another column has them too."""
    texts = tuple(map(str, values))
    others = (column for label, column in table.items() if label != name)
    named = [place for place, label in enumerate(table.index.names) if label not in (None, name)]
    levels = (pd.Series(table.index.get_level_values(place)) for place in named)
    shared = any(blank(column, texts) is not column for column in (*others, *levels))
    return missing_option(list(values) if len(values) > 1 else values[0], name if shared else None)


def for_codes(table: pd.DataFrame, name: Any, bad: np.ndarray) -> str | None:
    """The remedy for refused numbers, if they are a few codes."""
    values = pd.unique(bad)
    if len(values) > 6 or not all(map(is_code, values)):
        return None
    codes = sorted(map(spelt, values))
    return (
        f"If {listing(codes)} {'means' if len(codes) == 1 else 'mean'} missing, "
        f"{declare_missing(table, name, codes)}."
    )


def for_limits(words: Sequence[Any]) -> str | None:
    """The remedy for words among numbers, if one of them is a bound such as <19."""
    texts = [str(word).strip() for word in words]
    if limit := next(filter(BELOW_OR_ABOVE.fullmatch, texts), None):
        return f"A value such as {limit!r} is {LIMIT}"
    if doubtful := next(filter(NOT_DETECTED.fullmatch, texts), None):
        return (
            f"If {doubtful!r} means that nothing was measured, {missing_option(doubtful)}. If it "
            f"means too little to detect, it is {LIMIT}"
        )
    return None


def for_word(words: np.ndarray, column: pd.Series) -> str:
    """The remedy for a few words among numbers."""
    word = column[words].tolist()[0]
    remedy = f"Correct the value, or if it means missing, {missing_option(word)}"
    if str(word).lower() in ("none", "nil", "zero", "never"):
        return f"If it means 0, write 0. Only if it means missing, {missing_option(word)}"
    if words[0] and words.sum() == 1:
        return f"{remedy}. If that row holds units, read the file with read_table, which skips it"
    return remedy


def for_dressed(values: pd.Series) -> str | None:
    """The remedy for text that a file's reader would have taken for numbers."""
    text = pd.Series(values.astype(str).unique(), dtype=object)
    if undressed(text)[0].equals(text):
        return None
    return "Remove the signs around the numbers, or read the file with read_table, which does"


def for_times(name: Any, column: pd.Series, words: np.ndarray) -> str:
    """The remedy for a time column that has these rows of words. It may end in a line of code."""
    texts = [str(word).strip() for word in column[words].unique()]
    if dates := [text for text in texts if is_time(text)]:
        return (
            f"It mixes numbers with times such as {dates[0]!r}, as when Excel has stored some "
            "dates as its own day numbers. Write them all in one form."
        )
    if not any(map(is_visit, texts)):
        if words.mean() <= 0.5 or len(texts) == 1:
            return f"{stray_time(texts[0], among_dates=False)}."
        return "Give time as numbers, as dates such as 2020-04-03 or as durations such as 36:15."
    remedy = "These are names of visits, and a curve needs each one's time as a number"
    labels = column[words].unique().tolist()
    numbers = visit_times(labels, bare=not words.all())
    if numbers is None or len(labels) > _MOST_MAPPED:
        return f"{remedy}. Replace {listing(labels)} by their times, and keep the rows."
    mapping = dict(zip(labels, numbers, strict=True))
    return (
        f"{remedy}. If these times are right, in pandas: data[{name!r}] = "
        f"[float({mapping!r}.get(visit, visit)) for visit in data[{name!r}]]"
    )


def visit_times(labels: Sequence[Any], bare: bool = False) -> list[float] | None:
    """The numbers in "baseline" and "week 4", in days if units differ. None if one has none.

    `bare` says that plain numbers stand beside them, whose unit is unknown.
    """
    found: list[tuple[float, str]] = []
    for label in (str(label).strip() for label in labels):
        if _START.fullmatch(label):
            found.append((0.0, ""))
        elif match := _NUMBERED.fullmatch(label):
            found.append((float(match[2]), (match[1] or match[3]).lower().removesuffix("s")))
        else:
            return None
    units = {unit for _, unit in found if unit}
    days = {u: next((n for start, n in _DAYS.items() if u.startswith(start)), 0) for u in units}
    if len(units) <= 1:
        return [spelt(number) for number, _ in found]
    if bare or not all(days.values()):
        return None
    return [spelt(number * days.get(unit, 0)) for number, unit in found]
