"""Gathers, scatters and running extremes."""

import math
from collections.abc import Sequence
from functools import reduce
from typing import Any

import numpy as np
from scipy.sparse import csc_array, csr_array

_LEAST_SPARSE = 8000  # values. For fewer, making a sparse matrix costs more than it saves.
_LEAST_WIDE, _MOST_USED = 400, 0.2  # columns and the share in use, for a loop to be quicker

sort = np.sort


class at:
    """`at(values)[place].set(new)` and `.add(more)`, each on a copy."""

    def __init__(self, values: np.ndarray, place: Any = ...) -> None:
        self._values, self._place = values, place

    def __getitem__(self, place: Any) -> "at":
        return at(self._values, place)

    def set(self, new: Any) -> np.ndarray:
        changed = self._values.astype(np.result_type(self._values, new))
        changed[self._place] = new
        return changed

    def add(self, more: Any) -> np.ndarray:
        return self.set(self._values[self._place] + more)


def needed(mask: np.ndarray) -> np.ndarray | slice:
    places = np.flatnonzero(mask)
    return slice(len(places)) if mask[: len(places)].all() else places  # a slice copies nothing


def take(tables: np.ndarray, index: np.ndarray) -> np.ndarray:
    if index.ndim == 1:
        return tables.take(index, -1)
    starts = np.arange(0, tables.size, tables.shape[-1])
    return tables.take(index + starts.reshape(*tables.shape[:-1], 1))


def take_rows(table: np.ndarray, index: np.ndarray) -> np.ndarray:
    return table.take(index, 0)


def mix_rows(table: np.ndarray, cell: np.ndarray, weights: Sequence[Any]) -> np.ndarray:
    if len(cell) * table.shape[1] >= _LEAST_SPARSE:
        return csr_array(_compressed(cell, weights), (len(cell), len(table))) @ table
    terms = (weight[:, None] * table.take(cell + side, 0) for side, weight in enumerate(weights))
    return reduce(np.add, terms)


def deposit(
    entries: int, cell: np.ndarray, values: np.ndarray, weights: Sequence[Any] = (1,)
) -> np.ndarray:
    columns = values.shape[:-1]
    if values.size >= max(_LEAST_SPARSE, 3 * len(cell)):
        shares = csc_array(_compressed(cell, weights), (entries, len(cell)))
        return (shares @ values.reshape(-1, len(cell)).T).T.reshape(*columns, entries)
    sums = np.zeros(math.prod(columns) * entries, np.result_type(values, *weights))
    places = (np.arange(0, len(sums), entries)[:, None] + cell).ravel() if columns else cell
    for side, weight in enumerate(weights):
        np.add.at(sums[side:], places, (weight * values).ravel())
    return sums.reshape(*columns, entries)


def _compressed(cell: np.ndarray, weights: Sequence[Any]) -> tuple[np.ndarray, ...]:
    """The parts of a sparse matrix that has each row's weights from its `cell` on."""
    shape = (len(cell), len(weights))
    values, places = np.empty(shape, np.result_type(float, *weights)), np.empty(shape, np.int32)
    for side, weight in enumerate(weights):
        values[:, side], places[:, side] = weight, cell + side
    return values.ravel(), places.ravel(), np.arange(0, values.size + 1, shape[1], dtype=np.int32)


def sum_pairs(pairs: np.ndarray, first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """One matrix product with a table of the curves' products, which the subjects share."""
    first, second = first[:, :, None], second[:, None]
    table = np.concatenate([first * second, first[:-1] * second[1:] + first[1:] * second[:-1]])
    return np.tensordot(np.concatenate([pairs[0], pairs[1, ..., :-1]], -1), table, 1)


def sum_quadratic(middle: np.ndarray, sides: np.ndarray) -> np.ndarray:
    """A subject has few of a factor's levels, so with many levels most of its columns are 0."""
    columns, middle = sides.shape[2], middle.transpose(2, 0, 1)
    if columns < _LEAST_WIDE or (used := sides.any(1)).mean() > _MOST_USED:
        return (middle @ sides).reshape(-1, columns).T @ sides.reshape(-1, columns)
    total = np.zeros(columns**2, np.result_type(middle, sides))
    for matrix, own, mask in zip(middle, sides, np.asarray(used), strict=True):
        kept = np.flatnonzero(mask)
        own = own[:, kept]
        total[(kept[:, None] * columns + kept).ravel()] += (own.T @ matrix @ own).ravel()
    return total.reshape(columns, columns)


def add_up(terms: np.ndarray, axis: int = 0) -> np.ndarray:
    return terms.sum(axis)


def cummax(values: np.ndarray, axis: int, reverse: bool = False) -> np.ndarray:
    if reverse:
        return np.flip(cummax(np.flip(values, axis), axis), axis)
    return np.maximum.accumulate(values, axis)


def cummin(values: np.ndarray, axis: int, reverse: bool = False) -> np.ndarray:
    return -cummax(-values, axis, reverse)
