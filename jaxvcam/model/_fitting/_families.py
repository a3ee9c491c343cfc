"""Each `family=`: the core's family, its residuals' distribution, and the rows near a fit."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from ... import core
from ..._design import Extras, Inputs
from ..._runtime import direct
from ...tables import DataError
from ._chunks import in_chunks
from ._problem import Problem


class Rows(NamedTuple):
    """What a row's distribution depends on."""

    mean: np.ndarray
    trials: np.ndarray
    parameters: dict[str, float]


class Kind(NamedTuple):
    core: type[core.Family]
    shown: tuple[str, ...]  # the parameters that users see
    cdf: Callable[[np.ndarray, Rows], np.ndarray]  # of y, times any trials


def _normal(y: np.ndarray, rows: Rows) -> np.ndarray:
    return special.ndtr((y - rows.mean) / rows.parameters["dispersion"] ** 0.5)


def _binomial(y: np.ndarray, rows: Rows) -> np.ndarray:
    return special.bdtr(y, rows.trials.astype(int), rows.mean)


def _poisson(y: np.ndarray, rows: Rows) -> np.ndarray:
    return special.pdtr(y, rows.mean)


def _negative_binomial(y: np.ndarray, rows: Rows) -> np.ndarray:
    shape = rows.parameters["shape"]
    return special.betainc(shape, np.floor(y) + 1, shape / (shape + rows.mean))


def _gamma(y: np.ndarray, rows: Rows) -> np.ndarray:
    shape = 1 / rows.parameters["dispersion"]
    return special.gammainc(shape, shape * y / rows.mean)


def _student(y: np.ndarray, rows: Rows) -> np.ndarray:
    return special.stdtr(rows.parameters["freedom"], (y - rows.mean) / rows.parameters["scale"])


FAMILIES = {
    "gaussian": Kind(core.Gaussian, ("dispersion",), _normal),
    "binomial": Kind(core.Binomial, ("dispersion",), _binomial),
    "poisson": Kind(core.Poisson, ("dispersion",), _poisson),
    "negative_binomial": Kind(core.NegativeBinomial, ("shape", "dispersion"), _negative_binomial),
    "gamma": Kind(core.Gamma, ("dispersion",), _gamma),
    "student": Kind(core.Student, ("freedom", "scale"), _student),
}
_FARTHEST_TAIL = 1e-15


def core_family(problem: Problem, **parameters: Any) -> core.Family:
    return direct(FAMILIES[problem.design.outcome.family].core, **parameters)


class Linear(NamedTuple):
    """Rows as a weighted linear model for the link less its offset, near the fit."""

    link: np.ndarray  # the fit
    y: np.ndarray
    trials: np.ndarray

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
        if type(family) is core.Gaussian:
            return link, y - offset, trials
        data = core.Data(time, y, z, x, ones, ones, 1, offset=offset, trials=trials)  # type: ignore[arg-type]
        data = core.working_data(data, curves, family)
        return link, data.y, data.trials

    filled = (or_else(extras.offset, 0, len(y)), or_else(extras.trials, 1, len(y)))
    return Linear(*in_chunks(problem.engine, near, *inputs, y, *filled))


def or_else(values: np.ndarray | None, default: float, rows: int) -> np.ndarray:
    return np.full(rows, float(default)) if values is None else values


def spread_of(linear: Linear, extras: Extras) -> np.ndarray:
    """The root of each row's weight in least squares, scaled so that its mean square is 1."""
    weight = linear.trials * or_else(extras.weights, 1, len(linear.y))
    return np.sqrt(weight / weight.mean())


def quantile_residuals(name: str, y: np.ndarray, rows: Rows, seed: int) -> np.ndarray:
    """Normal if the family holds. A count takes a random place within its step of the CDF."""
    kind = FAMILIES[name]
    if kind.core.discrete:
        y = np.round(y * rows.trials)
        below = np.where(y > 0, kind.cdf(np.maximum(y - 1, 0), rows), 0)
        share = np.random.default_rng(seed).uniform(below, np.maximum(kind.cdf(y, rows), below))
    else:
        share = kind.cdf(y, rows)
    return special.ndtri(np.clip(share, _FARTHEST_TAIL, 1 - _FARTHEST_TAIL))


def require_identity(problem: Problem, call: str) -> None:
    if (outcome := problem.design.outcome).link != "identity":
        raise DataError(
            f"{call} has no meaning for family={outcome.family!r}: the fit describes the "
            "population's mean, and has no model of one subject's own curve. Use predict() for "
            "that mean, and residuals() for how a subject differs from it."
        )
