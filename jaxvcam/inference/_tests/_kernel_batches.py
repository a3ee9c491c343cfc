"""Passes over the rows, a batch at a time, for many responses at once. They skip the padding."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple, Self

import numpy as np
from jaxtyping import Float, Int

from ...core._shared import Array, Rows, ops, xp

_SIZE = 384  # with a power of two, the draws would fall on the same lines of the cache


class Batch(NamedTuple):
    """For many responses, products with `shares` are much faster than gathers and scatters."""

    rows: Rows
    place: Int[Array, " rows"]  # among all the rows
    shares: Float[Array, "axes nodes rows"]  # each row's share of each node, and 0 for padding

    def in_time(self, alpha: Float[Array, "curves draws nodes"]) -> Array:
        return ops.einsum("cdg,gr->cdr", alpha, self.shares[0])

    def in_x(self, beta: Float[Array, "smooth draws nodes"]) -> Array:
        return ops.einsum("kdg,kgr->kdr", beta, self.shares[1:])


class Shifts(NamedTuple):
    """Several responses: y, plus each subject's own multiple of `direction`."""

    direction: Float[Array, " rows"]
    multiples: Float[Array, "draws subjects"]

    def at(self, batch: Batch) -> Float[Array, "draws rows"]:
        """What is added to y."""
        multiples = ops.take(self.multiples, batch.rows.subject)
        return ops.stored(multiples * self.direction[batch.place])


class Batches(NamedTuple):
    rows: Rows  # padding last, up to a whole number of batches
    used: Int[Array, ""]
    nodes: int

    @classmethod
    def of(cls, rows: Rows, nodes: int) -> Self:
        order, spare = xp.argsort(rows.weight == 0, stable=True), -len(rows.y) % _SIZE
        rows = replace(rows, y=rows.y * (rows.weight != 0))  # a dormant row still has its own

        def arranged(values: Array) -> Array:
            return xp.pad(values[..., order], (values.ndim - 1) * [(0, 0)] + [(0, spare)])

        used = ((rows.weight != 0).sum() + _SIZE - 1) // _SIZE
        return cls(ops.tree_map(arranged, rows), used, nodes)

    def total(self, function: Callable[[Batch], Any]) -> Any:
        def add(index: Array, sums: Any) -> Any:
            return ops.tree_map(xp.add, sums, function(self._batch(index)))

        return ops.fori_loop(1, self.used, add, function(self._batch(0)))

    def joined(
        self, function: Callable[[Batch], Float[Array, "columns batch"]], columns: int
    ) -> Float[Array, "rows columns"]:
        def one(index: Array) -> Array:
            return ops.cond(
                index < self.used,
                lambda: function(self._batch(index)).T.ravel(),  # or XLA transposes the zeros too
                lambda: xp.zeros(_SIZE * columns, self.rows.y.dtype),
            )

        indices = np.arange(len(self.rows.y) // _SIZE, dtype=np.int32)
        return ops.map(one, indices).reshape(-1, columns)

    def _batch(self, index: Any) -> Batch:
        shape = (len(self.rows.y) // _SIZE, _SIZE)
        rows = ops.tree_map(lambda v: v.reshape(*v.shape[:-1], *shape)[..., index, :], self.rows)
        step = np.arange(self.nodes, dtype=np.int32)[:, None] - rows.cell[:, None]
        share = rows.share[:, None]
        shares = xp.where(step == 0, 1 - share, xp.where(step == 1, share, 0)) * (rows.weight > 0)
        return Batch(rows, index * _SIZE + np.arange(_SIZE, dtype=np.int32), shares)
