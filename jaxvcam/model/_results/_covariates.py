"""What a fitted mean may depend on, and which functions of that its terms already allow."""

import math
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from ..._terms import Factor, Role, Term
from ...inference._tests import MOST_LEVELS
from ...tables import DataError
from .._fitting import Covariates, State
from .._support import fitted_values


class _Column(NamedTuple):
    name: str
    values: np.ndarray
    levels: int  # 0 for a number


def covariates(state: State, terms: Iterable[Term]) -> tuple[list[str], Covariates]:
    """Those of these terms, with the name of time and then of each."""
    design, known = state.design, fitted_values(state.design, state.sample)
    stands_for = _stand_ins(state, known)
    used = dict.fromkeys(f for term in terms for factor in term.factors for f in stands_for[factor])
    found = {f.name: _column(f, known[f.written()], f in design.levels) for f in used}
    columns = [found[name] for name in sorted(found)]  # so the formula's order does not matter
    names = [design.time, *(column.name for column in columns)]

    def axes(factors: Iterable[Factor]) -> set[int]:
        own = {f.name for factor in factors for f in stands_for[factor]}
        return {axis for axis, name in enumerate(names) if axis and name in own}

    free = [axes(factors) | ({0} if timed else set()) for factors, timed in _free(state, known)]
    if not design.formula.terms[0].constant:
        time = state.sample.inputs.time
        free.append({0} | {k for k, one in enumerate(columns, 1) if _follows(one.values, time)})
    values = np.reshape([column.values for column in columns], (-1, len(state.sample.y))).T
    levels = tuple(column.levels for column in columns)
    return names, Covariates(values, levels, tuple(sorted({tuple(sorted(own)) for own in free})))


def _stand_ins(state: State, known: dict[str, np.ndarray]) -> dict[Factor, list[Factor]]:
    """A category, or the x of a free shape, stands for itself. Others stand for their variables.

    So x + I(x**2) has one covariate, and so has s(log(x)) beside x:z.
    """
    design = state.design
    factors, shaped = (
        design.formula.factors,
        [t.factors[0] for t in design.formula.terms if t.shape],
    )
    if lacking := [factor.name for factor in factors if factor.written() not in known]:
        raise DataError(f"This saved model does not hold the values of {lacking[0]}. Fit it again.")
    whole = [*(factor for factor in factors if factor in design.levels), *shaped]
    alone = {f.variables[0].name: f for f in whole if len(f.variables) == 1}

    def parts(factor: Factor) -> list[Factor]:
        own = [alone.get(variable.name, variable) for variable in factor.variables]
        return own if factor not in whole and all(f.written() in known for f in own) else [factor]

    return {factor: [f for f in parts(factor) if f.name != design.time] for factor in factors}


def _column(factor: Factor, values: np.ndarray, category: bool) -> _Column:
    """Past the most levels that the test takes, the rarest share one."""
    _, codes, counts = np.unique(values, return_inverse=True, return_counts=True)
    if not category and len(counts) > 2:
        return _Column(factor.name, values, 0)
    if len(counts) > MOST_LEVELS:
        codes = np.argsort(np.argsort(-counts, kind="stable"))[codes].clip(max=MOST_LEVELS - 1)
    return _Column(factor.name, 1.0 * codes, min(len(counts), MOST_LEVELS))


def _free(state: State, known: dict[str, np.ndarray]) -> Iterator[tuple[tuple[Factor, ...], bool]]:
    """The factors of which some term allows any function, and whether of time with them."""
    design, terms = state.design, state.design.formula.terms
    for term in terms[1:]:
        if term.shape:
            yield term.factors, term.role == Role.EXPANDED
        elif all(factor.is_variable for factor in term.factors):
            within = [t for t in terms if set(t.factors) <= set(term.factors) and not t.constant]
            cells = math.prod(len(np.unique(known[f.written()])) for f in term.factors)
            if sum(len(design.own(own)) for own in within if not own.call) >= cells:
                yield term.factors, True


def _follows(values: np.ndarray, time: np.ndarray) -> bool:
    """Whether the values are a function of time, as far as repeated times show."""
    _, first, place = np.unique(time, return_index=True, return_inverse=True)
    return 2 * len(first) <= len(time) and bool((values == values[first][place]).all())
