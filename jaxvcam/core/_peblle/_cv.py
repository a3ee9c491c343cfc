"""The leave-subject-out cross-validation loss."""

from dataclasses import replace
from functools import partial

import numpy as np
from jaxtyping import Float

from .._shared import (
    Array,
    ArrayLike,
    Rows,
    as_bandwidth,
    jit,
    kernel_weights,
    ops,
    read,
    read_rows,
    root,
    xp,
)
from ._fits import Fits
from ._local import alpha_step, beta_moments, beta_step, second_step
from ._summaries import Summaries, folds

_SECOND = np.array([0, 2, 3, 4.5, 7, 11, 17, 30, 100])  # times the first step's bandwidth


@jit()
def cv_loss(log_bandwidth: ArrayLike, summaries: Summaries) -> Float[Array, ""]:
    """The mean over subjects of the mean squared error of the fit without them.

        CV(h) = (1/n) Σ_i (1/m_i) Σ_j (Y_ij - fit without i at row ij)²

    `log_bandwidth` holds log h for time, then for each column of x. The loss is in the units
    of y², and is differentiable in both modes.
    """
    return loss_of(summaries, summaries.left_out, as_bandwidth(summaries, log_bandwidth))


def loss_of(summaries: Summaries, groups: Fits, log_bandwidth: Array) -> Array:
    """The loss of the stacked `groups` of fits."""
    kernels = _kernels(log_bandwidth, summaries)

    def loss(fits: Fits) -> Array:
        alpha, moments = _time_part(kernels[0], summaries, fits)
        beta = _x_part(moments, kernels[1:])
        return fits.sum_rows(lambda rows, _: (rows.weight * _error(rows, alpha, beta) ** 2).sum())

    # Reverse mode redoes each block's work, and so holds one block at a time.
    return ops.sum_blocks(ops.checkpoint(loss), groups) * _unit(summaries)


@jit()
def cv_losses(log_bandwidth: ArrayLike, summaries: Summaries) -> Float[Array, " slots"]:
    """Each subject's part of `cv_loss`."""
    kernels, slots = (
        _kernels(as_bandwidth(summaries, log_bandwidth), summaries),
        summaries.blocks.n_subjects,
    )

    def losses(fits: Fits) -> Array:
        alpha, moments = _time_part(kernels[0], summaries, fits)
        beta = _x_part(moments, kernels[1:])

        def own(rows: Rows, _: Array) -> Array:
            return ops.deposit(slots, rows.subject, rows.weight * _error(rows, alpha, beta) ** 2)

        return fits.sum_rows(own)

    return ops.map(losses, summaries.left_out).ravel() * _unit(summaries)


def loss_and_gradient(
    log_bandwidth: Array, summaries: Summaries, groups: Fits
) -> tuple[Array, Array]:
    """The loss of the stacked `groups` of fits, and its gradient in two forward passes.

    One pass moves the bandwidth for time. The other moves all the rest at once, which is
    enough because each of them changes its own term alone.
    """
    ones = xp.ones_like(log_bandwidth)
    kernels, slopes = ops.jvp(partial(_kernels, summaries=summaries), [log_bandwidth], [ones])

    def group(fits: Fits) -> Array:
        def curves(kernel: Array) -> tuple[Array, Array, Array]:
            alpha, moments = _time_part(kernel, summaries, fits)
            return alpha, _x_part(moments, kernels[1:]), moments

        (*fitted, moments), (*by_time, _) = ops.jvp(curves, [kernels[0]], [slopes[0]])
        by_x = ops.jvp(partial(_x_part, moments), [kernels[1:]], [slopes[1:]])[1]

        def sums(rows: Rows, _: Array) -> Array:
            error, moved = ops.jvp(partial(_error, rows), fitted, by_time)
            terms = _time_at_rows(rows, fitted[0])[1] * _at_rows(by_x, rows, slice(1, None))
            weighted = ops.stored(rows.weight * error)
            loss, slope = (ops.einsum("r,r->", weighted, part) for part in (error, moved))
            return xp.hstack([loss, 2 * slope, -2 * ops.einsum("kr,r->k", terms, weighted)])

        return fits.sum_rows(sums)

    total = ops.sum_blocks(group, groups) * _unit(summaries)
    return total[0], total[1:]


