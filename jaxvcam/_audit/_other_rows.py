"""Tables in which baseline(), lag() or lead() may read another row than the one that is meant."""

import re
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from .._design import Visits, regular_step, skipped_times, visits_of
from .._terms import Factor
from ..tables import find, folded
from ._excerpt import Excerpt, crossed

_SKIPPED = 0.01  # of the steps
_SHARED = 2 / 3  # of the subjects, for a time to be that of the study's baseline
_MOST_SEARCHED = 100  # columns
_SERIES = re.compile(
    r"(trial|session|a?period|run|occ(asion)?|episode|admission|cycle)[ _.]?(id|no|nr|num(ber)?)?"
)


def visit_doubts(rows: Excerpt) -> Iterator[str]:
    design, formula = rows.design, rows.design.formula
    factors = [*design.by_subject, formula.response]
    if not (calls := [call for f in factors for call in f.calls("baseline", "lag", "lead")]):
        return
    visits = visits_of(rows.table, design.time, design.units.subject, design.clock)
    subject = np.append(visits.subject, -1)[visits.of_row]
    if not (calls := [call for call in calls if _varies(rows, call, subject)]):
        return
    if restart := _restarts(rows, calls, visits):
        yield restart
        return
    unstated = [call for call in calls if not call.reach.stated]
    if shifts := [call for call in unstated if call.call[0] != "baseline"]:
        yield from _skips(rows, shifts[0], visits)
    if baselines := [call for call in unstated if call.call[0] == "baseline"]:
        yield from _first_times(baselines[0], visits)


def _varies(rows: Excerpt, call: Factor, group: np.ndarray) -> bool:
    """Whether it matters which of a group's rows is read. Time is read to learn just that."""
    for name in set(call.columns) - {rows.design.time}:
        codes = pd.factorize(find(rows.table, name))[0]
        known = (codes >= 0) & (group >= 0)
        some = np.zeros(group.max() + 1, int)
        some[group[known]] = codes[known]
        if (some[group[known]] != codes[known]).any():
            return True
    return False


def _skips(rows: Excerpt, call: Factor, visits: Visits) -> Iterator[str]:
    step, steps = regular_step(visits), (~visits.starts).sum()
    skips = skipped_times(visits) if step is None else (visits.gaps > 1.5 * step.length).sum()
    if not skips or skips < _SKIPPED * steps:
        return
    (function, argument), count = call.call, call.reach.visits
    start = (
        f"{call.name} counts visits, and {skips:,} of the {steps:,} gaps between them skip an "
        "absent row, so there it reaches further"
    )
    meant = f"If visits are what you mean, write {function}({argument.written()}, visits={count})."
    if step is not None:
        yield (
            f"{start} than {step.written(count)} in {visits.name!r}. For that much time, write "
            f"{call.at_time(step.written(count)).written()}. {meant}"
        )
        return
    who, when = (
        f"data[{[find(rows.table, name).name for name in names]!r}].dropna().drop_duplicates()"
        for names in (rows.design.units.subject, [visits.name])
    )
    yield (
        f"{start} in {visits.name!r}. {meant} To count the table's times, add the absent rows "
        f"empty, in pandas with data = data.merge({who}.merge({when}, how='cross'), how='outer')"
    )


def _first_times(call: Factor, visits: Visits) -> Iterator[str]:
    """A first visit is a screening for some, or a follow-up for those who missed the baseline."""
    times, counts = np.unique(visits.time[visits.starts], return_counts=True)
    usual, subjects = times[counts.argmax()], counts.sum()
    start = f"{call.name} reads each subject's first visit, which"
    early, zero = counts[times < 0].sum(), call.at_time(visits.written(0)).written()
    if early and visits.clock.origin is None and (visits.time == 0).sum() >= _SHARED * subjects:
        first = call.at_time(visits.written(usual)).written()
        yield (
            f"{start} for {early:,} of {subjects:,} comes before {visits.name} 0, as a screening "
            f"does. For the visit at 0, write {zero}."
            + f" If the earlier one is what you mean, write {first}."
            * bool(usual < 0)
        )
    elif _SHARED * subjects <= counts.max() < subjects:
        yield (
            f"{start} for {subjects - counts.max():,} of {subjects:,} is not at {visits.name} "
            f"{visits.clock.text(usual)} as the others' is, so another visit stands in for their "
            "baseline. To read that time alone, and drop the subjects who lack it, write "
            f"{call.at_time(visits.written(usual)).written()}."
        )


def _restarts(rows: Excerpt, calls: list[Factor], visits: Visits) -> str | None:
    """Several trials or periods of one subject, each with a time that starts again."""
    order = np.lexsort((rows.picked, rows.subject))  # each subject's rows as the table has them
    steps = np.diff(rows.time[order])[rows.follows[1:]]
    listed = (steps < 0).sum() >= max(3, 0.1 * rows.subject.max()) and np.mean(steps > 0) > 0.7
    if tied := rows.tied.sum() >= max(10, 0.05 * len(rows.tied)):
        calls = [call for call in calls if _varies(rows, call, visits.of_row)]
    if not calls:
        return None
    design, line = rows.design, ""
    name = _series(rows, order, tied) if tied or listed else _named_series(rows)
    if name is None:
        if not (tied and listed):
            return None
        name, own = "series", [find(rows.table, part).name for part in design.units.subject]
        line = (
            f" Number them first, in pandas with data['series'] = data.groupby({own!r})"
            f"[{find(rows.table, design.time).name!r}]"
            ".transform(lambda t: (t < t.shift()).cumsum())"
        )
    subject = design.units.subject
    cluster = f", cluster={subject[0]!r}" * (len(subject) == 1 and design.units.cluster is None)
    return (
        f"{calls[0].name} pools a subject's rows across each {name!r}, in which {design.time!r} "
        f"starts again. For each one's own value, pass subject={[*subject, name]!r}{cluster}.{line}"
    )


def _series(rows: Excerpt, order: np.ndarray, tied: bool) -> Any:
    """The column that parts a subject's rows into series, whose times neither tie nor go back."""
    found, follows = {}, rows.follows[1:]
    back = (np.diff(rows.time[order]) < 0)[follows]
    # Without ties, a covariate that the table is sorted by would look the same.
    names = [n for n in rows.others if tied or n not in rows.covariates][:_MOST_SEARCHED]
    for name in names:
        series = crossed(rows.subject, codes := rows.codes(name))
        if tied:
            ties = len(series) - 1 - crossed(series, rows.time).max()
            parts = ties <= 0.05 * rows.tied.sum()
        else:
            changes = (np.diff(series[order]) != 0)[follows]
            parts = changes[back].all() and back[changes].mean() > 0.8 and _overlap(rows, series)
        if parts and 2 * (series.max() + 1) <= len(series):
            found[name] = codes.max()
    return min(found, key=found.__getitem__, default=None)


def _named_series(rows: Excerpt) -> Any:
    """Where neither ties nor the rows' order show it, the column's name must."""
    for name in (name for name in rows.others if _SERIES.fullmatch(folded(name))):
        series = crossed(rows.subject, rows.codes(name))
        if 2 * (series.max() + 1) <= len(series) and _overlap(rows, series):
            return name
    return None


def _overlap(rows: Excerpt, series: np.ndarray) -> bool:
    """Whether, in the order of time, rows go back and forth between a subject's series."""
    changes = ((np.diff(series) != 0) & rows.follows[1:]).sum()
    return bool(changes > 1.5 * (series.max() - rows.subject.max()))
