"""A fit's rows as a weighted linear model, whatever its family."""

from typing import Any, NamedTuple

import numpy as np

from ... import core
from ..._design import Extras, Inputs, or_else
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
