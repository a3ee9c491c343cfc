"""The columns that time determines, such as a flag for the years after a reform."""

from typing import Any, NamedTuple

import numpy as np

from ..._terms import Factor
from .._fitting import State, once
from .._support import fitted_values, is_flag

_WITNESSES = 3  # subjects who share a value in a run of times, for that not to be chance
_MOST_RUNS = 0.75  # the share of the runs that must have so many
_OFF_LINE = 0.01  # of a column's spread: how far a smooth one is from its neighbours' line
_FEWEST_TIMES = 10
_MOST_BREAKS = 2  # of a column that is before, during and after


class Course(NamedTuple):
    """A column's numbers or codes at the distinct times."""

    times: np.ndarray
    values: np.ndarray
    stepped: bool  # a value holds until the next time, and is not joined to it by a line
    period: float | None  # if it is the phase that determines the column

    def at(self, time: float, nudge: float = 0) -> Any:
        """A step is not moved by `nudge`, so it adds nothing to a slope."""
        if not self.stepped:
            return np.interp(time + nudge, self.times, self.values, period=self.period)
        since = time - self.times[0] + 1e-9 * np.ptp(self.times)
        since = since % self.period if self.period else max(since, 0)
        return self.values[np.searchsorted(self.times - self.times[0], since, "right") - 1]

    @property
    def corners(self) -> np.ndarray:
        return self.times[1:][np.diff(self.values) != 0] if self.stepped else self.times


@once
def courses(state: State) -> dict[Factor, Course]:
    """For each of the formula's variables that has one."""
    design, sample = state.design, state.sample
    known, found = fitted_values(design, sample), {}
    factors = [*design.formula.factors, *design.formula.offsets]
    variables = [v for f in factors for v in ([f] if f.is_variable else f.variables)]
    variables = [v for v in dict.fromkeys(variables) if v.written() in known]
    clocks = [(sample.inputs.time, design.cycle and design.cycle.period)]
    reads_time = any(variable.name == design.time for variable in variables)
    if (unwrapped := sample.unwrapped(design.time)) is not sample.inputs.time and design.cycle:
        clocks.append((unwrapped, None))
    firsts = np.unique(sample.subject, return_index=True)[1][sample.subject]
    for time, period in clocks:
        times, first, place = np.unique(time, return_index=True, return_inverse=True)
        for variable in variables:
            values = known[variable.written()]
            if variable.name == design.time or variable in found:
                continue
            if state.repeated and (values == values[firsts]).all():  # it describes the subject
                continue
            own, slack = values[first], 1e-9 * np.ptp(values)
            if not slack or np.abs(values - own[place]).max() > slack:
                continue
            run = np.r_[0, np.cumsum(changes := np.abs(np.diff(own)) > slack)]
            # What comes and goes over the cycles, such as the weather, is averaged at each phase.
            if design.cycle and not (period or reads_time) and run[-1] > _MOST_BREAKS:
                continue
            coded = variable in design.levels or is_flag(own)
            steps = 2 * run[-1] < len(times) and 2 * (changes[1:] & changes[:-1]).sum() < run[-1]
            if _shared(run[place], sample.subject):
                found[variable] = Course(times, own, coded or steps, period)
            elif not coded and _smooth(times, own):
                found[variable] = Course(times, own, False, period)
    return found


def _shared(run: np.ndarray, subject: np.ndarray) -> bool:
    """Where no two visits are at one time, any column has one value at each. Few have long runs."""
    count = subject.max() + 1
    least = min(_WITNESSES, count)
    if least * _MOST_RUNS * run.max() > len(run):  # which spares most columns the sort
        return False
    witnesses = np.bincount(np.unique(run.astype(np.int64) * count + subject) // count)
    return bool((witnesses >= least).mean() >= _MOST_RUNS)


def _smooth(times: np.ndarray, values: np.ndarray) -> bool:
    if len(times) < _FEWEST_TIMES:
        return False
    off = values[1:-1:2] - np.interp(times[1:-1:2], times[::2], values[::2])
    return bool(np.sqrt(np.mean(off**2)) < _OFF_LINE * values.std())
