"""A response of two labels, as whether each row is an event."""

from typing import Any

import numpy as np
import pandas as pd

from .._terms import Factor
from ..tables import DataError, listing, missing_option
from ._columns import Columns
from ._events import place_of, says_yes_then_no
from ._shares import as_count

_MOST_MAPPED = 12  # labels


def yes_or_no(
    response: Factor, columns: Columns, event: Any, weights: str | None
) -> tuple[np.ndarray, tuple[Any, ...]]:
    """Whether each row is an event, and the labels, with the event's last."""
    if (labels := columns.levels(response)) is not None:
        codes = columns.codes(response, labels)
    else:
        y = columns.evaluate(response)
        if event is None and ((y == 0) | (y == 1)).all():
            return y, ()
        labels, codes = _numbered(response, y, columns, event, weights)
    if len(labels) != 2:
        raise _not_two(event, response, labels, codes, columns)
    place = _event(event, response, labels, columns)
    return 1.0 * (codes == place), (labels[1 - place], labels[place])


def _numbered(
    response: Factor, y: np.ndarray, columns: Columns, event: Any, weights: str | None
) -> tuple[tuple[Any, ...], np.ndarray]:
    """Numbers as labels. Unless the event is named, they must be 1 and 2, or -1 and 1."""
    values, codes = np.unique(y, return_inverse=True)
    flags = response.is_column and pd.api.types.infer_dtype(columns[response.name]) == "boolean"
    labels = tuple(bool(v) if flags else int(v) if v.is_integer() else v for v in values.tolist())
    if labels in [(1, 2), (-1, 1)] or (event is not None and len(labels) <= _MOST_MAPPED):
        return labels, codes
    other = (y != 0) & (y != 1)
    if not (y == 0).any():  # 1 and 2, or -1 and 1, beside a code
        pair = (1, 2) if (y == 2).any() else (-1, 1)
        other = rest if columns.for_codes(response, rest := ~np.isin(y, pair)) else other
    remedy = "For a count of events, name the column that it is out of with trials."
    if values[0] >= 0 and values[-1] <= 1:
        total = weights or "n"
        remedy = (
            f"For a share of {'a total ' * (not weights)}{total!r}, write "
            f"{as_count(response, total)} as the response, which is rounded to whole counts, and "
            f"pass trials={total!r}{' in place of weights' * bool(weights)}."
        )
    elif len(labels) == 2:
        remedy += f" For two labels, name the event: pass event={labels[1]!r} or {labels[0]!r}."
    columns.refuse(response, y, other, "A binomial response is 0 and 1, or two labels.", remedy)
    return labels, codes


def _event(event: Any, response: Factor, labels: tuple[Any, ...], columns: Columns) -> int:
    """The event's place: as it is named, or else second, unless the words say otherwise."""
    behind = columns.value_labels(response.name) if response.is_column else {}
    numbers = [behind[label] for label in labels] if set(labels) <= set(behind) else []
    if event is None:
        # A category's order is a choice of event, but for a file's, as in 1 = yes and 2 = no.
        chosen = response.is_variable and columns[response.name].dtype == "category"
        chosen = chosen and not (numbers and 0 < numbers[0] < numbers[1])
        return int(chosen or not says_yes_then_no(*labels))
    for known in (labels, numbers):
        if known and (place := place_of(event, known)) is not None:
            return place
    raise DataError(
        f"event is {event!r}, which no complete row of {response.name!r} has. Pass "
        f"event={labels[1]!r} or event={labels[0]!r}."
    )


def _not_two(
    event: Any, response: Factor, labels: tuple[Any, ...], codes: np.ndarray, columns: Columns
) -> DataError:
    start = (
        f"A binomial response has two labels, and {response.name!r} has {len(labels)}: "
        f"{listing(labels)}."
    )
    if len(labels) == 1:
        return DataError(f"{start} Use a response that varies.")
    place = None if event is None else place_of(event, labels)
    if len(labels) == 3 and (rarest := np.bincount(codes).argmin()) != place:
        name = response.columns[0]
        start += f" If {labels[rarest]!r} means missing, {missing_option(labels[rarest], name)}."
    if not response.is_column or len(labels) > _MOST_MAPPED:
        return DataError(f"{start} Add a column that says whether each row is an event.")
    place = len(labels) - 1 if place is None else place
    flags = {label: int(k == place) for k, label in enumerate(labels)}
    own = f"data[{columns[response.name].name!r}]"
    return DataError(
        f"{start} To count {labels[place]!r} against all the rest, "
        f"{'leave out event, and ' * (event is not None)}in pandas: "
        f"{own} = {own}.astype(object).map({flags!r})"
    )
