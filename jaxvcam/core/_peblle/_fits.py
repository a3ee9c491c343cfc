"""The starting point of several fits at once: the α step's moments, less some rows' share."""

from collections.abc import Callable
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float

from .._shared import Array, Bases, Grid, Rows, bin_linearly, distinct_times, jitter, ops, read, xp
from ._moments import DesignMoments


class Fits(NamedTuple):
    """One fit without each subject of a block, one without each fold, or the full fit."""

    loadings: Float[Array, "fits design"]
    moments: Float[Array, "entries fits time"]  # of (z, pilot β, y), laid out by `entry_index`
    rows: Rows | None  # those left out, in one block or several. `subject` says of which fit.
    pilot: Float[Array, "*blocks smooth rows"] | None  # the pilot β at those rows

    def sum_rows(self, function: Callable[[Rows, Any], Any]) -> Any:
        """Add up `function(rows, pilot)` over the blocks of rows."""
        assert self.rows is not None
        if self.rows.y.ndim == 1:
            return function(self.rows, self.pilot)
        return ops.sum_blocks(lambda block: function(*block), (self.rows, self.pilot))


@cache
def entry_index(curves: int) -> np.ndarray:
    """Where the product of regressors i and j is stored. Column `curves` stands for y."""
    first, second = np.triu_indices(curves, m=curves + 1)
    index = np.zeros((curves + 1, curves + 1), np.int32)
    index[first, second] = index[second, first] = np.arange(len(first))
    return index[:curves]


def start_fits(
    loadings: Array,
    grid: Grid,
    bases: Bases,
    design: DesignMoments,
    cross: Array,
    rows: Rows | None,
) -> Fits:
    """The α step's moments: a quadratic form in each pilot, less the left-out rows' share.

    `cross` stacks one `ResponseMoments.cross` for all the fits, or one for each.
    """
    (smooth, size, splines), dtype = bases.x.shape, loadings.dtype
    plain = loadings.shape[1] - smooth * splines
    beta = loadings[:, plain:].reshape(len(loadings), splines, smooth).transpose(1, 2, 0)

    times = distinct_times(grid)
    gram, cross = design.gram[times], cross[:, times]

    def pilot_of(sums: Array) -> Array:
        """From sums with each spline to those with each β, as (smooth, columns, fits, time)."""
        sums = sums.reshape(splines, smooth, *sums.shape[1:])
        sums = xp.broadcast_to(sums, (*sums.shape[:3], len(loadings), len(gram)))
        return ops.einsum("ikb,ikcbg->kcbg", beta, sums)

    # The loadings of z are 1, so only the splines' sums differ from one fit to the next.
    by_splines = gram[..., plain:].reshape(len(gram), loadings.shape[1], splines, smooth)
    by_beta = ops.einsum("ikb,gdik->dkbg", beta, by_splines)
    by_z = gram[:, :plain, :plain].transpose(1, 2, 0)[:, :, None]
    by_y = cross.transpose(2, 0, 1)[:, None]
    upper = [by_z, by_beta[:plain], by_y[:plain]]
    lower = [pilot_of(by_beta[plain:]), pilot_of(by_y[plain:])]
    moments = xp.concatenate([_upper_triangle(parts, len(loadings)) for parts in (upper, lower)])
    if repeats := size - len(gram):
        moments = xp.pad(moments, ((0, 0), (0, 0), (0, repeats)))
    # The jitter keeps a column that belongs to the left-out subject alone from being singular.
    first, second = np.triu_indices(plain + smooth, m=plain + smooth + 1)
    ridge = jitter(dtype) * (moments + jitter(dtype) * design.gram[:, 0, 0])
    moments = xp.where((first == second)[:, None, None], moments + ridge, moments)
    if rows is None:
        return Fits(loadings, moments, None, None)

    at_nodes = ops.einsum("ikb,kgi->kbg", beta, bases.x).reshape(smooth, moments[0].size)

    def pilot_at(rows: Rows) -> Array:
        return read(at_nodes, rows.own_cell(size)[1:], rows.share[1:])

    def own_share(rows: Rows, pilot: Array) -> Array:
        columns = ops.stored(xp.concatenate([rows.z, pilot, rows.y[None]]).T)
        products = (rows.weight[:, None] * columns[:, first] * columns[:, second]).T
        return bin_linearly(moments[0].size, rows.own_cell(size)[0], rows.share[0], products)

    pilot = pilot_at(rows) if rows.y.ndim == 1 else ops.map(pilot_at, rows)
    fits = Fits(loadings, moments, rows, pilot)
    return fits._replace(moments=moments - fits.sum_rows(own_share).reshape(moments.shape))


def _upper_triangle(parts: list[Array], fits: int) -> Float[Array, "entries fits time"]:
    """Row by row, the entries from the diagonal on of the blocks set side by side."""
    parts = [xp.broadcast_to(part, (*part.shape[:2], fits, part.shape[-1])) for part in parts]
    whole = xp.concatenate(parts, axis=1)
    return whole[np.triu_indices(len(whole), m=whole.shape[1])]
