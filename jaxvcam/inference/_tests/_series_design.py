"""The linear model behind the series test, and where each hypothesis sits in it.

A column is a function of a covariate times a function of time, each from an orthonormal spline
basis that starts smooth. Every term has one lead function: 1, z, or for a smooth term x itself
(null "linear") or its fitted β (null "constant"). Leads are multiplied by all the functions of
time, and a smooth term's other functions by the first three.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from ...core._shared import (
    MOST_DETAIL,
    Array,
    Bases,
    Rows,
    design_owners,
    divide,
    knot_ladder,
    ops,
    orthonormalise,
    read,
    root,
    rungs,
    xp,
)
from ._bootstrap import Null

# JAX caches a constant's conversion, so 64 bits would break a program that uses both precisions.
_RUNG = rungs(knot_ladder(MOST_DETAIL)).astype(np.int32)
_SLOW_TIMES = 3
_ROWS_PER_COLUMN = 3

# The nested sets of directions: up to these functions of time, or of a covariate. A basis with
# more detail adds a set for each of its further rungs.
_TIME_LEVELS = (2, 4, 6, 10, 18, 34, 66, 130)
_X_LEVELS = (1, 2, 5, 9, 17, 33, 65, 129)
_LOW_ORDERS = 3
LEVELS = len(_X_LEVELS) + 2


class Columns(NamedTuple):
    """For each column, its factors and the α curve that it belongs to."""

    covariate: Int[np.ndarray, " columns"]  # the row of `Rows.design`
    order: Int[np.ndarray, " columns"]  # which function of the covariate; the lead is 0
    time: Int[np.ndarray, " columns"]
    owner: Int[np.ndarray, " columns"]

    def at(self, rows: Rows, bases: Bases) -> Float[Array, "columns rows"]:
        """The design matrix, with 0 for padding."""
        time = read(bases.time.T, rows.cell[0], rows.share[0]) * (rows.weight > 0)
        return rows.design(bases.x)[self.covariate] * time[self.time]

    def only(self, kept: Bool[np.ndarray, " columns"]) -> "Columns":
        return Columns(*(part[kept] for part in self))

    def outside(self, null: Null) -> Bool[np.ndarray, " columns"]:
        """The columns that `null` would remove."""
        return {"constant": self.time, "zero": self.owner}.get(null, self.order) > 0

    def level(self, null: Null) -> Int[np.ndarray, " columns"]:
        """The first set of directions that holds each column, or `LEVELS` if none does."""
        if null == "constant":
            # An effect that changes sign leaves the null fit no β, so polynomials come last.
            others = np.where(self.order <= _LOW_ORDERS, LEVELS - 1, LEVELS)
            return np.where(self.order == 0, np.searchsorted(_TIME_LEVELS, self.time), others)
        if null == "zero":  # a level and a trend come first, and then both kinds of bend
            by_time = np.searchsorted((1, *_TIME_LEVELS[1:]), self.time)
            return by_time + np.searchsorted((0, *_X_LEVELS[1:]), self.order)
        # α averages 1, so a bend in β shows in the average over time. That is looked at first.
        by_x = np.searchsorted(_X_LEVELS, self.order)
        return np.where(self.time == 0, by_x, len(_X_LEVELS) + (by_x > 1) + (by_x > 3))


def all_columns(plain: int, bases: Bases, constant: tuple[int, ...], full: int = 1) -> Columns:
    """The columns of the largest model. A term's first `full` functions meet all those of time."""
    (smooth, _, splines), in_time = bases.x.shape, bases.time.shape[1]
    owners = design_owners(plain, smooth, splines)
    orders = np.r_[np.zeros(plain, int), np.repeat(np.arange(splines), smooth)]
    times = np.where(np.isin(owners, constant), 1, np.where(orders < full, in_time, _SLOW_TIMES))
    covariate, time = np.nonzero(np.arange(in_time) < times[:, None])
    return Columns(covariate, orders[covariate], time, owners[covariate])


def affordable(bases: Bases, columns: Columns, rows: Array) -> Bases:
    """The bases with their finer functions set to 0, as far as there are too few rows for them."""
    rung = np.maximum(_RUNG[columns.time], _RUNG[1 + columns.order])
    sizes = np.cumsum(np.bincount(rung, minlength=_RUNG[-1] + 1))
    kept = (_ROWS_PER_COLUMN * sizes[1:] <= rows).sum() >= _RUNG
    return Bases(bases.time * kept[: bases.time.shape[1]], bases.x * kept[1 : 1 + bases.x.shape[2]])


def by_frequency(bases: Bases, mass: Float[Array, " nodes"]) -> Bases:
    """Turn the time basis, within its span, into the nearest thing to cosines of time's rank.

    Cosines are the functions of least slope for their size, and so the first ways to look for
    a curve that is not constant.
    """
    rank = xp.cumsum(mass) - mass / 2
    cosines = xp.cos(np.pi * rank[:, None] * np.arange(bases.time.shape[1], dtype=mass.dtype))
    nearest = ops.einsum(
        "gl,lk->gk", bases.time, ops.einsum("gl,gk->lk", bases.time, mass[:, None] * cosines)
    )
    return bases._replace(time=orthonormalise(nearest, mass))


def led_by(bases: Bases, beta: Float[Array, "smooth splines"]) -> Bases:
    """Turn each covariate's basis to start with that β, and then to go from smooth to rough."""
    splines = beta.shape[1]

    def turn(beta: Array) -> Array:
        first = ops.at(divide(beta, root((beta**2).sum())))[0].add(1.0 * ~beta.any())
        # The function that β leans on most gives way to it.
        kept = np.arange(splines - 1, dtype=np.int32)
        rest = xp.eye(splines, dtype=beta.dtype)[:, kept + (kept >= xp.argmax(xp.abs(first)))]
        return orthonormalise(xp.column_stack([first, rest]), xp.ones_like(beta))

    return bases._replace(x=ops.einsum("kgi,kij->kgj", bases.x, ops.vmap(turn)(beta)))
