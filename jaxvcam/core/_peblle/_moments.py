"""The weighted sums over rows that the steps read."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from .._shared import Array, Rows, bin_linearly, design_owners, ops, xp


class Moments(NamedTuple):
    """With D the row of `Rows.design`, which is Z and then the splines of each covariate:"""

    gram: Float[Array, "time design design"]  # Σ w D D' at each time node
    cross: Float[Array, "time design"]  # Σ w D Y at each time node
    planes: Float[Array, "smooth others time x"]  # Σ w D at each (time, x) node; see `others`
    y_planes: Float[Array, "smooth time x"]  # Σ w Y there


def others(plain: int, smooth: int, splines: int) -> np.ndarray:
    """For each smooth term, the design columns that are not its own. The intercept is first."""
    owners = design_owners(plain, smooth, splines)
    columns = [np.flatnonzero(owners != plain + term) for term in range(smooth)]
    return np.array(columns, int).reshape(smooth, max(len(owners) - splines, 1))


def sum_moments(blocks: Rows, basis: Float[Array, "smooth nodes splines"]) -> Moments:
    """Splines are straight between nodes, so their sums follow from the planes, not the rows."""
    (smooth, size, splines), plain = basis.shape, blocks.z.shape[1]
    other = others(plain, smooth, splines)

    def sums(rows: Rows) -> list[Array]:
        # The last column gives the part of a row that its two x nodes have in common.
        columns = xp.concatenate([rows.design(basis)[other], rows.share[1:, None]], axis=1)
        y = xp.broadcast_to(rows.y, (smooth, 1, len(rows.y)))
        products = rows.z[:, None] * rows.z, rows.z * rows.y
        by_z = [bin_linearly(size, rows.cell[0], rows.share[0], rows.weight * v) for v in products]
        return [*by_z, _on_planes(rows, columns, size), _on_planes(rows, y, size)]

    z_by_z, z_by_y, *sides = ops.sum_blocks(sums, blocks)
    planes, y_planes = (left + xp.roll(right, 1, axis=-1) for left, right in sides)
    planes, y_planes, overlap = planes[:, :-1], y_planes[:, 0], sides[0][0, :, -1]
    step = xp.diff(basis, axis=1, append=basis[:, -1:])
    by_self = ops.einsum("kgh,khij->gkij", planes[:, 0], basis[..., None] * basis[:, :, None])
    by_self = by_self - ops.einsum("kgh,khij->gkij", overlap, step[..., None] * step[:, :, None])
    by_other = ops.einsum("kogh,khi->gkio", planes, basis)
    by_y = ops.einsum("kgh,khi->gik", y_planes, basis).reshape(size, -1)

    # Put each spline's products in the design's order, then the splines themselves.
    own = plain + np.arange(smooth)[:, None] + smooth * np.arange(splines)
    width = plain + smooth * splines
    order = np.argsort(np.concatenate([other, own], axis=1), axis=1)[:, :width]
    lower = xp.take_along_axis(xp.concatenate([by_other, by_self], -1), order[None, :, None], -1)
    lower = lower.swapaxes(1, 2).reshape(size, smooth * splines, width)
    upper = xp.concatenate([z_by_z.T, lower[:, :, :plain].swapaxes(1, 2)], axis=-1)
    return Moments(xp.hstack([upper, lower]), xp.hstack([z_by_y.T, by_y]), planes, y_planes)


def _on_planes(
    rows: Rows, values: Float[Array, "smooth columns rows"], size: int
) -> Float[Array, "2 smooth columns time x"]:
    """The shares of the left and the right x node, both filed under the left one."""

    def one(cell: Array, share: Array, values: Array) -> Array:
        sides = xp.stack([1 - share, share])[:, None] * rows.weight * values
        sums = bin_linearly(size * size, cell * size + rows.cell[0], rows.share[0], sides)
        return sums.reshape(2, -1, size, size).swapaxes(-1, -2)

    return ops.vmap(one, out_axes=1)(rows.cell[1:], rows.share[1:], values)
