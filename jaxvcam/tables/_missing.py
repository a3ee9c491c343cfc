"""The ways in which files spell a missing value."""

import re
from collections.abc import Iterable, Mapping
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

from ._names import find, has
from ._numbers import LABEL, Spellings
from ._reading import CODES, Reading

_ALWAYS = {"", "NA", "N/A", "n/a", "#N/A", "NaN", "nan", "<NA>", "\\N", "#NULL!"}
# Missing in every column of a file that has them among numbers.
_MARKERS = {"na", "n/a", "n.a.", "#n/a", "#na", "#nv", "nan", "-nan", "nat", "null", "(null)"}
_MARKERS |= {"(blank)", "."}
# These may name a category, so they are missing only in a column that has them among numbers.
_WORDS = {"missing", "?", "-", "--", "---", "–", "—", "..", "..."}
# Beside a few numbers, as in a column of doses, these mean 0.
_NOTHING, _FEW = {"none", "nil"}, 6
# 0999 is a label of its own, and so is a long identifier, but 999.0 is 999.
_AS_SPELT = re.compile(r"0[0-9]|-?[0-9]{16,}$")


def drop_given(column: Spellings, given: tuple[str, ...]) -> None:
    column.drop(_ALWAYS | set(given))


def drop_markers(columns: list[Spellings]) -> None:
    found = [
        column.among_numbers(_MARKERS | _WORDS | (_NOTHING if len(column) > _FEW else set()))
        for column in columns
    ]
    markers = {word for words in found for word in words if word.lower() in _MARKERS}
    for column, words in zip(columns, found, strict=True):
        column.drop(words | markers)


def kept_marker(column: Spellings) -> str | None:
    """A spelling that `drop_markers` left as a label, though it more often means missing."""
    return min(column.spellings(_MARKERS | {"?"}), default=None)


def is_marker(label: object) -> bool:
    """Whether a reader would take this label for missing among numbers."""
    return isinstance(label, str) and (
        label.strip() in _ALWAYS or label.strip().lower() in _MARKERS | {"?"}
    )


def without_missing(table: pd.DataFrame, reading: Reading) -> pd.DataFrame:
    """A copy of a frame, with the `missing` values of its wanted columns blanked."""
    if not reading.missing:
        return table
    table = table.copy(deep=False)
    for name in (name for name in dict.fromkeys(reading.wanted) if has(table, name)):
        column = find(table, name)
        codes = table.attrs.get(CODES, {}).get(column.name, {})
        if (blanked := blank(column, reading.missing_in(name), codes)) is not column:
            table[column.name] = (blanked if reading.is_label(name) else retyped(blanked)).array
    return table


def blank(
    column: pd.Series, given: tuple[str, ...], codes: Mapping[Any, Any] | None = None
) -> pd.Series:
    """A typed column without the `given` values, or the column itself if it has none.

    `codes` holds the number behind each value label, which may be given in its place.
    """
    if not given or not (found := _matches(column, given, codes or {})).any():
        return column
    if isinstance(column.dtype, np.dtype) and column.dtype.kind in "iu":
        column = column.convert_dtypes()  # so that a level 1 does not become 1.0
    column = column.mask(found)
    return column.cat.remove_unused_categories() if column.dtype == "category" else column


def retyped(column: pd.Series) -> pd.Series:
    """Numbers, if the column was text only for the words that have been blanked."""
    if column.dtype.kind != "O" or column.dtype == "category" or not _is_flat(column):
        return column
    codes, distinct = pd.factorize(column)
    text = pd.Series(list(map(str, distinct)), dtype=object).str.strip()
    numbers = _numbers(text)
    if not len(text) or np.isnan(numbers[text != ""]).any():
        return column
    if text.str.fullmatch(LABEL).any():  # labels, as in a file
        return column
    return pd.Series(np.append(numbers, np.nan)[codes], column.index, name=column.name)


def _matches(column: pd.Series, given: tuple[str, ...], codes: Mapping[Any, Any]) -> np.ndarray:
    numbers = _numbers(given)
    numbers = numbers[~np.isnan(numbers)]
    if column.dtype.kind in "iu" and (np.abs(numbers) >= 2**53).any():
        column = column.astype(object)  # as floats, long neighbours would match too
    if column.dtype.kind in "iuf":
        # 999.9 is another number once it has been stored in 32 bits, as Stata does.
        inexact = numbers[(np.abs(numbers) < 1e38) & ((numbers < 1e6) | (numbers > 1e15))]
        values = column.to_numpy(float, na_value=np.nan)
        return np.isin(values, np.append(numbers, inexact.astype(np.float32)))
    if column.dtype.kind == "M":
        days = [text for text in given if re.fullmatch(r"\d{4}-\d\d-\d\d([ T][\d:.]+)?", text)]
        stamps, found = column.dt.tz_localize(None), np.zeros(len(column), bool)
        for day in days:
            with suppress(ValueError):  # one at a time, since pandas 2 reads no list past 2262
                found |= (stamps == pd.Timestamp(day)).to_numpy(bool, na_value=False)
        return found
    if column.dtype.kind == "b" or not _is_flat(column):
        return np.zeros(len(column), bool)
    places, distinct = pd.factorize(column)
    text = pd.Series([str(value).strip() for value in distinct], dtype=object)
    spelt = _numbers(codes.get(cell, "" if _AS_SPELT.match(cell) else cell) for cell in text)
    found = text.isin([value.strip() for value in given]).to_numpy() | np.isin(spelt, numbers)
    return np.append(found, False)[places]


def _numbers(cells: Iterable[Any]) -> np.ndarray:
    return pd.to_numeric(pd.Series(list(cells), dtype=object), errors="coerce").to_numpy(float)


def _is_flat(column: pd.Series) -> bool:
    return column.dtype != object or all(map(pd.api.types.is_hashable, column))
