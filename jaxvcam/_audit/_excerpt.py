"""What the checks look at. In a large table that is a sample of whole subjects."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from .._design import Columns, DesignInfo, Sample
from ..tables import find

SAMPLED = 10_000  # rows
_FEWEST_SUBJECTS = 20


@dataclass(frozen=True)
class Excerpt:
    table: pd.DataFrame
    design: DesignInfo
    sample: Sample
    columns: Columns

    @cached_property
    def picked(self) -> np.ndarray:
        """Places among the fitted rows, by subject, then time, then the table's order."""
        subject, time = self.sample.subject, self.sample.inputs.time
        count = len(self.sample.labels)
        chosen = np.zeros(count, bool)
        chosen[:: max(min(len(time) // SAMPLED, count // _FEWEST_SUBJECTS), 1)] = True
        rows = np.flatnonzero(chosen[subject])
        if len(rows) > 3 * SAMPLED:  # a few long subjects
            early = rows[time[rows] <= np.quantile(time[rows[::7]], 2 * SAMPLED / len(rows))]
            rows = early[: 3 * SAMPLED]
        return rows[np.lexsort((time[rows], subject[rows]))]

    @cached_property
    def subject(self) -> np.ndarray:
        return pd.factorize(self.sample.subject[self.picked])[0]

    @cached_property
    def time(self) -> np.ndarray:
        return self.sample.inputs.time[self.picked]

    @cached_property
    def follows(self) -> np.ndarray:
        """Whether each picked row has the subject of the one before."""
        return np.diff(self.subject, prepend=-1) == 0

    @cached_property
    def tied(self) -> np.ndarray:
        """Whether it has that row's time too."""
        return self.follows & (np.diff(self.time, prepend=np.nan) == 0)

    @cached_property
    def places(self) -> np.ndarray:
        """Where the picked rows are in the table."""
        complete = self.columns.complete
        return self.picked if complete.all() else np.flatnonzero(complete)[self.picked]

    @cached_property
    def covariates(self) -> list[Any]:
        """The table's own names for the columns on the right side."""
        names = dict.fromkeys(name for f in self.design.formula.factors for name in f.columns)
        return [name for name in (find(self.table, n).name for n in names) if name in self.others]

    @cached_property
    def others(self) -> list[Any]:
        """The table's columns but for the response, time and subject."""
        design, names = self.design, self.table.columns
        own = (*design.formula.response.columns, design.time, *design.units.subject)
        taken = {find(self.table, name).name for name in own}
        single = names[~names.duplicated(keep=False) & (names.nlevels == 1)]
        return [name for name in single if name not in taken]

    def codes(self, name: Any) -> np.ndarray:
        """A number for each distinct value of a column, at the picked rows."""
        column = self.table[name].iloc[self.places]
        try:
            return pd.factorize(column, use_na_sentinel=False)[0]
        except (TypeError, NotImplementedError):  # a column of lists
            return np.zeros(len(column), int)


def crossed(first: np.ndarray, *others: np.ndarray) -> np.ndarray:
    """A code for each distinct combination of these values."""
    codes = pd.factorize(first)[0]
    for values in others:
        own, distinct = pd.factorize(values)
        codes = pd.factorize(codes * len(distinct) + own)[0]
    return codes


def pairs(codes: np.ndarray) -> int:
    """The number of pairs of rows that share a code."""
    sizes = np.bincount(codes)
    return int(sizes @ (sizes - 1)) // 2
