"""The complete rows of a table, read as numbers or as categories."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd
from pandas.api import types

from .._terms import Factor
from ..tables import CODES, LINES, TWO_WAYS, DataError, find_all, listing, option, places_among
from ._clock import NUMERIC, Clock, as_times
from ._remedies import for_codes, for_dressed, for_limits, for_times, for_word, in_formula

_MOST_BANDS = 10  # numbers that may be levels beside one such as >10
_LARGEST = 1e150
_TRANSFORM = (
    "Use another transform, such as log1p where there are zeros. Leaving out real values would "
    "bias the curves."
)


class Columns:
    """The named columns at the rows where none of them is missing.

    The column `time` is read by `clock`. Without one, the clock is set from that column.
    `derived` holds more columns, such as "lag(x)", with a value for each of the table's rows.

    Attributes:
        complete: which of the table's rows those are.
        missing: for each column with missing values, how many it has.
    """

    def __init__(
        self,
        table: pd.DataFrame,
        names: Iterable[str],
        time: str,
        clock: Clock | None = None,
        derived: Mapping[str, pd.Series] | None = None,
    ) -> None:
        self._whole = find_all(table, names) | dict(derived or {})
        gaps = {name: absent(column) for name, column in self._whole.items()}
        self.complete: np.ndarray = ~np.any(list(gaps.values()), axis=0)
        self.missing = {name: int(rows.sum()) for name, rows in gaps.items() if rows.any()}
        self._table = table
        self._columns = {name: column[self.complete] for name, column in self._whole.items()}
        self._codes, self._lines = table.attrs.get(CODES, {}), table.attrs.get(LINES)

        self._time, self.clock = time, clock or Clock()
        self._days: dict[str, np.ndarray] = {}
        if time in self._whole:
            self._read_time(time, clock)

    def _read_time(self, time: str, clock: Clock | None) -> None:
        column = self._uncoded(time)
        numeric = clock == Clock() and column.dtype.kind in "iuf"
        times = None if numeric else as_times(column, time, lambda bad: self.first(bad, column))
        self.clock = Clock.of(times) if clock is None else clock
        if not len(column):
            self._days[time] = np.zeros(0)
        elif times is not None or self.clock != Clock():
            self._days[time] = self.clock.days(times, time)

    def __getitem__(self, name: str) -> pd.Series:
        return self._columns[name]

    def drop(self, rows: np.ndarray) -> None:
        """Count these of the complete rows as incomplete from now on."""
        self.complete[np.flatnonzero(self.complete)[rows]] = False
        self._columns = {name: column[~rows] for name, column in self._columns.items()}
        self._days = {name: days[~rows] for name, days in self._days.items()}

    def numbers(self, name: str) -> np.ndarray:
        """A column as finite floats."""
        if name in self._days:
            return self._days[name]
        column = self._uncoded(name)
        if column.dtype.kind in "mMc" or isinstance(column.dtype, pd.PeriodDtype):
            raise DataError(
                f"Column {name!r} holds {column.dtype} values, and real numbers are needed. "
                "Convert it first: a date, say, to days since the start. If its values are "
                f"categories, write C({in_formula(name)})."
            )
        self._check_marks(name, column, "")
        values = _parse(column)
        if (bad := np.isnan(values)).any():
            raise DataError(
                f"Column {name!r} must hold numbers, but has {self.first(bad, column)}. "
                f"{self._remedy(name, bad, column)}"
            )
        if np.isinf(values).any():
            raise DataError(
                f"Column {name!r} has {self.first(np.isinf(values), values)}. "
                "Correct the infinite value, or leave it empty."
            )
        return values

    def evaluate(self, factor: Factor, remedy: str = _TRANSFORM) -> np.ndarray:
        """A numeric factor's values."""
        values = factor.evaluate(self.numbers)
        if (bad := ~np.isfinite(values)).any():
            inputs = {v.name: self.numbers(v.name)[bad][0].item() for v in factor.variables}
            raise DataError(
                f"{factor.name} gives {self.first(bad, values)}, where "
                f"{', '.join(f'{name!r} is {value:g}' for name, value in inputs.items())}. "
                + (self.for_codes(factor, bad) or remedy)
            )
        if (far := np.abs(values) > _LARGEST).any():
            raise DataError(
                f"{factor.name!r} is too large to square: it has {self.first(far, values)}. "
                "Correct the value, or change its units."
            )
        return values

    def for_codes(self, source: Factor | str, bad: np.ndarray) -> str | None:
        """The remedy for refused rows, if they are few and a column has only codes in them."""
        names = [source] if isinstance(source, str) else [v.name for v in source.variables]
        for name in names if bad.mean() < 0.5 else ():
            column = self[name].name or name[name.rfind("(") + 1 :].rstrip(")")
            values = self.numbers(name)
            alone = not np.isin(values[~bad], values[bad]).any()
            if alone and (remedy := for_codes(self._table, column, values[bad])):
                return remedy
        return None

    def refuse(
        self, source: Factor | str, values: Any, bad: np.ndarray, rule: str, remedy: str = ""
    ) -> None:
        """Raise if any row is `bad`. A code for missing has its own remedy."""
        if bad.any():
            name, remedy = getattr(source, "name", source), self.for_codes(source, bad) or remedy
            raise DataError(
                f"Column {name!r} has {self.first(bad, values)}. {rule} {remedy}".strip()
            )

    def value_labels(self, name: str) -> Mapping[Any, Any]:
        """The number behind each of a column's labels, if its file has them."""
        return self._codes.get(self[name].name, {})

    def levels(self, factor: Factor) -> tuple[Any, ...] | None:
        """A categorical factor's levels, in their own order, or None for a numeric factor."""
        numeric = (
            not factor.is_variable or factor.name in self._days or not _is_text(self[factor.name])
        )
        if numeric and not factor.forced:
            return None
        values = self.labels(factor)
        if isinstance(values.dtype, pd.CategoricalDtype):
            return tuple(values.cat.remove_unused_categories().cat.categories.tolist())
        if not factor.forced and not self._holds_words(factor, values):
            return None
        levels = values.drop_duplicates().tolist()
        return tuple(sorted(levels, key=str if len(set(map(type, levels))) > 1 else None))

    def levels_of_words(self, name: str) -> list[Any]:
        """A column's distinct values, if none of them is a number."""
        column = self[name]
        return column.unique().tolist() if _is_text(column) and _words(column).all() else []

    def codes(self, factor: Factor, levels: tuple[Any, ...]) -> np.ndarray:
        """The position of each row's value among the levels."""
        values = self.labels(factor)
        if ((codes := places_among(values, levels)) < 0).any():
            raise DataError(
                f"Column {factor.name!r} has {self.first(codes < 0, values)}, a category that the "
                f"fit did not see. It saw {listing(levels)}."
            )
        return codes

    def _remedy(self, name: str, words: np.ndarray, column: pd.Series) -> str:
        """What to do about words where numbers are needed."""
        if name == self._time:
            return for_times(column.name, column, words)
        if remedy := for_limits(column[words].unique().tolist()) or for_dressed(column):
            return f"{remedy}."
        if words.mean() <= 0.5 or column[words].nunique() == 1:
            return f"{for_word(words, column)}."
        return "Convert it to numbers, or if it is a category, use it as a plain term without s()."

    def _holds_words(self, factor: Factor, values: pd.Series) -> bool:
        """Whether text is a category. Numbers that only look like text are refused."""
        category = f"write C({factor.written()}) if these are categories"
        self._check_marks(factor.name, values, f", or {category}")
        words = _words(values)
        mostly = 0 < words.mean() < 0.5
        remedy = for_dressed(values) if words.any() else None
        if mostly or values[~words].nunique() > _MOST_BANDS:
            remedy = for_limits(values[words].unique().tolist()) or remedy
        if remedy or mostly:
            raise DataError(
                f"Column {factor.name!r} holds {'mostly ' * int(mostly)}numbers, but has "
                f"{self.first(words, values)}. {remedy or for_word(words, values)}. Or {category}."
            )
        # A word in a row that is dropped anyway leaves numbers behind.
        whole = self._whole[factor.name]
        return bool(words.any() or not _words(whole[~absent(whole)]).any())

    def _check_marks(self, name: str, values: pd.Series, remedy: str) -> None:
        """Refuse numbers that are still text because of their commas."""
        if not _is_text(values):
            return
        codes, distinct = pd.factorize(values.astype(str))
        doubtful, commas, digits = (
            np.asarray(distinct.str.fullmatch(pattern), bool)[codes]
            for pattern in (TWO_WAYS, r"[-+]?[0-9.]+,[0-9]+", r"[-+]?[0-9][0-9.,]*")
        )
        if 2 * digits.sum() <= len(digits):
            return
        whole = np.asarray(distinct.str.fullmatch(r"[-+]?[0-9]+"), bool)[codes]
        if (doubtful & commas).any() and not (digits & ~doubtful & ~whole).any():
            raise DataError(
                f"Column {name!r} has {self.first(doubtful, values)}, where the mark may be for "
                f"decimals or for thousands. Name the decimal mark: {option('decimal', '.', ',')}"
                f"{remedy}."
            )
        if commas.mean() > 0.5:
            raise DataError(
                f"Column {name!r} has commas in its numbers, as in {self.first(commas, values)}. "
                f"Use decimal points, or read the file with read_table{remedy}."
            )

    def _uncoded(self, name: str) -> pd.Series:
        """A column with value labels as the numbers behind them."""
        column = self[name]
        codes = self.value_labels(name)
        if codes and isinstance(column.dtype, pd.CategoricalDtype) and column.isin(codes).all():
            return column.astype(object).map(codes)
        return column

    def labels(self, factor: Factor) -> pd.Series:
        return self[factor.name] if factor.is_variable else pd.Series(self.evaluate(factor))

    def first(self, bad: np.ndarray, values: Any) -> str:
        """The first bad value and its row in the table, counted from 1."""
        row = np.flatnonzero(self.complete)[np.argmax(bad)]
        asides = [f"line {self._lines.numbers[row]} of the file"] if self._lines else []
        asides += [f"and {bad.sum() - 1:,} more"] * int(bad.sum() > 1)
        aside = f" ({', '.join(asides)})" * bool(asides)
        return f"{_value(bad, values)!r} in row {row + 1}{aside}"


def _value(bad: np.ndarray, values: Any) -> Any:
    return pd.Series(values).iloc[[int(np.argmax(bad))]].tolist()[0]


def _words(values: pd.Series) -> np.ndarray:
    codes, distinct = pd.factorize(values.astype(str))
    return np.isnan(_parse(pd.Series(distinct)))[codes]


def absent(column: pd.Series) -> np.ndarray:
    if column.dtype.kind == "f":  # a nullable float may hold NaN beside its own missing value
        return np.isnan(column.to_numpy(float, na_value=np.nan))
    if column.dtype == object and not all(map(types.is_hashable, column)):
        raise DataError(f"Column {column.name!r} holds lists. Give each value a row of its own.")
    absent = column.isna()
    return (absent | column.isin([""]) if column.dtype.kind == "O" else absent).to_numpy(bool)


def _is_text(column: pd.Series) -> bool:
    return column.dtype.kind == "O" and types.infer_dtype(column) not in (*NUMERIC, "boolean")


def _parse(column: pd.Series) -> np.ndarray:
    if column.dtype.kind == "O":
        column = pd.to_numeric(column.astype(object), errors="coerce")
    return column.to_numpy(float, na_value=np.nan)
