"""Columns that are filled in once for each subject, and left empty in the subject's other rows."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from .._design import Columns, ModelSpec, Units, absent, grouped, in_formula
from ..tables import DataError, find, has

_GLANCE = 2000  # rows
_FEWEST_TIMES = 4


def filled_once(table: pd.DataFrame, spec: ModelSpec) -> Iterator[str]:
    """A warning for each such column, or a refusal if it leaves too few times to fit."""
    formula, time, units = spec.formula, spec.time, spec.units
    factors = [*formula.factors, *formula.offsets]
    terms = [v.name for factor in factors for v in factor.variables if v.is_column]
    names = list(dict.fromkeys([*units.columns, *terms, *spec.outcome.columns]))
    if not len(table) or not all(has(table, name) for name in [*names, time]):
        return
    glance = np.random.default_rng(0).integers(len(table), size=_GLANCE)
    sparse = [n for n in names if n != time and absent(find(table, n).iloc[glance]).mean() > 0.3]
    for name in sparse:
        column = find(table, name)
        if not (known := ~absent(column)).any():
            continue
        if name in units.subject:
            message = _headed(table, name, units, known)
        else:
            message = _once(table, name, time, units, known, name in terms)
        if message is None:
            continue
        left = Columns(table, [name, time], time).numbers(time)
        if len(np.unique(left)) < _FEWEST_TIMES:
            raise DataError(message)
        yield message


def _headed(table: pd.DataFrame, name: str, units: Units, known: np.ndarray) -> str | None:
    """A label that heads its rows, as merged cells do once they are saved as text."""
    labels = grouped([find(table, part)[known] for part in units.subject])
    if not known[0] or len(np.unique(labels)) < 0.95 * len(labels):
        return None
    own = f"data[{find(table, name).name!r}]"
    return (
        f"Column {name!r} gives each label once, and is empty in {(~known).sum():,} rows, which "
        f"are then dropped. If they belong to the label above, in pandas: {own} = {own}.ffill()"
    )


def _once(
    table: pd.DataFrame, name: str, time: str, units: Units, known: np.ndarray, term: bool
) -> str | None:
    visits = Columns(table, [*units.subject, time], time)
    subject, known = grouped([visits[part] for part in units.subject]), known[visits.complete]
    filled, sizes = np.bincount(subject, known), np.bincount(subject)
    if (repeated := (sizes > 1) & (filled > 0)).sum() < 3 or np.mean(filled[repeated] == 1) < 0.9:
        return None
    times = pd.Series(visits.numbers(time))
    first = (times == times.groupby(subject).transform("min")).to_numpy()[known].mean() > 0.9
    start = (
        f"Column {name!r} is filled in at {'the first' if first else 'one'} visit only, so each "
        "subject's other rows are dropped."
    )
    if first and term:
        written = in_formula(name)
        return f"{start} Write baseline({written}) in the formula, which uses it at every visit."
    own, by = find(table, name).name, [find(table, part).name for part in units.subject]
    return (
        f"{start} If the value holds for all of them, in pandas: "
        f"data[{own!r}] = data.groupby({by!r})[{own!r}].transform('first')"
    )
