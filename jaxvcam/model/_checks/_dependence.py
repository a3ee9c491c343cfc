"""Effects that depend on how a subject's rows are weighted: alone, across visits, or within."""

from collections.abc import Iterator
from functools import cached_property
from typing import Any

import numpy as np

from ..._design import as_products, interp
from ._plain import MATTERS, Doubt, Gaps, Plain, apart, centred, chance, sums
from ._runs import compared

_CHANCE = 0.01  # for all the columns that vary within subjects, and half that for the rest
_MATTERS_FIXED = 0.7  # standard errors, for a gap that should be 0
_SKEWED = 10  # on a logit or log link the residuals are skewed, and a paired p-value too small
_VARIES = 1e-3  # the share of a column's variance that must lie within subjects


class Levels:
    """The gaps over all times: in the mean, then in each column's slope."""

    def __init__(self, plain: Plain) -> None:
        inputs, self.curves = as_products(plain.state.design, plain.inputs)
        self._plain, self._raw = plain, inputs.covariates()
        self._centred = centred(self._raw, plain.bin, plain.weight)
        self._columns = np.vstack([np.ones(len(plain.bin)), apart(self._centred, plain.weight)])
        self.gaps = plain.slopes(self._columns, plain.residual)

    @cached_property
    def varies(self) -> np.ndarray:
        """Whether each column changes within subjects."""
        within = centred(self._raw, self._plain.subject, self._plain.weight)
        return np.r_[False, (within**2).sum(1) > _VARIES * (self._centred**2).sum(1)]

    def names(self, chosen: np.ndarray) -> list[str]:
        terms = self._plain.state.design.formula.terms
        return list(dict.fromkeys(terms[self.curves[k].term].name for k in np.flatnonzero(chosen)))

    def fitted(self, k: int) -> float:
        """What least squares finds in the fitted values."""
        weighted = self._columns[k] * self._plain.weight
        return weighted @ self._plain.linear.link / (weighted @ self._columns[k])

    def moved(self, among: np.ndarray) -> np.ndarray:
        """Which of these gaps matter and are more than chance."""
        gaps, matters = self.gaps, self._plain.relative(self.gaps) > MATTERS
        matters = among & matters & (gaps.freedom > 3)
        found = chance(gaps.size, gaps.se**2, gaps.freedom)
        if matters.any() and self._plain.whole:
            # The two results share much of their error, so their gap varies less than either.
            linked = not self._plain.state.design.family.additive
            for k in np.flatnonzero(matters)[:, None]:
                correction, parts = self._jackknife(k[0])
                variance = ((gaps.parts[:, k[0]] + parts) ** 2).sum(keepdims=True)
                paired = chance(gaps.size[k] - correction, variance, gaps.freedom[k])
                found[k] = np.minimum(found[k], paired * (_SKEWED if linked else 1))
        fixed = among & self._fixed() & (self._plain.relative(gaps) > _MATTERS_FIXED)
        alike = np.where(self.varies, self.varies.sum(), 2 * (~self.varies).sum())
        return fixed | (matters & (found * alike < _CHANCE))

    def within(self) -> Gaps:
        """As `gaps`, with a constant for each subject."""
        plain = self._plain
        columns = np.vstack([self._centred * self.varies[1:, None], plain.residual])
        columns = centred(columns, plain.subject, plain.weight)
        slopes = np.vstack([0 * plain.residual, apart(columns[:-1], plain.weight)])
        return plain.slopes(slopes, columns[-1])

    def _fixed(self) -> np.ndarray:
        """Where chance plays no part: weighting cannot improve the means of complete curves."""
        plain, design = self._plain, self._plain.state.design
        complete = (
            np.mean(np.bincount(plain.subject * (plain.bin.max() + 1) + plain.bin) > 0) > 0.97
        )
        groups = not (design.constant or design.smooth or design.bases or self.varies.any())
        return np.full(len(self.curves), complete and groups and plain.whole)

    def _jackknife(self, k: int) -> tuple[float, np.ndarray]:
        """What the bias correction adds to `fitted`, and how that changes without each group."""
        plain, state = self._plain, self._plain.state
        (time, z, x), curves, jack = plain.inputs, state.curves, state.jackknife
        loading = self._columns[k] * plain.weight
        loading = loading / (loading @ self._columns[k])
        factors = [1, *z.T, *map(interp, x.T, curves.x, curves.beta)]
        by_alpha = [_at_nodes(time, curves.time, loading * factor) for factor in factors]
        alphas = (np.interp(time, curves.time, own) for own in curves.alpha[state.design.plain :])
        by_beta = list(map(_at_nodes, x.T, curves.x, (loading * alpha for alpha in alphas)))

        def value(alpha: Any, beta: Any) -> np.ndarray:
            in_x = np.reshape(by_beta, curves.beta.shape)
            return np.tensordot(alpha, by_alpha, 2) + np.tensordot(beta, in_x, 2)

        centre, fit, slots = (
            value(c.alpha, c.beta) for c in (jack.centre, curves, jack.replicates)
        )
        without = slots[state.problem.by_unit[1]]
        group = np.arange(len(without)) % plain.groups
        return centre - fit, sums(group, (without - without.mean())[None], plain.groups)[:, 0]


