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
    spread: Any = 1.0  # the unit of each row's residual, if the family is `standardised`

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
    link, working, trials = in_chunks(problem.engine, near, *inputs, y, *filled)
    precision = extras._replace(trials=trials).represented(len(y))
    found = Linear(link, working, trials, precision / precision.mean())
    if not problem.evened:
        return found
    # Otherwise the rows of a wide spread would take over the fit's own error, and a test would
    # count that as an effect.
    spread = _spread(problem, family, curves, inputs)
    bounded = direct(family.working, (y - filled[0] - link) / spread, 0 * link)[0]
    return found._replace(y=link + spread * bounded, spread=spread)


def _spread(problem: Problem, family: core.Family, curves: core.Curves, at: Inputs) -> np.ndarray:
    """As the fit learns it from its own rows. Any others join those, with no weight."""
    sample, binned, count = problem.sample, problem.binned, len(problem.sample.y)
    link = direct(core.predict, curves, *sample.inputs) + or_else(sample.extras.offset, 0, count)
    rows = [sample.inputs] if at is sample.inputs else [sample.inputs, at]
    time, z, x = map(np.concatenate, zip(*rows, strict=True))
    z = (z - z[:count].mean(0)) / np.maximum(z[:count].std(0), 1e-300)
    axes = zip(np.asarray(binned.grid.nodes), [time, *x.T], strict=True)
    cell, share = (np.array([own]) for own in zip(*(direct(locate, *a) for a in axes), strict=True))
    weights = or_else(sample.extras.weights, 1, count)
    own = np.array([[problem.y - link], [np.ones(count)], [weights / weights.mean()]])
    residual, real, weights = np.pad(own, ((0, 0), (0, 0), (0, len(time) - count)))
    z = np.vstack([np.ones(len(time)), z.T])[None]
    blocks = direct(Rows, residual, z, cell, share, real, None, 1, sampling=weights)
    binned = direct(replace, binned, blocks=blocks)
    return direct(relative_spread, binned, residual, family.window)[0, -len(at.time) :]
