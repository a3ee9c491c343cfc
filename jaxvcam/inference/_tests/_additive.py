"""The test of a fitted model against any function of its covariates and time, by projections."""

from dataclasses import replace

import numpy as np
from jaxtyping import Float

from ...core import Curves, Data, ErrorModel, Family, Settings, working_data
from ...core._efficient import Weighted, apply_inverse, relative_spread
from ...core._shared import (
    Array,
    ArrayLike,
    Binned,
    Rows,
    divide,
    jit,
    less_offset,
    occupied,
    ops,
    predict,
    root,
    within_limit,
    xp,
)
from ._additive_axes import Axes, make_axes, products
from ._additive_plan import Plan, make_plan
from ._additive_sets import MOST_SIGNS, AdditiveTest, Sums, judge, leverage_power
from ._additive_tangent import Tangent, solved
from ._series_fits import prepare, whitened
from ._series_units import capped, tempered

MOST_LEVELS = 24
_AT_ONCE = 256  # directions
_LEVERAGE_TERMS = 8  # of the series for (1 - h)^(-1/2). At h = 0.5 it is then right to 0.1%.


@jit("settings", "levels", "free", "whiten", "draws", "chunk")
def additive_test(
    key: Array,
    data: Data,
    curves: Curves,
    settings: Settings = Settings(),
    *,
    family: Family | None = None,
    covariates: ArrayLike | None = None,
    levels: tuple[int, ...] | None = None,
    free: tuple[tuple[int, ...], ...] | None = None,
    whiten: bool = True,
    draws: int = 999,
    chunk: int = 128,
) -> AdditiveTest:
    """Test that the mean has the model's form, in time linear in the rows.

    The curves' residuals are scored along small sets of directions, each in a projection of the
    covariates and time. Every direction is first made orthogonal to all smooth changes of the
    curves, so that neither their error nor their bias moves its score. The statistic is that of
    the least likely set, and a draw flips the signs of the subjects' scores.

    Args:
        key, whiten, draws, chunk: as in `series_test`.
        data, curves, settings: the rows, and a fit of them by any method.
        family: as the fit left it. By default the curves are those of the mean itself.
        covariates: what the mean may depend on besides time, with a row for each of the data's.
            By default they are the columns of z, then those of x.
        levels: for each covariate, 0 if it is a number, or else how many codes from 0 it takes.
        free: the sets of axes of which the model allows any function, with 0 for time and k for
            the k-th covariate. By default they are time alone, unless the intercept is constant,
            and each column of x alone, unless `covariates` are given.
    """
    if covariates is None:
        covariates, first = xp.concatenate([data.z, data.x], axis=1), 1 + data.z.shape[1]
        own = tuple((first + k,) for k in range(data.x.shape[1]))
    else:
        covariates, own = xp.asarray(covariates), ()
    if covariates.ndim != 2 or len(covariates) != len(data.y):
        raise ValueError("covariates must be a matrix with a row for each of the data's")
    levels = covariates.shape[1] * (0,) if levels is None else levels
    if len(levels) != covariates.shape[1] or not all(0 <= n <= MOST_LEVELS for n in levels):
        raise ValueError(f"levels needs a count from 0 to {MOST_LEVELS} for each covariate")
    free = own + ((0,),) * (0 not in settings.constant) if free is None else free
    if (plan := make_plan(levels, free)) is None:
        raise ValueError("the model already allows any function of its covariates and time")
    binned, bases = prepare(data, settings)
    link, blocks = _linearised(data, binned, curves, family)
    axes = make_axes(data, settings, covariates, levels)
    cells = axes.cell.reshape(len(axes.cell), *blocks.y.shape).swapaxes(0, 1)
    tangent = Tangent.of(binned, curves, axes.table, (blocks, cells))
    tangent, residuals = tangent.refitted((counted := capped(blocks), cells))
    errors, weighted = whitened(blocks, counted, bases.time, residuals, whiten)
    if blocks.sampling is not None:
        weighted = tempered(weighted, within_limit(ops.map(_mean_weight, blocks)))
    signs = (data.subject % MOST_SIGNS).reshape(blocks.y.shape)
    sums = _sums(plan, tangent, errors, (weighted, cells, signs), min(data.n_subjects, MOST_SIGNS))
    return judge(key, plan, axes, link, sums, draws, chunk)


