"""The columns whose levels each get a constant that is not reported."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from ..tables import keys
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


def find_absorbed(units: Units, time: str, columns: Columns) -> Absorbed | None:
    if not units.absorbs:
        return None
    values = [columns[name] for name in units.absorbed]
    values += [columns.numbers(time)] * units.time_absorbed
    codes, labels = zip(*(pd.factorize(keys(own), sort=True) for own in values), strict=True)
    return Absorbed(np.array(codes), labels)
