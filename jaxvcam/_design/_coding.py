"""The levels of a formula's categories, and the α curves that each term gets."""

import itertools
import math
from collections import Counter
from typing import Any

from .._terms import Factor, Formula, Term
from ..tables import DataError, listing, places_among
from ._columns import Columns
from ._info import Coded

Levels = dict[Factor, tuple[Any, ...]]

_MOST_CURVES = 64


def find_levels(formula: Formula, columns: Columns) -> Levels:
    """Each category's levels, the reference first. A column's `ref` holds in all of its terms."""
    levels = {f: found for f in formula.bare if (found := columns.levels(f)) is not None}
    first: dict[str, int] = {}
    for factor in (factor for factor in levels if factor.ref is not None):
        if (place := int(places_among([factor.ref], levels[factor])[0])) < 0:
            raise DataError(
                f"{factor.written()} names a level that no complete row has. Choose from "
                f"{listing(levels[factor])}."
            )
        if first.setdefault(factor.code, place) != place:
            raise DataError(f"{factor.name!r} is given two reference levels. Keep one ref.")
    for factor, found in levels.items():
        place = first.get(factor.code, 0)
        levels[factor] = (found[place], *found[:place], *found[place + 1 :])
    return levels


def code_terms(formula: Formula, levels: Levels) -> tuple[Coded, ...]:
    curves = [
        curve for place in range(len(formula.terms)) for curve in _code(formula, place, levels)
    ]
    for name, count in Counter(curve.name for curve in curves).items():
        if count > 1:
            raise DataError(f"Two terms are named {name!r}. Keep one of them, or rename a column.")
    if len(curves) > _MOST_CURVES:
        raise DataError(f"The formula gives {len(curves)} α curves. Keep to {_MOST_CURVES}.")
    return tuple(curves)


def _code(formula: Formula, place: int, levels: Levels) -> list[Coded]:
    """A category loses its first level if the term without it is in the model, as in R."""
    term = formula.terms[place]
    if term.parts:
        return [Coded(f"{term.name}[{part}]", place, (k,)) for k, part in enumerate(term.parts)]
    if term.call:
        return [Coded(term.name, place, (None,))]
    choices: list[Any] = []
    for factor in term.factors:
        if factor not in levels:
            choices.append([None])
        elif len(levels[factor]) == 1:
            raise DataError(
                f"Column {factor.name!r} is {levels[factor][0]!r} in every complete row. "
                "Remove it from the formula."
            )
        else:
            choices.append(range(_spanned(formula, place, levels, factor), len(levels[factor])))
    # With every cell of a:b, the first is the reference for the others.
    cells = [factor for factor in term.factors if factor in levels]
    whole = len(cells) > 1 and not any(picks[0] for picks in choices)
    skipped = int(whole and _spanned(formula, place, levels, *cells))
    if (count := math.prod(map(len, choices)) - skipped) > _MOST_CURVES:
        raise DataError(
            f"The categories of {term.name!r} give {count:,} curves, and a model may have "
            f"{_MOST_CURVES}. Merge categories, or convert the column if it should hold numbers."
        )

    def name(picks: tuple[int | None, ...]) -> str:
        return ":".join(
            factor.name if pick is None else f"{factor.name}[{levels[factor][pick]}]"
            for factor, pick in zip(term.factors, picks, strict=True)
        )

    kept = list(itertools.product(*choices))[skipped:]
    return [Coded(name(picks) or term.name, place, picks) for picks in kept]


def _spanned(formula: Formula, place: int, levels: Levels, *without: Factor) -> bool:
    """Whether the term less these factors is another term, or a margin of an earlier one."""

    def parts(term: Term) -> set[tuple[str, bool]]:
        return {(factor.code, factor in levels) for factor in term.factors}

    rest = parts(formula.terms[place]) - parts(Term(without))
    return any(
        rest == parts(other)
        or (index < place and rest < parts(other) and all(c for _, c in parts(other) - rest))
        for index, other in enumerate(formula.terms)
        if not other.call
    )
