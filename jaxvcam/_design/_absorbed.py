"""The columns whose levels each get a constant that is not reported."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..tables import find, has, keys, listing, warn
from ._columns import Columns
from ._units import Units


class Absorbed(NamedTuple):
    """Each column's levels, with time last if it is among them."""

    codes: np.ndarray  # (columns, rows)
    labels: tuple[np.ndarray, ...]  # as `keys` gives them
    constants: np.ndarray | None = None  # of all the levels, once they are fitted

    def at(self, codes: np.ndarray) -> np.ndarray:
        """Each row's sum of constants. The code -1 stands for a level with none."""
        if self.constants is None:
            return np.zeros(codes.shape[1])
        starts = np.cumsum([0, *map(len, self.labels)])[:-1, None]
        return np.where(codes < 0, 0, self.constants[codes + starts]).sum(0)

    def of_new_rows(
        self, units: Units, time: str, table: pd.DataFrame, times: np.ndarray
    ) -> np.ndarray | None:
        """The same for the columns that the table has, or None if it has none."""
        names = units.absorbed_with(time)
        codes, unknown = np.full((len(names), len(table)), -1), []
        for own, name, labels in zip(codes, names, self.labels, strict=True):
            if has(table, name):
                given = keys(times if name == time else find(table, name))
                own[:] = pd.Index(labels).get_indexer(pd.Index(given))
                if (own < 0).any():
                    new = find(table, name)[own < 0].unique()
                    unknown.append(f"{name!r} has no constant for {listing(keys(new))}")
        if unknown:
            warn(f"{'; '.join(unknown)}. Those rows get the average of the fitted levels.")
        return self.at(codes) if (codes >= 0).any() else None


def find_absorbed(units: Units, time: str, columns: Columns) -> Absorbed | None:
    if not units.absorbs:
        return None
    values: list[Any] = [columns[name] for name in units.absorbed]
    values += [columns.numbers(time)] * units.time_absorbed
    codes, labels = zip(*(pd.factorize(keys(own), sort=True) for own in values), strict=True)
    return Absorbed(np.array(codes), labels)
