"""A response that is not one outcome over time: several in one column, or one for each subject."""

import re
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd

from .._design import ModelSpec
from ..tables import find, folded, listing
from ._excerpt import Excerpt, crossed, pairs

# Columns that say what each row measures, and those that then hold the measurement.
OUTCOME = (
    r"(param(eter)?|variable|var|measure(ment)?|outcome|endpoint|indicator|series|analyte|assay"
    r"|(bio)?marker|metric|(lab[ _.]?)?test|item|element|pollutant|scale|instrument|quantity)"
    r"[ _.]?(name|code|cd|id|n|type|label)?|[a-z]{2}testcd|(lb|vs|eg|qs|pc)test|dvid|cmt|ytype"
)
VALUE = (
    r"aval|[a-z]{2}stresn|dv|(obs|result)?[ _.]?val(ue)?[ _.]?(num|as_number)?|result|measurement"
    r"|reading|wert|valor|valeur|数值"
)
_UNITS = r"(\w+[ _.])?(units?|uom)|valueuom"
_MOST_SEARCHED = 100  # columns
_MOST_OUTCOMES = 500
_APART, _WIDER = 4, 4  # the ratios, to the spread within a level, of another's distance and spread
_FEWEST_STILL, _FEWEST_STEPS = 3, 20  # subjects, and steps from one visit to the next


def one_at_a_time(response: Any, key: Any, levels: Sequence[Any]) -> str:
    return (
        f"Column {response!r} seems to stack {len(levels):,} outcomes, which {key!r} names: "
        f"{listing(levels)}. A fit of them together describes none. Fit one at a time."
    )


def is_crossed(spec: ModelSpec, key: Any) -> bool:
    """Whether the formula gives each of this column's levels its own effect of every term."""
    terms = [set(map(folded, term.columns)) for term in spec.formula.terms]
    return all(any(own | {folded(key)} <= other for other in terms) for own in terms)


def stacked_outcomes(rows: Excerpt, parting: Any) -> list[str]:
    """`parting` is the column, if any, in which a subject's rows at one time differ.

    Two of three signs are needed: that, the columns' names, and responses on other scales.
    """
    design = rows.design
    response = find(rows.table, design.formula.response.columns[0]).name
    own = [find(rows.table, name).name for name in design.units.subject]
    own = own * (len(own) > 1)  # one part of a subject's label may name the outcome
    named = [n for n in (*rows.others, *own) if re.fullmatch(OUTCOME, folded(n))]
    generic = not named and bool(re.fullmatch(VALUE, folded(response)))
    for name in dict.fromkeys([*named, *[parting] * (parting is not None)]):
        if name not in rows.table or not 0 < (codes := rows.codes(name)).max() < _MOST_OUTCOMES:
            continue
        if is_crossed(design, name):
            return []
        parts = parting is not None and _are_one(codes, rows.codes(parting))
        if name in rows.covariates:  # as the items of one questionnaire may rightly be
            stacked = name in named and _other_scales(rows, codes, spread_only=True)
        elif name in named:
            moves = name in own or _recurs(rows, codes)
            stacked = parts or (moves and _other_scales(rows, codes))
        else:
            stacked = generic or _other_scales(rows, codes)
        if stacked and (said := _advice(rows, response, name)):
            return said
    # Outcomes that are measured at different times leave only their scales as a sign.
    for name in rows.others[:_MOST_SEARCHED]:
        if not (generic or re.fullmatch(_UNITS, folded(name))) or name in rows.covariates:
            continue
        codes = rows.codes(name)
        if 0 < codes.max() < _MOST_OUTCOMES and _alternates(rows, codes) and _gapped(rows, codes):
            return _advice(rows, response, name)
    return []


def _advice(rows: Excerpt, response: Any, name: Any) -> list[str]:
    """The line keeps the first level whose response varies: the others may hold a filler."""
    order = np.argsort(rows.places)
    column = rows.table[name].iloc[rows.places[order]]
    if len(levels := column.dropna().unique().tolist()) < 2:
        return []
    varies = pd.Series(rows.sample.y[rows.picked][order]).groupby(pd.factorize(column)[0]).std() > 0
    level = next((level for k, level in enumerate(levels) if varies[k]), levels[0])
    line = f"data = data[data[{name!r}] == {level!r}]"
    return [f"{one_at_a_time(response, name, levels)} In pandas: {line}"]


def _alternates(rows: Excerpt, codes: np.ndarray) -> bool:
    """Whether subjects go back and forth between the levels, unlike between a study's phases."""
    changes = ((np.diff(codes) != 0) & rows.follows[1:]).sum()
    return bool(changes > 2 * (crossed(rows.subject, codes).max() - rows.subject.max()))


def _gapped(rows: Excerpt, codes: np.ndarray) -> bool:
    """Whether a wide gap parts two levels' responses. None parts bands of one quantity."""
    groups = pd.Series(rows.sample.y[rows.picked]).groupby(codes)
    low, high = (groups.quantile(p).to_numpy() for p in (0.16, 0.84))
    low, high, sizes = (v[np.argsort(low)] for v in (low, high, groups.size().to_numpy()))
    widths, sound = high - low, (sizes >= 20) & (high > low)
    gaps = low[1:] - np.maximum.accumulate(high)[:-1]
    return bool((sound[1:] & sound[:-1] & (gaps > 2 * np.maximum(widths[1:], widths[:-1]))).any())


def _are_one(first: np.ndarray, second: np.ndarray) -> bool:
    """Whether the first codes tell apart at least the rows that the second do."""
    return bool(crossed(first, second).max() == first.max())


def _recurs(rows: Excerpt, codes: np.ndarray) -> bool:
    """Whether a subject has several levels, and comes back to them."""
    return 0 < pairs(crossed(rows.subject, codes)) < 0.8 * pairs(rows.subject)


def _other_scales(rows: Excerpt, codes: np.ndarray, spread_only: bool = False) -> bool:
    """Whether the levels' responses barely overlap, or are spread over quite other lengths."""
    groups = pd.Series(rows.sample.y[rows.picked]).groupby(codes)
    low, middle, high = (groups.quantile(p)[groups.size() >= 20] for p in (0.16, 0.5, 0.84))
    spread = (high - low) / 2
    if len(spread) < 2 or not spread.max():
        return False
    apart = not spread_only and middle.max() - middle.min() > _APART * spread.median()
    return bool(apart or spread.max() > _WIDER * spread.min())


def still_response(rows: Excerpt) -> Iterator[str]:
    """One value for each subject, as when a table of subjects has been joined to their visits."""
    y, steps = rows.sample.y[rows.picked], rows.follows & ~rows.tied
    if np.diff(y, prepend=y[0])[rows.follows].any():
        return
    # Most subjects may well keep the usual value, as where events are rare.
    steps = steps & (y != pd.Series(y).mode().iloc[0])
    if steps.sum() < _FEWEST_STEPS or len(np.unique(rows.subject[steps])) < _FEWEST_STILL:
        return
    last = np.zeros(len(rows.sample.labels))
    last[rows.sample.subject] = rows.sample.y
    if (last[rows.sample.subject] == rows.sample.y).all():
        yield (
            f"{rows.design.formula.response.name} never changes within a subject, so the curves "
            f"show who was seen at each {rows.design.time!r}, and not how anyone changed. If it "
            "was measured once, write the column that holds each visit's value as the response, "
            "or analyse one row for each subject with an ordinary regression."
        )
