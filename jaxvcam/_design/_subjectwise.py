"""within(), between(), baseline() and lag(): columns that are made from a subject's other rows.

They see every row that has a subject, whatever else it lacks. So a prediction, which needs no
response, gives them the values that they had in the fit.
"""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
import pandas as pd

from .._terms import Factor
from ..tables import DataError, find, has, listing
from ._clock import Clock
from ._columns import Columns
from ._units import grouped


def read_columns(
    table: pd.DataFrame,
    wanted: Sequence[str | Factor],
    time: str,
    subject: tuple[str, ...],
    clock: Clock | None = None,
) -> Columns:
    """The complete rows of these columns, and of the variables of these factors."""
    calls = [one for one in wanted if isinstance(one, Factor) and one.by_subject]
    if not calls:
        return Columns(table, _names(wanted), time, clock)
    if absent := [name for name in subject if not has(table, name)]:
        if clock is None:
            find(table, absent[0])
        raise DataError(
            f"{calls[0].name} is found from each subject's rows, so the table needs the column "
            f"{listing(absent)}, and those subjects' other visits."
        )
    return _Visits(table, time, subject, clock).columns([*wanted, *subject])


def first_visits(table: pd.DataFrame, time: str, subject: tuple[str, ...]) -> np.ndarray:
    """Which of the table's rows baseline() reads."""
    return _Visits(table, time, subject, None).first()


def _names(wanted: Sequence[str | Factor]) -> list[str]:
    """The table's columns that each row needs for itself."""
    variables = [v for one in wanted for v in ([one] if isinstance(one, str) else one.variables)]
    own = [v for v in variables if isinstance(v, str) or v.is_column]
    return [v if isinstance(v, str) else v.name for v in own]


class _Visits:
    """A table's rows by subject and time. A subject's rows at one time make one visit."""

    def __init__(
        self, table: pd.DataFrame, time: str, subject: tuple[str, ...], clock: Clock | None
    ) -> None:
        self._table, self._time, self._made = table, time, dict[Factor, pd.Series]()
        named, self._timed = Columns(table, subject, time), Columns(table, [time], time, clock)
        self._subject = np.full(len(table), -1)
        self._subject[named.complete] = grouped([named[name] for name in subject])

    def columns(self, wanted: Sequence[str | Factor]) -> Columns:
        variables = [v for one in wanted if isinstance(one, Factor) for v in one.variables]
        # A column that is both a category and a number is kept as the first, which gives both.
        calls = sorted((v for v in variables if v.by_subject), key=lambda call: call.forced)
        for call in calls:
            if call not in self._made:
                self._made[call] = self._derive(call)
        derived = {call.name: self._made[call] for call in calls}
        return Columns(self._table, _names(wanted), self._time, self._timed.clock, derived)

    def first(self) -> np.ndarray:
        visit, starts = self._order
        return np.append(starts, False)[visit]

    def _derive(self, call: Factor) -> pd.Series:
        function, argument = call.call
        columns, values = self.columns([argument]), np.full(len(self._table), np.nan)
        if not columns.complete.any():
            return pd.Series(values)
        carried = function in ("baseline", "lag")
        if carried and (levels := columns.levels(argument)) is not None:
            values[columns.complete] = columns.codes(argument, levels)
            codes = np.nan_to_num(self._carry(function, values, call, columns), nan=-1).astype(int)
            if not argument.is_variable or columns[argument.name].dtype.kind != "O":
                return pd.Series(np.array([*levels, None], object)[codes])  # still numbers
            labels = pd.Categorical.from_codes(codes, pd.Index(levels, dtype=object))
            # The column's own name finds the numbers behind value labels.
            return pd.Series(labels, name=columns[argument.name].name)
        if not carried and argument.is_variable and columns.levels_of_words(argument.name):
            raise DataError(
                f"{call.name} needs numbers, and {argument.name!r} holds categories. Use "
                "baseline() or lag(), or add a 0/1 column for a level."
            )
        values[columns.complete] = columns.evaluate(argument)
        if carried:
            return pd.Series(self._carry(function, values))
        mean = _means(self._subject, values)[self._subject]
        return pd.Series(mean if function == "between" else values - mean)

    def _carry(
        self,
        function: str,
        values: np.ndarray,
        category: Factor | None = None,
        columns: Columns | None = None,
    ) -> np.ndarray:
        """The value at each row's first or previous visit. Rows that tie give their mean."""
        visit, starts = self._order
        places = np.arange(len(starts))
        if function == "lag":
            source = np.where(starts, -1, places - 1)
        else:
            source = np.maximum.accumulate(places * starts)
        means = _means(visit, values)
        if category is not None and columns is not None:
            mixed = np.isin(visit, source[source >= 0]) & (np.abs(values - means[visit]) > 0)
            if mixed.any():
                argument = category.call[1]
                shown = columns.first(mixed[columns.complete], columns.labels(argument))
                raise DataError(
                    f"{category.name} has no one value: {argument.name!r} has {shown}, and another "
                    "level for that subject at the same time. Check subject=, or the rows."
                )
        return means[np.append(source, -1)[visit]]

    @cached_property
    def _order(self) -> tuple[np.ndarray, np.ndarray]:
        """Each row's visit, or -1, and whether each visit is its subject's first."""
        time = np.full(len(self._table), np.nan)
        time[self._timed.complete] = self._timed.numbers(self._time)
        rows = np.flatnonzero(self._timed.complete & (self._subject >= 0))
        rows = rows[np.lexsort((time[rows], self._subject[rows]))]
        starts = np.diff(self._subject[rows], prepend=-1) != 0
        new = starts | (np.diff(time[rows], prepend=np.nan) != 0)
        visit = np.full(len(time), -1)
        visit[rows] = np.cumsum(new) - 1
        return visit, starts[new]


def _means(group: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Each group's mean of its known values, exact if they are equal, then NaN for group -1."""
    size, known = group.max(initial=-1) + 2, (group >= 0) & ~np.isnan(values)
    group, values, least = group[known], values[known], np.full(size, np.nan)
    np.fmin.at(least, group, values)
    counts = np.maximum(np.bincount(group, minlength=size), 1)
    return least + np.bincount(group, values - least[group], size) / counts
