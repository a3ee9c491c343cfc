"""Training sets: the one place where a pilot enters, and where rows are left out."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float

from .._shared import Array, Bases, Grid, Rows, bin_linearly, distinct_times, jitter, ops, read, xp
from ._moments import Moments


class TrainingSets(NamedTuple):
    """All the rows, or all but each subject of a block, or all but each fold."""

    pilot: Float[Array, "fits splines smooth"]  # from `pilot_beta`
    moments: Float[Array, "entries fits time"]  # of (Z, β̃, Y), laid out by `pair_index`
    held_out: Rows | None = None  # in one block or several. `subject` says of which fit.
    held_out_pilot: Float[Array, "*blocks smooth rows"] | None = None  # β̃ at those rows

    def sum_held_out(self, function: Callable[..., Any], *by_row: Any) -> Any:
        """Add up `function(rows, *by_row)` over the blocks of held-out rows."""
        assert self.held_out is not None
        if self.held_out.y.ndim == 1:
            return function(self.held_out, *by_row)
        return ops.sum_blocks(lambda block: function(*block), (self.held_out, *by_row))


def training_sets(
    grid: Grid, bases: Bases, moments: Moments, pilot: Array, held_out: Rows | None = None
) -> TrainingSets:
    """The α step's sums: a quadratic form in each `pilot`, less the held-out rows' share.

    `moments.cross` may have a leading axis, with a response for each fit.
    """
    (smooth, size, splines), fits, times = bases.x.shape, len(pilot), distinct_times(grid)
    gram, cross = moments.gram[times], moments.cross[..., times, :]
    plain, beta = gram.shape[1] - smooth * splines, pilot.transpose(1, 2, 0)

    def with_beta(sums: Array) -> Array:
        """From sums with each spline to those with each β̃, as (smooth, columns, fits, time)."""
        sums = sums.reshape(splines, smooth, *sums.shape[1:])
        sums = xp.broadcast_to(sums, (*sums.shape[:3], fits, len(gram)))
        return ops.einsum("ikb,ikcbg->kcbg", beta, sums)

    def upper_triangle(*parts: Array) -> Float[Array, "entries fits time"]:
        whole = xp.hstack([xp.broadcast_to(v, (*v.shape[:2], fits, len(gram))) for v in parts])
        return whole[np.triu_indices(len(whole), m=whole.shape[1])]

    by_splines = gram[..., plain:].reshape(*gram.shape[:2], splines, smooth)
    by_beta = ops.einsum("ikb,gdik->dkbg", beta, by_splines)
    by_z = gram[:, :plain, :plain].transpose(1, 2, 0)[:, :, None]
    by_y = cross.reshape(-1, *gram.shape[:2]).transpose(2, 0, 1)[:, None]
    of_z = upper_triangle(by_z, by_beta[:plain], by_y[:plain])
    of_beta = upper_triangle(with_beta(by_beta[plain:]), with_beta(by_y[plain:]))
    sums = xp.concatenate([of_z, of_beta])
    if repeats := size - len(gram):
        sums = xp.pad(sums, ((0, 0), (0, 0), (0, repeats)))
    # The jitter keeps a column that belongs to the left-out subject alone from being singular.
    first, second = np.triu_indices(plain + smooth, m=plain + smooth + 1)
    ridge = jitter(pilot.dtype) * (sums + jitter(pilot.dtype) * moments.gram[:, 0, 0])
    sums = xp.where((first == second)[:, None, None], sums + ridge, sums)
    if held_out is None:
        return TrainingSets(pilot, sums)

    at_nodes = ops.einsum("ikb,kgi->kbg", beta, bases.x).reshape(smooth, fits * size)

    def pilot_at(rows: Rows) -> Array:
        return read(at_nodes, rows.own_cell(size)[1:], rows.share[1:])

    def own_share(rows: Rows, pilot: Array) -> Array:
        columns = ops.stored(xp.concatenate([rows.z, pilot, rows.y[None]]).T)
        products = (rows.weight[:, None] * columns[:, first] * columns[:, second]).T
        return bin_linearly(fits * size, rows.own_cell(size)[0], rows.share[0], products)

    at_rows = pilot_at(held_out) if held_out.y.ndim == 1 else ops.map(pilot_at, held_out)
    whole = TrainingSets(pilot, sums, held_out, at_rows)
    return whole._replace(moments=sums - whole.sum_held_out(own_share, at_rows).reshape(sums.shape))
