"""The series test on the regression's own columns, so that it too allows for what is absorbed."""

from collections.abc import Iterator
from copy import copy
from typing import Any

import numpy as np
from scipy import sparse
from scipy.special import chdtrc

from .... import inference
from ._iteration import Point
from ._mean import Axis, Columns
from ._system import System, Weighting, inverse_root, unshrunk

_SMOOTH_TIMES, _TENSOR_TIMES, _SHAPES = 8, 4, 4  # the functions that an alternative is made of
_ORDERS = (0, 1, 2, 4, 8, np.inf)  # the nested sets, by a direction's order in time plus that in x
_UNITS_A_DIRECTION, _COVARIANCE_STEPS = 3, 3
_MOST_NUMBERS = 4_000_000

Block = tuple[Axis, np.ndarray]


def score_test(
    point: Point, null: str, hypotheses: list[set[int]], draws: int, seed: int, whiten: bool
) -> inference.SeriesTest:
    """Each hypothesis is that `null` holds for these terms, with the others left free."""
    each = [_test(draws, seed, *_scores(point, null, terms, whiten)) for terms in hypotheses]
    statistic, p_value, directions, drawn, units = map(np.array, zip(*each, strict=True))
    return inference.SeriesTest(statistic, p_value, directions, drawn.T, units)  # type: ignore[arg-type]


def _scores(point: Point, null: str, terms: set[int], whiten: bool) -> tuple[Any, ...]:
    """Under the null: the score, each unit's part and leverage, and the directions' orders."""
    study = point.study
    y, columns, penalty, orders = _null_model(point, null, terms)
    size, errors = len(penalty), copy(study.errors) if whiten else None
    alone = sparse.diags_array(point.working[1] ** 0.5)
    # A covariance that was learned without the null would make its residuals look too large.
    for remaining in range(_COVARIANCE_STEPS if errors else 0, -1, -1):
        weighting = Weighting(errors.root() @ alone if errors else alone, study.levels)
        information = (system := System(columns, weighting)).information
        floor = 1e-9 * np.maximum(np.diag(system.unabsorbed), system.unabsorbed[0, 0])
        usable = (np.diag(information) > floor)[:size]  # the rest have been absorbed
        matrix = (information[:size, :size] + np.diag(penalty)) * usable * usable[:, None]
        half = np.pad(inverse_root(matrix), ((0, len(orders)), (0, 0)))
        left = weighting.left(y - columns.times(half @ (system.score(weighting.left(y)) @ half)))
        if errors and remaining:
            errors.improve(system, left, half)
    apart = np.eye(len(floor))[:, size:] - half @ (half.T @ information[:, size:])
    new = np.diag(apart.T @ information @ apart) > floor[size:]
    apart, orders, leverage = apart[:, new], orders[new], np.zeros(len(study.units.sizes))
    first = apart[:, orders == orders.min(initial=np.inf)]
    first = first @ inverse_root(first.T @ information @ first)
    for units, rows in study.units.pieces(len(floor)):
        leverage[units] = ((system.dense(rows) @ first) ** 2).sum((1, 2))
    residuals = study.shrinkage * unshrunk(system, study.units, left, half, 0.5)
    return (
        system.score(left) @ apart,
        system.scores(study.units, residuals) @ apart,
        leverage,
        orders,
    )


def _null_model(point: Point, null: str, terms: set[int]) -> tuple[Any, ...]:
    """The response, the null's columns and then the alternative's, and their penalties and orders.

    The other terms are linearised at the fit.
    """
    mean = point.study.mean
    blocks, design = mean.blocks(point.coefficients), mean.design
    owners = [curve.term for curve in (*design.curves, *design.curves[design.plain :])]
    penalty = point.lighter() @ mean.roughness * point.dispersion
    y, kept, tried = point.working[0], list[tuple[Block, Any]](), list[tuple[Block, Any]]()
    for index, (block, own) in enumerate(zip(blocks, mean.own, strict=True)):
        shape = index >= len(design.curves)
        if owners[index] not in terms or (null == "product" and index >= design.plain):
            kept.append((block, penalty[own]))
            if shape:  # the two blocks of a product each hold all of it
                y = y + block[1] * block[0].read(block[0].basis @ point.coefficients[own])
        elif not shape:
            kept += _kept(point, null, index, penalty)
        if owners[index] in terms and not shape:
            tried += _tried(point, null, index)
    penalty = np.concatenate([np.zeros(0), *(own for _, own in kept)])
    columns = Columns.of([block for block, _ in kept + tried])
    return y, columns, penalty, np.concatenate([own for _, own in tried])


