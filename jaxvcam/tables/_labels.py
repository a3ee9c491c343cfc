"""Text and value labels in files whose columns have types."""

from collections import Counter
from collections.abc import Mapping
from typing import Any

import pandas as pd

from ._errors import listing, warn
from ._reading import CODES, Reading


def with_labels(
    table: pd.DataFrame, labels: Mapping[str, Mapping[Any, str]], reading: Reading
) -> pd.DataFrame:
    """A column becomes a category if each of its values has a label. Those that share one merge."""
    codes = {}
    for name, known in labels.items():
        if list(table.columns).count(name) > 1:
            continue
        values = sorted(table[name].dropna().unique().tolist())
        missing = {text.removesuffix(".0") for text in reading.missing_in(name)}
        values = [value for value in values if str(value).removesuffix(".0") not in missing]
        names = [known.get(value, "").strip() for value in values]
        levels = list(dict.fromkeys(names))
        # A scale may fill its inner steps with one sign, such as a dot, which labels nothing.
        shared = [label for label, count in Counter(names).items() if count > 1]
        if values and all(names) and all(any(map(str.isalnum, label)) for label in shared):
            named = table[name].map(dict(zip(values, names, strict=True)))
            table[name] = pd.Categorical(named, levels)
            if not shared:
                codes[name.strip()] = dict(zip(names, values, strict=True))
            elif reading.needs(name):
                _warn_of_merging(name, {value: known[value] for value in values})
    table.attrs[CODES] = codes
    return table


def _warn_of_merging(name: str, labels: Mapping[Any, str]) -> None:
    """Labels that differ in stray spaces were meant as one, and get no warning."""
    label, count = Counter(labels.values()).most_common(1)[0]
    if count > 1:
        merged = listing(value for value in labels if labels[value] == label)
        warn(
            f"Column {name!r} gives the label {label.strip()!r} to the values {merged}, which were "
            "read as one category. To keep them apart, give each its own label."
        )


def trimmed(table: pd.DataFrame) -> pd.DataFrame:
    """The table without stray spaces around its names and its text."""
    table = table.rename(columns=lambda name: str(name).strip())
    for place, (_, column) in enumerate(table.items()):
        table.isetitem(place, _trim(column).array)
    return table


def _trim(column: pd.Series) -> pd.Series:
    if not isinstance(column.dtype, pd.CategoricalDtype):
        return column.str.strip() if pd.api.types.infer_dtype(column) == "string" else column
    if column.cat.categories.inferred_type != "string":
        return column
    levels = column.cat.categories.str.strip().unique()
    return column.str.strip().astype(pd.CategoricalDtype(levels, column.cat.ordered))
