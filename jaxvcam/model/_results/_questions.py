"""What is asked of a mean over time: its values, slopes, changes, average or area."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from ...tables import DataError
from .. import _options
from .._fitting import State
from ._curves import warn_outside
from ._fits import Fits
from ._population import Population
from ._scenarios import Scenario

_NUDGE = 1e-4  # of time's range
_FEWEST_PIECES = 64
_MOST_PIECES = 1009  # a prime, so that they fall on all the phases of a cycle


class Question(NamedTuple):
    """Times are on the estimator's scale."""

    at: np.ndarray  # or the points that an average is taken at
    over: tuple[float, float] | None = None
    shares: np.ndarray | None = None  # of those points
    area: bool = False
    since: float | None = None
    derivative: int = 0

    @property
    def length(self) -> float:
        """What an average is multiplied by."""
        return self.over[1] - self.over[0] if self.over and self.area else 1

    @property
    def is_change(self) -> bool:
        return self.since is not None or bool(self.derivative)

    @property
    def times(self) -> np.ndarray:
        """All that it reads: `at`, then `since`."""
        return self.at if self.since is None else np.append(self.at, self.since)

    def by_row(self, flags: np.ndarray) -> np.ndarray:
        """From a flag for each of `times`, whether each row of the answer reads a flagged one."""
        own, since = np.split(flags, [len(self.at)])
        return np.asarray(own.any(keepdims=True) if self.over else own) | since.any()

    def parts(self, population: Population, scenario: Scenario) -> list[tuple[float, Fits]]:
        """The answer is the sum of these multiples of means, on whichever scale they are put."""
        if self.derivative and self.over:
            start, end = np.hsplit(population.means(scenario, self.at), 2)
            rate = self.length / (self.over[1] - self.over[0])
            return [(rate, end), (-rate, start)]
        if self.derivative:
            step = _NUDGE * np.ptp(population.nodes)
            return [(0.5 / s, population.means(scenario, self.at, s)) for s in (step, -step)]
        means = population.means(scenario, self.at)
        found = [(self.length, means if self.shares is None else means @ self.shares[:, None])]
        if self.since is not None:
            found.append((-self.length, population.means(scenario, np.array([self.since]))))
        return found


def asked(
    population: Population,
    at: Any = None,
    over: Any = None,
    area: Any = False,
    since: Any = None,
    derivative: int = 0,
) -> Question:
    """From the user's options, with a warning of times that the rows do not reach."""
    state, name = population.state, population.state.design.time
    _options.one_of("area", area, (False, True))
    if area and over is None:
        raise DataError("area=True needs the times that it lies between. Add over=(start, end).")
    if at is not None and over is not None:
        raise DataError("over gives one average, and at gives a row for each time. Leave one out.")
    if since is not None and derivative:
        raise DataError("The slope of a change is the mean's own slope. Leave out since.")
    if since is not None:
        if len(start := _times(state, "since", since)) != 1:
            raise DataError(f"since must be one time, not {since!r}.")
        warn_outside(state, {name: start})
        since = float(start[0])
    if over is not None:
        ends = stretch(population, over)
        found = Question(np.array(ends), ends) if derivative else average(population, *ends)
        return found._replace(area=bool(area), since=since, derivative=derivative)
    given = _options.points(_keyed(name, at), state.design, [name])
    if not all(map(len, given.values())):
        raise DataError("at needs at least one time.")
    warn_outside(state, given)
    return Question(given.get(name, population.nodes), since=since, derivative=derivative)


def stretch(population: Population, over: Any) -> tuple[float, float]:
    """On a cycle it may run past the end, as from 22 to 6."""
    state, design = population.state, population.state.design
    if len(ends := _times(state, "over", over)) != 2:
        raise DataError(f"over must be two times, (start, end), not {over!r}.")
    start, end = ends.tolist()
    if design.cycle and end < start and population.cyclic:
        end += design.cycle.period
    if end <= start:
        raise DataError(f"over must be (start, end), with the start before the end, not {over!r}.")
    gaps = [gap.mean() for gap in state.gaps[0] if start <= gap[0] and gap[1] <= end]
    warn_outside(state, {design.time: np.r_[start, end, gaps]})
    return start, end


def corners(population: Population, start: float, end: float) -> np.ndarray:
    """The two ends, and the times between at which a mean may bend or jump."""
    cycle, found = population.state.design.cycle, population.scenarios.corners()
    found = np.union1d(found, population.state.nodes[0])
    if cycle is not None:
        first = np.floor((start - cycle.start) / cycle.period)
        turns = first + np.arange(min((end - start) / cycle.period + 1, _MOST_PIECES))
        phases = np.unique(cycle.wrap(found))
        found = (phases + cycle.period * turns[:, None]).ravel()
    return np.r_[start, found[(start < found) & (found < end)], end]


def average(population: Population, start: float, end: float) -> Question:
    """By the midpoint rule, which is exact for a mean that is straight between its corners."""
    edges = corners(population, start, end)
    if len(edges) > _MOST_PIECES:
        edges = np.linspace(start, end, _MOST_PIECES + 1)
    elif len(edges) < _FEWEST_PIECES:
        edges = np.union1d(edges, np.linspace(start, end, _FEWEST_PIECES))
    return Question((edges[1:] + edges[:-1]) / 2, (start, end), np.diff(edges) / (end - start))


def _keyed(time: str, at: Any) -> Any:
    return {} if at is None else at if isinstance(at, Mapping) else {time: at}


def _times(state: State, option: str, given: Any) -> np.ndarray:
    time = state.design.time
    try:
        return _options.points({time: given}, state.design)[time]
    except DataError as error:
        raise DataError(str(error).replace(f"at[{time!r}]", option)) from None
