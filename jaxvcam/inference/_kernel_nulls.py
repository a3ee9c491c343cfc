"""The paper's null fits, for many bootstrap responses at once."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float

from ..core._peblle import Shifts, Summaries, full_fits, varying_fit
from ..core._shared import (
    Array,
    Rows,
    divide,
    jitter,
    kernel_weights,
    ops,
    plain_factors,
    read,
    root,
    xp,
)
from ._bootstrap import Null


class Residuals(NamedTuple):
    """What a null fit leaves of each standardised response."""

    values: Float[Array, "draws rows"]
    errors: Float[Array, "draws rows"]  # the part that a draw flips; the rest is smoothing bias
    regressors: Float[Array, "draws curves rows"]  # what each α multiplies, or 1 for "linear"


# From the responses and the curves that are restricted.
NullFit = Callable[[Shifts, Bool[Array, " curves"]], Residuals]


def null_fit(
    summaries: Summaries, rows: Rows, bandwidth: Array, null: Null, by_term: bool
) -> NullFit:
    """The refit of the null model. `by_term` says that some hypothesis leaves terms free."""
    grid, scaling, real = summaries.grid, summaries.scaling, rows.weight > 0
    held, plain = summaries.constant, len(rows.z)
    identity = xp.eye(grid.nodes.shape[1], dtype=rows.y.dtype)
    shares = ops.vmap(read, (None, 0, 0))(identity, rows.cell, rows.share) * real

    def constant(shifts: Shifts, restricted: Array) -> Residuals:
        # Ordinary least squares on (1, z, fitted β), after taking out the terms that may vary.
        alpha, beta = full_fits(summaries, rows, shares, bandwidth, shifts)
        y = rows.y + shifts.at(rows)
        z = plain_factors(summaries, rows) * real
        centred = ops.at(z)[1:].add(-z[1:].sum(1, keepdims=True) * real / real.sum())
        columns, design = (
            xp.concatenate([xp.broadcast_to(own, (len(y), *z.shape)), beta.swapaxes(0, 1)], axis=1)
            for own in (z, centred)
        )
        if by_term:
            free = ~restricted & ~np.isin(np.arange(len(alpha)), held)
            alpha = ops.at(alpha)[0].add(-scaling.y_centre) * free[:, None, None] / scaling.y_scale
            y = y - ops.add_up(ops.einsum("cdg,gr->dcr", alpha, shares[0]) * columns, axis=1)
            design = design * (~free | (np.arange(len(alpha)) == 0))[:, None]
        residual = _left_by_least_squares(design, y)
        return Residuals(residual, residual, columns)

    if null == "constant":
        return constant

    x = read(summaries.bases.x[..., 0], rows.cell[1:], rows.share[1:])  # x, standardised
    # At the bandwidth that CV picks, smoothing bias would be most of the statistic on dense data.
    kernel = kernel_weights(grid, summaries.narrowest, bandwidth / 2, 1)[0][0]

    def linear(shifts: Shifts, restricted: Array) -> Residuals:
        # The local-linear fit on (1, z, x), with the fitted β for a term that may bend.
        smooth = x[:, None]
        if by_term and len(x) > 1:
            beta = full_fits(summaries, rows, shares, bandwidth, shifts)[1]
            beta = divide(beta, root((beta**2).sum(-1, keepdims=True) / real.sum()))
            smooth = xp.where(restricted[plain:, None, None], smooth, beta)
        z = xp.broadcast_to(rows.z[:, None], (plain, *smooth.shape[1:]))
        columns = xp.concatenate([z, smooth])

        def left_of(y: Array) -> Array:
            return y - varying_fit(summaries, rows, shares[0], kernel, columns, y)

        # Smoothing the residuals again estimates the first pass's bias, about half of which is
        # noise. The other half stays in each draw's mean, to bias its residuals as the data's are.
        residual = left_of(rows.y + shifts.at(rows))
        ones = xp.ones((len(residual), plain + len(x), len(rows.y)), residual.dtype)
        return Residuals(residual, (residual + left_of(residual)) / 2, ones)

    return linear


def _left_by_least_squares(
    columns: Float[Array, "draws columns rows"], y: Float[Array, "draws rows"]
) -> Array:
    """The residuals of each response on its own columns."""
    gram = xp.moveaxis(ops.einsum("dir,djr->dij", columns, columns), 0, -1)
    diagonal = xp.diagonal(gram).T
    ridge = xp.where(diagonal > 0, jitter(y.dtype) * diagonal, 1)
    gram = gram + ridge * xp.eye(len(gram), dtype=y.dtype)[..., None]
    fit = ops.solve_many(gram, ops.einsum("dir,dr->di", columns, y).T[:, None])
    return y - ops.add_up(fit.transpose(2, 0, 1) * columns, axis=1)