def _linearised(
    data: Data, binned: Binned, curves: Curves, family: Family | None
) -> tuple[Float[Array, " rows"], Rows]:
    """The fit, and the rows of a weighted linear model for what it leaves."""
    real, shape = data.weight > 0, binned.blocks.y.shape
    link = predict(curves, data.time, data.z, data.x).astype(data.y.dtype) * real
    residual, trials = (less_offset(data) - link) * real, binned.blocks.counted.ravel()
    if family is not None and not family.least_squares:
        spread = xp.ones_like(link)
        if family.standardised:  # as in the fit, a row counts as its density at the curves says
            spread = relative_spread(binned, residual.reshape(shape), family.window).ravel()
            data = replace(data, y=data.y + residual * (1 / spread - 1))
        data = working_data(data, curves, family)
        residual = (data.y - link) * spread * real
        trials = data.trials / spread**2  # type: ignore[operator]
    trials = trials * real.sum(dtype=link.dtype) / trials.sum()
    residual = divide(residual, root((trials * residual**2).sum() / trials.sum()))
    blocks = replace(binned.blocks, y=residual.reshape(shape), trials=trials.reshape(shape))
    return link, occupied(blocks)


def _mean_weight(rows: Rows) -> Float[Array, " subjects"]:
    weights = rows.sampled(rows.sampled(rows.counted))
    return divide(rows.by_subject(weights), rows.by_subject(rows.counted))


def _sums(plan: Plan, tangent: Tangent, errors: ErrorModel, blocks: tuple, signs: int) -> Sums:
    """Fit the tangent by generalised least squares, and score what it leaves."""

    def gram(block: tuple[Weighted, Array, Array]) -> Array:
        (rows, posterior), cell, _ = block
        design = xp.concatenate([tangent.at(rows, cell), rows.y[None]])
        return ops.einsum("ir,jr->ij", design[:-1], apply_inverse(errors, rows, posterior, design))

    half, fit = solved(ops.sum_blocks(gram, blocks))
    rows, count = blocks[0].rows, len(plan.factors)
    power = leverage_power(rows.sampled(rows.sampled((rows.weight > 0).astype(fit.dtype))))
    pieces = np.resize(plan.factors, (-(-count // _AT_ONCE), _AT_ONCE, plan.factors.shape[1]))

    def scores(block: tuple[Weighted, Array, Array]) -> tuple[Array, ...]:
        (rows, posterior), cell, sign = block
        design = ops.einsum("kc,cr->kr", half, tangent.at(rows, cell))
        residual = rows.y - ops.einsum("k,kr->r", fit, design)
        weighted = apply_inverse(errors, rows, posterior, xp.concatenate([design, residual[None]]))

        def unshrink(index: Array, found: Array) -> Array:
            """(I - H_ii)^-power r_i, by Horner's rule."""
            pull = ops.take(rows.by_subject(weighted[:-1] * found), rows.subject)
            ratio = 1 - (1 - power) / xp.asarray(_LEVERAGE_TERMS - index, found.dtype)
            return residual + ratio * (design * pull).sum(0)

        grown = ops.fori_loop(0, _LEVERAGE_TERMS, unshrink, residual)
        grown = apply_inverse(errors, rows, posterior, grown[None])

        def along(values: Array) -> tuple[Array, Array]:
            by_sign = ops.deposit(signs, sign, values * grown)
            return ops.einsum("dr,kr->dk", values, weighted), by_sign

        functions = ops.stored(Axes(cell, tangent.table).at(plan.functions))
        found = ops.map(lambda factors: along(products(functions, factors)), pieces)
        return *found, (design * weighted[-1]).sum(1), ops.deposit(signs, sign, design * grown)

    across, whole, *spanned = ops.sum_blocks(scores, blocks)
    across, whole = (values.reshape(-1, values.shape[-1])[:count] for values in (across, whole))
    return Sums(
        total=across[:, -1] - ops.einsum("dk,k->d", across[:, :-1], spanned[0]),
        by_sign=whole - ops.einsum("dk,ks->ds", across[:, :-1], spanned[1]),
        whole=(whole**2).sum(1),
    )
