"""The population's mean under a scenario, with its jackknife, and what the rows support of it."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ... import core, inference
from ..._runtime import direct
from .._fitting import State, once
from .._support import Fault, of_means
from ._fits import Fits, as_fits
from ._scenarios import Scenario, Scenarios

_FEW_VISITS, _MOST_NODES = 16, 258
_BETWEEN = 8  # the steps that a spline is drawn in, from one visit to the next


class Grounds(NamedTuple):
    """What the `Backing` of each of some times says."""

    freedom: float
    lacking: np.ndarray  # where there can be no interval
    unclaimed: np.ndarray  # where words and figures claim nothing
    faults: list[Fault]


class Population:
    """It keeps the means that it has found."""

    def __init__(self, state: State) -> None:
        self.state, self.scenarios = state, Scenarios(state)
        self.cyclic, nodes = state.design.cycle is not None, state.nodes[0]
        self.times = state.sample.inputs.time  # of the rows
        if self.scenarios.trends():  # the means run on through all the cycles
            self.cyclic, self.times = False, state.sample.unwrapped(state.design.time)
            nodes = np.unique(self.times)
            nodes = (
                nodes
                if len(nodes) <= _MOST_NODES
                else np.linspace(nodes[0], nodes[-1], _MOST_NODES)
            )
        self.nodes = state.design.clock.rounded(nodes)
        self._found: dict[tuple[str, bytes, float], Fits] = {}

    def means(self, scenario: Scenario, times: np.ndarray, nudge: float = 0) -> Fits:
        """With `nudge`, each α is first moved for that much time along its estimated slope."""
        if (key := (repr(scenario), times.tobytes(), nudge)) not in self._found:
            with self.state.engine.waiting("Averaging over the subjects"):
                fit = _nudged(self.state, nudge)
                found = np.empty((2 + len(fit[1].present), len(times)))
                for own in self.scenarios.alike(times):
                    found[:, own] = self._at(scenario, times[own], nudge, fit)
            self._found[key] = found
        return self._found[key]

    def grounds(self, scenarios: Sequence[Scenario], times: np.ndarray) -> Grounds:
        """For one scenario's mean, or for differences among several."""
        lacking, unclaimed = np.zeros((2, len(times)), bool)
        freedom, faults = np.inf, []
        for own in self.scenarios.alike(times, in_groups=True):
            settings = (self.scenarios.settings(one, times[own[0]]) for one in scenarios)
            backing = of_means(self.state, *settings)
            lacking[own], unclaimed[own] = (backing.lacking(times[own], s) for s in (True, False))
            freedom = min(freedom, backing.freedom)
            faults += list(backing.faults(times[own]))
        return Grounds(freedom, lacking, unclaimed, faults)

    def _at(self, scenario: Scenario, times: np.ndarray, nudge: float, fit: Any) -> Fits:
        state, sample = self.state, self.state.sample
        inputs, offset = self.scenarios.rows(scenario, times[0], nudge)
        slots, count = state.problem.by_unit[1][sample.units[0]], len(state.jackknife.present)
        rows = (inputs.time, sample.y, inputs.z, inputs.x, slots, state.problem.weight, count)
        data, times = direct(core.Data, *rows, offset=offset), state.design.wrap(times)
        return as_fits(direct(inference.marginal_means, *fit, data, times, state.estimator.family))


@once
def _slopes_left_out(state: State) -> inference.Jackknife:
    return state.estimator.leave_out(1)


def _nudged(state: State, nudge: float) -> tuple[core.Curves, inference.Jackknife]:
    """With few visits, the corrected curves are splines through them, and take their slopes.

    Slopes that are joined by straight lines would there be off by more than their errors.
    """
    jack = state.jackknife
    if not nudge:
        return state.curves, jack

    def moved(curves: core.Curves, slopes: core.Curves) -> core.Curves:
        return curves._replace(alpha=curves.alpha + nudge * slopes.alpha)

    nodes, first = np.unique(state.nodes[0], return_index=True)
    if state.design.free_times or not 2 < len(nodes) <= _FEW_VISITS:
        centre, replicates = map(moved, jack[:2], _slopes_left_out(state)[:2])
    else:
        from scipy.interpolate import CubicSpline  # it is slow to import

        values, cyclic = np.eye(len(state.nodes[0]))[first], state.design.cycle is not None
        values[-1] = values[0 if cyclic else -1]
        spline = CubicSpline(nodes, values, bc_type="periodic" if cyclic else "not-a-knot")
        time: Any = np.unique(np.linspace(nodes[:-1], nodes[1:], _BETWEEN + 1))
        shares = (spline(time) + nudge * spline(time, 1)).T
        centre, replicates = (c._replace(time=time, alpha=c.alpha @ shares) for c in jack[:2])
    return moved(state.curves, state.slopes), inference.Jackknife(centre, replicates, jack.present)
