"""The paper's null fits, as functions of the response."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Bool, Float

from ..core import Summaries
from ..core._binning import bin_linearly, read
from ..core._curves import fit_curves, one_fit
from ..core._local import alpha_step
from ..core._numerics import divide, einsum, jitter, root, solve_many
from ..core._rows import Rows
from ..core._summaries import entry_index, with_response
from ..core._windows import kernel_weights
from ._bootstrap import Null
from ._residuals import factors, fitted_terms


class Residuals(NamedTuple):
    """What a null fit leaves of a standardised response."""

    values: Float[Array, " rows"]
    errors: Float[Array, " rows"]  # the part that a draw flips; the rest is smoothing bias
    regressors: Float[Array, "curves rows"]  # what each α multiplies, or 1 for the null "linear"


# From a response and the curves that are restricted.
NullFit = Callable[[Float[Array, " rows"], Bool[Array, " curves"]], Residuals]


def null_fit(
    summaries: Summaries, rows: Rows, bandwidth: Array, null: Null, by_term: bool
) -> NullFit:
    """The refit of the null model. `by_term` says that some hypothesis leaves terms free."""
    scaling, real = summaries._scaling, rows.weight > 0

    def full_fit(y: Array) -> tuple[Array, Array]:
        """The unrestricted fit's terms, in the units of the standardised y, and their factors."""
        refit = with_response(summaries, y)
        curves = one_fit(fit_curves(refit, refit._full, bandwidth, 1, 0))
        terms = fitted_terms(summaries, rows, curves).at[0].add(-scaling.y_centre)
        return terms / scaling.y_scale * real, factors(summaries, rows, curves) * real

    def constant(y: Array, restricted: Array) -> Residuals:
        # Ordinary least squares on (1, z, fitted β), after taking out the terms that may vary.
        terms, columns = full_fit(y)
        free = ~restricted & ~np.isin(np.arange(len(terms)), summaries._settings.constant)
        y = y - (terms * free[:, None]).sum(0)
        design = (columns * ~free[:, None]).at[0].set(real)
        design = design.at[1:].subtract(real * design[1:].sum(1, keepdims=True) / real.sum())
        design = divide(design, root((design**2).sum(1, keepdims=True)))
        gram = einsum("ir,jr->ij", design, design) + jitter(y.dtype) * jnp.eye(
            len(design), dtype=y.dtype
        )
        fit = solve_many(gram[..., None], einsum("ir,r->i", design, y)[:, None, None])[:, 0, 0]
        residual = y - einsum("i,ir->r", fit, design)
        return Residuals(residual, residual, columns)

    if null == "constant":
        return constant

    grid, plain = summaries._grid, len(rows.z)
    x = read(summaries._bases.x[..., 0], rows.cell[1:], rows.share[1:])  # x, standardised
    # At the bandwidth that CV picks, smoothing bias would be most of the statistic on dense data.
    kernel = kernel_weights(grid, summaries._narrowest, bandwidth / 2, 1)[0][0]

    def linear(y: Array, restricted: Array) -> Residuals:
        # The local-linear fit on (1, z, x), with the fitted β for a term that may bend.
        columns = jnp.concatenate([rows.z, x])
        if by_term and len(x) > 1:
            beta = full_fit(y)[1][plain:]
            beta = divide(beta, root((beta**2).sum(1, keepdims=True) / real.sum()))
            columns = jnp.concatenate([rows.z, jnp.where(restricted[plain:, None], x, beta)])

        def left_of(y: Array) -> Array:
            alpha = _varying_coefficients(summaries, rows, kernel, columns, y)
            return (y - (read(alpha, rows.cell[0], rows.share[0]) * columns).sum(0)) * real

        # Smoothing the residuals again estimates the first pass's bias, about half of which is
        # noise. The other half stays in each draw's mean, to bias its residuals as the data's are.
        residual = left_of(y)
        return Residuals(residual, (residual + left_of(residual)) / 2, jnp.ones_like(columns))

    return linear


def _varying_coefficients(
    summaries: Summaries, rows: Rows, kernel: Array, columns: Array, y: Array
) -> Float[Array, "curves nodes"]:
    count, size = len(columns), kernel.shape[-1]
    index = entry_index(count)
    first, second = np.triu_indices(count)
    add = partial(bin_linearly, size, rows.cell[0], rows.share[0])
    # Kept apart from y, the design's sums are found once for all the draws.
    gram = add(rows.weight * columns[first] * columns[second])
    gram += jitter(y.dtype) * gram[0] * (first == second)[:, None]
    moments = jnp.concatenate([gram, add(rows.weight * columns * y)])
    moments = moments[np.argsort(np.r_[index[first, second], index[:, -1]])]
    return alpha_step(moments[:, None], kernel, summaries._settings.constant)[0, :, 0]
