"""The levels of a formula's categories, and the α curves that each term gets."""

import itertools
import math
from collections import Counter
from collections.abc import Collection
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from .._terms import Factor, Formula, Term
from ..tables import DataError, listing, places_among
from ._columns import Columns
from ._info import Coded, ModelSpec
from ._units import grouped

Levels = dict[Factor, tuple[Any, ...]]
Part = tuple[frozenset[str], frozenset[str]]  # some numbers, times contrasts of some categories

_MOST_CURVES = 64
_MOST_CODES = 10  # the values that a number in by= may have, and be taken for levels


def find_levels(formula: Formula, columns: Columns) -> Levels:
    """Each category's levels, the reference first. A column's `ref` holds in all of its terms."""
    levels = {f: found for f in formula.bare if (found := columns.levels(f)) is not None}
    levels |= _by_levels(formula, columns)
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


def _by_levels(formula: Formula, columns: Columns) -> Levels:
    """What stands in by= is a category in every plain term, though it may be coded as numbers."""
    levels: Levels = {}
    for term in formula.terms:
        if (by := term.by) is None:
            continue
        same = [factor for factor in (*formula.bare, by) if factor.code == by.code]
        found = columns.levels(replace(by, forced=True)) or ()
        if len(found) > _MOST_CODES and not any(map(columns.levels, same)):
            x, z = (factor.as_plain().written() for factor in term.factors)
            raise DataError(
                f"{term.written()} gives each level an effect of its own, and {by.name!r} holds "
                f"{len(found):,} different numbers. If they are levels, write by=C({z}). For a "
                f"slope in {x} that changes with {z}, write {term.call}({x}) + {z} + {x}:{z}."
            )
        levels |= dict.fromkeys(same, found)
    return levels


def timed(spec: ModelSpec, levels: Levels, columns: Columns) -> set[str]:
    """The codes of the crossed factors that time determines, which the intercept curve spans."""
    formula, time = spec.formula, spec.time
    crossed = [
        t for t in formula.terms if not t.call and len(t.factors) > 1 and levels.keys() & t.factors
    ]
    if formula.terms[0].constant or not crossed:
        return set()
    visit, times = pd.factorize(columns.numbers(time))
    subject = grouped([columns[name] for name in spec.units.subject])
    shared, found = 2 * len(times) <= len(pd.unique(subject * len(times) + visit)), set()
    for factor in {factor for term in crossed for factor in term.factors}:
        own = (
            columns.codes(factor, levels[factor]) if factor in levels else columns.evaluate(factor)
        )
        last = np.zeros(len(times))
        last[visit] = own
        if factor.name == time or (shared and (last[visit] == own).all()):
            found.add(factor.code)
    return found


def code_terms(
    formula: Formula, levels: Levels, time: str = "", of_time: Collection[str] = ()
) -> tuple[Coded, ...]:
    """Each term gets the columns that add to the terms within it, whatever their order."""
    for factor in (factor for factor in levels if len(levels[factor]) == 1):
        raise DataError(
            f"Column {factor.name!r} is {levels[factor][0]!r} in every complete row. "
            "Remove it from the formula."
        )
    found: dict[int, list[Coded]] = {}
    spanned: set[Part] = set()
    for place in _in_turn(formula, levels):
        term = formula.terms[place]
        numbers, categories = _part(term, levels)
        if (inner := categories & {*of_time}) != categories and numbers <= {*of_time}:
            parts = (itertools.combinations(inner, size) for size in range(len(inner) + 1))
            spanned.update(
                (numbers, frozenset(own)) for own in itertools.chain(*parts) if numbers or own
            )
        picks = _own_picks(term, levels) if term.call else _new_cells(term, levels, spanned)
        found[place] = [Coded(_name(term, levels, each, time), place, each) for each in picks]
    curves = [curve for place in sorted(found) for curve in found[place]]
    for name, count in Counter(curve.name for curve in curves).items():
        if count > 1:
            raise _named_twice(name)
    if len(curves) > _MOST_CURVES:
        raise DataError(f"The formula gives {len(curves)} α curves. Keep to {_MOST_CURVES}.")
    return tuple(curves)


def _in_turn(formula: Formula, levels: Levels) -> list[int]:
    """The places of the terms, each after those within it.

    A margin that two terms share goes to the first, so a term that may vary comes before a constant
    one, and names settle the rest.
    """
    terms = formula.terms
    varying = [_part(term, levels) for term in terms if not term.constant and not term.call]

    def turn(place: int) -> tuple[Any, ...]:
        term, (numbers, categories) = terms[place], _part(terms[place], levels)
        within = any(numbers == own and categories <= more for own, more in varying)
        return not within, len(categories), term.constant, sorted(f.name for f in term.factors)

    return sorted(range(len(terms)), key=turn)


def _part(term: Term, levels: Levels) -> Part:
    categories = frozenset(factor.code for factor in term.factors if factor in levels)
    return frozenset(f.code for f in term.factors if f not in levels), categories


def _new_cells(term: Term, levels: Levels, spanned: set[Part]) -> list[tuple[int | None, ...]]:
    """A cell belongs to the part made of the categories that are off their reference in it.

    The term keeps the cells of the parts that are not yet `spanned`, and adds those parts.
    """
    (numbers, categories), factors = _part(term, levels), term.factors
    if (numbers, categories) in spanned:
        raise _named_twice(term.name)
    if len(numbers) + len(categories) < len(factors):
        raise DataError(f"{term.written()} has one category twice. Write it once.")
    sizes = {factor.code: len(levels[factor]) for factor in factors if factor in levels}
    known = [own for others, own in spanned if others == numbers and own <= categories]
    count = math.prod(sizes.values()) - sum(math.prod(sizes[c] - 1 for c in own) for own in known)
    _check_count(term, count)
    cells = itertools.product(*(range(len(levels[f])) if f in levels else [None] for f in factors))
    parts = {
        picks: frozenset(f.code for f, pick in zip(factors, picks, strict=True) if pick)
        for picks in cells
    }
    spanned.update((numbers, own) for own in parts.values())
    return [picks for picks, own in parts.items() if own not in known]


def _own_picks(term: Term, levels: Levels) -> list[tuple[int | None, ...]]:
    if term.by is None:
        return [(k,) for k in range(len(term.parts))] or [(None,)]
    _check_count(term, len(levels[term.by]))
    return [(None, level) for level in range(len(levels[term.by]))]


def _name(term: Term, levels: Levels, picks: tuple[Any, ...], time: str) -> str:
    if term.parts:
        return f"{term.name}[{term.parts[picks[0]]}]"
    if term.call and not term.by:  # a trend's shape must not share its name with the axis of time
        return f"{term.call}({time})" if term.name == time else term.name
    pairs = zip(term.factors, picks, strict=True)
    names = (f.name if pick is None else f"{f.name}[{levels[f][pick]}]" for f, pick in pairs)
    return ":".join(names) or term.name


def _check_count(term: Term, count: int) -> None:
    if count > _MOST_CURVES:
        raise DataError(
            f"The categories of {term.name!r} give {count:,} curves, and a model may have "
            f"{_MOST_CURVES}. Merge categories, or convert the column if it should hold numbers."
        )


def _named_twice(name: str) -> DataError:
    return DataError(f"Two terms are named {name!r}. Keep one of them, or rename a column.")
