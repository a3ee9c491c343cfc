"""Whether visits keep to a regular step, so that a longer one means that a row is absent.

Visits at random times have no such step. Nor has a plan such as weeks 0, 1, 2, 4 and 8.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd

from ._clock import DAY
from ._visits import Visits

_MONTH = 365.25 / 12  # days
_USUAL = 0.45  # the least share of the gaps that are one step. Half of the rows may be absent.
_ATTENDED = 0.25  # of those in the study at a time that is on the schedule
_ROUNDING = 1e-3  # of a step
_ALIKE = 0.2  # how far the steps of a calendar may differ, as months do
_FEWEST_TIMES = 6
_YEARS = np.arange(1800, 2101)


class Step(NamedTuple):
    size: float
    unit: str  # "" for plain numbers, "days" or "months"

    @property
    def length(self) -> float:
        """On the estimator's scale."""
        return self.size * (_MONTH if self.unit == "months" else 1)

    def written(self, count: int = 1) -> float | str:
        """So many steps, as a formula would give them."""
        size, unit = float(f"{count * self.size:.7g}"), self.unit
        if not size.is_integer():
            return str((size * DAY).round("ms")).removeprefix("0 days ") if unit else size
        if unit == "months" and size % 12 == 0:
            size, unit = size / 12, "years"
        return f"{size:.0f} {unit.removesuffix('s' * (size == 1))}" if unit else int(size)


def regular_step(visits: Visits) -> Step | None:
    if visits.starts.all():
        return None
    time, unit = _on_calendar(visits)
    years = not unit and np.isin(time, _YEARS).all()  # a year that all lack is no part of a plan
    size = _step(time, visits.starts, planned=not years)
    if size is None:
        return None
    short = float(f"{size:.3g}")  # times that were stored in 32 bits blur a round step
    return Step(short if not unit and abs(short / size - 1) < 1e-5 else size, unit)


def skipped_times(visits: Visits) -> int:
    """The gaps that pass over one of the table's times, if those make a calendar.

    Trading days do, and so do months that are written as 202012 or 2020.92. Their steps are alike
    but for some longer ones, which in a plan would all come last.
    """
    times, places = np.unique(visits.time, return_inverse=True)
    if visits.starts.all() or len(times) < _FEWEST_TIMES:
        return 0
    steps = np.diff(times) / np.median(np.diff(times))
    usual = np.abs(steps - 1) < _ALIKE
    if steps.min() < 1 - _ALIKE or usual.mean() < 2 / 3 or not usual[usual.argmin() :].any():
        return 0
    if _step(places, visits.starts) != 1:
        return 0
    return int((np.diff(places)[~visits.starts[1:]] > 1).sum())


def _step(time: np.ndarray, starts: np.ndarray, planned: bool = True) -> float | None:
    gaps = np.diff(time)[~starts[1:]]
    if (step := np.quantile(gaps, _USUAL / 2, method="lower")) <= 0:
        return None
    whole = np.abs(gaps / step - (steps := np.round(gaps / step))) < _ROUNDING * steps
    if whole.mean() < 0.98 or np.mean(whole & (steps == 1)) < _USUAL:
        return None
    # A plan shows on the calendar if all start together, and since the first visit if they do not.
    first = np.maximum.accumulate(np.arange(len(time)) * starts)
    since = np.round((time - time[first]) / step)
    entry = np.floor((time[first] - time.min()) / step + _ROUNDING)
    even = not planned or all(_is_even(places, starts) for places in (since, since + entry))
    return float(gaps[whole & (steps == 1)].mean()) if even else None


def _on_calendar(visits: Visits) -> tuple[np.ndarray, str]:
    """Dates in months or in local days, if they keep to those."""
    if visits.clock.origin is None:
        return visits.time, "" if visits.clock.kind == "numbers" else "days"
    dates, later = visits.clock.show(visits.time).tz_localize(None), ~visits.starts[1:]
    ends, months = dates.is_month_end, np.asarray(12.0 * dates.year + dates.month)
    same_day = (np.diff(dates.day) == 0) | (ends[1:] & ends[:-1])
    if (same_day & (np.diff(months) > 0))[later].all():
        return months, "months"
    days = np.asarray((dates - pd.Timestamp(dates.min())) / DAY)
    return days if np.nanmin(visits.gaps) > 0.9 else visits.time, "days"


def _is_even(places: np.ndarray, starts: np.ndarray) -> bool:
    """Whether every step is attended, but for a few holes after which the schedule goes on."""
    if places.max() > 10 * len(places):
        return False
    places, size = places.astype(int), int(places.max()) + 2
    entered, left = (
        np.cumsum(np.bincount(own, minlength=size))
        for own in (places[starts], places[np.roll(starts, -1)] + 1)
    )
    enrolled, seen = entered - left, np.bincount(places, minlength=size)
    judged = enrolled >= max(0.2 * enrolled.max(), 1)
    attended = np.flatnonzero((seen >= _ATTENDED * enrolled)[judged])
    holes = np.diff(attended) > 1
    few = holes.sum() <= max(min(2, len(holes) / 4), len(holes) / 20)
    return len(holes) > 1 and few and not holes[[0, -1]].any() and len(attended) > judged.sum() / 2