def weighting_doubts(plain: Plain, explained: bool, chosen: bool) -> Iterator[Doubt]:
    """Where another cause has `explained` a gap, only a trend within subjects is news."""
    state = plain.state
    if not state.repeated or state.problem.correlation == "independent":
        return
    levels = Levels(plain)
    if state.estimator.weights_across_visits:
        if (moved := levels.moved(levels.varies | (not explained))).any():
            yield Doubt(_moved(plain, levels, moved), urgent=not chosen)
    elif levels.varies.any() and not (explained or state.design.formula.lags_response):
        yield from _within(plain, levels)


def _moved(plain: Plain, levels: Levels, moved: np.ndarray) -> str:
    trending = moved & levels.varies
    k = int((plain.relative(levels.gaps) * (trending if trending.any() else moved)).argmax())
    what = f"the slope in {levels.curves[k].name}" if k else f"the {plain.state.aim}"
    both = compared(levels.fitted(k), levels.gaps.size[k], levels.gaps.se[k])
    if not trending.any():
        return (
            f"Weighting across visits has moved the fit: over all times, {what} is {both}. Trust "
            "the second, and pass correlation='independent', unless subjects miss visits because "
            "of earlier responses."
        )
    return (
        f"The residuals still trend with {' and '.join(levels.names(trending))}, so weighting "
        f"across visits has moved the fit: {what} is {both}. This fit leans on changes from one "
        "visit to the next. They mislead if an effect builds up slowly or differs within and "
        "between subjects, or if the covariate reacts to earlier responses. For the effect "
        "across the population, trust the second, and pass correlation='independent'. To fit both "
        "effects, also use within() and between()."
    )


def _within(plain: Plain, levels: Levels) -> Iterator[Doubt]:
    pooled, within = levels.gaps, levels.within()
    gaps = within._replace(size=within.size - pooled.size, parts=within.parts - pooled.parts)
    found = chance(gaps.size, gaps.se**2, np.minimum(within.freedom, pooled.freedom))
    size = plain.relative(pooled._replace(size=gaps.size)) * (within.reach > 1e-6 * pooled.reach)
    differs = (size > MATTERS) & (found * levels.varies.sum() < _CHANCE) & levels.varies
    if differs.any():
        k = int((size * differs).argmax())
        both = compared(levels.fitted(k), within.size[k], within.se[k])
        yield Doubt(
            f"The effect of {' and '.join(levels.names(differs))} within subjects differs from "
            f"that between them: the slope in {levels.curves[k].name} is {both} with a constant "
            "for each subject. Trust this fit for how rows compare across the population, and not "
            "for what a change does to one subject. To fit both, use within() and between()."
        )


def _at_nodes(values: np.ndarray, nodes: Any, loading: np.ndarray) -> np.ndarray:
    """The weights on a curve's nodes that give the sum of `loading` times the curve at `values`."""
    cell, share = np.divmod(interp(values, nodes, np.arange(len(nodes))), 1)
    cell, size = cell.astype(int), len(nodes) + 1
    both = np.bincount(cell, loading * (1 - share), size) + np.bincount(
        cell + 1, loading * share, size
    )
    return both[:-1]
