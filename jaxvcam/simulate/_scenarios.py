"""The table of scenarios, and which of a row's values are compiled into its program."""

import itertools
import operator
from collections.abc import Hashable, Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..tables import suggestion

_RESERVED = ("replicate", "failed", "result")


class Scenario(NamedTuple):
    """One row of the table. A study without a table has one, with no values."""

    seed: int
    values: Mapping[str, Any] = {}
    static: tuple[str, ...] = ()

    @property
    def traced(self) -> dict[str, Any]:
        """The values that are its program's arguments."""
        return {name: self.values[name] for name in sorted(self.values) if name not in self.static}

    @property
    def program(self) -> Hashable:
        """Scenarios share a program if this is equal."""
        return frozenset(
            (name, type(value), (value,) * (name in self.static))
            for name, value in self.values.items()
        )

    def __str__(self) -> str:
        return ", ".join(f"{name}={value!r}" for name, value in self.values.items())


def grid(**columns: Any) -> pd.DataFrame:
    """A frame of scenarios, with a row for each combination. The last column changes fastest.

    >>> grid(n=[50, 100], effect=[0, 0.5]).to_numpy().tolist()
    [[50.0, 0.0], [50.0, 0.5], [100.0, 0.0], [100.0, 0.5]]
    """
    if not columns:
        raise ValueError("grid needs a column, as in grid(n=[50, 100])")
    choices = {name: _listed(values) for name, values in columns.items()}
    for name, values in choices.items():
        if not values:
            raise ValueError(f"{name} needs at least one value")
    rows = itertools.product(*choices.values())
    return as_table([dict(zip(choices, row, strict=True)) for row in rows])


def as_table(rows: Sequence[Mapping[str, Any]]) -> pd.DataFrame:
    """A None stays None, and does not turn the whole numbers beside it into floats."""
    if not all(isinstance(row, Mapping) and row.keys() == rows[0].keys() for row in rows):
        raise ValueError("scenarios must be a frame, or a list of dicts with the same keys")
    columns = {name: [row[name] for row in rows] for name in (rows[0] if rows else ())}
    return pd.DataFrame(
        {
            name: pd.Series(values, dtype=object if any(v is None for v in values) else None)
            for name, values in columns.items()
        }
    )


def read_scenarios(scenarios: Any, static: Any, seed: Any) -> tuple[pd.DataFrame, list[Scenario]]:
    """The arguments of `run` as a table and its rows."""
    static = [] if static is None else _listed(static)
    if scenarios is None:
        if static:
            raise ValueError("static names columns of scenarios, and there are no scenarios")
        return pd.DataFrame(index=range(1)), [Scenario(checked_seed(seed))]
    table = as_table(scenarios) if isinstance(scenarios, list | tuple) else scenarios
    if not isinstance(table, pd.DataFrame):
        raise TypeError(
            "scenarios must be a pandas frame, such as simulate.grid(n=[50, 100]), or a list of "
            f"dicts, not {type(scenarios).__name__}"
        )
    if table.empty or not table.columns.is_unique:
        raise ValueError("scenarios needs a row and a column, and no two columns of one name")
    columns = {str(name): _column(name, values) for name, values in table.items()}
    for name in static:
        if name not in columns:
            raise ValueError(f"static names no column {name!r}. {suggestion(name, columns)}")
    fixed = tuple(name for name in columns if name in static or not _numbers(columns[name]))
    seeds = list(seed) if np.ndim(seed) else [seed] * len(table)
    if len(seeds) != len(table):
        raise ValueError(f"give one seed, or one for each of the {len(table)} scenarios")
    found: dict[tuple[Any, ...], Scenario] = {}
    for own, row in zip(seeds, zip(*columns.values(), strict=True), strict=True):
        scenario = Scenario(checked_seed(own), dict(zip(columns, row, strict=True)), fixed)
        if found.setdefault(row, scenario) is not scenario:
            raise ValueError(f"scenarios has the row {scenario} twice")
    return table.reset_index(drop=True), list(found.values())


def checked_seed(seed: Any) -> int:
    if not 0 <= operator.index(seed) < 2**32:
        raise ValueError(f"seed must be from 0 to 2**32 - 1, not {seed}")
    return int(seed)


def _listed(values: Any) -> list[Any]:
    if getattr(values, "ndim", None) is not None:
        values = values.tolist()
    return list(values) if pd.api.types.is_list_like(values) else [values]


def _column(name: Any, values: pd.Series) -> list[Any]:
    if not isinstance(name, str) or name in _RESERVED:
        raise ValueError(
            f"a column of scenarios cannot be named {name!r}: a name must be text, and none of "
            f"{_RESERVED}"
        )
    found = list(map(_plain, values))
    for value in found:
        if value is not None and pd.isna(value) is True:
            raise ValueError(f"the column {name!r} of scenarios has a missing value")
        try:
            hash(value)
        except TypeError:
            raise TypeError(
                f"the column {name!r} of scenarios holds a {type(value).__name__}, which cannot be "
                "hashed. Use a tuple, or a name that simulate looks up"
            ) from None
    return found


def _plain(value: Any) -> Any:
    if type(value) is tuple:
        return tuple(map(_plain, value))
    return value.item() if isinstance(value, np.generic) else value


def _numbers(values: Iterable[Any]) -> bool:
    return set(map(type, values)) in ({bool}, {int}, {float})
