"""Rows that are counted twice, and subjects that hold the rows of more than one person."""

import re
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from ..tables import find, folded, listing
from ._excerpt import Excerpt, crossed, pairs
from ._stacked import OUTCOME

# Columns that a person seldom changes, and those that often have their own numbering.
_TRAIT = re.compile(
    r"sex|gender|(fe)?male|race|(site|cent(er|re)|hospital|school|study)[ _.]?(id)?"
)
_GROUP = re.compile(r"arm|group|treatment|trt|cohort|clinic|class|country|batch|trial|experiment")
_DAY = re.compile(r".*(date|day).*")
# Those that tell apart one person's repeats of one measurement.
_REPEAT = re.compile(
    r"[a-z]{1,2}(tpt(n|num)?|pos|loc|lat)|rep(licate|eat)?|eye|side|a?period|phase|session|visit"
)
_MOST_SEARCHED = 100  # columns
_STRATA = 10  # of time


def subject_doubts(rows: Excerpt) -> Iterator[str]:
    tied, follows = rows.tied, rows.follows
    if not tied.any():
        yield from _interleaved(rows)
        return
    visit = np.cumsum(~tied) - 1
    content = crossed(*(values[rows.picked] for values in _contents(rows)))
    kept = np.ones(len(tied), bool)
    if _are_copies(rows, visit, content):
        yield _copies(rows)
        kept = ~pd.Series(crossed(visit, content)).duplicated().to_numpy()
    if (tied & kept).sum() >= 10 and (tied == follows).all():
        yield (
            f"No subject's {rows.design.time!r} ever changes, so the curves compare subjects and "
            "follow none. If that column holds the time at entry, name the one with each visit's."
        )
    else:
        yield from list(_shared_times(rows, visit, kept)) or _interleaved(rows)


def parting_of_outcomes(rows: Excerpt) -> Any:
    """The column in which a subject's rows at one time differ, unless it seems to name people."""
    name = _parting(rows, np.cumsum(~rows.tied) - 1, np.ones(len(rows.tied), bool))
    known = any(names.fullmatch(folded(name)) for names in (_TRAIT, _GROUP, _DAY, _REPEAT))
    if name is None or known:
        return None
    if name in rows.covariates:
        return name
    # One person's outcomes at one visit have the same covariates.
    covariates = rows.sample.inputs.only(rows.picked).covariates().T
    differ = np.diff(covariates, axis=0)[rows.tied[1:]].any(1)
    return name if differ.mean() < 0.2 else None


def _contents(rows: Excerpt) -> list[np.ndarray]:
    _, z, x = rows.sample.inputs
    return [rows.sample.y, *z.T, *x.T, *(v for v in rows.sample.extras if v is not None)]


def _are_copies(rows: Excerpt, visit: np.ndarray, content: np.ndarray) -> bool:
    """Whether rows at one time agree far more often than responses at neighbouring times do."""
    count, apart = pairs(visit), rows.follows & ~rows.tied
    share = pairs(crossed(visit, content)) / count
    apart = apart if apart.any() else ~rows.follows
    same = np.diff(rows.sample.y[rows.picked], prepend=np.nan) == 0
    chance = (same[apart].sum() + 0.5) / (apart.sum() + 1)
    if share <= chance or (share < 0.99 and (chance > 0.01 or share < 10 * chance)):
        return False
    surprise = share * np.log(share / chance)
    surprise += (1 - share) * np.log(max(1 - share, 1e-12) / (1 - chance))
    return bool(count * surprise > np.log(200))  # Chernoff's bound on the binomial tail


def _copies(rows: Excerpt) -> str:
    design, sample = rows.design, rows.sample
    codes = crossed(sample.subject, sample.inputs.time, *_contents(rows))
    copied = pd.Series(codes).duplicated().to_numpy()
    places = np.flatnonzero(rows.columns.complete)
    first = places[np.argmax(codes == codes[copied.argmax()])]
    both = rows.table.iloc[[first, places[copied.argmax()]]].astype(str)
    differing = both.columns[both.nunique(dropna=False).to_numpy() > 1].tolist()
    used = design.needed_columns
    subset = [find(rows.table, name).name for name in dict.fromkeys(used)]
    count = f"{copied.sum():,} of {len(copied):,} rows"
    return (
        f"{count} are exact copies of another{' in the columns that are used' * bool(differing)}, "
        f"as row {places[copied.argmax()] + 1} is of row {first + 1}"
        f"{f', but for {listing(differing)}' * bool(differing)}. Each copy was fitted as a new "
        "measurement. If a join or an export made them, remove them, in pandas with "
        f"data = data.drop_duplicates({subset if differing else ''})"
    )


def _shared_times(rows: Excerpt, visit: np.ndarray, kept: np.ndarray) -> Iterator[str]:
    """Subjects with several rows at each time."""
    tied, time = rows.tied & kept, rows.design.time
    ties, sizes = np.bincount(rows.subject, tied), np.bincount(rows.subject, kept)
    if (name := _parting(rows, visit, kept)) is not None:
        modelled = name in rows.covariates and re.fullmatch(OUTCOME, folded(name))
        if modelled or _has_unique_labels(rows):
            return
        counts = np.bincount(visit[kept])
        each = "Each subject has" if ties.all() else f"{np.mean(ties > 0):.0%} of subjects have"
        many = "two" if counts.max() == 2 else "several"
        when = "each time" if counts.min() > 1 else "one time"
        yield (
            f"{each} {many} rows at {when}, which differ in {name!r}. {_restart(rows, name)}"
            + f" If {name!r} says on which day, join it with {time!r} into one time."
            * bool(_DAY.fullmatch(folded(name)))
            + f" If {name!r} names different outcomes, fit one at a time."
            * (name not in rows.covariates and name == parting_of_outcomes(rows))
        )
        return
    doubled = (ties >= 3) & (ties >= 0.45 * sizes)
    if ties[doubled].sum() > 0.8 * ties.sum() and np.mean(ties > 0) < 0.25:
        codes = pd.unique(rows.sample.subject[rows.picked])[doubled]
        yield (
            f"Most subjects have one row at each {time!r}, but these have more: "
            f"{listing(rows.sample.labels[codes].tolist())}. If one label was given to two "
            "people, give each their own."
        )


