"""Grids that follow the data, and linear binning on them."""

from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from ._backend import Array, jit, ops, xp
from ._numerics import divide
from ._order import at_places, look_between, look_up, sum_gaps


class Grid(NamedTuple):
    """One grid for each axis: time first, then each smooth covariate."""

    nodes: Float[Array, "axes nodes"]  # sorted; unused nodes repeat the last one
    binned: Bool[Array, " axes"]  # false where the nodes are the distinct values themselves
    spread: Float[Array, " axes"]  # the range of the middle 80% of the distinct values
    mass: Float[Array, "axes nodes"]  # each node's share of the rows
    weight: Float[Array, "axes nodes"]  # each node's share of the weight
    centre: Float[Array, "axes nodes"]  # the weighted mean of the values binned to each node
    period: Float[Array, ""] | None = None  # of cyclic time, whose last node stands for its first
    # With `Settings.partial`. A last node that is not `own` holds the rows that are left out.
    own: Bool[Array, "axes nodes"] | None = None
    own_times: Float[Array, "smooth nodes"] | None = None  # time's `mass` at each term's own rows


def on_own_nodes(grid: Grid, values: Float[Array, "smooth nodes ..."]) -> Array:
    """With 0 for the rows that a term leaves out."""
    return values if grid.own is None else (values.T * grid.own[1:].T).T


def signed_gaps(grid: Grid) -> Float[Array, "axes bins nodes"]:
    """Each bin's centre less each node. Cyclic time goes the shorter way round."""
    gaps = grid.centre[:, :, None] - grid.nodes[:, None, :]
    if grid.period is None:
        return gaps
    own = xp.where(grid.nodes[0] == grid.nodes[0, -1], gaps[0, :, :1], gaps[0])
    return ops.at(gaps)[0].set(own - grid.period * xp.round(own / grid.period))


def distinct_times(grid: Grid) -> Any:
    """An index for the nodes of time, where possible without the repeats of the last."""
    return ops.needed(xp.append(True, grid.nodes[0, 1:] > grid.nodes[0, :-1]))


def quantile_knots(ordered: Array, rows: Array, interior: int) -> Float[Array, "axes knots"]:
    """The range of each axis's first `rows` values, with knots at even quantiles between."""
    last = rows[..., None] - 1  # one number, or one for each axis
    below, part = xp.divmod(np.arange(interior + 2, dtype=np.int32) * last, interior + 1)
    places = xp.concatenate([below, xp.minimum(below + 1, last)], -1)
    found = ops.vmap(at_places, (0, 0 if rows.ndim else None))(ordered, places)
    low, high = xp.split(found, 2, axis=1)
    return low + (high - low) * part.astype(ordered.dtype) / (interior + 1)


def place_nodes(ordered: Float[Array, "*shards rows"], size: int) -> tuple[Array, Array, Array]:
    """The `nodes`, `binned` and `spread` of one axis.

    Nodes are the distinct values if those fit. Otherwise they are equally spaced on a scale
    that is half rank and half distance, with long gaps shortened: dense regions and tails
    both get nodes, and an outlier gets few.
    """
    rank = sum_gaps(ordered, lambda gaps: (gaps > 0).astype(xp.int32))
    last, largest = rank[..., -1].max(), ordered[..., -1].max()
    wanted = xp.append(xp.arange(size), xp.stack([last // 10, last - last // 10]))
    distinct = look_up(xp.minimum(wanted, last), rank, ordered)
    spread = distinct[-1] - distinct[-2]

    distance = sum_gaps(ordered, lambda gaps: xp.minimum(gaps, spread / 4))
    scale = divide(distance, distance[..., -1].max()) + divide(rank.astype(ordered.dtype), last)
    spaced = look_between(xp.linspace(0, 2, size, dtype=ordered.dtype), scale, ordered)
    binned = last >= size
    return xp.where(binned, ops.at(spaced)[-1].set(largest), distinct[:size]), binned, spread


def locate(
    nodes: Float[Array, " nodes"], values: Float[Array, " rows"]
) -> tuple[Int[Array, " rows"], Float[Array, " rows"]]:
    """The node at the left of each value, and the share that goes to the next one.

    A value outside the grid goes wholly to the nearest end, and +inf to the last of its repeats.
    """
    beyond = values == np.inf
    values = xp.where(beyond, nodes[-1], values)
    last_cell = xp.maximum(xp.sum(nodes < nodes[-1], dtype=xp.int32) - 1, 0)
    cell = xp.clip(xp.searchsorted(nodes, values, side="right") - 1, 0, last_cell)
    share = divide(values - nodes[cell], nodes[cell + 1] - nodes[cell])
    share = xp.where(share < 0, 0, xp.where(beyond | (share > 1), 1, share))
    return xp.where(beyond, len(nodes) - 2, cell), share


def read(tables: Float[Array, "*tables entries"], cell: Array, share: Array) -> Array:
    """Interpolate each table between entries `cell` and `cell + 1`."""
    return (1 - share) * ops.take(tables, cell) + share * ops.take(tables, cell + 1)


def read_rows(table: Float[Array, "entries columns"], cell: Array, share: Array) -> Array:
    """`read`, as (rows, columns). With many columns that is much the faster way round."""
    return ops.mix_rows(table, cell, (1 - share, share))


def bin_linearly(entries: int, cell: Array, share: Array, values: Array) -> Array:
    """Split each row's values between entries `cell` and `cell + 1`, and add them up."""
    return ops.deposit(entries, cell, values, (1 - share, share))


def bin_pairs(entries: int, cell: Array, share: Array, values: Array) -> Float[Array, "2 ..."]:
    """Each row's values times the products of its two shares: at one entry, and across two.

    With `ops.sum_pairs` that sums values · a · b over the rows, for any curves a and b.
    """
    at = ops.deposit(entries, cell, values, ((1 - share) ** 2, share**2))
    return xp.stack([at, ops.deposit(entries, cell, values, (share * (1 - share),))])


def interpolate(
    nodes: Float[Array, " nodes"], curves: Float[Array, "*batch nodes"], at: Float[Array, " points"]
) -> Float[Array, "*batch points"]:
    """Join the nodes' values by straight lines, and hold the end values outside."""
    return _interpolate(xp.asarray(nodes), xp.asarray(curves), xp.asarray(at))


@jit()
def _interpolate(nodes: Array, curves: Array, at: Array) -> Array:
    cell, share = locate(nodes, at)
    return (1 - share) * curves[..., cell] + share * curves[..., cell + 1]
