"""The complete rows of a table, read as numbers or as categories."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd
from pandas.api import types

from ._errors import DataError, listing, suggestion
from ._formula import Factor


class Columns:
    """The named columns at the rows where none of them is missing.

    Attributes:
        complete: which of the table's rows those are.
        missing: for each column with missing values, how many it has.
    """

    def __init__(self, table: pd.DataFrame, names: Iterable[str]) -> None:
        found = {name: find(table, name) for name in names}
        absent = {name: _absent(column) for name, column in found.items()}
        self.complete: np.ndarray = ~np.any(list(absent.values()), axis=0)
        self.missing = {name: int(rows.sum()) for name, rows in absent.items() if rows.any()}
        self._columns = {name: column[self.complete] for name, column in found.items()}

    def __getitem__(self, name: str) -> pd.Series:
        return self._columns[name]

    def numbers(self, name: str) -> np.ndarray:
        """A column as finite floats."""
        column = self[name]
        if column.dtype.kind in "mMc" or isinstance(column.dtype, pd.PeriodDtype):
            raise DataError(
                f"Column {name!r} holds {column.dtype} values, and real numbers are needed. "
                "Convert it first: a date, say, to days since the start."
            )
        values = _parse(column)
        if (bad := np.isnan(values)).any():
            raise DataError(
                f"Column {name!r} must hold numbers, but has {self._first(bad, column)}. "
                "Correct the value, or leave it empty."
            )
        if np.isinf(values).any():
            raise DataError(
                f"Column {name!r} has {self._first(np.isinf(values), values)}. "
                "Correct the infinite value, or leave it empty."
            )
        return values

    def evaluate(self, factor: Factor) -> np.ndarray:
        """A numeric factor's values."""
        values = factor.evaluate(self.numbers)
        if (bad := ~np.isfinite(values)).any():
            inputs = {name: self.numbers(name)[bad][0].item() for name in factor.columns}
            raise DataError(
                f"{factor.name} gives {self._first(bad, values)}, where "
                f"{', '.join(f'{name!r} is {value:g}' for name, value in inputs.items())}. "
                "Remove such rows or use another transform, such as log1p where there are zeros."
            )
        return values

    def levels(self, factor: Factor) -> tuple[Any, ...] | None:
        """A categorical factor's levels, the baseline first, or None for a numeric factor."""
        if not factor.forced and (not factor.is_column or not _is_text(self[factor.name])):
            return None
        values = self._labels(factor)
        if isinstance(values.dtype, pd.CategoricalDtype):
            return tuple(values.cat.remove_unused_categories().cat.categories.tolist())
        if not factor.forced:
            self._check_words(factor, values)
        levels = values.drop_duplicates().tolist()
        return tuple(sorted(levels, key=str if len(set(map(type, levels))) > 1 else None))

    def codes(self, factor: Factor, levels: tuple[Any, ...]) -> np.ndarray:
        """The position of each row's value among the levels."""
        values = self._labels(factor)
        codes = pd.Index(levels, dtype=object).get_indexer(pd.Index(values, dtype=object))
        if (codes < 0).any():  # a file may have read the level "1" as a number
            by_text = {str(level): code for code, level in enumerate(levels)}
            codes[codes < 0] = [by_text.get(str(value), -1) for value in values[codes < 0]]
        if (codes < 0).any():
            raise DataError(
                f"Column {factor.name!r} has {self._first(codes < 0, values)}, a category that the "
                f"fit did not see. It saw {listing(levels)}."
            )
        return codes

    def _check_words(self, factor: Factor, values: pd.Series) -> None:
        """Refuse a column of numbers that only looks like text."""
        remedy = f"or write C({factor.written()}) if these are categories."
        codes, distinct = pd.factorize(values.astype(str))
        if (commas := distinct.str.fullmatch(r"[-+]?\d+,\d+")[codes]).mean() > 0.5:
            raise DataError(
                f"Column {factor.name!r} has commas in its numbers, as in "
                f"{self._first(commas, values)}. Save it with decimal points, {remedy}"
            )
        if 0 < (words := np.isnan(_parse(pd.Series(distinct)))[codes]).mean() < 0.5:
            raise DataError(
                f"Column {factor.name!r} holds mostly numbers, but has "
                f"{self._first(words, values)}. Correct the value, {remedy}"
            )

    def _labels(self, factor: Factor) -> pd.Series:
        return self[factor.name] if factor.is_column else pd.Series(self.evaluate(factor))

    def _first(self, bad: np.ndarray, values: Any) -> str:
        """The first bad value and its row in the table, counted from 1."""
        index = int(np.argmax(bad))
        value = pd.Series(values).iloc[index : index + 1].tolist()[0]
        more = f" (and {bad.sum() - 1:,} more)" if bad.sum() > 1 else ""
        return f"{value!r} in row {np.flatnonzero(self.complete)[index] + 1}{more}"


def find(table: pd.DataFrame, name: str) -> pd.Series:
    """The column, or the level of the index, of that name."""
    places = [place for place, label in enumerate(table.columns) if str(label) == str(name)]
    if len(places) > 1:
        raise DataError(f"The table has {len(places)} columns named {name!r}. Rename all but one.")
    if not places:
        if name in table.index.names:
            return pd.Series(table.index.get_level_values(name))
        raise DataError(f"The table has no column {name!r}. {suggestion(name, table.columns)}")
    return table.iloc[:, places[0]]


def _absent(column: pd.Series) -> np.ndarray:
    if column.dtype.kind == "f":  # a nullable float may hold NaN beside its own missing value
        return np.isnan(column.to_numpy(float, na_value=np.nan))
    if column.dtype == object and not all(map(types.is_hashable, column)):
        raise DataError(f"Column {column.name!r} holds lists. Give each value a row of its own.")
    absent = column.isna()
    return (absent | column.isin([""]) if column.dtype.kind == "O" else absent).to_numpy(bool)


def _is_text(column: pd.Series) -> bool:
    numeric = ("integer", "floating", "mixed-integer-float", "decimal", "boolean")
    return column.dtype.kind == "O" and types.infer_dtype(column) not in numeric


def _parse(column: pd.Series) -> np.ndarray:
    if column.dtype.kind == "O":
        column = pd.to_numeric(column.astype(object), errors="coerce")
    return column.to_numpy(float, na_value=np.nan)
