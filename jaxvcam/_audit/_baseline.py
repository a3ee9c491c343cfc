"""Rows whose response is known from the right side, as a baseline is that is also a covariate.

Such rows have no error and no effect of any other term, so a fit that keeps them is drawn to 0.
"""

from collections.abc import Container, Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._design import visits_of
from .._terms import Factor, Term
from ..tables import DataError
from ._excerpt import Excerpt

_EARLY = 3  # visits that may be the baseline, since screening can come first
_EXACT = 1e-3  # the share of the response's variance that rounding may leave unexplained
_ROUNDING = 1e-5  # as in 100 * y / y, even in single precision
_APART = 30  # times as much must be left at the other early visits
_MOST = 0.8  # of the subjects must have a baseline row
_FEWEST, _FEWEST_ALIKE, _FEWEST_RANKED = 5, 20, 30  # subjects: with any values, with few, by rank


class Baseline(NamedTuple):
    rows: np.ndarray  # among the fitted ones
    reason: str


def baseline_rows(rows: Excerpt) -> tuple[np.ndarray | None, list[str]]:
    """The rows to leave out, if any, and the warning."""
    found = _by_formula(rows) or _by_values(rows)
    if found is None or not found.rows.any():
        return None, []
    if not len(later := rows.sample.inputs.time[~found.rows]):
        raise DataError(f"Every row is a baseline: {found.reason}. Check subject=, or the terms.")
    if np.ptp(later):
        return found.rows, [
            f"Left out {found.rows.sum():,} baseline rows: {found.reason}. Kept, they would draw "
            "the other effects towards 0. The fit describes the other visits."
        ]
    # Two times are fitted apart, unless a term ties them together.
    formula = rows.design.formula
    free = replace(formula, terms=tuple(Term(t.factors) for t in formula.terms))
    caution = (
        f"The baseline rows draw the effects towards 0, so do not trust this fit: {found.reason}. "
        f"Without them only one {rows.design.time} would be left. Fit {free.written()}, and read "
        f"the curves at {rows.design.clock.text(later[0])}."
    )
    return None, [caution] * (free != formula)


def _by_formula(rows: Excerpt) -> Baseline | None:
    design, response = rows.design, rows.design.formula.response
    if response.calls("lag", "lead"):  # it is not the one that a baseline reads
        return None
    calls = [call for factor in design.by_subject for call in factor.calls("baseline")]
    calls = [call for call in calls if set(call.columns) & set(response.columns)]
    if {name for call in calls for name in call.columns} >= set(response.columns):
        at, before = _read_by(rows, calls)
        reason = f"{calls[0].name} is made from their response"
    elif calls := [call for call in response.calls("baseline") if call.reach.stated]:
        at, before = _read_by(rows, calls)
        y = rows.sample.y
        if not (_held(rows) and at.any() and np.ptp(y[at]) <= _ROUNDING * np.ptp(y)):
            return None
        reason = f"{response.name} is {y[at][0]:g} at the baseline, so no constant effect holds"
    else:
        return None
    # Rows before a stated baseline show no effect either, which only a curve can follow.
    if before.any() and _held(rows, but=set(response.columns)):
        return Baseline(at | before, f"{reason}, and {before.sum():,} of them come earlier")
    return Baseline(at, reason)


def _read_by(rows: Excerpt, calls: list[Factor]) -> tuple[np.ndarray, np.ndarray]:
    """Which of the fitted rows these baselines read, and which others come before one."""
    design = rows.design
    visits = visits_of(rows.table, design.time, design.units.subject, design.clock)
    own = visits.of_row[rows.columns.complete]
    sources = np.array([visits.source(call)[own] for call in calls])
    at = (sources == own).any(0)
    return at, (sources > own).any(0) & ~at


def _held(rows: Excerpt, but: Container[str] = ()) -> bool:
    """Whether some effect is constant, besides those of time and of these columns."""
    design = rows.design
    terms = [t for t in design.formula.terms[1:] if t.constant and design.time not in t.variables]
    return any(name not in but for term in terms for name in term.columns)


