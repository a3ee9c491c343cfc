"""The stretches of time in which a group of rows is all but unseen."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.special import bdtr, gammaln

# Shares of time's range. A smoother bridges a short stretch as it does any step between visits.
_SHORT, _SIZABLE, _WIDE = 0.03, 0.1, 0.251
_LONG_STEP = 1.5  # times the group's usual one: a visit that was skipped makes 2
_STRAYS = 4  # so few rows far out are outliers, and not a part of the study
_CHANCE = 1e-4


class Stretch(NamedTuple):
    """An open interval of time. At an end of the study it runs on to infinity."""

    start: float
    end: float
    units: int  # of the group, that are seen in it
    stark: bool  # whether that is too few to be chance


class Visits:
    """Every row's time and unit, in the order of time."""

    def __init__(self, time: np.ndarray, unit: np.ndarray, period: float | None) -> None:
        self._order = np.argsort(time, kind="stable")
        self._time, self._unit, self._period = time[self._order], unit[self._order], period
        self._range = period or np.ptp(time)
        if period:  # a stretch may run on into the next cycle
            self._order, self._unit = np.tile(self._order, 2), np.tile(self._unit, 2)
            self._time = np.r_[self._time, self._time + period]

    def within(self, stretch: Stretch, time: np.ndarray) -> np.ndarray:
        if self._period:
            time = stretch.start + (time - stretch.start) % self._period
        slack = 1e-9 * self._range
        return (stretch.start + slack < time) & (time < stretch.end - slack)

    def thin(self, rows: np.ndarray) -> list[Stretch]:
        """Where these rows have no unit, or only one or two that are a minority of them.

        Between the ends of the study, only the stark stretches are given.
        """
        own = rows[self._order]
        group = _Group(own, self._time[own], self._unit[own], _count(self._unit[~own]))
        empty, most = list(self._with_at_most(0, group)), min((_count(group.unit) - 1) // 2, 2)

        def adds_little(wider: Stretch, one: Stretch) -> bool:
            inside = wider.start <= one.start and one.end <= wider.end and one.stark >= wider.stark
            return inside and self._length(wider) - self._length(one) < _SHORT * self._range

        thin = self._with_at_most(most, group) if most else ()
        return empty + [wider for wider in thin if not any(adds_little(wider, e) for e in empty)]

    def _with_at_most(self, most: int, group: "_Group") -> Iterator[Stretch]:
        before, after = _runs(group.unit, most)
        starts, ends = np.r_[-np.inf, group.time, np.inf][[before + 1, after + 1],]
        lengths = self._length(Stretch(starts, ends, most, False))
        kept = lengths > _SHORT * self._range
        if self._period:
            kept &= (before >= 0) & (before < len(group.time) // 2) & (lengths <= self._period)
            kept &= after < len(group.time)
        for start, end, length in zip(starts[kept], ends[kept], lengths[kept], strict=True):
            seen = _count(group.unit[_between(group.time, start, end)])
            stark = self._is_stark(Stretch(start, end, seen, False), group)
            if stark or (np.isinf(end - start) and (not most or length > _SIZABLE * self._range)):
                yield Stretch(start, end, seen, stark)

    def _is_stark(self, stretch: Stretch, group: "_Group") -> bool:
        """Whether the group is seen far less than the others are there, or than it is elsewhere."""
        (start, end, seen, _), length = stretch, self._length(stretch)
        inside, at_an_end = _between(self._time, start, end), np.isinf(end - start)
        if inside.start >= inside.stop:
            return False

        def others(rows: slice) -> int:
            return _count(self._unit[rows][~group.rows[rows]])

        # Others must be seen well inside, or this is only a step between everyone's visits.
        if not at_an_end and others(_between(self._time, start + length / 4, end - length / 4)) < 3:
            return False
        time, unit = self._elsewhere(stretch, group)
        members = _count(group.unit)
        # The units may all be seen less often than the others, or their rows may come in bursts.
        own, rows = group.rows[inside].sum(), inside.stop - inside.start
        share = (len(group.time) - own) / max(len(self._time) - rows, 1)
        chance = max(_fisher(seen, members, others(inside), group.others), bdtr(own, rows, share))
        if length > _SIZABLE * self._range and rows > _STRAYS and len(time):
            near = np.minimum(abs(time - start), abs(time - end)) <= length
            # A tail that thins out by degrees is no stark one.
            if not at_an_end or 2 * _count(unit[near]) > members:
                chance = min(chance, bdtr(seen, members, _usually(time, unit, length) / members))
        if at_an_end:
            return chance < _CHANCE
        long = length > min(_LONG_STEP * _usual_step(time), _WIDE * self._range)
        return long and chance * len(time) < 100 * _CHANCE  # it could have begun at any row

    def _elsewhere(self, stretch: Stretch, group: "_Group") -> tuple[np.ndarray, np.ndarray]:
        """The group's other times and units, with the stretch cut out."""
        (start, end, *_), time = stretch, group.time
        if self._period:
            rest = (end <= time) & (time <= start + self._period)
        else:
            rest = (time <= start) | (end <= time)
            time = np.where(time < end, time, time - np.nan_to_num(end - start, posinf=0))
        return time[rest], group.unit[rest]

    def _length(self, stretch: Stretch) -> np.ndarray:
        return np.minimum(stretch.end, self._time[-1]) - np.maximum(stretch.start, self._time[0])


class _Group(NamedTuple):
    rows: np.ndarray  # which of all the visits are its own
    time: np.ndarray
    unit: np.ndarray
    others: int  # the units that have other rows


def _count(unit: np.ndarray) -> int:
    return np.count_nonzero(np.bincount(unit))


def _between(time: np.ndarray, start: float, end: float) -> slice:
    return slice(time.searchsorted(start, "right"), time.searchsorted(end))


def _runs(unit: np.ndarray, most: int) -> tuple[np.ndarray, np.ndarray]:
    """The rows just before and after each longest run of at most 0, 1 or 2 distinct units."""
    if not most:
        return np.arange(-1, len(unit)), np.arange(len(unit) + 1)
    edges = np.r_[0, 1 + np.flatnonzero(np.diff(unit)), len(unit)]
    turns = unit[edges[:-1]]
    new = most + np.flatnonzero(turns[most:] != turns[:-most])
    return edges[np.r_[0, new - most + 1]] - 1, edges[np.r_[new, len(turns)]]


def _fisher(seen: int, members: int, met: int, others: int) -> float:
    """The chance that so few of the units in a stretch are the group's, if all units were alike."""

    def ways(count: int, chosen: np.ndarray | int) -> np.ndarray:
        return gammaln(count + 1) - gammaln(chosen + 1) - gammaln(count - chosen + 1)

    own, total = np.arange(seen + 1), seen + met
    logs = ways(members, own) + ways(others, total - own) - ways(members + others, total)
    return np.exp(logs).sum()


def _usually(time: np.ndarray, unit: np.ndarray, length: float) -> float:
    """The mean number of units that are seen in a stretch of this length, placed at random."""
    order = np.argsort(unit, kind="stable")
    steps = np.diff(time[order])[np.diff(unit[order]) == 0]
    found = (np.minimum(steps, length).sum() + _count(unit) * length) / (np.ptp(time) + length)
    return min(found, _count(unit))


def _usual_step(time: np.ndarray) -> float:
    """Half of the time lies in shorter steps between these sorted times."""
    steps = np.sort(np.diff(time, prepend=time[:1]))
    return (
        steps[np.searchsorted(np.cumsum(steps), steps.sum() / 2 * (1 - 1e-9))] if len(steps) else 0
    )
