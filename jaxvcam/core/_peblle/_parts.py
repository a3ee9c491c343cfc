"""Passes over the rows for many responses at once, a part at a time, that skip the padding."""

from collections.abc import Callable
from typing import Any, NamedTuple, Self

import numpy as np
from jaxtyping import Float, Int

from .._shared import Array, Rows, ops, xp

_SIZE = 384  # with a power of two, the draws would fall on the same lines of the cache


class Part(NamedTuple):
    """For many responses, products with `shares` are much faster than gathers and scatters."""

    rows: Rows
    place: Int[Array, " rows"]  # among all the rows
    shares: Float[Array, "axes nodes rows"]  # each row's share of each node, and 0 for padding


class Parts(NamedTuple):
    rows: Rows  # padding last, up to a whole number of parts
    used: Int[Array, ""]
    nodes: int

    @classmethod
    def of(cls, rows: Rows, nodes: int) -> Self:
        order, spare = xp.argsort(rows.weight == 0, stable=True), -len(rows.y) % _SIZE

        def arranged(values: Array) -> Array:
            return xp.pad(values[..., order], (values.ndim - 1) * [(0, 0)] + [(0, spare)])

        used = ((rows.weight != 0).sum() + _SIZE - 1) // _SIZE
        return cls(ops.tree_map(arranged, rows), used, nodes)

    def total(self, function: Callable[[Part], Any]) -> Any:
        def add(index: Array, sums: Any) -> Any:
            return ops.tree_map(xp.add, sums, function(self._part(index)))

        return ops.fori_loop(1, self.used, add, function(self._part(0)))

    def joined(
        self, function: Callable[[Part], Float[Array, "columns part"]], columns: int
    ) -> Float[Array, "rows columns"]:
        def one(index: Array) -> Array:
            return ops.cond(
                index < self.used,
                lambda: function(self._part(index)).T.ravel(),  # or XLA transposes the zeros too
                lambda: xp.zeros(_SIZE * columns, self.rows.y.dtype),
            )

        indices = np.arange(len(self.rows.y) // _SIZE, dtype=np.int32)
        return ops.map(one, indices).reshape(-1, columns)

    def _part(self, index: Any) -> Part:
        def cut(values: Array) -> Array:
            return values.reshape(*values.shape[:-1], len(self.rows.y) // _SIZE, _SIZE)[
                ..., index, :
            ]

        rows = ops.tree_map(cut, self.rows)
        step = np.arange(self.nodes, dtype=np.int32)[:, None] - rows.cell[:, None]
        share = rows.share[:, None]
        shares = xp.where(step == 0, 1 - share, xp.where(step == 1, share, 0)) * (rows.weight > 0)
        return Part(rows, index * _SIZE + np.arange(_SIZE, dtype=np.int32), shares)
