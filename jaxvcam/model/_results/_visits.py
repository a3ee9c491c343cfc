"""The few times that a table by visit has rows for."""

from typing import NamedTuple

import numpy as np

from .._fitting import State
from ._population import Population

_ALL, _SOME = 20, 10  # the most distinct times that all get a row, and how many rows others get
_USUAL = 0.25  # of the subjects, who are seen at a time of a common schedule
_CLEAR = 3  # times the longest pause within a scheduled visit, for the pause between two
_WIDEST = 0.2  # of time's range, that a scheduled visit may take
_LATE = 0.02  # of the rows: the last stragglers, which round times need not reach


class Visits(NamedTuple):
    times: np.ndarray
    of_row: np.ndarray  # the place among them of each fitted row, or -1
    exact: bool  # whether the rows are at those times, and not only nearest to them

    def seen(self, subject: np.ndarray, rows: np.ndarray) -> np.ndarray:
        """How many subjects these rows have at each."""
        rows, count = rows & (self.of_row >= 0), len(self.times)
        pairs = np.unique(subject[rows].astype(np.int64) * count + self.of_row[rows])
        return np.bincount(pairs % count, minlength=count)


def visits(state: State) -> Visits:
    """All or some of the distinct times, or the schedule that they scatter about, or round ones."""
    time = Population(state).times
    distinct, place, counts = np.unique(time, return_inverse=True, return_counts=True)
    if len(distinct) <= _ALL or state.design.free_times:
        return Visits(distinct, place, True)
    if np.median(counts) >= max(_USUAL * len(state.visits), 2):
        step = -(-len(distinct) // _SOME)
        kept = np.union1d(np.arange(0, len(distinct) - step // 2, step), len(distinct) - 1)
        of_time = np.full(len(distinct), -1)
        of_time[kept] = np.arange(len(kept))
        return Visits(distinct[kept], of_time[place], True)
    if (edges := _pauses(distinct)) is not None:
        of_row = np.searchsorted(edges, time)
        return Visits(
            np.array([_typical(time[of_row == k]) for k in range(len(edges) + 1)]), of_row, False
        )
    end = np.quantile(time[time > distinct[0]], 1 - _LATE, method="higher")
    times = state.design.clock.rounded(_round_times(distinct[0], end))
    times = times if len(times) > 1 else distinct[[0, -1]]
    edges = np.append(times[1:] + times[:-1], 3 * times[-1] - times[-2]) / 2
    return Visits(times, np.where(time > edges[-1], -1, np.searchsorted(edges, time)), False)


def _pauses(distinct: np.ndarray) -> np.ndarray | None:
    """A time within each pause between scheduled visits, if there is such a schedule."""
    steps = np.diff(distinct)
    longest = np.argsort(-steps)[:_ALL]
    for count in 1 + np.flatnonzero(steps[longest[:-1]] >= _CLEAR * steps[longest[1:]])[::-1]:
        last = np.sort(longest[:count])
        widths = distinct[np.r_[last, -1]] - distinct[np.r_[0, last + 1]]
        if widths.max() <= _WIDEST * np.ptp(distinct):
            return distinct[last] + steps[last] / 2
    return None


def _typical(times: np.ndarray) -> float:
    """The median, with as few digits as keep it in the middle half."""
    low, median, high = np.quantile(times, [0.25, 0.5, 0.75], method="nearest")
    digits = -int(np.ceil(np.log10(high - low))) if high > low else 17
    return next((v for n in range(digits, 17) if low <= (v := round(median, n)) <= high), median)


def _round_times(start: float, end: float) -> np.ndarray:
    least = (end - start) / _SOME
    steps = 10 ** np.floor(np.log10(least)) * np.array([1, 2, 5, 10])
    step = steps[steps >= least * (1 - 1e-9)][0]
    times = step * np.arange(np.ceil(start / step), np.floor(end / step) + 1)
    return np.clip(np.r_[start, times] if times[0] - start > step / 2 else times, start, end)
