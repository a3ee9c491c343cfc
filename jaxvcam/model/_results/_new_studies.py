"""New studies like a fitted one, drawn from its own subjects.

A new subject has the visits, covariates and weights of one in the pilot. Its response is the fitted
mean, plus or minus that subject's residuals. So the fitted effect is the true one, and the errors
have the pilot's covariance, with no model for it. In other families than the Gaussian, all of this
is done on the weighted linear model that the tests work on.
"""

from dataclasses import replace

import numpy as np

from ... import core
from ..._design import Extras, Inputs, or_else
from ..._runtime import direct
from ...core._shared import without_spare_rows
from .._fitting import Bandwidths, Efficient, State

_BLOCK = 48  # subjects. On NumPy, small studies are tested quickest in blocks of about this many.


class NewStudies:
    """`inputs` are the pilot's, as the test takes them. Clusters are drawn whole."""

    def __init__(self, state: State, inputs: Inputs) -> None:
        sample, linear = state.sample, state.steady_linear
        unit, self._inputs, self._weight = sample.units[0], inputs, state.problem.weight
        trials = None if state.design.family.additive else linear.trials
        self._extras = Extras(None, trials, sample.extras.weights)
        self._rows = np.split(np.argsort(unit, kind="stable"), np.cumsum(np.bincount(unit))[:-1])

        columns = np.column_stack([inputs.z, inputs.x])
        own = columns[[rows[0] for rows in self._rows]]
        between = (own[unit] == columns).all(0)
        two_valued = ((own == own.min(0)) | (own == own.max(0))).all(0)
        groups = np.column_stack([np.zeros(len(own)), own[:, between & two_valued]])
        self._group = np.unique(groups, axis=0, return_inverse=True)[1].ravel()
        # Each curve that is fitted across the units takes a degree of freedom from their residuals.
        self.freedom = len(own) - 1 - int(between.sum())
        self._inflation = np.sqrt(len(own) / max(self.freedom, 1))
        self._linear, self._family = linear, state.estimator.family
        self._raw = state.problem.y - linear.link - or_else(sample.extras.offset, 0, len(unit))
        self._spread = np.broadcast_to(linear.spread, len(unit))

    def draw(self, random: np.random.Generator, units: int) -> core.Data:
        """The pilot's units take turns, so that its groups keep their shares."""
        order = np.lexsort((random.random(len(self._group)), self._group))
        picks = order[((random.random() + np.arange(units)) * len(order) / units).astype(int)]
        rows = np.concatenate(own := [self._rows[pick] for pick in picks])
        unit = np.repeat(np.arange(units), list(map(len, own)))
        signs = self._inflation * random.choice([-1, 1], units)
        y = self._linear.link[rows] + signs[unit] * self._residuals(rows)
        (time, z, x), extras = self._inputs.only(rows), self._extras.only(rows)._asdict()
        data, position = direct(core.pack, time, y, unit, z=z, x=x, block_size=_BLOCK, **extras)
        weight = np.bincount(position, self._weight[rows], len(data.y))
        return direct(without_spare_rows, direct(replace, data, weight=weight))

    def _residuals(self, rows: np.ndarray) -> np.ndarray:
        """A robust loss is tuned to each study, and a quantile's is smoother in a small one."""
        family, linear = self._family, self._linear
        if family.least_squares or family.foreign or not family.additive:
            return linear.y[rows] - linear.link[rows]
        spread, weight = self._spread[rows], self._extras.only(rows).represented(len(rows))
        raw = self._raw[rows] / spread
        family = direct(family.learned, raw, 0 * raw, weight)
        residuals = spread * direct(family.working, raw, 0 * raw)[0]
        return residuals - np.average(residuals, weights=weight)


def as_tested(state: State, whiten: bool) -> State:
    """A fit that weights the rows as the test does.

    The test is more precise than another estimator, and would take its noise for an effect.
    """
    if state.estimator.method == Efficient.method:
        return state
    problem, usual = state.problem, core.Settings()
    own = {name: getattr(usual, name) for name in ("knots", "pilot_penalty", "kernel")}
    problem = replace(problem, settings=replace(problem.settings, **own))
    problem = replace(problem, correlation="learned" if whiten else "independent")
    fit = Efficient.fit(problem, Bandwidths(np.full(len(state.design.axes), np.nan), False))
    return State(fit) if fit.converged else state
