"""Values that are no measurements: codes for missing, limits of detection and misspelt labels."""

import unicodedata
from collections import Counter
from collections.abc import Iterator
from functools import cache

import numpy as np
import pandas as pd

from .._design import (
    LIMIT,
    DesignInfo,
    Tally,
    declare_missing,
    find_codes,
    grouped,
    hints_yes_then_no,
    is_code,
    spelt,
)
from ..tables import BELOW_OR_ABOVE, CODES, LINES, find, folded, is_marker, listing
from ._excerpt import SAMPLED, Excerpt

_PILE = 0.03  # of the rows, at one end
_NATURAL_ENDS = (0, 1, 100)


def coded_columns(rows: Excerpt) -> dict[str, str]:
    """A warning for each of the model's columns that seems to hold a code for missing."""
    design, formula, table = rows.design, rows.design.formula, rows.table
    factors = [formula.response, *formula.factors, *formula.offsets]
    indirect = {name for factor in factors if factor.by_subject for name in factor.columns}
    categories = {name for factor in design.levels for name in factor.columns}
    names = [name for factor in factors for name in factor.columns] + [*design.outcome.columns]
    everyone = cache(lambda: grouped([find(table, name) for name in design.units.subject]) + 1)
    found = {}
    for name in dict.fromkeys([*names, *[design.time] * (design.clock.kind == "numbers")]):
        column = find(table, name)
        if (values := _numbers(table, column, name in categories)) is None:
            continue
        if name in indirect:  # they read the rows that are dropped too
            values, subject = values[known := ~np.isnan(values)], everyone()[known]
        else:
            values = values[rows.columns.complete] if len(values) > len(rows.sample.y) else values
            subject = rows.sample.subject
        if codes := _codes(values, subject, timed=name == design.time):
            coded, shown = np.isin(values, codes), list(map(spelt, codes))
            found[name] = (
                f"Column {name!r} has {listing(shown)} in {coded.sum():,} of {len(values):,} rows, "
                f"and its other values run from {values[~coded].min():.6g} to "
                f"{values[~coded].max():.6g}. It was fitted as it stands. If that is a code for "
                f"missing, {declare_missing(table, column.name, shown)}."
            )
    return found


def _numbers(table: pd.DataFrame, column: pd.Series, category: bool) -> np.ndarray | None:
    """A column as floats, with NaN where it is missing, or None if it holds words."""
    if column.dtype.kind != "O":
        return column.to_numpy(float, na_value=np.nan) if column.dtype.kind in "iuf" else None
    labelled = {} if category else table.attrs.get(CODES, {}).get(column.name, {})

    def read(labels: pd.Series | pd.Index) -> np.ndarray:
        values = pd.Series([labelled.get(label, label) for label in labels], dtype=object)
        return pd.to_numeric(values, errors="coerce").to_numpy(float)

    if len(start := column.iloc[:100].dropna()) and np.isnan(read(start)).all():
        return None
    places, distinct = pd.factorize(column)
    if np.isnan(numbers := read(distinct))[distinct != ""].any():
        return None
    return np.append(numbers, np.nan)[places]


def _codes(values: np.ndarray, subject: np.ndarray, timed: bool) -> list[float]:
    """A large column is searched whole only if a sample of it, with its two ends, has a code."""
    if len(values) > 2 * SAMPLED:
        ends = [end for end in (values.min(), values.max()) if is_code(end)]
        drawn = np.random.default_rng(0).integers(len(values), size=SAMPLED)
        rows = np.concatenate([drawn, *(np.flatnonzero(values == end)[:5] for end in ends)])
        if not find_codes(Tally.of(values[rows], subject[rows]), timed):
            return []
    return find_codes(Tally.of(values, subject), timed)


def value_doubts(rows: Excerpt) -> Iterator[str]:
    design = rows.design
    for entry in design.missing:
        if any(map(BELOW_OR_ABOVE.fullmatch, (entry, entry.partition("=")[2]))):
            yield f"missing has {entry!r}, which is {LIMIT}."
    yield from _piles(rows)
    if LINES not in rows.table.attrs:  # else the reader has said so
        for factor, levels in design.levels.items():
            if markers := list(filter(is_marker, levels)):
                name = find(rows.table, factor.columns[0]).name
                yield (
                    f"Column {name!r} has {listing(markers)}, which was fitted as a category. If "
                    f"it means missing, {declare_missing(rows.table, name, markers)}."
                )


def _piles(rows: Excerpt) -> Iterator[str]:
    """A finely measured response with many rows at one end, where a limit has been written in."""
    response = rows.design.formula.response
    if len(response.columns) > 1 or response.by_subject or rows.design.outcome.labels:
        return
    column = rows.columns[response.columns[0]]
    if column.dtype.kind != "f":
        return
    tally = Tally.of(column.iloc[rows.picked].to_numpy(float), rows.subject)
    if len(tally.values) < 50 or tally.whole:
        return
    for side, word in [(1, "lowest"), (-1, "highest")]:
        values, counts, subjects = tally.only(slice(None, None, side))
        piled = counts[0] > max(_PILE * counts.sum(), 8 * counts[1:11].max()) and subjects[0] > 2
        if piled and values[0] not in _NATURAL_ENDS and not is_code(values[0]):
            yield (
                f"Column {column.name!r} is exactly {values[0]:.6g}, its {word} value, in "
                f"{counts[0] / counts.sum():.0%} of the rows. If that stands for all values past a "
                "limit of detection, which is not modelled, the curves are biased towards it. "
                "Keep the rows: dropping them biases the curves more."
            )


def event_doubts(rows: Excerpt) -> Iterator[str]:
    outcome = rows.design.outcome
    if outcome.labels and outcome.event is None and hints_yes_then_no(*outcome.labels):
        other, event = outcome.labels
        yield (
            f"The event is {rows.design.formula.response.name} = {event!r}, the second label, so "
            f"each effect has the opposite sign to that on {other!r}. Say which is meant: pass "
            f"event={other!r} or event={event!r}, or --event on the command line."
        )


def spelling_notes(design: DesignInfo) -> Iterator[str]:
    """A warning for each category with levels that may be one."""
    for name, levels in {factor.name: found for factor, found in design.levels.items()}.items():
        plain = {level: folded(level).replace(" ", "").rstrip(".") for level in levels}
        counts = Counter(plain.values())
        if alike := [level for level in levels if counts[plain[level]] > 1]:
            yield (
                f"The categories {told_apart(alike)} of {name} differ only in case, spaces, "
                "Unicode form or a final full stop. If they are the same, spell them alike."
            )


def told_apart(labels: list[object]) -> str:
    """The labels for a message, with escapes if two of them would look the same."""
    shown = [unicodedata.normalize("NFC", repr(label)) for label in labels]
    text = listing(labels)
    return (
        text if len(set(shown)) == len(shown) else text.encode("ascii", "backslashreplace").decode()
    )