def _has_unique_labels(rows: Excerpt) -> bool:
    """CDISC's label for a subject never starts anew."""
    return "usubjid" in map(folded, rows.design.units.subject)


def _parting(rows: Excerpt, visit: np.ndarray, kept: np.ndarray) -> Any:
    """The column in which rows at one time differ, though rows at other times often agree."""
    if (tied := rows.tied & kept).sum() < 10:
        return None
    own = kept & (np.bincount(rows.subject, tied) > 0)[rows.subject]
    subject, visit, found = rows.subject[own], visit[own], {}
    for name in list(dict.fromkeys([*rows.covariates, *rows.others]))[:_MOST_SEARCHED]:
        codes = rows.codes(name)[own]
        expected = pairs(visit) * pairs(crossed(subject, codes)) / pairs(subject)
        if expected >= 4 and pairs(crossed(visit, codes)) <= 0.05 * expected:
            found[name] = len(pd.unique(codes))
    return min(found, key=found.__getitem__, default=None)


def _restart(rows: Excerpt, name: Any) -> str:
    return (
        f"If labels start anew in each {name!r}, different people have been merged: pass "
        f"subject={[name, *rows.design.units.subject]!r}, or repeat --subject on the command line."
    ) + " If they are the same people, as in a crossover trial, the fit stands." * (
        not rows.design.by_subject  # baseline() and the like pool a person's series too
    )


def _interleaved(rows: Excerpt) -> Iterator[str]:
    """Two people under one label, seen at different times: a column goes back and forth."""
    named = [n for n in rows.others if _TRAIT.fullmatch(folded(n)) or _GROUP.fullmatch(folded(n))]
    for name in dict.fromkeys([*rows.covariates, *named]):
        if (codes := rows.codes(name)).max() > 100 or re.fullmatch(OUTCOME, folded(name)):
            continue
        series, changes = crossed(rows.subject, codes), np.diff(codes, prepend=0) != 0
        changes &= rows.follows
        kinds = np.bincount(rows.subject, ~pd.Series(series).duplicated().to_numpy())
        returns = np.bincount(rows.subject, changes) >= kinds
        if returns.sum() < max(5, 0.2 * len(kinds)) or 2 * kinds.sum() > len(codes):
            continue
        if _TRAIT.fullmatch(folded(name)) or _are_strangers(rows, name, codes, series, changes):
            yield (
                f"{name!r} goes back and forth within {returns.mean():.0%} of subjects, as if each "
                f"were several series. {_restart(rows, name)}"
            )
            return


def _are_strangers(
    rows: Excerpt, name: Any, codes: np.ndarray, series: np.ndarray, changes: np.ndarray
) -> bool:
    """Whether a subject's series are listed in turn and are of one length, or are unrelated."""
    order = np.lexsort((rows.picked, rows.subject))
    in_turn = np.count_nonzero(np.diff(series[order])) == series.max()
    if in_turn and np.mean((sizes := np.bincount(series)) == np.median(sizes)) > 0.9:
        return True
    # A number whose effect differs between subjects would leave such series unrelated too.
    if not in_turn and rows.table[name].dtype.kind != "O" and not _GROUP.fullmatch(folded(name)):
        return False
    rest, stays = _residuals(rows, codes), rows.follows & ~changes
    if rest.std() < 0.05 * len(rest) or not stays.any():  # ranks spread over 0.29 of their number
        return False
    products = rest * np.roll(rest, 1) / np.mean(rest**2)
    alike, unlike = products[stays].mean(), products[changes].mean()
    error = np.sqrt(1 / stays.sum() + 1 / changes.sum())
    if in_turn:
        return bool(alike - unlike > 2 * error and unlike < alike / 2)
    return bool(alike - unlike > 3.5 * error and alike > 0.2 and abs(unlike) < alike / 3)


def _residuals(rows: Excerpt, codes: np.ndarray) -> np.ndarray:
    """The response's ranks, less what the level at about that time and the covariates explain."""
    y, (time, z, x) = rows.sample.y, rows.sample.inputs
    kept = [values[rows.picked] for values in (time, y, *z.T[:_STRATA], *x.T)]
    time, *ranks = (pd.Series(values).rank().to_numpy() for values in kept)
    cell = crossed(codes, time * _STRATA // (len(time) + 1))
    y, *others = (v - (np.bincount(cell, v) / np.bincount(cell))[cell] for v in ranks)
    levels = [codes == code for code in range(min(codes.max() + 1, 4))]  # each has its own slopes
    design = np.column_stack(
        [np.ones(len(y)), *others, *(v * own for v in others for own in levels)]
    )
    return y - design @ np.linalg.lstsq(design.T @ design, design.T @ y, rcond=1e-10)[0]
