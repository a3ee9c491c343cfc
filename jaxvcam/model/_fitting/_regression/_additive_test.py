"""The additive test's scores on the regression's own system, which allows for what is absorbed."""

from typing import Any

import numpy as np
from scipy import sparse

from .... import core, inference
from ...._design import or_else
from ...._runtime import direct, random_key
from ....core._shared import within_limit
from ....inference._tests import (
    MOST_SIGNS,
    Axes,
    Sums,
    judge,
    leverage_power,
    make_axes,
    make_plan,
    products,
)
from .._estimator import Covariates
from ._iteration import Point
from ._mean import Axis, Columns
from ._system import System, Weighting, indicators, inverse_root, unshrunk

_MOST_NUMBERS = 4_000_000  # in the directions that are held at once
_CHUNK = 128


def additive_test(
    point: Point, covariates: Covariates, draws: int, seed: int, whiten: bool
) -> inference.AdditiveTest:
    """As `inference.additive_test`, with the fit's own covariance."""
    study, problem = point.study, point.study.mean.problem
    inputs, units = problem.sample.inputs, study.units
    rows = (inputs.time, study.y, inputs.z, inputs.x, units.codes, problem.weight, len(units.sizes))
    values, levels, free = covariates
    axes = direct(make_axes, direct(core.Data, *rows), problem.settings, values, levels)
    plan: Any = make_plan(levels, free)
    weighting = _weighting(point, whiten)
    system = System(_tangent(point, axes), weighting)
    usable = np.diag(system.information) > 1e-9 * np.diag(system.unabsorbed)
    half = inverse_root(system.information * usable * usable[:, None]) * usable[:, None]
    fit = half @ (system.score(weighting.left(point.residual)) @ half)
    left = weighting.left(point.residual - system.columns.times(fit))
    power = direct(leverage_power, or_else(problem.sample.extras.weights, 1, len(left)))
    grown = study.shrinkage * unshrunk(system, units, left, half, power)
    signs = indicators(units.codes[None] % MOST_SIGNS).T
    shared = indicators(np.arange(len(units.sizes))[None] % MOST_SIGNS).T
    by_sign, spanned = signs.multiply(grown).tocsr(), shared @ system.scores(units, grown) @ half

    def along(factors: np.ndarray) -> tuple[np.ndarray, ...]:
        used, places = np.unique(factors, return_inverse=True)
        functions = direct(axes.at, plan.functions[used])
        directions = direct(products, functions, places.reshape(factors.shape)).T
        own = weighting.left(directions)
        scores = by_sign @ own - spanned @ (system.score(own.T) @ half).T
        return left @ own, scores.T, ((by_sign @ (weighting.root @ directions)) ** 2).sum(0)

    pieces = min(-(-len(plan.factors) * len(left) // _MOST_NUMBERS), len(plan.factors))
    found: Any = zip(*map(along, np.array_split(plan.factors, pieces)), strict=True)
    sums, link = direct(Sums, *map(np.concatenate, found)), point.working[0] - point.residual
    return direct(judge, random_key(seed), plan, axes, link, sums, draws, _CHUNK)


def _weighting(point: Point, whiten: bool) -> Weighting:
    """With no unit's weight far above the others'."""
    study, weight = point.study, point.working[1]
    codes = study.units.codes
    root = sparse.diags_array(
        (weight * direct(within_limit, np.bincount(codes, weight))[codes]) ** 0.5
    )
    return Weighting(study.errors.root() @ root if whiten and study.errors else root, study.levels)


def _tangent(point: Point, axes: Axes) -> Columns:
    """The smooth changes of each curve, in the functions that the directions are made of."""
    mean, blocks = point.study.mean, []
    curves = len(mean.design.curves)
    for index, (axis, factor) in enumerate(mean.blocks(point.coefficients)):
        if index >= curves or not (axis is mean.flat or mean.design.free_times):
            own = index - len(mean.axes) if index >= curves else 0
            table = np.pad(axes.table[own, bool(own) :].T, ((0, 1), (0, 0)))
            table = table[:, table.any(0)]
            axis = Axis(np.asarray(axes.cell[own]), 0 * factor, table, np.zeros(table.shape[1]))
        blocks.append((axis, factor))
    return Columns.of(blocks)
