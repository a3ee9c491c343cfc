"""Sums over pairs of rows under the kernel tests' weights W, a small square of W at a time."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from ...core._shared import Array, Rows, epanechnikov, ops, xp

_TILE = 128  # it divides the rows of `Batches`
_MOST_SUBJECTS = 512


class Tiles(NamedTuple):
    """The rows cut into tiles, padding last, in an order that keeps W near its diagonal."""

    order: Int[Array, "tiles tile"]
    points: Float[Array, "tiles axes tile"]
    subject: Int[Array, "tiles tile"]
    same: Bool[Array, ""]  # whether the pairs that count are from one subject, or from two
    first: Int[Array, " tiles"]  # the tiles that each one pairs with run from first to stop
    stop: Int[Array, " tiles"]


def pair_tiles(rows: Rows, points: Float[Array, "axes rows"]) -> tuple[Tiles, Tiles]:
    """Tiles for the pairs between subjects, and within them. `points` are in window widths."""

    def cut(place: Array, same: bool) -> Tiles:
        # Rows whose places are 1 or more apart have no weight.
        place = xp.where(rows.weight > 0, place, xp.inf)
        order = xp.argsort(place).reshape(-1, _TILE)
        place = place[order]
        start, end = place[:, 0], xp.where(xp.isinf(place), -xp.inf, place).max(1)
        return Tiles(
            order=order,
            points=points[:, order].swapaxes(0, 1),
            subject=rows.subject[order],
            same=xp.array(same),
            first=(place[:, -1] <= start[:, None] - 1).sum(1),
            stop=(start < end[:, None] + 1).sum(1),
        )

    return cut(points[0], False), cut(rows.subject.astype(points.dtype), True)


def quadratic_forms(tiles: Tiles, values: Float[Array, "rows columns"]) -> Array:
    """e' W e for each column e."""

    def row_of_tiles(one: Array, total: Array) -> Array:
        def add(other: Array, sums: Array) -> Array:
            weights = _weights(tiles, one, other) * xp.where(one == other, 1, 2)
            return sums + ops.einsum("ij,jc->ic", weights, own(other))

        sums = ops.fori_loop(one, tiles.stop[one], add, xp.zeros_like(own(one)))
        return total + (sums * own(one)).sum(0)

    def own(tile: Array) -> Array:
        return ops.take_rows(values, tiles.order[tile])

    return ops.fori_loop(0, tiles.stop.max(), row_of_tiles, xp.zeros_like(values[0]))


def squares_by_pair(tiles: Tiles, residual: Float[Array, " rows"], subjects: int) -> Array:
    """Σ (e_i' W_ij e_j)² over subjects i and j, for a few j at a time."""
    values, count = residual[tiles.order, None], min(subjects, _MOST_SUBJECTS)

    def some(start: Array) -> Array:
        own = values * (tiles.subject[..., None] == start + np.arange(count))

        def row_of_tiles(one: Array, pairs: Array) -> Array:
            def add(other: Array, sums: Array) -> Array:
                return sums + ops.einsum("ij,jc->ic", _weights(tiles, one, other), own[other])

            sums = ops.fori_loop(tiles.first[one], tiles.stop[one], add, xp.zeros_like(own[0]))
            return pairs + ops.deposit(subjects, tiles.subject[one], (values[one] * sums).T).T

        pairs = xp.zeros((subjects, count), own.dtype)
        return (ops.fori_loop(0, tiles.stop.max(), row_of_tiles, pairs) ** 2).sum()

    return ops.map(some, np.arange(0, subjects, count, dtype=np.int32)).sum()


def _weights(tiles: Tiles, one: Array, other: Array) -> Float[Array, "tile tile"]:
    weights = (tiles.subject[one][:, None] == tiles.subject[other]) == tiles.same
    for here, there in zip(tiles.points[one], tiles.points[other], strict=True):
        weights = weights * epanechnikov(here[:, None] - there)
    return weights
