"""Pointwise intervals and simultaneous bands from a jackknife."""

import numpy as np

from ..core._shared import Array, ArrayLike, divide, jit, jitter, ops, root, xp
from ._intervals import Intervals, around, stacked, t_quantile
from ._jackknife import Jackknife, deviations_of

FEW_UNITS = 40


@jit("adjust")
def pointwise_intervals(
    jack: Jackknife, level: ArrayLike = 0.95, *, adjust: bool = True
) -> Intervals:
    """centre ± t_(n-1) · se, with se² = (n - 1)/n · Σ_i (replicate i - their mean)².

    Of under 40 subjects, a few may carry most of that sum. So if `adjust`, the t then has as many
    degrees of freedom as there are subjects that matter: 3 (Σ d²)² / Σ d⁴ for deviations d.
    """
    deviations = deviations_of(stacked(jack.replicates), jack.present)
    squares = (deviations**2).sum(0)
    fourths = (divide(deviations**2, squares) ** 2).sum(0) if may_be_few(jack, adjust) else None
    return around(jack.centre, root(squares), pointwise_quantile(jack, level, fourths))


@jit("draws")
def simultaneous_bands(
    key: Array, jack: Jackknife, level: ArrayLike = 0.95, *, draws: int = 4000
) -> Intervals:
    """Bands that each hold a whole curve with probability `level`.

    The critical value is that of the largest |Z| of a Gaussian process with the jackknife's
    correlation. Each node then takes the t quantile with the same tail, on as many degrees of
    freedom as there are subjects that matter there: 3 (Σ d²)² / Σ d⁴ for deviations d.
    """
    deviations = deviations_of(stacked(jack.replicates), jack.present)
    se = root((deviations**2).sum(0))
    unit = ops.stop_gradient(divide(deviations, se))
    correlation = ops.einsum("scg,sch->cgh", unit, unit)
    ridge = 100 * jitter(se.dtype) * xp.eye(se.shape[1], dtype=se.dtype)
    normal = ops.normal(key, (draws, se.shape[1]), se.dtype)

    def critical(correlation: Array) -> Array:
        paths = ops.einsum("dh,gh->dg", normal, ops.cholesky(correlation + ridge))
        return xp.quantile(xp.abs(paths).max(1), xp.asarray(level, se.dtype))

    tails = xp.minimum(
        2 * ops.ndtr(-ops.map(critical, correlation)), 1 - xp.asarray(level, se.dtype)
    )
    freedom = xp.clip(divide(3, (unit**4).sum(0)), 1, jack.present.sum(dtype=se.dtype) - 1)
    return around(jack.centre, se, t_quantile(tails[:, None], freedom))


def may_be_few(jack: Jackknife, adjust: bool) -> bool:
    """Slots are static, and subjects are not. `pack` gives so few of them at most 64."""
    return adjust and len(jack.present) <= 64


def pointwise_quantile(jack: Jackknife, level: ArrayLike, fourths: Array | None) -> Array:
    """`fourths` sums the squares of the subjects' shares of each variance."""
    dtype = jack.centre.alpha.dtype
    count, tails = jack.present.sum(dtype=dtype), 1 - xp.asarray(level, dtype)
    if fourths is None:
        return t_quantile(tails, count - 1)
    inverse = xp.maximum(ops.stop_gradient(fourths) / 3 * (count < FEW_UNITS), 1 / (count - 1))
    table = 1 / np.arange(64, 0, -1, dtype=dtype)
    return xp.interp(inverse, table, t_quantile(tails, xp.asarray(1 / table)))
