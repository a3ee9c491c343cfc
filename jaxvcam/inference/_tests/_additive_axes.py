"""The functions that the additive test is made of: orthonormal polynomials in each axis's rank.

The same functions make the directions and the corrections of the fitted curves. So a direction
that is orthogonal to those corrections is all but orthogonal to what smoothing has left out.
"""

from functools import partial
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from ...core import Data, Settings
from ...core._shared import Array, divide, harmonics, ops, orthonormalise, root, xp
from ._additive_plan import LINES, width

DEGREE, LEAST_DEGREE = 12, 2
_CELLS = 256  # a rank's resolution. One more cell, where all functions are 0, is for no value.
_ROWS_A_COLUMN, _SUBJECTS_A_COLUMN = 8, 4
_FIXED = 0.8  # of an axis's variance lies between subjects, if it counts as fixed within them


class Axes(NamedTuple):
    """Time, the covariates, the oblique lines, and then the columns of x."""

    cell: Int[Array, "axes rows"]
    table: Float[Array, "axes functions cells"]  # the constant first

    def at(self, functions: Int[np.ndarray, "functions 2"]) -> Float[Array, "functions rows"]:
        axis, which = functions.T
        return ops.take(self.table[axis, which], self.cell[axis])

    def polynomials(self, axis: int) -> Float[Array, "functions rows"]:
        return ops.take(self.table[axis, : 1 + DEGREE], self.cell[axis])


def products(values: Float[Array, "functions rows"], factors: Int[Array, "directions 4"]) -> Array:
    first, second, third, fourth = (ops.take_rows(values, own) for own in factors.T)
    return first * second * third * fourth


def make_axes(
    data: Data, settings: Settings, covariates: Float[Array, "rows covariates"], levels: tuple
) -> Axes:
    real, dtype, smooth = data.weight > 0, data.y.dtype, data.x.shape[1]
    values = xp.concatenate([data.time[None], covariates.T.astype(dtype), data.x.T])
    used = real & (values != np.inf)  # a term may leave rows out
    ranks = ops.vmap(_ranks)(values, used)
    size = 1 + max([DEGREE, *levels])
    cell, legendre = _cell(ranks, used), xp.asarray(_legendre(size), dtype)
    table = ops.vmap(partial(_orthonormal, legendre))(cell)
    if settings.period is not None:
        waves = harmonics(xp.asarray(np.arange(_CELLS + 1), dtype), xp.asarray(_CELLS, dtype), size)
        own = _cell(data.time / settings.period % 1, real)
        cell, table = ops.at(cell)[0].set(own), ops.at(table)[0].set(_orthonormal(waves, own))
    degree = _degrees(data, settings, (ranks - 0.5) * used, used)
    table = table * (np.arange(size) <= degree[:, None])[..., None]
    for axis, count in enumerate(levels, 1):
        if count:
            own = xp.where(real, xp.clip(values[axis], 0, count - 1), _CELLS).astype(cell.dtype)
            cell = ops.at(cell)[axis].set(own)
            table = ops.at(table)[axis].set(_indicators(own, count, size, dtype))
    lines = _lines(Axes(cell, table), levels, settings.period is not None, real)
    tables = xp.broadcast_to(legendre.T, (LINES, *table.shape[1:]))
    pairs, end = [(cell, _cell(lines, real)), (table, tables)], len(cell) - smooth
    return Axes(*(xp.concatenate([own[:end], more, own[end:]]) for own, more in pairs))


def _ranks(values: Float[Array, " rows"], used: Bool[Array, " rows"]) -> Array:
    """From 0 to 1, with ties at their middle."""
    ordered = ops.sort(xp.where(used, values, np.inf))
    both = xp.searchsorted(ordered, values) + xp.searchsorted(ordered, values, side="right")
    return divide(both.astype(values.dtype), 2 * used.sum(dtype=values.dtype))


def _cell(rank: Array, used: Array) -> Int[Array, " rows"]:
    return xp.where(used, xp.clip(rank * _CELLS, 0, _CELLS - 1), _CELLS).astype(np.int32)


def _mass(cell: Array, dtype: np.dtype) -> Float[Array, " cells"]:
    counts = ops.deposit(_CELLS + 1, cell, (cell < _CELLS).astype(dtype))
    return divide(counts, counts.sum())


def _orthonormal(columns: Float[Array, "cells functions"], cell: Array) -> Array:
    mass = _mass(cell, columns.dtype)
    return orthonormalise(columns, mass).T * (mass > 0)


def _legendre(size: int) -> Float[np.ndarray, "cells functions"]:
    """Orthonormal where there are no ties."""
    values = np.polynomial.legendre.legvander((2 * np.arange(_CELLS) + 1) / _CELLS - 1, DEGREE)
    return np.pad(values * np.sqrt(2 * np.arange(DEGREE + 1) + 1), ((0, 1), (0, size - 1 - DEGREE)))


def _indicators(cell: Array, count: int, size: int, dtype: np.dtype) -> Array:
    """Centred and scaled, so that their squared scores add up as those of any contrasts would."""
    mass, level = _mass(cell, dtype), np.arange(width(count))[:, None]
    own = mass[level]
    spread = root(own if count > 2 else own * (1 - own))
    table = divide((np.arange(_CELLS + 1) == level) - own, spread) * (mass > 0)
    return xp.pad(table, ((1, size - 1 - len(level)), (0, 0)))


def _degrees(data: Data, settings: Settings, centred: Array, used: Array) -> Int[Array, " axes"]:
    """The highest degrees that leave most of the rows, and of the subjects, for the test."""
    smooth, dtype = data.x.shape[1], centred.dtype
    curves = 1 + data.z.shape[1] + 2 * smooth - len(set(settings.constant))
    sums, rows = (ops.deposit(data.n_subjects, data.subject, v) for v in (centred, 1.0 * used))
    fixed = divide(sums**2, rows.astype(dtype)).sum(1) > _FIXED * (centred**2).sum(1)
    fixed = fixed & (np.arange(len(fixed)) > 0)
    by_rows = used[0].sum() // (_ROWS_A_COLUMN * max(curves, 1))
    sharing = xp.maximum(fixed[len(fixed) - smooth :].sum(), 1)
    by_subjects = (rows[0] > 0).sum() // (_SUBJECTS_A_COLUMN * sharing)
    return xp.clip(xp.where(fixed, xp.minimum(by_rows, by_subjects), by_rows), LEAST_DEGREE, DEGREE)


def _lines(axes: Axes, levels: tuple, cyclic: bool, real: Array) -> Float[Array, "lines rows"]:
    """About the rank along each. They are drawn once for all, so that no seed moves them."""
    counts = [1 + cyclic, *map(width, levels)]
    leads = np.array([(axis, 1 + k) for axis, count in enumerate(counts) for k in range(count)])
    drawn = np.random.RandomState(0).normal(size=(len(leads), LINES))
    slopes = xp.asarray(drawn / np.sqrt(np.repeat(counts, counts))[:, None], axes.table.dtype)
    along = ops.einsum("fl,fr->lr", slopes, axes.at(leads))
    spread = root((along**2).sum(1, keepdims=True) / real.sum(dtype=along.dtype))
    return ops.ndtr(divide(along, spread))
