"""The α and β steps: local polynomial fits from moments, for several fits at once."""

import math
from functools import partial

import numpy as np
from jaxtyping import Float

from .._shared import (
    Array,
    Grid,
    Rows,
    bin_linearly,
    count_powers,
    design_owners,
    distinct_times,
    jitter,
    kernel_weights,
    local_system,
    ops,
    xp,
)
from ._fits import Fits, entry_index
from ._moments import others
from ._summaries import Summaries


def _local_fit(
    moments: Array, kernel: Array, left: np.ndarray, right: np.ndarray
) -> Float[Array, "powers regressors responses fits nodes"]:
    solution = ops.solve_picked(*local_system(moments, kernel, left, right))
    return solution.reshape(-1, *right.shape, moments.shape[1], kernel.shape[-1])


def alpha_step(
    summaries: Summaries,
    moments: Float[Array, "entries fits bins"],
    kernel: Float[Array, "bins pairs nodes"],
) -> Float[Array, "powers curves fits nodes"]:
    """The joint local fit in time on (z, pilot β)."""
    times = distinct_times(summaries.grid)
    alpha = _profiled(moments[..., times], kernel[times][..., times], summaries.constant)
    if repeats := kernel.shape[-1] - alpha.shape[-1]:
        return xp.concatenate([alpha, xp.repeat(alpha[..., -1:], repeats, -1)], -1)
    return alpha


def _profiled(moments: Array, kernel: Array, held: tuple[int, ...]) -> Array:
    """`alpha_step`, with the coefficients in `held` constant.

    Constant coefficients come from profile least squares: y and their regressors are each
    fitted on the varying ones, and what is left of y is regressed on what is left of them.
    """
    curves = math.isqrt(2 * len(moments) + 2) - 1  # there are curves (curves + 3) / 2 entries
    index = entry_index(curves)
    constant = np.array(sorted(held), int)
    varying = np.array([curve for curve in range(curves) if curve not in held], int)
    responses = np.append(constant, curves)
    if len(varying):
        left, right = index[np.ix_(varying, varying)], index[np.ix_(varying, responses)]
        local = _local_fit(moments, kernel, left, right)
    else:
        shape = (count_powers(kernel), 0, len(responses), *moments.shape[1:])
        local = xp.zeros(shape, kernel.dtype)
    if not len(constant):
        return local[:, :, 0]

    def sums(first: np.ndarray, second: np.ndarray) -> Array:
        return moments[index[np.ix_(first, second)]]

    explained, by_constant = local[0], local[0, :, :-1]
    unexplained = sums(varying, responses) - ops.einsum(
        "vwfg,wrfg->vrfg", sums(varying, varying), explained
    )
    normal = (
        sums(constant, responses).sum(-1)
        - ops.einsum("cvfg,vrfg->crf", sums(constant, varying), explained)
        - ops.einsum("vcfg,vrfg->crf", by_constant, unexplained)
    )
    values = ops.solve_many(normal[:, :-1], normal[:, -1:])[:, 0]
    curves_left = local[:, :, -1] - ops.einsum("pvcfg,cf->pvfg", local[:, :, :-1], values)
    flat = xp.zeros((len(local), *values.shape, kernel.shape[-1]), kernel.dtype)
    both = xp.concatenate([curves_left, ops.at(flat)[0].set(values[..., None])], axis=1)
    return both[:, np.argsort(np.concatenate([varying, constant]))]


def second_step(
    summaries: Summaries, fits: Fits, alpha: Array, degree: int = 1, unit: Array | float = 1
) -> Float[Array, "powers curves fits nodes"]:
    """Smooth each α again with its own half-width (Fan and Zhang's two-step estimator).

    The α step has one bandwidth, which the roughest curve sets. `unit` is that of its powers.
    """
    if summaries.second is None:
        return alpha
    grid = summaries.grid
    time = Grid(*(part[:1] for part in grid[:-1]), grid.period)  # type: ignore[call-arg]
    powers = np.arange(len(alpha), dtype=alpha.real.dtype)[:, None, None]

    def one(curve: tuple[Array, Array, Array]) -> Array:
        width, weight, own = curve
        kernel, own_unit = kernel_weights(
            time,
            summaries.narrowest[:1],
            xp.where(width > 0, width, 1)[None],
            degree,
            len(own) == 2,
        )
        smoothed = beta_step(xp.stack([weight, weight * own[0]])[None], kernel)[: len(own), 0]
        return xp.where(width > 0, smoothed * (unit / own_unit) ** powers, own)

    weights = fits.moments[np.diag(entry_index(alpha.shape[1]))]
    return ops.map(one, (summaries.second, weights, alpha.swapaxes(0, 1))).swapaxes(0, 1)


def beta_moments(
    summaries: Summaries, fits: Fits, alpha: Float[Array, "curves fits nodes"]
) -> Float[Array, "smooth 2 fits bins"]:
    """Σ w α_k² and Σ w α_k · (partial residual) at each node of each covariate."""
    smooth, size, splines = summaries.bases.x.shape
    plain = len(alpha) - smooth
    times, foreign = distinct_times(summaries.grid), others(plain, smooth, splines)
    planes, own_alpha = summaries.design.planes[:, :, times], alpha[plain:, :, times]
    owners = design_owners(plain, smooth, splines)[foreign]
    square = ops.einsum("kfg,kgh->kfh", own_alpha**2, planes[:, 0])
    tiny = jitter(alpha.dtype)
    square = square + tiny * (square + tiny * summaries.grid.weight[1:, None])
    fitted = alpha[..., times][owners] * fits.loadings.T[foreign][..., None] * own_alpha[:, None]
    cross = ops.einsum("kfg,kgh->kfh", own_alpha, summaries.response.planes[:, times])
    moments = xp.stack([square, cross - ops.einsum("kofg,kogh->kfh", fitted, planes)], axis=1)
    if fits.pilot is None:
        return moments

    def own_share(rows: Rows, pilot: Array) -> Array:
        cell = rows.own_cell(size)
        square = cross = xp.zeros_like(pilot)
        for side, share in enumerate([1 - rows.share[0], rows.share[0]]):
            by_z, by_x = (
                ops.take(part.reshape(len(part), len(fits.loadings) * size), cell[0] + side)
                for part in (alpha[:plain], alpha[plain:])
            )
            residual = rows.y - ops.add_up(by_z * rows.z) - ops.add_up(by_x * pilot)
            square = square + rows.weight * share * by_x**2
            cross = cross + rows.weight * share * by_x * (residual + by_x * pilot)
        add = ops.vmap(partial(bin_linearly, rows.n_subjects * size))
        return xp.stack([add(cell[1:], rows.share[1:], ops.stored(v)) for v in (square, cross)], 1)

    return moments - fits.sum_rows(own_share).reshape(moments.shape)


def beta_step(
    moments: Float[Array, "smooth 2 fits bins"], kernels: Float[Array, "smooth bins pairs nodes"]
) -> Float[Array, "powers smooth fits nodes"]:
    """For each covariate, the local fit in x of its partial residual on its α."""

    def one(moments: Array, kernel: Array) -> Array:
        return _local_fit(moments, kernel, np.array([[0]]), np.array([[1]]))[:, 0, 0]

    if not len(moments):
        shape = (count_powers(kernels), 0, moments.shape[2], kernels.shape[-1])
        return xp.zeros(shape, moments.dtype)
    return ops.vmap(one, out_axes=1)(moments, kernels)
