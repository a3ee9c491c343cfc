"""Where the iteration starts."""

import numpy as np
from jaxtyping import Float

from .._shared import Array, Rows, bin_linearly, divide, leading_vectors, ops, read, read_rows, xp
from ._products import Products

_MOSTLY = 4  # times the additive model's share of a surface
_ABOVE_NOISE = 2  # times the largest squared singular value that noise alone would have


def start_coefficients(mean: Products, blocks: Rows) -> Float[Array, " coefficients"]:
    """A mean of 0 with each smooth term's α at 1, from which the first step is an additive fit.

    That would cancel an effect that changes sign, and leave no β to go on from. Such a term starts
    from the leading singular pair of y's projection on the tensor splines.
    """
    (in_time, in_x), size, dtype = mean.sizes, len(mean.time.values), blocks.y.dtype

    def binned(rows: Rows, values: Array) -> Array:
        return bin_linearly(size, rows.cell[0], rows.share[0], values * rows.counted)

    count, total = ops.sum_blocks(lambda r: binned(r, xp.stack([xp.ones_like(r.y), r.y])), blocks)
    by_node = divide(total, count)

    def sums(rows: Rows) -> tuple[Array, Array]:
        left = (rows.y - read(by_node, rows.cell[0], rows.share[0])) * (rows.weight > 0)
        splines = ops.vmap(read_rows)(mean.x.values, rows.cell[1:], rows.share[1:])
        squares = (left * rows.counted) ** 2 * splines.any(2)  # at each term's own rows
        return binned(rows, splines.swapaxes(1, 2) * left), squares.sum(1)

    alpha = xp.zeros((mean.smooth, in_time), dtype) + (np.arange(in_time) == 0)
    beta = xp.zeros((mean.smooth, in_x), dtype)
    if mean.smooth:
        by_time, squares = ops.sum_blocks(sums, blocks)
        surfaces = ops.einsum("kjg,gl->klj", by_time, mean.time.values)
        lead = leading_vectors(surfaces)
        shape = ops.einsum("kl,klj->kj", lead, surfaces)
        strength = (shape**2).sum(1)
        noise = squares * (in_time**0.5 + in_x**0.5) ** 2
        cancels = strength > xp.maximum(
            _MOSTLY * (surfaces[:, 0] ** 2).sum(1), _ABOVE_NOISE * noise
        )
        varies = ~np.isin(mean.plain + np.arange(mean.smooth), mean.constant)
        chosen = (cancels & varies)[:, None]
        alpha, beta = xp.where(chosen, lead, alpha), chosen * shape / count.sum()
    return xp.pad(xp.append(alpha, beta), (mean.plain * in_time, 0))
