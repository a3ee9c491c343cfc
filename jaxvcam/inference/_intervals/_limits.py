"""Pointwise intervals and simultaneous bands from a jackknife."""

from typing import Literal

import numpy as np

from ...core._shared import Array, ArrayLike, divide, jit, jitter, ops, root, xp
from ._jackknife import Jackknife, deviations_of
from ._record import Intervals, around, stacked, t_quantile

Adjust = bool | Literal["few"]

FEW_UNITS = 40


@jit("adjust")
def pointwise_intervals(
    jack: Jackknife, level: ArrayLike = 0.95, *, adjust: Adjust = True, freedom: ArrayLike = np.inf
) -> Intervals:
    """centre ± t · se, with se² = (n - 1)/n · Σ_i (replicate i - their mean)².

    A few subjects may carry most of that sum. For deviations d, the t therefore has
    3 (Σ d²)² / Σ d⁴ - 4 degrees of freedom, which is about m - 1 if m subjects carry it alike.
    It has at most `freedom`, which is what the design allows: one number, or a column of them for
    each α and then each β. `adjust=False` gives it n - 1, and `adjust="few"` is the rule of saved
    formats 3 and 4.
    """

    def powers(curve: Array) -> tuple[Array, Array]:  # one at a time, which bounds the memory
        squares = deviations_of(curve[:, None], jack.present)[:, 0] ** 2
        return squares.sum(0), (divide(squares, squares.sum(0)) ** 2).sum(0)

    squares, fourths = ops.map(powers, stacked(jack.replicates).swapaxes(0, 1))
    quantile = pointwise_quantile(jack, level, fourths, adjust, freedom)
    return around(jack.centre, root(squares), quantile)


@jit("draws", "adjust")
def simultaneous_bands(
    key: Array,
    jack: Jackknife,
    level: ArrayLike = 0.95,
    *,
    draws: int = 4000,
    adjust: Adjust = True,
    freedom: ArrayLike = np.inf,
    where: ArrayLike = True,
) -> Intervals:
    """Bands that each hold a whole curve with probability `level`.

    The largest |Z| of a Gaussian process with the jackknife's correlation says how often the curve
    can cross a limit. Each node then takes the limit that a t process crosses as seldom, on the
    degrees of freedom of `pointwise_intervals` there, or the curve's usual ones if they are fewer.
    Any other `adjust` gives the bands of saved formats 1 to 4. `where` marks the nodes at which
    they are to hold, for each α and then each β.
    """
    deviations = deviations_of(stacked(jack.replicates), jack.present)
    se = root((deviations**2).sum(0))
    standardised = ops.stop_gradient(xp.where(where, divide(deviations, se), 0))
    correlation = ops.einsum("scg,sch->cgh", standardised, standardised)
    ridge = 100 * jitter(se.dtype) * xp.eye(se.shape[1], dtype=se.dtype)
    normal = ops.normal(key, (draws, se.shape[1]), se.dtype)
    level, count = xp.asarray(level, se.dtype), jack.present.sum(dtype=se.dtype)

    def critical(correlation: Array) -> Array:
        paths = ops.einsum("dh,gh->dg", normal, ops.cholesky(correlation + ridge))
        return xp.quantile(xp.abs(paths).max(1), level)

    largest, fourths = ops.map(critical, correlation)[:, None], (standardised**4).sum(0)
    tails = xp.minimum(2 * ops.ndtr(-largest), 1 - level)
    if adjust is not True:
        return around(jack.centre, se, t_quantile(tails, xp.clip(divide(3, fourths), 1, count - 1)))
    crossings = (1 - level - tails) * xp.exp(largest**2 / 2)
    # A band fails where the few subjects that matter happen to agree, and there they look many.
    logs = xp.log(xp.where(fourths > 0, fourths, 1)).sum(1)
    usual = xp.exp(divide(logs, (fourths > 0).sum(1, dtype=se.dtype)))[:, None]
    left = _freedom(xp.maximum(fourths, usual), count, freedom)
    bonferroni = t_quantile((1 - level) / se.shape[1], left)
    return around(jack.centre, se, xp.minimum(t_quantile(1 - level, left, crossings), bonferroni))


def pointwise_quantile(
    jack: Jackknife, level: ArrayLike, fourths: Array, adjust: Adjust, freedom: ArrayLike
) -> Array:
    """`fourths` sums the squares of the subjects' shares of each variance."""
    dtype, fourths = jack.centre.alpha.dtype, ops.stop_gradient(fourths)
    count, tails = jack.present.sum(dtype=dtype), 1 - xp.asarray(level, dtype)
    table = 1 / np.arange(64, 0, -1, dtype=dtype)
    if adjust is True:
        inverse, table = 1 / _freedom(fourths, count, freedom), np.insert(table, 0, 1e-6)
    elif adjust and len(jack.present) <= len(table):
        inverse = xp.maximum(fourths / 3 * (count < FEW_UNITS), 1 / (count - 1))
    else:
        return t_quantile(tails, count - 1)
    return xp.interp(inverse, table, t_quantile(tails, xp.asarray(1 / table)))


def _freedom(fourths: Array, count: Array, most: ArrayLike) -> Array:
    """One outlier does not make a t heavy-tailed, so only the design can take it under 3."""
    shown = xp.maximum(3 / xp.maximum(fourths, 1e-9) - 4, xp.clip(count / 2 - 1, 1, 3))
    return xp.maximum(xp.minimum(shown, xp.minimum(xp.asarray(most, count.dtype), count - 1)), 1)
