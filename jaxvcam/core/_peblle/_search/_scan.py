"""The loss of folds of subjects on a coarse grid of bandwidths."""

from dataclasses import replace

import numpy as np
from jaxtyping import Float

from ..._shared import (
    JOINED_ROWS,
    Array,
    Rows,
    divide,
    divided_differences,
    jit,
    ops,
    read_rows,
    root,
    side_by_side,
    some_blocks,
    xp,
)
from .._alpha_step import alpha_fits, second_smoothing
from .._beta_step import beta_fits
from .._cv_loss import at_rows, errors, less_plain, linear_kernels, loss_scale
from .._pilot import rescaled
from .._summaries import Summaries
from .._training import TrainingSets, training_sets

_FOLDS = 32
_SECOND = np.array([0, 2, 3, 4.5, 7, 11, 17, 30, 100])  # times the α step's bandwidth


def folds(summaries: Summaries, first: int | None = None) -> TrainingSets:
    """All but each fold of the subjects, or of those in the `first` blocks.

    The pilot without a fold is found to first order, from those without its subjects.
    """
    full = summaries.full.pilot
    blocks, changes = some_blocks((summaries.blocks, summaries.left_out.pilot - full), slice(first))
    count = min(blocks.n_subjects, _FOLDS)
    # A slot holds subjects of like size in every block, and the shift deals them to all the folds.
    shift = np.arange(len(blocks.y), dtype=np.int32)[:, None]
    fold = (np.arange(changes.shape[1], dtype=np.int32) + shift) % count
    changes = changes.reshape(fold.size, *full.shape[1:])
    pilot = rescaled(full + ops.deposit(count, fold.ravel(), changes.T).T)
    rows = replace(blocks, subject=(blocks.subject + shift) % count, n_subjects=count)
    rows = side_by_side(rows) if rows.y.size <= JOINED_ROWS else rows
    return training_sets(summaries.grid, summaries.bases, summaries.moments, pilot, rows)


def scan(
    summaries: Summaries,
    training: TrainingSets,
    candidates: Float[Array, "candidates axes"],
    shared: bool,
) -> tuple[Array, Array, Array]:
    """The best log bandwidths, the log loss's curvature along each, and the least loss seen."""
    products = _error_products(summaries, training, candidates)
    losses = _profiles(products, candidates.shape[1] - 1, shared)
    return *ops.vmap(_vertex)(candidates.T, xp.log(losses)), losses.min()


@jit()
def second_widths(summaries: Summaries, bandwidth: Array) -> Float[Array, " curves"]:
    """For each α, the best of a few half-widths for `second_smoothing`, with the rest held."""
    kernels, training = linear_kernels(summaries, xp.log(bandwidth)), folds(summaries)
    alpha = alpha_fits(summaries, training, kernels[0])[0]
    beta = beta_fits(summaries, training, alpha, kernels[1:])[0]
    widths = xp.minimum(_SECOND.astype(beta.dtype) * bandwidth[0], 3 * summaries.grid.spread[0])

    def losses(width: Array) -> Array:
        tried = second_smoothing(summaries, training, alpha[None], xp.full(len(alpha), width))[0]
        change = alpha - tried

        def sums(rows: Rows) -> Array:
            factors = xp.concatenate([rows.z, at_rows(beta, rows)])
            changed = errors(rows, alpha, beta) + at_rows(change, rows, 0) * factors
            return ops.einsum("cr,r->c", changed**2, rows.weight)

        return training.sum_held_out(sums)

    constant = np.isin(np.arange(len(alpha)), summaries.constant)
    return xp.where(constant, 0, widths[xp.argmin(ops.map(losses, widths), axis=0)])


def _error_products(summaries: Summaries, training: TrainingSets, candidates: Array) -> Array:
    """What gives the loss at every combination of the candidates, for few α steps.

    For each candidate for time, the parts of a held-out error are the residual of the plain
    terms, then minus each smooth term at each of its candidates, ordered (candidate, term).
    The loss of a combination is the sum of the products of the parts that it uses.
    """
    kernels = ops.vmap(linear_kernels, (None, 0))(summaries, candidates)
    count, axes, size, pairs, _ = kernels.shape
    in_x = xp.moveaxis(kernels[:, 1:], 0, -1).reshape(axes - 1, size, pairs, size * count)

    def at_time(kernel: Array) -> Array:
        alpha = alpha_fits(summaries, training, kernel)[0]
        beta = beta_fits(summaries, training, alpha, in_x).reshape(axes - 1, alpha[0].size, count)

        def products(rows: Rows) -> Array:
            residual, own = (ops.stored(v * root(rows.weight)) for v in less_plain(rows, alpha))
            terms = ops.vmap(read_rows, out_axes=2)(beta, rows.own_cell(size)[1:], rows.share[1:])
            terms = (-own.T[:, None] * terms).reshape(len(residual), -1)
            square = ops.einsum("r,r->", residual, residual)
            cross = ops.einsum("r,ri->i", residual, terms)
            gram = ops.einsum("ri,rj->ij", terms, terms)
            return xp.block([[square, cross], [cross[:, None], gram]])

        return training.sum_held_out(products)

    return ops.map(at_time, kernels[:, 0]) * loss_scale(summaries)


def _profiles(products: Array, smooth: int, shared: bool) -> Float[Array, "axes candidates"]:
    """The loss along each axis, through the best combination of the candidates.

    Time is scanned against a common candidate for the covariates. Each is then improved in turn.
    """
    options = xp.arange(len(products))
    together = xp.broadcast_to(options[:, None], (len(options), smooth))
    one_by_one = smooth > 1 and not shared

    def at_time(products: Array) -> tuple[Array, Array]:
        def losses(choices: Array) -> Array:
            used = (choices[:, None, :] == options[:, None]).reshape(len(options), -1)
            used = xp.pad(used, ((0, 0), (1, 0)), constant_values=True).astype(products.dtype)
            return xp.nan_to_num(
                (ops.einsum("ci,ij->cj", used, products) * used).sum(1), nan=xp.inf
            )

        def improve(turn: Array, state: tuple[Array, Array]) -> tuple[Array, Array]:
            (best, along), own = state, xp.arange(smooth) == turn % smooth
            found = losses(xp.where(own, together, best))
            return xp.where(own, xp.argmin(found), best), xp.where(own[:, None], found, along)

        common = losses(together)
        along = xp.broadcast_to(common, together.T.shape)
        if not one_by_one:
            return common.min(), along
        along = ops.fori_loop(0, 2 * smooth, improve, (together[xp.argmin(common)], along))[1]
        return along[-1].min(), along

    by_time, by_x = ops.vmap(at_time)(products)
    return xp.concatenate([by_time[None], by_x[xp.argmin(by_time)]])


def _vertex(points: Array, losses: Array) -> tuple[Array, Array]:
    """The least point, and the curvature, of the parabola through the three points at the best."""
    best = xp.argmin(losses)
    middle = xp.clip(best, 1, len(points) - 2)
    (a, b, c), heights = ([v[middle + side] for side in (-1, 0, 1)] for v in (points, losses))
    slope, second = divided_differences((a, b, c), heights)
    curvature = xp.nan_to_num(2 * second, posinf=0, neginf=0)
    vertex = xp.clip((a + b) / 2 - divide(slope, curvature), a, c)
    return xp.where((best == middle) & (curvature > 0), vertex, points[best]), curvature
