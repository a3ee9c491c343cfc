"""The leave-subject-out cross-validation loss, and its gradient."""

from collections.abc import Callable
from functools import partial

from jaxtyping import Float

from .._shared import (
    Array,
    ArrayLike,
    Rows,
    as_bandwidth,
    by_axis,
    jit,
    kernel_weights,
    ops,
    read,
    xp,
)
from ._alpha_step import alpha_fits
from ._beta_step import beta_fits, beta_moments, solve_beta
from ._summaries import Summaries
from ._training import TrainingSets


@jit()
def cv_loss(log_bandwidth: ArrayLike, summaries: Summaries) -> Float[Array, ""]:
    """The mean over subjects of the mean squared error of the fit without them.

        CV(h) = (1/n) Σ_i (1/m_i) Σ_j [Y_ij - Z_ij' α_0,-i(T_ij) - Σ_k α_k,-i(T_ij) β_k,-i(X_ijk)]²

    -i marks the curves from all three steps without subject i. `log_bandwidth` is the log of what
    `estimate` takes. The loss has the units of y². Both modes differentiate it.
    """
    return held_out_loss(summaries, summaries.left_out, log_bandwidth)


@jit()
def cv_losses(log_bandwidth: ArrayLike, summaries: Summaries) -> Float[Array, " slots"]:
    """Each subject's part of `cv_loss`."""

    def by_slot(rows: Rows, squares: Array) -> Array:
        return ops.deposit(summaries.blocks.n_subjects, rows.subject, squares)

    errors = partial(_squared_errors, summaries, smoothers(summaries, log_bandwidth), by_slot)
    losses = ops.map(errors, summaries.left_out)
    return losses.ravel() * loss_scale(summaries)


def held_out_loss(summaries: Summaries, blocks: TrainingSets, log_bandwidth: ArrayLike) -> Array:
    """That loss for any training sets, with a leading axis of blocks."""
    kernels = smoothers(summaries, log_bandwidth)
    loss = partial(_squared_errors, summaries, kernels, lambda _, squares: squares.sum())
    # Reverse mode redoes each block's work, and so holds one block at a time.
    return ops.sum_blocks(ops.checkpoint(loss), blocks) * loss_scale(summaries)


def _squared_errors(
    summaries: Summaries,
    smoothing: tuple[Array, Array | None],
    add: Callable[[Rows, Array], Array],
    training: TrainingSets,
) -> Array:
    kernels, own = smoothing
    alpha = alpha_fits(summaries, training, kernels[0], own)[0]
    beta = beta_fits(summaries, training, alpha, kernels[1:])[0]
    return training.sum_held_out(
        lambda rows: add(rows, rows.weight * errors(rows, alpha, beta) ** 2)
    )


def loss_and_gradient(
    summaries: Summaries, blocks: TrainingSets, log_bandwidth: Array
) -> tuple[Array, Array]:
    """`held_out_loss`, and its gradient in two forward passes.

    One pass moves the bandwidth for time. The other moves all the rest at once, which is
    enough because each of them changes its own term alone.
    """
    ones = xp.ones_like(log_bandwidth)
    kernels, tangents = ops.jvp(partial(linear_kernels, summaries), [log_bandwidth], [ones])

    def block(training: TrainingSets) -> Array:
        def curves(kernel: Array) -> tuple[Array, Array, Array]:
            alpha = alpha_fits(summaries, training, kernel)[0]
            moments = beta_moments(summaries, training, alpha)
            return alpha, solve_beta(moments, kernels[1:])[0], moments

        (*fitted, moments), (*by_time, _) = ops.jvp(curves, [kernels[0]], [tangents[0]])
        by_x = ops.jvp(partial(solve_beta, moments), [kernels[1:]], [tangents[1:]])[1][0]

        def sums(rows: Rows) -> Array:
            error, moved = ops.jvp(partial(errors, rows), fitted, by_time)
            terms = less_plain(rows, fitted[0])[1] * at_rows(by_x, rows)
            weighted = ops.stored(rows.weight * error)
            loss, in_time = (ops.einsum("r,r->", weighted, part) for part in (error, moved))
            return xp.hstack([loss, 2 * in_time, -2 * ops.einsum("kr,r->k", terms, weighted)])

        return training.sum_held_out(sums)

    total = ops.sum_blocks(block, blocks) * loss_scale(summaries)
    return total[0], total[1:]


def loss_scale(summaries: Summaries) -> Array:
    """From a sum over standardised rows to a mean over subjects, in the units of y²."""
    return summaries.scaling.y_scale**2 / summaries.blocks.weight.sum()


def linear_kernels(summaries: Summaries, log_bandwidth: Array) -> Array:
    return kernel_weights(summaries.windows, xp.exp(log_bandwidth), 1)[0]


def smoothers(summaries: Summaries, log_bandwidth: ArrayLike) -> tuple[Array, Array | None]:
    """`linear_kernels` for a bandwidth of any shape, and each α's own, as in `by_axis`."""
    bandwidth = xp.exp(xp.asarray(log_bandwidth, summaries.narrowest.dtype))
    bandwidth, own = by_axis(summaries, as_bandwidth(summaries, bandwidth))
    return kernel_weights(summaries.windows, bandwidth, 1)[0], own


def errors(rows: Rows, alpha: Array, beta: Array) -> Float[Array, " rows"]:
    """Y less the fit that holds each row out."""
    residual, own_alpha = less_plain(rows, alpha)
    return residual - ops.add_up(own_alpha * at_rows(beta, rows))


def less_plain(rows: Rows, alpha: Array) -> tuple[Array, Float[Array, "smooth rows"]]:
    """Y - Z' α_0(T), and each smooth term's α_k(T)."""
    by_z, by_x = (at_rows(part, rows, 0) for part in xp.split(alpha, [len(rows.z)]))
    return rows.y - ops.add_up(by_z * rows.z), by_x


def at_rows(curves: Array, rows: Rows, axes: int | slice = slice(1, None)) -> Array:
    """Each row's own fit of the (curves, fits, nodes), along the covariates unless `axes` is 0."""
    count, fits, nodes = curves.shape
    return read(curves.reshape(count, fits * nodes), rows.own_cell(nodes)[axes], rows.share[axes])