def error_products(
    log_bandwidths: Float[Array, "candidates axes"], summaries: Summaries, fits: Fits
) -> Float[Array, "candidates parts parts"]:
    """What gives the loss of `fits` at every combination of the candidates, for few α steps.

    For each candidate for time, the parts of a held-out error are the residual of the plain
    terms, then minus each smooth term at each of its candidates, ordered (candidate, term).
    The loss of a combination is the sum of the products of the parts that it uses.
    """
    kernels = ops.vmap(_kernels, (0, None))(log_bandwidths, summaries)
    count, axes, size, pairs, _ = kernels.shape
    side_by_side = xp.moveaxis(kernels[:, 1:], 0, -1).reshape(axes - 1, size, pairs, size * count)

    def at_time(kernel: Array) -> Array:
        alpha, moments = _time_part(kernel, summaries, fits)
        beta = _x_part(moments, side_by_side).reshape(axes - 1, alpha[0].size, count)

        def products(rows: Rows, _: Array) -> Array:
            residual, own = (ops.stored(v * root(rows.weight)) for v in _time_at_rows(rows, alpha))
            terms = ops.vmap(read_rows, out_axes=2)(beta, rows.own_cell(size)[1:], rows.share[1:])
            terms = (-own.T[:, None] * terms).reshape(len(residual), -1)
            cross = ops.einsum("r,ri->i", residual, terms)
            square = ops.einsum("r,r->", residual, residual)
            return xp.block(
                [[square, cross], [cross[:, None], ops.einsum("ri,rj->ij", terms, terms)]]
            )

        return fits.sum_rows(products)

    return ops.map(at_time, kernels[:, 0]) * _unit(summaries)


@jit()
def second_widths(summaries: Summaries, bandwidth: Array) -> Float[Array, " curves"]:
    """For each α, the best of a few half-widths for `second_step`, with the other curves held."""
    kernels, fits = _kernels(xp.log(bandwidth), summaries), folds(summaries)
    alpha, moments = _time_part(kernels[0], summaries, fits)
    beta = _x_part(moments, kernels[1:])
    widths = xp.minimum(_SECOND.astype(beta.dtype) * bandwidth[0], 3 * summaries.grid.spread[0])

    def losses(width: Array) -> Array:
        tried = replace(summaries, second=xp.full(len(alpha), width))
        change = alpha - second_step(tried, fits, alpha[None])[0]

        def sums(rows: Rows, _: Array) -> Array:
            factors = xp.concatenate([rows.z, _at_rows(beta, rows, slice(1, None))])
            errors = _error(rows, alpha, beta) + _at_rows(change, rows, 0) * factors
            return ops.einsum("cr,r->c", errors**2, rows.weight)

        return fits.sum_rows(sums)

    held = np.isin(np.arange(len(alpha)), summaries.constant)
    return xp.where(held, 0, widths[xp.argmin(ops.map(losses, widths), axis=0)])


def _unit(summaries: Summaries) -> Array:
    return summaries.scaling.y_scale**2 / summaries.blocks.weight.sum()


def _kernels(log_bandwidth: Array, summaries: Summaries) -> Array:
    return kernel_weights(summaries.grid, summaries.narrowest, xp.exp(log_bandwidth), 1)[0]


def _time_part(kernel: Array, summaries: Summaries, fits: Fits) -> tuple[Array, Array]:
    """Each fit's α, and the moments of its β step."""
    alpha = alpha_step(summaries, fits.moments, kernel)[:1]
    alpha = ops.stored(second_step(summaries, fits, alpha)[0])
    return alpha, beta_moments(summaries, fits, alpha)


def _x_part(moments: Array, kernels: Array) -> Float[Array, "smooth fits nodes"]:
    return ops.stored(beta_step(moments, kernels)[0])


def _error(rows: Rows, alpha: Array, beta: Array) -> Float[Array, " rows"]:
    residual, own = _time_at_rows(rows, alpha)
    return residual - ops.add_up(own * _at_rows(beta, rows, slice(1, None)))


def _time_at_rows(rows: Rows, alpha: Array) -> tuple[Array, Float[Array, "smooth rows"]]:
    """y less the plain terms, and each smooth term's α."""
    by_z, by_x = (_at_rows(part, rows, 0) for part in xp.split(alpha, [len(rows.z)]))
    return rows.y - ops.add_up(by_z * rows.z), by_x


def _at_rows(curves: Float[Array, "curves fits nodes"], rows: Rows, axes: int | slice) -> Array:
    count, fits, nodes = curves.shape
    return read(curves.reshape(count, fits * nodes), rows.own_cell(nodes)[axes], rows.share[axes])
