"""The stretches of time in which a group of rows is all but unseen."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.special import bdtr, gammaln

# Shares of time's range. A smoother bridges a short stretch as it does any step between visits.
_SHORT, _SIZABLE, _WIDE, _HALF = 0.03, 0.1, 0.251, 0.501
_LONG_STEP = 1.5  # times the group's usual one: a visit that was skipped makes 2
_STRAYS = 4  # so few rows far out are outliers, and not a part of the study
_CHANCE = 2e-4


class Stretch(NamedTuple):
    """An open interval of time. At an end of the study it runs on to infinity."""

    start: float
    end: float
    units: int  # of the group, that are seen in it
    stark: bool  # whether that is too few to be chance


class _Group(NamedTuple):
    rows: np.ndarray  # which of all the visits are its own
    time: np.ndarray
    unit: np.ndarray
    members: int
    others: int  # the units that have other rows
    step: float  # its usual one between times


class Visits:
    """Every row's time and unit, in the order of time."""

    def __init__(self, time: np.ndarray, unit: np.ndarray, period: float | None) -> None:
        self._order = np.argsort(time)  # four times as quick as a stable sort, which ties need
        if not np.diff(time[self._order]).all():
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
        """Where these rows have no unit, or only one or two that are a minority of them."""
        own = rows[self._order]
        time, unit = self._time[own], self._unit[own]
        if self._crowded(time, unit):
            return []
        group = _Group(own, time, unit, _count(unit), _count(self._unit[~own]), _usual_step(time))
        empty, most = list(self._with_at_most(0, group)), min((group.members - 1) // 2, 2)

        def adds_little(wider: Stretch, one: Stretch) -> bool:
            inside = wider.start <= one.start and one.end <= wider.end and one.stark >= wider.stark
            return inside and self._share(*wider[:2]) - self._share(*one[:2]) < _SIZABLE

        thin = self._with_at_most(most, group) if most else ()
        return empty + [wider for wider in thin if not any(adds_little(wider, e) for e in empty)]

    def thin_visits(self, rows: np.ndarray) -> list[Stretch]:
        """The same where each time stands alone, so that its neighbours are of no help."""
        times, visit = np.unique(self._time, return_inverse=True)
        own, size = rows[self._order], self._unit.max() + 1
        seen = np.bincount(np.unique((visit * size + self._unit)[own]) // size, None, len(times))
        thin = np.r_[False, seen <= min((_count(self._unit[own]) - 1) // 2, 2), False]
        first, after = np.flatnonzero(np.diff(thin)).reshape(-1, 2).T
        edges = np.r_[-np.inf, times, np.inf]
        if self._period:
            edges[[0, -1]] = times[-1] - 2 * self._period, times[0] + 2 * self._period
        runs = zip(first, after, strict=True)
        return [Stretch(edges[a], edges[b + 1], seen[a:b].max(), True) for a, b in runs]

    def _crowded(self, time: np.ndarray, unit: np.ndarray) -> bool:
        """Whether a few rows show three units within every stretch that is not short."""
        slices = int(np.ptp(self._time[[0, -1]]) / (self._range or 1) * 3 / _SHORT) + 1
        edges = time.searchsorted(np.linspace(self._time[0], self._time[-1], slices + 1))
        if np.diff(edges).min() < 3:
            return False
        a, b, c = unit[edges[:-1]], unit[(edges[:-1] + edges[1:]) // 2], unit[edges[1:] - 1]
        return bool(((a != b) & (b != c) & (a != c)).all())

    def _with_at_most(self, most: int, group: _Group) -> Iterator[Stretch]:
        before, after = _runs(group.unit, most)
        edges = np.r_[-np.inf, group.time, np.inf]
        starts, ends = edges[before + 1], edges[after + 1]
        shares, at_an_end = self._share(starts, ends), np.isinf(ends - starts)
        long = shares > min(_LONG_STEP * group.step / self._range, _WIDE)
        kept = (shares > _SHORT) & (long | at_an_end)
        if self._period:
            kept &= ~at_an_end & (before < len(group.time) // 2) & (shares <= 1 + 1e-9)
        for start, end in zip(starts[kept], ends[kept], strict=True):
            yield from self._judged(start, end, group)

    def _judged(self, start: float, end: float, group: _Group) -> Iterator[Stretch]:
        """The stretch, unless it is only a step between visits or a little thin by chance."""
        share, at_an_end = self._share(start, end), np.isinf(end - start)
        inside, quarter = _between(self._time, start, end), share * self._range / 4
        rows, seen = len(self._time[inside]), _count(group.unit[_between(group.time, start, end)])

        def others(rows: slice) -> int:
            return _count(self._unit[rows][~group.rows[rows]])

        if not at_an_end and others(_between(self._time, start + quarter, end - quarter)) < 3:
            return
        # Beside the others, by units and by rows: either may be scarce for the group at all times.
        own = group.rows[inside].sum()
        elsewhere = (len(group.time) - own) / max(len(self._time) - rows, 1)
        by_units = _fisher(seen, group.members, others(inside), group.others)
        beside = max(by_units, bdtr(own, rows, elsewhere))
        # And if its rows were spread evenly, for when every group thins out.
        each = len(group.time) / group.members / (2 if self._period else 1)
        even = bdtr(seen, group.members, 1 - max(1 - share, 0) ** each) if rows > _STRAYS else 1
        # It could have been any group's, and between the ends it could have begun at any row.
        chance = _CHANCE * (len(group.time) if at_an_end else 5) / len(self._time)
        stark = beside < chance or (share > _WIDE and seen < 2 and even < chance)
        stark |= share > _HALF and not seen and rows > _STRAYS
        if seen:
            doubtful = at_an_end and share > _SIZABLE and even < chance
        else:
            doubtful = at_an_end or share > _WIDE
        if stark or doubtful:
            yield Stretch(start, end, seen, bool(stark))

    def _share(self, start: np.ndarray | float, end: np.ndarray | float) -> np.ndarray:
        return (np.minimum(end, self._time[-1]) - np.maximum(start, self._time[0])) / self._range


def _count(unit: np.ndarray) -> int:
    return int(np.count_nonzero(np.bincount(unit)))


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


def _usual_step(time: np.ndarray) -> float:
    """The longest step between these sorted times, once the longest quarter is set aside."""
    steps = np.diff(time)
    return float(np.quantile(steps[steps > 0], 0.75, method="lower")) if steps.any() else 0
