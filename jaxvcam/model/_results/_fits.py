"""Quantities as every fit gives them, and from that their limits and p-values.

`Fits` has a column for each quantity. Row 0 is from the fitted curves, row 1 from the
bias-corrected ones, and the rest from those without each unit. So the arithmetic that makes a new
quantity makes its jackknife too.
"""

from typing import Any

import numpy as np
from scipy.special import stdtr, stdtridf

from ... import core, inference
from ..._runtime import direct, random_key
from .._fitting import State
from .._options import Bands

Fits = np.ndarray

ROUNDING = 1e-12  # of the numbers that a difference is taken of
_NORMAL = 1e6  # degrees of freedom


def as_fits(mean: inference.MeanCurve) -> Fits:
    centre, replicates, present = mean.jack
    each = np.where(present[:, None], replicates.alpha[:, 0], centre.alpha)
    return np.vstack([mean.estimate, centre.alpha, each])


def _as_curve(state: State, fits: Any) -> inference.MeanCurve:
    places: Any = np.zeros(fits.shape[1])
    return inference.mean_curve(fits[0], places, fits[1], fits[2:], state.jackknife.present)


def on_link(state: State, fits: Fits, family: core.Family | None = None) -> Fits:
    """By default the link is the model's."""
    family = family or state.estimator.family
    return as_fits(direct(inference.on_link, _as_curve(state, fits), family))


def total(parts: list[tuple[float, Fits]], least: float = 0) -> Fits:
    """The sum of multiples, with 0 for what is only rounding error, which a p-value would test.

    The parts are taken to be no smaller than `least`.
    """
    found: Any = sum(multiple * fits for multiple, fits in parts)
    size = sum(abs(multiple) * np.maximum(np.abs(fits[1]), least) for multiple, fits in parts)
    return np.where(np.abs(found).max(0) <= ROUNDING * size, 0, found)


def jackknife_limits(
    state: State, jack: inference.Jackknife, bands: Bands, freedom: Any, lacking: Any = np.False_
) -> inference.Intervals:
    """A band spends no width on the nodes that are `lacking`, since it is unbounded there."""
    rule = {"level": bands.level, "adjust": state.adjusted, "freedom": freedom}
    if not bands.simultaneous:
        return direct(inference.pointwise_intervals, jack, **rule)
    where = ~(lacking & (state.adjusted is True))
    return direct(inference.simultaneous_bands, random_key(bands.seed), jack, **rule, where=where)


def spread(
    state: State, fits: Fits, bands: Bands, freedom: Any, lacking: Any = np.False_
) -> tuple[np.ndarray, np.ndarray]:
    """Each standard error, and how many of them the limits are from row 1."""
    jack = _as_curve(state, fits - fits[1]).jack
    limits = jackknife_limits(state, jack, bands, freedom, lacking)
    se, _, upper = (np.asarray(part.alpha[0]) for part in limits)
    return se, upper / np.where(se > 0, se, 1)


def p_values(centre: Any, se: Any, level: float, pointwise: Any, quantile: Any) -> np.ndarray:
    """Two-sided, and under 1 - `level` just where centre ± quantile · se excludes 0.

    The t is the one whose quantile is `pointwise`. A band's `quantile` is larger, for crossings
    at other times. Rice's formula says how their Poisson rate falls as the limit rises.
    """
    with np.errstate(all="ignore"):
        freedom = np.fmin(stdtridf((1 + level) / 2, pointwise), _NORMAL)
        freedom = np.where(freedom > 0, freedom, _NORMAL)
        size = np.abs(centre) / se * np.maximum(pointwise / quantile, 1)
        crossings = np.log((1 - 2 * stdtr(freedom, -quantile)) / level)
        falls = ((freedom + quantile**2) / (freedom + size**2)) ** ((freedom - 1) / 2)
        crossings = np.where((quantile > pointwise) & (crossings > 0), crossings * falls, 0)
        found = -np.expm1(np.log1p(-2 * stdtr(freedom, -size)) - crossings)
    return np.select([np.isinf(se), se == 0], [1.0, 1.0 * (centre == 0)], found)


def columns(
    fits: Fits, se: np.ndarray, level: float, pointwise: Any, quantile: Any
) -> dict[str, np.ndarray]:
    """Those of a result. Where `se` is infinite, so are the limits."""
    half = np.where(np.isinf(se), 1, quantile) * se
    limits = {"se": se, "lower": fits[1] - half, "upper": fits[1] + half}
    p_value = p_values(fits[1], se, level, pointwise, quantile)
    return {"estimate": fits[0], **limits, "p_value": p_value, "corrected": fits[1]}
