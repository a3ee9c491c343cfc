"""The paper's asymptotic intervals, with every unknown replaced by a kernel estimate."""

from functools import partial
from typing import Any, Literal, NamedTuple, get_args

import numpy as np
from jaxtyping import Float

from ...core import Curves, Summaries, estimate
from ...core._shared import (
    RIDGE,
    Array,
    ArrayLike,
    Rows,
    as_bandwidth,
    bin_linearly,
    by_axis,
    by_curve,
    divide,
    jit,
    jitter,
    kernel_constants,
    not_negative,
    ops,
    regressors,
    root,
    xp,
)
from .._subjects import covariance, moment_kernel, pair_parts
from ._record import Intervals, around, stacked, unstacked

Regime = Literal["unified", "sparse", "dense", "ultra_dense"]
"""Which of the paper's variances to use."""

# A second derivative needs a wider window than the curve itself.
_CURVATURE_WIDTH = 2


class Asymptotics(NamedTuple):
    """The parts of each curve's limiting distribution.

    Attributes:
        centre: the estimate less its bias, ½ h² κ₂ times the second derivative.
        sparse: the variance that falls with the rows in a window. For α it is the diagonal of
            κ (γ + σ²) Ξ⁻¹ / (n N̄_H h f), and for β it is κ ψ₁ / (μ² n N̄_H h f).
        dense: the variance that falls with the subjects alone. For α it is the diagonal of
            γ Ξ⁻¹ G Ξ⁻¹ / n, and for β it is ψ₂ / (μ² n).
        harmonic_mean: N̄_H, the harmonic mean of the subjects' numbers of rows.
    """

    centre: Curves
    sparse: Curves
    dense: Curves
    harmonic_mean: Float[Array, ""]


@jit(bandwidth=not_negative)
def asymptotics(summaries: Summaries, bandwidth: ArrayLike) -> Asymptotics:
    """Estimate the bias and both variances. The paper's theory needs every α to vary."""
    if summaries.constant or summaries.grid.own is not None:
        raise ValueError("the plug-in intervals do not cover a constant α or a partial term")
    grid, weight = summaries.grid, summaries.blocks.weight
    bandwidth = as_bandwidth(summaries, bandwidth)
    curves = estimate(summaries, bandwidth)
    subjects = weight.sum()
    harmonic_mean = subjects / (weight**2).sum()

    kappa, kappa_2 = kernel_constants(summaries.kernel)
    width, filled = _windows(summaries, bandwidth)
    per_window = divide(kappa, subjects * harmonic_mean * filled)
    in_time, in_x = xp.split(per_window, [len(curves.alpha)])

    errors = covariance(summaries, curves)
    own = xp.diag(errors.gamma)
    by_rows, by_subjects = _alpha_factors(summaries, curves)
    alpha = curves.alpha[len(curves.alpha) - len(curves.beta) :]
    weighted = grid.weight[0] * alpha
    mu = (weighted * alpha).sum(1, keepdims=True)
    psi_1 = (weighted * alpha * (own + errors.noise)).sum(1, keepdims=True)
    psi_2 = (ops.einsum("kg,gh->kh", weighted, errors.gamma) * weighted).sum(1, keepdims=True)
    sparse = curves._replace(
        alpha=in_time * (own + errors.noise) * by_rows, beta=in_x * psi_1 / mu**2
    )
    dense = curves._replace(
        alpha=own * xp.maximum(by_subjects, 0) / subjects,  # the estimate of G may be indefinite
        beta=xp.broadcast_to(psi_2 / mu**2 / subjects, curves.beta.shape),
    )

    # A window past half the range already holds all the data, and its bias grows no further.
    width = xp.minimum(width, by_curve(summaries, grid.nodes[:, -1] - grid.nodes[:, 0]) / 2)
    curvature = estimate(summaries, _CURVATURE_WIDTH * bandwidth, degree=2, derivative=2)
    centre = stacked(curves) - kappa_2 / 2 * width**2 * stacked(curvature)
    return Asymptotics(unstacked(curves, centre), sparse, dense, harmonic_mean)


@jit("regime")
def plug_in_intervals(parts: Asymptotics, regime: Regime, level: ArrayLike = 0.95) -> Intervals:
    """centre ± z · se, with the variance of the regime.

    That is sparse + (1 - 1/N̄_H) dense for "unified", sparse alone for "sparse", their sum for
    "dense", and dense alone for "ultra_dense".
    """
    if regime not in get_args(Regime):
        raise ValueError(f"regime must be one of {get_args(Regime)}, not {regime!r}")
    share = 1 - 1 / parts.harmonic_mean if regime == "unified" else int(regime != "sparse")
    se = root((regime != "ultra_dense") * stacked(parts.sparse) + share * stacked(parts.dense))
    return around(parts.centre, se, ops.ndtri((1 + xp.asarray(level, se.dtype)) / 2))


def _windows(summaries: Summaries, bandwidth: Array) -> list[Float[Array, "all nodes"]]:
    """Each curve's half-width at each node, and the kernel's mean over the rows there."""

    def along(windows: Any, bandwidth: Array) -> Array:
        width, _, kernel = windows.at(bandwidth)
        return xp.stack([width, (windows.grid.weight[..., None] * kernel).sum(1)])

    by_x = along(summaries.windows, by_axis(summaries, bandwidth)[0])[:, 1:]
    own = by_curve(summaries, bandwidth)[: -by_x.shape[1] or None, None]
    in_time = ops.map(partial(along, summaries.windows.in_time()), own)[:, :, 0]
    return list(xp.concatenate([in_time.swapaxes(0, 1), by_x], 1))


def _alpha_factors(summaries: Summaries, curves: Curves) -> tuple[Array, Array]:
    """The diagonals of Ξ⁻¹ and of Ξ⁻¹ G Ξ⁻¹ at each node, for α in the data's units."""
    kernel, size = moment_kernel(summaries), len(curves.time)

    def sums(rows: Rows) -> tuple[Array, Array]:
        values = regressors(rows, curves)
        products = values[:, None] * values
        tables, (at, between) = pair_parts(rows, values, products, size)
        smoothed = ops.einsum("csb,bg->csg", tables, kernel)
        same = ops.einsum("cdb,bg->cdg", at, kernel**2)
        same = same + 2 * ops.einsum("cdb,bg->cdg", between, kernel * xp.roll(kernel, -1, 0))
        single = bin_linearly(size, rows.cell[0], rows.share[0], rows.weight * products)
        pairs = ops.einsum("csg,dsg->cdg", smoothed, smoothed) - same
        return ops.einsum("cdb,bg->cdg", single, kernel), pairs

    def mean(sums: Array) -> Array:
        sums = sums + RIDGE * sums.mean(-1, keepdims=True)
        return divide(sums, sums[0, 0])  # the intercept's square sums the weights

    xi, g = map(mean, ops.sum_blocks(sums, summaries.blocks))
    scaling, count = summaries.scaling, len(xi)
    identity = xp.eye(count, dtype=xi.dtype)
    # Column j turns the standardised coefficients into the j-th α.
    plain = 1 + np.arange(len(scaling.z_scale))
    shown = ops.at(identity)[plain, plain].set(1 / scaling.z_scale)
    shown = ops.at(shown)[plain, 0].set(-scaling.z_centre / scaling.z_scale)
    shown = xp.broadcast_to(shown[..., None], xi.shape)
    solved = ops.solve_many(xi * (1 + jitter(xi.dtype) * identity[..., None]), shown)
    return (shown * solved).sum(0), (ops.einsum("cdg,djg->cjg", g, solved) * solved).sum(0)
