"""From the subjects' scores along the additive test's directions to its p-values."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from ...core._shared import Array, divide, jitter, ops, root, xp
from ._additive_axes import Axes
from ._additive_plan import Plan
from ._bootstrap import p_values, wild_bootstrap
from ._series_units import effective_units

MOST_SIGNS = 512  # more subjects than this share them, which bounds the bootstrap's time and memory
_SPANNED = 1e-3  # the model spans a direction if it leaves less than this share of its variance


class AdditiveTest(NamedTuple):
    """The result of `additive_test`. The whole model is first, then each projection.

    Attributes:
        statistic: the largest of the sets' z |z| + 2 log(share of the level), where z is a set's
            χ² as a normal score. It is -inf where the model spans every direction.
        p_value: how often the whole model's statistic is as large in a draw. So a projection's
            p-value allows for all the others.
        directions: the number in the set at which the statistic is reached.
        axes: those of each projection, filled up with -1: 0 for time, and k for the k-th covariate.
        drawn: the whole model's statistic in each draw.
        units: the effective number of subjects, or of the groups of them that share a sign.
    """

    statistic: Float[Array, " hypotheses"]
    p_value: Float[Array, " hypotheses"]
    directions: Int[Array, " hypotheses"]
    axes: Int[Array, "hypotheses 4"]
    drawn: Float[Array, " draws"]
    units: Float[Array, ""]


class Sums(NamedTuple):
    """Of the weighted residuals times each direction, less what the model spans of it."""

    total: Float[Array, " directions"]
    by_sign: Float[Array, "directions signs"]  # with what the fit took from the residuals put back
    whole: Float[Array, " directions"]  # the sum of those squared, had nothing been spanned


def judge(
    key: Array, plan: Plan, axes: Axes, link: Array, sums: Sums, draws: int, chunk: int
) -> AdditiveTest:
    """Compare the least likely set with that of each draw. `link` is the fit at the rows."""
    mix = _fitted_pairs(plan, axes, link)
    total, scores = _scores(sums)
    total = xp.append(total, (mix * total).sum())
    scores = xp.concatenate([scores, ops.einsum("d,ds->s", mix, scores)[None]])
    squares, dtype = (scores**2).sum(1), scores.dtype

    def by_set(values: Float[Array, "directions ..."]) -> Float[Array, "sets ..."]:
        return xp.concatenate([values[members].sum(1) for members in plan.members])

    mean = by_set(squares)
    spread = xp.concatenate([_relative_variance(scores[members]) for members in plan.members])
    spread, usable, kind = xp.maximum(spread / 9, jitter(dtype)), mean > 0, plan.kind.astype(dtype)
    alike = ops.einsum("k,ks->s", (kind * usable).sum(1), kind)
    handicap = 2 * xp.log(plan.share.astype(dtype) / xp.maximum(alike, 1))

    def sets(totals: Float[Array, "directions draws"]) -> Float[Array, "draws sets"]:
        cube = divide(by_set(totals**2).T, mean) ** (1 / 3)  # as Wilson and Hilferty's
        normal = xp.maximum((cube - 1 + spread) / xp.sqrt(spread), -3)
        return xp.where(mean <= 0, -np.inf, normal * xp.abs(normal) + handicap)

    def statistics(signs: Array) -> Array:
        return sets(ops.einsum("ds,bs->db", scores, signs.astype(dtype))).max(1, keepdims=True)

    observed = sets(total[:, None])[0]
    own = xp.take_along_axis(xp.asarray(plan.sets), observed[plan.sets].argmax(1)[:, None], axis=1)
    best = xp.concatenate([observed.argmax()[None], own[:, 0]])
    drawn = wild_bootstrap(key, statistics, scores.shape[1], draws, chunk)
    units = effective_units(divide(scores**2, squares[:, None]).sum(0)[None])[0]
    statistic, count = observed[best], by_set(1 * (squares > 0))[best]
    p_value = p_values(statistic, drawn)
    return AdditiveTest(statistic, p_value, count, xp.asarray(plan.axes), drawn[:, 0], units)


def leverage_power(weights: Float[Array, "*rows"]) -> Array:
    """The p for which (1 - h)^-p makes up for what a fit with leverage h takes from a residual.

    It is Bell and McCaffrey's ½ if the sampling weights are equal. A heavy row gets little noise
    back from the others, so it rises to 1 as the variance comes to rest on such rows.
    """
    return 1 - (weights**2).sum() ** 2 / (2 * weights.sum() * (weights**3).sum())


def _scores(sums: Sums) -> tuple[Float[Array, " directions"], Float[Array, "directions signs"]]:
    """The totals and their parts. No total is beyond every draw, however few the subjects."""
    total, values, whole = sums
    squares, added = (values**2).sum(1), values.sum(1)
    lacking = (total - added) * (xp.abs(total) > xp.abs(added))
    values = values + divide(lacking, squares)[:, None] * values**2
    scale = (squares > _SPANNED * whole) / root(whole.mean())
    return total * scale, values * scale[:, None]


def _fitted_pairs(plan: Plan, axes: Axes, link: Array) -> Float[Array, " directions"]:
    """The mix that is the sum of the products of each two covariates' effects, as in Tukey's test.

    That is what the square of the fit adds to it, and so where a wrong link shows first.
    """
    axis, which = plan.functions.T
    count, cells = axis[plan.factors[plan.paired]].max(initial=0) + 1, axes.table.shape[2]
    sums = ops.vmap(lambda cell: ops.deposit(cells, cell, link))(axes.cell[:count])
    effects = (axes.table[axis, which] * sums[np.minimum(axis, count - 1)]).sum(1)
    effects = effects * (axis > 0) * (axis < count)
    effects = divide(effects, xp.abs(effects).max())
    return effects[plan.factors[:, 0]] * effects[plan.factors[:, 1]] * plan.paired


def _relative_variance(scores: Float[Array, "sets directions signs"]) -> Float[Array, " sets"]:
    """That of a set's sum of squares when the signs are flipped, over its squared mean."""
    scores = divide(scores, root((scores**2).sum((1, 2), keepdims=True)))
    short = scores if scores.shape[1] < scores.shape[2] else scores.swapaxes(1, 2)
    pairs = (ops.einsum("kis,kjs->kij", short, short) ** 2).sum((1, 2))
    return 2 * (pairs - ((scores**2).sum(1) ** 2).sum(1))
