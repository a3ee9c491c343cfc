"""A count of events out of known trials, which a table may hold as a rounded share."""

import numpy as np

from .._terms import Factor
from ._columns import Columns
from ._remedies import in_formula

_MOST_TRIALS = 2.0**53  # past this, a float is no exact count
_MOST_DIGITS = 6
_RULE = "With trials, both columns hold whole counts."


def counted(response: Factor, name: str, columns: Columns) -> tuple[np.ndarray, np.ndarray]:
    """The share of each row's trials that were events, and the trials."""
    events, trials = columns.evaluate(response), columns.numbers(name)
    counts: list[tuple[Factor | str, np.ndarray]] = [(name, trials), (response, events)]
    for column, values in counts:
        columns.refuse(column, values, values < 0, "A count cannot be negative.")
        columns.refuse(column, values, values > _MOST_TRIALS, "No count is so large. Correct it.")
    if (broken := _broken(trials) | ((trials > 0) & (trials < 0.5))).any():
        own = f"data[{columns[name].name!r}]"
        remedy = (
            f"For a sampling weight, pass weights={name!r} in place of trials. For counts that "
            f"should be rounded, in pandas: {own} = {own}.round()"
        )
        columns.refuse(name, trials, broken, _RULE, remedy)
    trials = np.round(trials)
    if (broken := _broken(events)).any() and not _from_rounded_share(events, trials):
        remedy = _as_share(response, name, events, trials) or _rounding(response, name, columns)
        columns.refuse(response, events, broken, _RULE, remedy)
    if (over := np.round(events) > trials).any():
        rule = f"There {name!r} is {trials[over][0]:g}, and events cannot outnumber their trials."
        columns.refuse(response, events, over, rule, _as_share(response, name, events, trials))
    return np.round(events) / np.maximum(trials, 1), trials


def as_count(response: Factor, trials: str, whole: int = 1) -> str:
    """The response that makes a count of a share, or with a `whole` of 100, of a percentage."""
    return f"I({response.written()} * {in_formula(trials)}{f' / {whole}' * (whole > 1)})"


def _broken(values: np.ndarray) -> np.ndarray:
    return np.abs(values - np.round(values)) > 1e-6


def _from_rounded_share(events: np.ndarray, trials: np.ndarray) -> bool:
    """Whether each is a whole count but for the digits that its share was given to."""
    share = events / np.maximum(trials, 1)
    exact = (d for d in range(1, _MOST_DIGITS) if np.allclose(share, share.round(d), 2e-7, 0))
    slack = 0.5 * 10.0 ** -next(exact, _MOST_DIGITS) + 2e-7 * share  # the second is for 32 bits
    return bool((np.abs(events - np.round(events)) <= slack * trials).all())


def _as_share(response: Factor, name: str, values: np.ndarray, trials: np.ndarray) -> str:
    for whole, kind in {1: "share", 100: "percentage"}.items():
        if values.max() <= whole and _from_rounded_share(values * trials / whole, trials):
            return (
                f"If it is a {kind} of {name!r}, write {as_count(response, name, whole)} as the "
                "response, which is rounded to whole counts."
            )
    return ""


def _rounding(response: Factor, name: str, columns: Columns) -> str:
    """The remedy for values that no rounding of a share explains."""
    start = f"Check that {name!r} is what it is out of."
    if not response.is_column:
        return f"{start} If so, round the counts, and add them to the table as a column."
    own, total = (f"data[{columns[column].name!r}]" for column in (response.name, name))
    count = own if columns.numbers(response.name).max() > 1 else f"({own} * {total})"
    return f"{start} If so, to round it to a count, in pandas: {own} = {count}.round()"
