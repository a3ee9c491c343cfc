"""The rows on their grids: where every estimator and test starts."""

from dataclasses import dataclass, field
from functools import partial

import numpy as np
from jaxtyping import Bool, Float

from ._backend import Array, Record, jit, ops, xp
from ._binning import Grid, bin_linearly, on_own_nodes, place_nodes, quantile_knots, read
from ._data import Data
from ._kernels import Kernel
from ._numerics import divide
from ._order import sort_real
from ._rows import Rows, Scaling, into_blocks, standardise
from ._settings import Settings, knot_ladders
from ._splines import Bases, harmonics, nested_basis, orthonormalise
from ._windows import Windows, narrowest_windows

# A window for β holds this many subjects, and a window for α this many more than it has unknowns.
_FEWEST_SUBJECTS = 5


@dataclass(frozen=True)
class Binned(Record):
    """The result of `bin_rows`. Axes are time, then each smooth covariate."""

    grid: Grid
    knots: tuple[Float[Array, "1 time_knots"], Float[Array, "smooth knots"]]  # at quantiles
    narrowest: Float[Array, "axes nodes"]  # the least half-width that holds enough subjects
    scaling: Scaling
    blocks: Rows
    scale_by: Float[Array, "smooth nodes"]  # a smooth term's α times this has mean 1
    constant: tuple[int, ...] = field(metadata={"static": True})  # as in `Settings`
    detail: tuple[int, int] = field(metadata={"static": True})
    kernel: Kernel = field(metadata={"static": True})

    @property
    def windows(self) -> Windows:
        return Windows(self.kernel, self.grid, self.narrowest)

    @property
    def present(self) -> Bool[Array, " subjects"]:
        """Which slots hold a subject."""
        return _present(self.blocks)


@jit("settings", "windows", "moving")
def bin_rows(data: Data, settings: Settings, windows: bool = True, moving: bool = False) -> Binned:
    """Standardise the rows, place the nodes, and file each row between two of them.

    Without `windows`, `narrowest` is 0, which saves a pass where no kernel will be used.
    With `moving`, gradients pass through the nodes, the knots and the windows.
    """
    if not set(settings.constant) <= set(range(curves := 1 + data.z.shape[1] + data.x.shape[1])):
        raise ValueError(
            f"constant counts the {curves} α curves from 0, unlike {settings.constant}"
        )
    held = (lambda values: values) if moving else ops.stop_gradient
    # Centring z would change the model if the intercept could not absorb it.
    scaling = standardise(data, centre_z=0 not in settings.constant)
    real = data.weight > 0
    shards = 1 if moving else ops.count_shards(data, data.n_blocks)
    # Separate sorts run side by side on the CPU, where a batched one takes its rows in turn.
    axes = [(v, real & (v != np.inf) if settings.partial else real) for v in (data.time, *data.x.T)]
    ordered = xp.stack([sort_real(held(values), used, shards) for values, used in axes])
    period = None if settings.period is None else xp.asarray(settings.period, ordered.dtype)
    if period is not None:
        ends = ops.at(ordered[..., -1:])[0].set(ordered[0, ..., 0].min() + period)
        ordered = xp.concatenate([ordered, ends], axis=-1)
    nodes, binned, spread = ops.vmap(partial(place_nodes, size=settings.grid))(ordered)
    own, counts = None, real.sum()
    if settings.partial:
        counts = xp.stack([used.sum() for _, used in axes])
        whole = counts == counts[0]
        fewer, crowded, _ = ops.vmap(partial(place_nodes, size=settings.grid - 1))(ordered)
        nodes = xp.where(whole[:, None], nodes, xp.hstack([fewer, fewer[:, -1:]]))
        binned = xp.where(whole, binned, crowded)
        own = whole[:, None] | (np.arange(settings.grid) < settings.grid - 1)
    blocks = into_blocks(data, scaling, nodes)

    copies = (real if data.copies is None else data.copies).reshape(blocks.y.shape)

    def node_sums(block: tuple[Rows, Array]) -> list[Array]:
        rows, count = block
        offset = rows.weight * read(nodes - nodes[:, :1], rows.cell, rows.share)
        add = ops.vmap(partial(bin_linearly, settings.grid))
        columns = xp.broadcast_arrays(count, rows.weight, offset)
        return [add(rows.cell, rows.share, column) for column in columns]

    def own_times(block: tuple[Rows, Array]) -> Array:
        rows, count = block
        count = count * (read(xp.asarray(own, nodes.dtype), rows.cell, rows.share)[1:] > 0)
        return bin_linearly(settings.grid, rows.cell[0], rows.share[0], count.astype(nodes.dtype))

    count, weight, moment = ops.sum_blocks(node_sums, (blocks, copies))
    if own is not None:
        count, weight = count * own, weight * own
    mass = count / count.sum(1, keepdims=True)
    centre = xp.where(weight > 0, nodes[:, :1] + divide(moment, weight), nodes)
    grid = Grid(nodes, binned, spread, mass, weight / weight.sum(1, keepdims=True), centre, period)
    if own is not None:
        times = ops.sum_blocks(own_times, (blocks, copies))
        grid = grid._replace(own=own, own_times=times / times.sum(1, keepdims=True))

    in_time, in_x = (ladder[-1] for ladder in knot_ladders(settings))
    knots = (
        quantile_knots(ordered[:1], real.sum(), in_time),
        quantile_knots(ordered[1:], counts[1:] if settings.partial else counts, in_x),
    )
    smooth = data.x.shape[1]
    unknowns = np.array([2 * (blocks.z.shape[1] + smooth)] + smooth * [0])
    needed = xp.minimum(_FEWEST_SUBJECTS + unknowns, _present(blocks).sum(dtype=nodes.dtype) / 2)
    narrowest = 0 * nodes
    if windows:
        narrowest = narrowest_windows(*held((blocks, grid, needed)))
    ones = xp.ones_like(nodes[1:])
    static = settings.constant, settings.detail, settings.kernel
    return Binned(grid, knots, narrowest, scaling, blocks, ones, *static)


def _present(blocks: Rows) -> Array:
    return ops.vmap(Rows.by_subject)(blocks, blocks.weight).ravel() > 0


def spline_bases(binned: Binned, settings: Settings) -> Bases:
    """The nested splines at the nodes, for the `settings` that the rows were binned with."""
    nodes, mass = binned.grid.nodes, binned.grid.mass

    def bases(ladder: tuple[int, ...], axes: slice, knots: Array) -> Array:
        return ops.vmap(partial(nested_basis, ladder=ladder))(nodes[axes], mass[axes], knots)

    time_ladder, x_ladder = knot_ladders(settings)
    if (period := binned.grid.period) is not None:
        time = orthonormalise(harmonics(nodes[0], period, time_ladder[-1] + 4), mass[0])[None]
        x = bases(x_ladder, slice(1, None), binned.knots[1])
    elif time_ladder == x_ladder:
        time, x = xp.split(bases(time_ladder, slice(None), xp.concatenate(binned.knots)), [1])
    else:
        time, x = map(bases, (time_ladder, x_ladder), (slice(1), slice(1, None)), binned.knots)
    return Bases(time[0], on_own_nodes(binned.grid, x[..., 1:]))
