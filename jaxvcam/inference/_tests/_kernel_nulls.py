"""The paper's null fits, for many bootstrap responses at once."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from ...core._peblle import Summaries, beta_moments, solve_alpha, solve_beta, with_responses
from ...core._shared import (
    Array,
    bin_linearly,
    divide,
    jitter,
    kernel_weights,
    normalise,
    ops,
    pair_index,
    plain_factors,
    root,
    xp,
)
from ._bootstrap import Null
from ._kernel_batches import Batch, Batches, Shifts

ByRow = Callable[[Batch], Array]  # values whose last axis is the batch's rows


class Residuals(NamedTuple):
    """What a null fit leaves of each standardised response."""

    values: Float[Array, "draws rows"]
    errors: Float[Array, "draws rows"]  # the part that a draw flips; the rest is smoothing bias
    regressors: Float[Array, "curves draws rows"]  # what each α multiplies, or 1 for "linear"


class NullFit(NamedTuple):
    """From responses and the curves that are restricted, to the residuals of any batch."""

    summaries: Summaries
    batches: Batches
    bandwidth: Array
    null: Null
    by_term: bool  # whether some hypothesis leaves terms free

    def __call__(self, shifts: Shifts, restricted: Array) -> Callable[[Batch], Residuals]:
        return (self._constant if self.null == "constant" else self._linear)(shifts, restricted)

    def _constant(self, shifts: Shifts, restricted: Array) -> Callable[[Batch], Residuals]:
        """Ordinary least squares on (1, z, fitted β), after taking out the terms that may vary."""
        summaries, rows, (alpha, beta) = self.summaries, self.batches.rows, self._peblle(shifts)
        scaling, curves, real = summaries.scaling, np.arange(len(alpha)), rows.weight > 0
        free = ~restricted & ~np.isin(curves, summaries.constant)
        alpha = ops.at(alpha)[0].add(-scaling.y_centre) * free[:, None, None] / scaling.y_scale
        centre = (plain_factors(summaries, rows) * real).sum(1, keepdims=True) / real.sum()
        centre = ops.at(centre)[0].set(0)

        def problem(batch: Batch) -> tuple[Array, Array, Array]:
            y, smooth = batch.rows.y + shifts.at(batch), batch.in_x(beta)
            z, real = plain_factors(summaries, batch.rows), batch.rows.weight > 0
            columns, design = (_joined(own * real, smooth) for own in (z, z - centre))
            if not self.by_term:
                return columns, design, y
            y = y - ops.add_up(batch.in_time(alpha) * columns)
            return columns, design * (~free | (curves == 0))[:, None, None], y

        def sums(batch: Batch) -> tuple[Array, Array]:
            _, design, y = problem(batch)
            return (design[:, None] * design).sum(-1), (design * y).sum(-1)

        gram, cross = self.batches.total(sums)
        diagonal = xp.diagonal(gram).T
        ridge = xp.where(diagonal > 0, jitter(gram.dtype) * diagonal, 1)
        gram = gram + ridge * xp.eye(len(gram), dtype=gram.dtype)[..., None]
        fit = ops.solve_many(gram, cross[:, None])[:, 0]

        def residuals(batch: Batch) -> Residuals:
            columns, design, y = problem(batch)
            residual = y - ops.add_up(fit[..., None] * design)
            return Residuals(residual, residual, columns)

        return residuals

    def _linear(self, shifts: Shifts, restricted: Array) -> Callable[[Batch], Residuals]:
        """The local-linear fit on (1, z, x), with the fitted β for a term that may bend."""
        summaries, batches = self.summaries, self.batches
        plain, x = len(batches.rows.z), summaries.bases.x[:, None, :, 0]  # x, standardised
        # At CV's bandwidth, smoothing bias would be most of the statistic on dense data.
        kernel = kernel_weights(summaries.windows, self.bandwidth / 2, 1)[0][0]
        if self.by_term and len(x) > 1:
            beta = self._peblle(shifts)[1]
            squares = batches.total(lambda batch: (batch.in_x(beta) ** 2).sum(-1, keepdims=True))
            rms = root(squares / (batches.rows.weight > 0).sum())
            x = xp.where(restricted[plain:, None, None], x, divide(beta, rms))

        def left_of(y: ByRow) -> ByRow:
            fitted = self._varying(kernel, lambda batch: _joined(batch.rows.z, batch.in_x(x)), y)
            return lambda batch: y(batch) - fitted(batch)

        # Smoothing the residuals again estimates the first pass's bias, about half of which is
        # noise. The other half stays in each draw's mean, to bias its residuals as the data's are.
        once = left_of(lambda batch: batch.rows.y + shifts.at(batch))
        twice = left_of(once)

        def residuals(batch: Batch) -> Residuals:
            residual = once(batch)
            ones = xp.ones((plain + len(x), *residual.shape), residual.dtype)
            return Residuals(residual, (residual + twice(batch)) / 2, ones)

        return residuals

    def _peblle(self, shifts: Shifts) -> list[Float[Array, "curves draws nodes"]]:
        """The unrestricted α and β of each response, by the paper's three steps."""
        summaries, rows, size = self.summaries, self.batches.rows, self.batches.nodes
        moved = rows.weight * shifts.direction * rows.design(summaries.bases.x)
        moved = bin_linearly(rows.n_subjects * size, rows.own_cell(size)[0], rows.share[0], moved).T
        moved = ops.einsum("ds,sge->dge", shifts.multiples, moved.reshape(-1, size, moved.shape[1]))
        training = with_responses(summaries, summaries.moments.cross + moved)
        kernels = kernel_weights(summaries.windows, self.bandwidth, 1)[0]
        alpha = solve_alpha(summaries, training.moments, kernels[0])[:1]

        def by_x(batch: Batch) -> Array:
            values = batch.in_time(alpha[0, len(rows.z) :]) * batch.rows.weight * shifts.at(batch)
            return ops.einsum("kdr,kgr->kdg", values, batch.shares[1:])

        moments = beta_moments(summaries, training, alpha[0])
        beta = solve_beta(ops.at(moments)[:, 1].add(self.batches.total(by_x)), kernels[1:])
        return [curves[0] for curves in normalise(summaries, alpha, beta)]

    def _varying(self, kernel: Array, columns: ByRow, y: ByRow) -> ByRow:
        """The fitted values of an α step on (columns, draws or 1, rows)."""

        def sums(batch: Batch) -> list[Array]:
            design, weighted = columns(batch), batch.rows.weight * batch.shares[0]
            first, second = np.triu_indices(len(design))
            products = design[first] * design[second], design * y(batch)
            return [ops.einsum("edr,gr->edg", each, weighted) for each in products]

        gram, cross = self.batches.total(sums)
        index, (first, second) = pair_index(len(cross) + 1), np.triu_indices(len(cross))
        gram = gram + jitter(gram.dtype) * gram[0] * (first == second)[:, None, None]
        moments = xp.concatenate([xp.broadcast_to(gram, (len(gram), *cross.shape[1:])), cross])
        moments = moments[np.argsort(np.r_[index[first, second], index[:-1, -1]])]
        alpha = solve_alpha(self.summaries, moments, kernel)[0]
        return lambda batch: ops.add_up(batch.in_time(alpha) * columns(batch))


def _joined(z: Float[Array, "plain rows"], smooth: Float[Array, "smooth draws rows"]) -> Array:
    return xp.concatenate([xp.broadcast_to(z[:, None], (len(z), *smooth.shape[1:])), smooth])
