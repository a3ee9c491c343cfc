"""A fit's rows as a weighted linear model, whatever its family."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ... import core
from ..._design import Extras, Inputs, or_else
from ..._runtime import direct
from ...core._efficient import relative_spread
from ...core._shared import Rows, locate
from ._chunks import in_chunks
from ._problem import Problem


class Linear(NamedTuple):
    """Rows as a weighted linear model for the link less its offset, near the fit."""

    link: np.ndarray  # the fit
    y: np.ndarray
    trials: np.ndarray
    precision: np.ndarray  # with the sampling weights, and scaled to average 1

    @property
    def residual(self) -> np.ndarray:
        return self.y - self.link


def linearised(
    problem: Problem,
    family: core.Family,
    curves: core.Curves,
    inputs: Inputs,
    y: np.ndarray,
    extras: Extras,
) -> Linear:
    def near(time: Any, z: Any, x: Any, y: Any, offset: Any, trials: Any) -> tuple[Any, ...]:
        link, ones = core.predict(curves, time, z, x), np.ones(len(y))
        if family.least_squares:
            return link, y - offset, trials
        data = core.Data(time, y, z, x, ones, ones, 1, offset=offset, trials=trials)  # type: ignore[arg-type]
        data = core.working_data(data, curves, family)
        return link, data.y, data.trials

    filled = (or_else(extras.offset, 0, len(y)), or_else(extras.trials, 1, len(y)))
    link, y, trials = in_chunks(problem.engine, near, *inputs, y, *filled)
    precision = extras._replace(trials=trials).represented(len(y))
    return Linear(link, y, trials, precision / precision.mean())


def evenly_linearised(problem: Problem, family: core.Family, linear: Linear) -> Linear:
    """`linear` of all the rows, with each residual bounded in units of its own spread.

    The fit does so too. Otherwise the rows of a wide spread would take over the fit's own error,
    and a test would count that as an effect.
    """
    (time, z, x), sample, binned = problem.sample.inputs, problem.sample, problem.binned
    residual = sample.y - or_else(sample.extras.offset, 0, len(time)) - linear.link
    z = np.column_stack([np.ones(len(time)), (z - z.mean(0)) / np.maximum(z.std(0), 1e-300)])
    axes = zip(np.asarray(binned.grid.nodes), [time, *x.T], strict=True)
    cell, share = zip(*(direct(locate, *axis) for axis in axes), strict=True)
    parts = (np.array([part]) for part in (residual, z.T, cell, share, np.ones(len(time))))
    weights = None if (weights := sample.extras.weights) is None else weights[None] / weights.mean()
    binned = direct(replace, binned, blocks=direct(Rows, *parts, None, 1, sampling=weights))
    spread = direct(relative_spread, binned, residual[None], family.window)[0]
    bounded = direct(family.working, residual / spread, 0 * residual)[0]
    return linear._replace(y=linear.link + spread * bounded)
