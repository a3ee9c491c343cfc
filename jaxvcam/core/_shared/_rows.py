"""Standardised, binned rows in blocks of subjects."""

from dataclasses import dataclass, field, replace
from typing import NamedTuple, TypeVar

import numpy as np
from jaxtyping import Bool, Float, Int

from ._backend import Array, Record, ops, xp
from ._binning import locate, read_rows
from ._data import Data
from ._numerics import root

_Tree = TypeVar("_Tree")


class Scaling(NamedTuple):
    """What was subtracted from y and z, and what they were then divided by."""

    y_centre: Float[Array, ""]
    y_scale: Float[Array, ""]
    z_centre: Float[Array, " plain"]
    z_scale: Float[Array, " plain"]


@dataclass(frozen=True)
class Rows(Record):
    """The rows of one block of subjects, or of all blocks with one more leading axis."""

    y: Float[Array, " rows"]  # less the offset
    z: Float[Array, "plain rows"]  # the intercept first
    cell: Int[Array, "axes rows"]
    share: Float[Array, "axes rows"]
    weight: Float[Array, " rows"]
    subject: Int[Array, " rows"]  # counted within the block
    n_subjects: int = field(metadata={"static": True})
    offset: Float[Array, " rows"] | None = None  # these two as in `Data`
    trials: Float[Array, " rows"] | None = None
    sampling: Float[Array, " rows"] | None = None  # `Data.weights`
    dormant: Bool[Array, " rows"] | None = None

    @property
    def counted(self) -> Array:
        """Each row's trials, which are 1 if none were given, and 0 for padding."""
        real = self.weight > 0
        return real.astype(self.y.dtype) if self.trials is None else real * self.trials

    def sampled(self, values: Float[Array, "*columns rows"]) -> Float[Array, "*columns rows"]:
        """Times the root of the sampling weights, which each side of a product gets."""
        return values if self.sampling is None else values * root(self.sampling)

    def own_cell(self, nodes: int) -> Int[Array, "axes rows"]:
        """Each row's cell in a flattened (subject, node) table."""
        return self.subject * nodes + self.cell

    def by_subject(
        self, values: Float[Array, "*columns rows"]
    ) -> Float[Array, "*columns subjects"]:
        """Each subject's sum. Padding counts too, so its values must be 0."""
        return ops.deposit(self.n_subjects, self.subject, values)

    def design(self, basis: Float[Array, "smooth nodes splines"]) -> Float[Array, "design rows"]:
        """The columns z, then the first spline of each covariate, then the second, and so on."""
        splines = ops.vmap(read_rows, out_axes=2)(basis, self.cell[1:], self.share[1:])
        return xp.concatenate([self.z.T, splines.reshape(len(self.y), -1)], axis=1).T


def design_owners(plain: int, smooth: int, splines: int) -> np.ndarray:
    """For each column of `Rows.design`, the α curve that multiplies it."""
    return np.concatenate([np.arange(plain), plain + np.tile(np.arange(smooth), splines)])


def less_offset(data: Data) -> Float[Array, " rows"]:
    return data.y if data.offset is None else data.y - data.offset


def standardise(data: Data, centre_z: bool) -> Scaling:
    """Weighted means and standard deviations. A constant column keeps its scale."""
    share = data.weight / data.weight.sum()
    columns = xp.column_stack([less_offset(data), data.z])
    centre = ops.einsum("r,rc->c", share, columns)
    if not centre_z:
        centre = ops.at(centre)[1:].set(0)
    scale = root(ops.einsum("r,rc->c", share, (columns - centre) ** 2))
    scale = xp.where(scale > 0, scale, 1)
    return Scaling(centre[0], scale[0], centre[1:], scale[1:])


def into_blocks(data: Data, scaling: Scaling, nodes: Float[Array, "axes nodes"]) -> Rows:
    """Standardise the rows, file each between two nodes of the first axes, and cut into blocks."""
    size = data.n_subjects // data.n_blocks

    def block(data: Data) -> Rows:
        real, values = data.weight > 0, xp.concatenate([data.time[None], data.x.T])
        real = real if data.dormant is None else real | data.dormant
        cell, share = ops.vmap(locate)(nodes, values[: len(nodes)])
        z = ((data.z - scaling.z_centre) / scaling.z_scale).T * real
        return Rows(
            y=(less_offset(data) - scaling.y_centre) / scaling.y_scale * real,
            z=xp.concatenate([xp.ones_like(data.y)[None], z]),
            cell=cell,
            share=share,
            weight=data.weight,
            subject=(data.subject % size).astype(cell.dtype),
            n_subjects=size,
            offset=data.offset,
            trials=data.trials,
            sampling=data.weights,
            dormant=data.dormant,
        )

    shape = (data.n_blocks, len(data.y) // data.n_blocks)
    return ops.map(block, ops.tree_map(lambda a: a.reshape(shape + a.shape[1:]), data))


def occupied(blocks: Rows) -> Rows:
    """The blocks, where possible without the last slots if those are empty in all of them."""
    slots = np.arange(blocks.n_subjects)
    last = blocks.subject.max()
    return replace(blocks, n_subjects=len(slots[ops.needed(slots <= last)]))


def some_blocks(blocks: _Tree, which: slice, blank: bool = True) -> _Tree:
    """A slice of any arrays' blocks, which on several devices moves no rows.

    There each shard keeps its own, and fills up to the most that any has with blocks of 0, or with
    copies if not `blank`. A slice from the start leaves each block at its place.
    """
    leaves = ops.tree_leaves(blocks)
    if not leaves or (shards := ops.count_shards(blocks, len(leaves[0]))) == 1:
        return ops.tree_map(lambda values: values[which], blocks)
    chosen = np.zeros((shards, len(leaves[0]) // shards), bool)
    chosen.ravel()[which] = True
    places = np.argsort(~chosen, axis=1, kind="stable")[:, : chosen.sum(1).max()]
    kept = np.take_along_axis(chosen, places, 1).ravel()

    def pick(values: Array) -> Array:
        own = values.reshape(*chosen.shape, *values.shape[1:])
        own = ops.vmap(lambda own, places: own[places])(own, places.astype(np.int32))
        own = own.reshape(places.size, *values.shape[1:])
        return xp.where(kept, own.T, xp.zeros_like(own.T)).T if blank else own

    return ops.tree_map(pick, blocks)


def join_blocks(blocks: Rows) -> Rows:
    """All the blocks as one."""
    count, size = len(blocks.y), blocks.n_subjects
    subject = blocks.subject + size * xp.arange(count, dtype=blocks.subject.dtype)[:, None]
    return side_by_side(replace(blocks, subject=subject, n_subjects=count * size))


def side_by_side(blocks: Rows) -> Rows:
    """The same, with each `subject` left as it is."""
    return ops.tree_map(lambda a: xp.moveaxis(a, 0, -2).reshape(*a.shape[1:-1], -1), blocks)
