"""Step 2: the α curves, given the pilot β."""

import math

import numpy as np
from jaxtyping import Float

from .._shared import (
    Array,
    Grid,
    count_powers,
    distinct_times,
    kernel_weights,
    local_fit,
    ops,
    pair_index,
    xp,
)
from ._summaries import Summaries
from ._training import TrainingSets


def alpha_step(
    summaries: Summaries,
    training: TrainingSets,
    kernel: Array,
    order: int = 0,
    unit: Array | float = 1,
) -> Float[Array, "order+1 curves fits nodes"]:
    """With R = (Z, β̃_1(X_1), ..., β̃_p(X_p)), α(t) is the a of the (a, b) that minimise

        Σ w K((T - t) / h) [Y - R' (a + b (T - t))]²

    `training` has the sums of R and Y. `kernel` and `unit` are time's `kernel_weights`, which set
    h and the degree. The result holds a, and the coefficients of the next `order` powers.
    """
    alpha = solve_alpha(summaries, training.moments, kernel)[: order + 1]
    if (widths := summaries.second) is not None:
        alpha = second_smoothing(summaries, training, alpha, widths, count_powers(kernel) - 1, unit)
    return ops.stored(alpha)


def solve_alpha(
    summaries: Summaries, moments: Float[Array, "entries fits bins"], kernel: Array
) -> Float[Array, "powers curves fits nodes"]:
    """That minimum, from the sums of any regressors R."""
    times = distinct_times(summaries.grid)
    alpha = _profiled(moments[..., times], kernel[times][..., times], summaries.constant)
    if repeats := kernel.shape[-1] - alpha.shape[-1]:
        return xp.concatenate([alpha, xp.repeat(alpha[..., -1:], repeats, -1)], -1)
    return alpha


def _profiled(moments: Array, kernel: Array, constants: tuple[int, ...]) -> Array:
    """Constant coefficients come from profile least squares: y and their regressors are each
    fitted on the varying ones, and what is left of y is regressed on what is left of them.
    """
    curves = math.isqrt(2 * len(moments) + 2) - 1  # there are curves (curves + 3) / 2 entries
    index, constant = pair_index(curves + 1), np.array(sorted(constants), int)
    varying, responses = np.setdiff1d(np.arange(curves), constant), np.append(constant, curves)
    if len(varying):
        local = local_fit(moments, kernel, index[np.ix_(varying, np.append(varying, responses))])
    else:
        shape = (count_powers(kernel), 0, len(responses), *moments.shape[1:])
        local = xp.zeros(shape, kernel.dtype)
    if not len(constant):
        return local[:, :, 0]

    def sums(first: np.ndarray, second: np.ndarray) -> Array:
        return moments[index[np.ix_(first, second)]]

    explained = ops.einsum("vwfg,wrfg->vrfg", sums(varying, varying), local[0])
    normal = (
        sums(constant, responses).sum(-1)
        - ops.einsum("cvfg,vrfg->crf", sums(constant, varying), local[0])
        - ops.einsum("vcfg,vrfg->crf", local[0, :, :-1], sums(varying, responses) - explained)
    )
    values = ops.solve_many(normal[:, :-1], normal[:, -1:])[:, 0]
    curves_left = local[:, :, -1] - ops.einsum("pvcfg,cf->pvfg", local[:, :, :-1], values)
    flat = xp.zeros((len(local), *values.shape, kernel.shape[-1]), kernel.dtype)
    both = xp.concatenate([curves_left, ops.at(flat)[0].set(values[..., None])], axis=1)
    return both[:, np.argsort(np.concatenate([varying, constant]))]


def second_smoothing(
    summaries: Summaries,
    training: TrainingSets,
    alpha: Float[Array, "powers curves fits nodes"],
    widths: Float[Array, " curves"],
    degree: int = 1,
    unit: Array | float = 1,
) -> Array:
    """Smooth each α again, unless its width is 0 (Fan and Zhang's two-step estimator).

    The paper has no such step. Its one h for time is set by the roughest α.
    """
    grid, narrowest = summaries.grid, summaries.narrowest[:1]
    time = Grid(*(part[:1] for part in grid[:-1]), grid.period)  # type: ignore[call-arg]
    powers = np.arange(len(alpha), dtype=alpha.real.dtype)[:, None, None]

    def one(curve: tuple[Array, Array, Array]) -> Array:
        width, weight, own = curve
        bandwidth = xp.where(width > 0, width, 1)[None]
        kernels, own_unit = kernel_weights(time, narrowest, bandwidth, degree, len(own) == 2)
        smoothed = local_fit(xp.stack([weight, weight * own[0]]), kernels[0])[: len(own), 0, 0]
        return xp.where(width > 0, smoothed * (unit / own_unit) ** powers, own)

    weights = training.moments[np.diag(pair_index(len(widths) + 1))[:-1]]
    return ops.map(one, (widths, weights, alpha.swapaxes(0, 1))).swapaxes(0, 1)
