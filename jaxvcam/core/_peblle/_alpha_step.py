"""Step 2: the α curves, given the pilot β."""

import math
from functools import partial

import numpy as np
from jaxtyping import Float

from .._shared import (
    Array,
    ArrayLike,
    Curves,
    as_bandwidth,
    by_axis,
    count_powers,
    distinct_times,
    jit,
    kernel_weights,
    local_fit,
    normalised,
    not_negative,
    ops,
    pair_index,
    xp,
)
from ._summaries import Summaries, pilot_at_nodes
from ._training import TrainingSets


@jit("degree", bandwidth=not_negative)
def alpha_step(summaries: Summaries, bandwidth: ArrayLike, *, degree: int = 1) -> Curves:
    """The paper's second step: the α curves, beside the pilot β̃ that they were fitted on.

    With R = (Z, β̃_1(X_1), ..., β̃_p(X_p)), α(t) is the a of the (a, b) that minimise

        Σ w K((T - t) / h) [Y - R' (a + b (T - t))]²

    The arguments are those of `estimate`, and the result is normalised as its is.
    """
    bandwidth, own = by_axis(summaries, as_bandwidth(summaries, bandwidth))
    kernel = kernel_weights(summaries.windows, bandwidth, degree)[0][0]
    alpha = alpha_fits(summaries, summaries.full, kernel, own)
    return normalised(summaries, alpha[0, :, 0], pilot_at_nodes(summaries))


def alpha_fits(
    summaries: Summaries,
    training: TrainingSets,
    kernel: Array,
    own: Float[Array, "curves nodes"] | None = None,
    order: int = 0,
    unit: Array | float = 1,
) -> Float[Array, "order+1 curves fits nodes"]:
    """That step on each training set, which has the sums of R and Y.

    `kernel` and `unit` are time's `kernel_weights`, which set h and the degree, and `own` is from
    `by_axis`. The result holds a, and the coefficients of the next `order` powers.
    """
    alpha = solve_alpha(summaries, training.moments, kernel)[: order + 1]
    again = partial(
        second_smoothing, summaries, training, degree=count_powers(kernel) - 1, unit=unit
    )
    if own is not None:
        first = by_axis(summaries, xp.concatenate([own, summaries.narrowest[1:]]))[0][0]
        alpha = alpha + widening(summaries, first, own)[:, None] * (again(alpha, own) - alpha)
    if summaries.second is not None:
        alpha = again(alpha, summaries.second)
    return ops.stored(alpha)


def widening(summaries: Summaries, first: Array, own: Array) -> Float[Array, "curves nodes"]:
    """The share of its `second_smoothing` that takes an α from the `first` bandwidth to its `own`.

    With the share 1 - (first / own)², the two steps' biases add up to that of one fit at `own`.
    """
    first, own = (xp.maximum(width, summaries.narrowest[0]) for width in (first, own))
    varies = ~np.isin(np.arange(len(own)), summaries.constant)
    return (1 - (first / own) ** 2) * varies[:, None]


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
    widths: Float[Array, "curves ..."],
    degree: int = 1,
    unit: Array | float = 1,
) -> Array:
    """Smooth each α again, unless its width is 0 (Fan and Zhang's two-step estimator).

    The paper has no such step. Its one h for time is set by the roughest α.
    """
    time = summaries.windows.in_time()
    powers = np.arange(len(alpha), dtype=alpha.real.dtype)[:, None, None]

    def one(curve: tuple[Array, Array, Array]) -> Array:
        width, weight, own = curve
        bandwidth = xp.where(width > 0, width, 1)[None]
        kernels, own_unit = kernel_weights(time, bandwidth, degree, len(own) == 2)
        smoothed = local_fit(xp.stack([weight, weight * own[0]]), kernels[0])[: len(own), 0, 0]
        return xp.where(width > 0, smoothed * (unit / own_unit) ** powers, own)

    weights = training.moments[np.diag(pair_index(len(widths) + 1))[:-1]]
    return ops.map(one, (widths, weights, alpha.swapaxes(0, 1))).swapaxes(0, 1)
