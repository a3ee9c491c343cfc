"""Step 3: the β curves, given the α curves."""

from functools import partial

import numpy as np
from jaxtyping import Float

from .._shared import (
    Array,
    ArrayLike,
    Curves,
    Rows,
    as_bandwidth,
    at_nodes,
    bin_linearly,
    by_axis,
    design_owners,
    distinct_times,
    jit,
    jitter,
    kernel_weights,
    local_fit,
    normalised,
    not_negative,
    ops,
    xp,
)
from ._moments import others
from ._summaries import Summaries, standardised, with_pilot
from ._training import TrainingSets


@jit("degree", bandwidth=not_negative)
def beta_step(
    summaries: Summaries, curves: Curves, bandwidth: ArrayLike, *, degree: int = 1
) -> Curves:
    """The paper's third step: new β curves, given the α and the other β of `curves`.

    With Ŷ_k = Y - Z' α_0(T) - Σ_{l≠k} α_l(T) β_l(X_l), β_k(x) is the a that minimises

        Σ w K((X_k - x) / h_k) [Ŷ_k - α_k(T) (a + b (X_k - x))]²

    The other arguments are those of `estimate`, and the result is normalised as its is.
    """
    alpha = standardised(summaries, at_nodes(summaries, curves))[0]
    bandwidth = by_axis(summaries, as_bandwidth(summaries, bandwidth))[0]
    kernels, given = (
        kernel_weights(summaries.windows, bandwidth, degree)[0],
        with_pilot(summaries, curves),
    )
    beta = beta_fits(given, given.full, alpha[:, None], kernels[1:])
    return normalised(summaries, alpha, beta[0, :, 0])


def beta_fits(
    summaries: Summaries, training: TrainingSets, alpha: Array, kernels: Array, order: int = 0
) -> Float[Array, "order+1 smooth fits nodes"]:
    """That step on each training set, whose `pilot` has the other β.

    `alpha` is the a of `alpha_fits`, and `order` is as there. `kernels` are the covariates'
    `kernel_weights`, which set each h_k and the degree.
    """
    return solve_beta(beta_moments(summaries, training, alpha), kernels, order)


def beta_moments(
    summaries: Summaries, training: TrainingSets, alpha: Float[Array, "curves fits nodes"]
) -> Float[Array, "smooth 2 fits bins"]:
    """Σ w α_k² and Σ w α_k Ŷ_k at each node of each covariate. They do not depend on h_k."""
    (smooth, size, splines), fits = summaries.bases.x.shape, len(training.pilot)
    plain = len(alpha) - smooth
    times, other = distinct_times(summaries.grid), others(plain, smooth, splines)
    planes, own_alpha = summaries.moments.planes[:, :, times], alpha[plain:, :, times]
    square, tiny = ops.einsum("kfg,kgh->kfh", own_alpha**2, planes[:, 0]), jitter(alpha.dtype)
    square = square + tiny * (square + tiny * summaries.grid.weight[1:, None])
    # A design column's coefficient is its α times 1 for Z, and times the pilot's for a spline.
    factors = xp.pad(training.pilot.reshape(fits, -1), ((0, 0), (plain, 0)), constant_values=1)
    owners = design_owners(plain, smooth, splines)[other]
    fitted = alpha[..., times][owners] * factors.T[other][..., None] * own_alpha[:, None]
    cross = ops.einsum("kfg,kgh->kfh", own_alpha, summaries.moments.y_planes[:, times])
    moments = xp.stack([square, cross - ops.einsum("kofg,kogh->kfh", fitted, planes)], axis=1)
    if training.held_out_pilot is None:
        return _own_rows(summaries, moments)

    def own_share(rows: Rows, pilot: Array) -> Array:
        cell = rows.own_cell(size)
        square = cross = xp.zeros_like(pilot)
        for side, share in enumerate([1 - rows.share[0], rows.share[0]]):
            by_z, by_x = (
                ops.take(part.reshape(len(part), fits * size), cell[0] + side)
                for part in (alpha[:plain], alpha[plain:])
            )
            residual = rows.y - ops.add_up(by_z * rows.z) - ops.add_up(by_x * pilot)
            square = square + rows.weight * share * by_x**2
            cross = cross + rows.weight * share * by_x * (residual + by_x * pilot)
        add = ops.vmap(partial(bin_linearly, rows.n_subjects * size))
        return xp.stack([add(cell[1:], rows.share[1:], ops.stored(v)) for v in (square, cross)], 1)

    left_out = training.sum_held_out(own_share, training.held_out_pilot)
    return _own_rows(summaries, moments - left_out.reshape(moments.shape))


def _own_rows(summaries: Summaries, moments: Array) -> Array:
    """The rows that a term leaves out get the sums 1 and 0, and so a β of 0."""
    if (own := summaries.grid.own) is None:
        return moments
    return xp.where(own[1:, None, None], moments, np.array([1, 0], np.int8)[:, None, None])


def solve_beta(
    moments: Array, kernels: Float[Array, "smooth bins pairs nodes"], order: int = 0
) -> Float[Array, "order+1 smooth fits nodes"]:
    """The minimum, from `beta_moments`."""
    if not len(moments):
        return xp.zeros((order + 1, 0, moments.shape[2], kernels.shape[-1]), moments.dtype)
    return ops.stored(ops.vmap(local_fit, out_axes=1)(moments, kernels)[: order + 1, :, 0, 0])
