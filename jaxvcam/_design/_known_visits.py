"""Whether a table to predict at lacks visits that lag() and the like would have read."""

import numpy as np
import pandas as pd

from .._terms import BY_SUBJECT, Factor
from ..tables import find, keys, listing
from ._columns import absent
from ._info import DesignInfo
from ._schedule import regular_step
from ._subjectwise import visits_of
from ._units import joined
from ._visits import CARRIED, KnownVisits, Visits


def known_visits(design: DesignInfo, table: pd.DataFrame) -> KnownVisits | None:
    """Of the table that is fitted, if a prediction will depend on them."""
    if not (calls := _calls(design)):
        return None
    if not any(call.call[0] in CARRIED for call in calls):  # a mean reads no empty row
        empty = [absent(find(table, name)) for call in calls for name in call.columns]
        table = table[~np.all(empty, axis=0)]
    visits, labels = _labelled(design, table)
    step, counts = regular_step(visits), np.diff(np.flatnonzero(np.append(visits.starts, True)))
    return KnownVisits(labels[visits.starts], counts, visits.time, step.length if step else 0)


def absent_visits(design: DesignInfo, known: KnownVisits, table: pd.DataFrame, count: int) -> str:
    """A warning if the table's first `count` rows get other values for want of them, or ""."""
    (visits, labels), calls = _labelled(design, table), _calls(design)
    predicted = np.isin(np.arange(len(labels)), visits.of_row[:count])
    own = pd.Series(visits.subject[visits.starts], labels[visits.starts])
    codes = own[~own.index.duplicated()].reindex(known.labels, fill_value=-1).to_numpy()
    subject = np.repeat(codes, known.counts)
    subject, time = subject[subject >= 0], known.times[subject >= 0]
    if (lacking := visits.at(subject, time) < 0).any():
        subject, time = np.r_[visits.subject, subject[lacking]], np.r_[visits.time, time[lacking]]
        given, whole = (
            Visits(subject[:size], time[:size], design.time, design.clock)
            for size in (len(labels), len(time))
        )
        marks = np.random.default_rng(0).uniform(size=len(whole.of_row))
        late = visits.subject[visits.starts & ~whole.starts[whole.of_row[: len(labels)]]]
        for call in calls:
            found, due = _traced(call, given, marks[: len(labels)]), _traced(call, whole, marks)
            differs = predicted & ~np.isclose(found, due[: len(labels)], 0, 1e-12, equal_nan=True)
            if differs.any():
                which = "the first" if visits.subject[differs][0] in late else "other"
                return (
                    f"{call.name} is found from the rows that are given, and they lack {which} "
                    f"fitted visits of subject {listing(pd.unique(labels[differs]))}. Add those "
                    "subjects' other rows, and then pick the predictions that you need."
                )
    unfitted = predicted & ~np.isin(visits.subject, codes)
    skips = unfitted & (visits.gaps > 1.5 * (known.step or np.inf))
    for call in calls if skips.any() else ():
        if call.call[0] in ("lag", "lead") and not call.reach.stated:
            return (
                f"{call.name} counts the rows that are given, and those of subject "
                f"{listing(pd.unique(labels[skips]))} skip steps of the fit's schedule in "
                f"{design.time!r}. Add their other visits, with empty cells for what is unknown."
            )
    return ""


def _calls(design: DesignInfo) -> list[Factor]:
    return [call for factor in design.by_subject for call in factor.calls(*BY_SUBJECT)]


def _labelled(design: DesignInfo, table: pd.DataFrame) -> tuple[Visits, np.ndarray]:
    """The visits, and the label of each one's subject."""
    visits = visits_of(table, design.time, design.units.subject, design.clock)
    rows = np.zeros(len(visits.time) + 1, int)
    rows[visits.of_row] = np.arange(len(table))
    firsts = rows[:-1][visits.starts]
    labels = keys(joined([find(table, name).iloc[firsts] for name in design.units.subject]))
    return visits, labels[np.cumsum(visits.starts) - 1]


def _traced(factor: Factor, visits: Visits, marks: np.ndarray) -> np.ndarray:
    """Numbers that differ wherever the factor would read other visits."""
    parts = [
        visits.apply(v, _traced(v.call[1], visits, marks)) if v.by_subject else marks
        for v in factor.variables
    ]
    return np.sum(parts, axis=0)