def _by_values(rows: Excerpt) -> Baseline | None:
    """Visits are counted within each subject, and failing that, by the times that all share."""
    design, sample, picked = rows.design, rows.sample, rows.picked
    response, time = design.formula.response.name, sample.inputs.time
    count = np.cumsum(~rows.tied)
    by_order = count - count[~rows.follows][rows.subject]
    times, by_time = np.unique(rows.time, return_inverse=True)
    for visit in (by_order, by_time):
        early = [np.flatnonzero(visit == k) for k in range(_EARLY)]
        early = [own for own in early if (~rows.tied[own]).sum() >= _FEWEST]
        if len(early) < 2 or (visit is by_time and np.array_equal(by_order, by_time)):
            continue
        if (found := _known(rows, early)) is None:
            continue
        own, name = found
        if visit is by_time:
            chosen = time == times[visit[own[0]]]
        else:
            chosen = _nth_visit(sample.subject, time, visit[own[0]])
        if name is None:
            value = sample.y[picked[own[0]]]
            return Baseline(chosen, f"{response} is {value:g} in all, so no constant effect holds")
        same = sample.y == dict(_covariates(rows))[name]
        if same[chosen].mean() > _MOST:  # the others' first rows are later visits
            chosen &= same
        return Baseline(chosen, f"there {response} follows from {name}")
    return None


def _known(rows: Excerpt, early: list[np.ndarray]) -> tuple[np.ndarray, str | None] | None:
    """The one visit at which the response is known, and the covariate that gives it, if any."""
    design, y = rows.design, rows.sample.y[rows.picked]
    if np.ptp(y[early[0]]) < _ROUNDING * np.ptp(y[early[1]]):
        # Curves can all start at 0, and events can be absent by chance.
        return (early[0], None) if _held(rows) and not design.family.discrete else None
    for name, values in _covariates(rows):
        values = values[rows.picked]
        left = np.array([_unexplained(y[own], values[own], ~rows.tied[own]) for own in early])
        least, second = np.sort(left)[:2]
        if least < _EXACT and second > _APART * max(least, 1e-9):
            return early[left.argmin()], name
    return None


def _covariates(rows: Excerpt) -> Iterator[tuple[str, np.ndarray]]:
    names = (curve.name for curve in rows.design.curves[1:])
    yield from zip(names, rows.sample.inputs.covariates(), strict=True)
    yield from rows.sample.covariates.items()


def _unexplained(y: np.ndarray, values: np.ndarray, starts: np.ndarray) -> float:
    """The least share of y's variance that a line leaves, on any of the usual scales."""
    if not starts.all():  # a visit's rows count by their mean
        visit = np.cumsum(starts) - 1
        y, values = (np.bincount(visit, v) / np.bincount(visit) for v in (y, values))
    if (left := _off_line(y, values)) > 0.8:  # no other scale would help
        return left
    distinct = np.unique(y, return_counts=True)[1]
    if len(distinct) < _FEWEST and len(y) - distinct.max() < _FEWEST_ALIKE / 2:
        return 1.0
    if len(distinct) >= _FEWEST_ALIKE and np.mean(y == values) > _MOST:
        return 0.0
    if len(distinct) >= _FEWEST_RANKED:
        ranks = (np.unique(v, return_inverse=True)[1] for v in (y, values))
        left = left if _off_line(*ranks) > 1e-12 else 0
    logs = [_off_line(np.log(a), b) for a, b in ((y, values), (values, y)) if a.min() > 0]
    return min([left, *logs])


def _off_line(first: np.ndarray, second: np.ndarray) -> float:
    if not (np.ptp(first) and np.ptp(second)):
        return 1.0
    first, second = ((v - v.mean()) / np.ptp(v) for v in (first, second))
    return float(1 - (first @ second) ** 2 / (first @ first) / (second @ second))


def _nth_visit(subject: np.ndarray, time: np.ndarray, place: int) -> np.ndarray:
    reached = np.full(subject.max() + 1, -np.inf)
    for _ in range(place + 1):
        later, reached = time > reached[subject], np.full(len(reached), np.inf)
        np.minimum.at(reached, subject[later], time[later])
    return time == reached[subject]