def _kept(point: Point, null: str, index: int, penalty: np.ndarray) -> Iterator[tuple[Block, Any]]:
    """What is left of an α's term under the null, with its penalty."""
    mean, design = point.study.mean, point.study.mean.design
    axis, own, term = mean.axes[index], mean.own[index], design.curves[index]
    if index >= design.plain:
        x, beta = mean.x[index - design.plain], penalty[mean.shapes[index - design.plain]]
        if null == "constant":
            yield (x, mean.z[0]), beta
        elif null == "linear":
            size = np.mean(
                x.read(x.basis @ point.coefficients[mean.shapes[index - design.plain]]) ** 2
            )
            least = point.noise / point.working[1].sum()
            yield (axis, x.read(x.basis[:, 0])), penalty[own] / (size + least)
    elif null == "constant":
        yield (mean.flat, mean.z[index]), penalty[own][:1]
    elif null == "product":  # a surface: the changes of its leading product
        curves = design.expanded[term.name]
        parts = np.array([point.coefficients[mean.own[k]] for k in curves])
        shape, _, course = np.linalg.svd(parts)
        yield (axis._replace(basis=axis.basis @ course[:1].T), mean.z[index]), np.zeros(1)
        if index == curves[0]:
            yield (axis, shape[:, 0] @ mean.z[curves]), penalty[own]


def _tried(point: Point, null: str, index: int) -> Iterator[tuple[Block, np.ndarray]]:
    """The alternative's functions of time, times each factor, with their orders."""
    mean, design = point.study.mean, point.study.mean.design
    axis, (name, _, picks) = mean.axes[index], design.curves[index]
    times = len(axis.roughness) if design.free_times else _SMOOTH_TIMES
    if index >= design.plain:
        x = mean.x[index - design.plain]
        factors = dict(enumerate(map(x.read, x.basis.T[: _SHAPES + (null == "linear")])))
        factors, times = {k: v for k, v in factors.items() if k or null != "linear"}, _TENSOR_TIMES
    elif name in design.expanded:
        factors, times = {picks[0]: mean.z[index]} if picks[0] < _SHAPES else {}, _TENSOR_TIMES  # type: ignore[operator, dict-item]
    else:
        factors = {0: mean.z[index]}
    functions = np.arange(null == "constant", min(times, len(axis.roughness)))
    for order, factor in factors.items():
        yield (axis.only(functions), factor), 1.0 * order + functions


def _test(
    draws: int,
    seed: int,
    total: np.ndarray,
    scores: np.ndarray,
    leverage: np.ndarray,
    orders: np.ndarray,
) -> tuple[Any, ...]:
    """The least likely χ² of the sets, against that when units' scores change sign at random."""
    count, orders = len(scores), orders - orders.min(initial=np.inf)
    if not len(orders):  # all that the null restricts has been absorbed
        return 0.0, 1.0, 0, np.zeros(draws), count
    sizes = {int(np.sum(orders <= most)) for most in _ORDERS}
    sizes = {size for size in sizes if size == min(sizes) or _UNITS_A_DIRECTION * size <= count}
    chosen = [np.argsort(orders, kind="stable")[:size] for size in sorted(sizes)]
    every = np.vstack([total, scores])
    sets = [every[:, own] @ inverse_root(scores[:, own].T @ scores[:, own]) for own in chosen]
    random, ranks = np.random.default_rng(seed), np.array([[own.shape[1]] for own in sets])

    def squares(signs: np.ndarray) -> np.ndarray:
        return np.array([((signs @ own[1:]) ** 2).sum(1) for own in sets])

    pieces = np.array_split(np.arange(draws), -(-draws * count // _MOST_NUMBERS))
    drawn = [squares(random.choice([-1.0, 1.0], (len(piece), count))) for piece in pieces]
    every = np.hstack([[[own[0] @ own[0]] for own in sets], *drawn])
    tails = chdtrc(np.maximum(ranks, 1), every)
    best, least = tails.argmin(0), tails.min(0)
    statistics = every[best, np.arange(draws + 1)]
    p_value = np.mean(least <= least[0] * (1 + 1e-9))
    units = leverage.sum() ** 2 / (leverage @ leverage)
    return statistics[0], p_value, ranks[best[0], 0], statistics[1:], units
