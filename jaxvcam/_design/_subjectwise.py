"""within(), between(), baseline(), lag() and lead(): columns made from a subject's other rows.

They see every row that has a subject, whatever else it lacks. So a prediction, which needs no
response, gives them the values that they had in the fit.
"""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from .._terms import Factor
from ..tables import DataError, find, has, listing
from ._clock import Clock
from ._columns import Columns
from ._units import grouped
from ._visits import CARRIED, Visits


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
    return _Deriver(table, time, subject, clock).columns([*wanted, *subject])


def visits_of(
    table: pd.DataFrame, time: str, subject: tuple[str, ...], clock: Clock | None
) -> Visits:
    named, timed = Columns(table, subject, time), Columns(table, [time], time, clock)
    codes, times = np.full(len(table), -1), np.full(len(table), np.nan)
    codes[named.complete] = grouped([named[name] for name in subject])
    times[timed.complete] = timed.numbers(time)
    return Visits(codes, times, time, timed.clock)


def _names(wanted: Sequence[str | Factor]) -> list[str]:
    """The table's columns that each row needs for itself."""
    variables = [v for one in wanted for v in ([one] if isinstance(one, str) else one.variables)]
    own = [v for v in variables if isinstance(v, str) or v.is_column]
    return [v if isinstance(v, str) else v.name for v in own]


class _Deriver:
    """Finds each call's column once. A `clock` is given for a prediction, and not for a fit."""

    def __init__(
        self, table: pd.DataFrame, time: str, subject: tuple[str, ...], clock: Clock | None
    ) -> None:
        self._table, self._made, self._fitting = table, dict[Factor, pd.Series](), clock is None
        self._visits = visits_of(table, time, subject, clock)

    def columns(self, wanted: Sequence[str | Factor]) -> Columns:
        variables = [v for one in wanted if isinstance(one, Factor) for v in one.variables]
        # A column that is both a category and a number is kept as the first, which gives both.
        calls = sorted((v for v in variables if v.by_subject), key=lambda call: call.forced)
        for call in calls:
            if call not in self._made:
                self._made[call] = self._derive(call)
        derived = {call.name: self._made[call] for call in calls}
        return Columns(self._table, _names(wanted), self._visits.name, self._visits.clock, derived)

    def _derive(self, call: Factor) -> pd.Series:
        function, argument = call.call
        columns, values = self.columns([argument]), np.full(len(self._table), np.nan)
        if not columns.complete.any():
            return pd.Series(values)
        if function in CARRIED and (self._fitting or function == "baseline"):
            self._visits.require_source(call)
        # The column's own name finds the numbers behind value labels, and goes into remedies.
        name = columns[argument.name].name if argument.is_variable else None
        if function in CARRIED and (levels := columns.levels(argument)) is not None:
            values[columns.complete] = columns.codes(argument, levels)
            self._check_one_level(call, values, columns)
            codes = np.nan_to_num(self._visits.apply(call, values), nan=-1).astype(int)
            if not argument.is_variable or columns[argument.name].dtype.kind != "O":
                return pd.Series(np.array([*levels, None], object)[codes])  # still numbers
            labels = pd.Categorical.from_codes(codes, pd.Index(levels, dtype=object))
            return pd.Series(labels, name=name)
        if argument.is_variable and columns.levels_of_words(argument.name):
            raise DataError(
                f"{call.name} needs numbers, and {argument.name!r} holds categories. Use "
                "baseline() or lag(), or add a 0/1 column for a level."
            )
        values[columns.complete] = columns.evaluate(argument)
        return pd.Series(self._visits.apply(call, values), name=name)

    def _check_one_level(self, call: Factor, codes: np.ndarray, columns: Columns) -> None:
        visit, source, argument = self._visits.of_row, self._visits.source(call), call.call[1]
        differs = np.abs(codes - self._visits.means(codes)[visit]) > 0
        if (mixed := np.isin(visit, source[source >= 0]) & differs).any():
            shown = columns.first(mixed[columns.complete], columns.labels(argument))
            raise DataError(
                f"{call.name} has no one value: {argument.name!r} has {shown}, and another "
                "level for that subject at the same time. Check subject=, or the rows."
            )
