"""Matching the names of columns, and the labels in them, across tables."""

import unicodedata
from collections import Counter
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import pandas as pd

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
    return places


def _typeset(text: str) -> str:
    return " ".join(unicodedata.normalize("NFKC", text).split())


def keys(labels: Any) -> np.ndarray:
    """Labels as text, so that 7, 7.0 and "7" from different tables are one."""
    codes, distinct = pd.factorize(pd.Series(labels), use_na_sentinel=False)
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
