"""Matching the names of columns, and the labels in them, across tables."""

import unicodedata
from collections import Counter
from collections.abc import Iterable, Sequence
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

from ._dates import parse_times
from ._errors import DataError, folded, suggestion


def find(table: pd.DataFrame, name: str) -> pd.Series:
    """The column or index level of that name, or else of it in another case or spacing."""
    for spelling in (str, folded):
        places = [k for k, label in enumerate(table.columns) if spelling(label) == spelling(name)]
        if len(places) > 1:
            raise DataError(
                f"The table has {len(places)} columns named {name!r}. Rename all but one."
            )
        if places:
            column = table.iloc[:, places[0]]
            return column.astype("string") if column.dtype.kind == "U" else column  # Arrow's text
        if name in table.index.names:
            return pd.Series(table.index.get_level_values(name))
    raise DataError(f"The table has no column {name!r}. {suggestion(name, table.columns)}")


def has(table: pd.DataFrame, name: str) -> bool:
    return name in table.index.names or folded(name) in map(folded, table.columns)


def places_among(labels: Any, levels: Sequence[Any]) -> np.ndarray:
    """Where each label is among the levels, or -1. It may differ from its level in form alone."""
    labels = pd.Index(labels, dtype=object)
    places = pd.Index(levels, dtype=object).get_indexer(labels)
    for form in (str, _typeset):  # a file may have read the level "1" as a number
        if (lost := places < 0).any():
            known = list(map(form, keys(pd.Series(levels, dtype=object))))
            counts, (codes, distinct) = Counter(known), pd.factorize(keys(labels[lost]))
            single = {key: place for place, key in enumerate(known) if counts[key] == 1}
            places[lost] = np.array([single.get(form(key), -1) for key in distinct])[codes]
    if (lost := places < 0).any():
        places[lost] = _places_in_time(labels[lost], levels)
    return places


def _places_in_time(labels: pd.Index, levels: Sequence[Any]) -> np.ndarray:
    """Dates and durations in any spelling. One that has no time zone is in its level's."""
    places = np.full(len(labels), -1)
    if not len(levels) or _time(str(levels[0])) is None:
        return places
    times = [_time(str(level)) for level in levels]
    local = [t.tz_localize(None) if isinstance(t, pd.Timestamp) else t for t in times]
    codes, distinct = pd.factorize(keys(labels))
    for code, text in enumerate(distinct):
        time = _time(text)
        alike = [k for k, pair in enumerate(zip(times, local, strict=True)) if time in pair]
        if time is None or len(alike) != 1:
            break  # callers name the first label that has no level
        places[codes == code] = alike[0]
    return places


def _time(text: str) -> pd.Timestamp | pd.Timedelta | None:
    """None for 03/04/2020 too, which may be either of two dates."""
    with suppress(DataError):
        if (times := parse_times(pd.Series([text]), "", lambda _: "")) is not None:
            with suppress(ValueError):  # `parse_times` gives UTC, and not the text's own zone
                return pd.Timestamp(text) if getattr(times[0], "tz", None) else times[0]
            return times[0]
    return None


def _typeset(text: str) -> str:
    return " ".join(unicodedata.normalize("NFKC", text).split())


def keys(labels: Any) -> np.ndarray:
    """Labels as text, so that 7, 7.0 and "7" from different tables are one."""
    column = labels if isinstance(labels, pd.Index) else pd.Series(labels)
    codes, distinct = pd.factorize(column, use_na_sentinel=False)
    whole = (int(v) if isinstance(v, float) and v.is_integer() else v for v in distinct.tolist())
    return np.array(list(map(str, whole)), object)[codes]


def find_all(table: pd.DataFrame, names: Iterable[str]) -> dict[str, pd.Series]:
    """The columns of these names, which must be different ones."""
    columns = {name: find(table, name) for name in names}
    first: dict[Any, str] = {}
    for name, column in columns.items():
        if (other := first.setdefault(column.name, name)) != name:
            raise DataError(
                f"{other!r} and {name!r} would both be the table's column {column.name!r}. Spell "
                "them alike, or add the column that is missing."
            )
    return columns
