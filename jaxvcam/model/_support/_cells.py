"""The groups that each term puts the rows into: how many units each has, and when it is seen."""

import math
from collections.abc import Iterable, Mapping
from functools import cached_property
from itertools import product
from typing import Any, NamedTuple

import numpy as np

from ..._design import DesignInfo
from ..._terms import Factor, Term
from .._fitting import State, once
from ._levels import fitted_values, is_flag
from ._stretches import Stretch, Visits

_COMMON = 0.2  # of the units, that start at one value of a number


class Split(NamedTuple):
    """A factor's groups. A number has two: its common value, such as no dose, and the rest."""

    labels: list[str]
    common: float | None = None
    flag: bool = False  # whether the rest are one value too

    def codes(self, values: Any) -> np.ndarray:
        return np.asarray(values if self.common is None else values != self.common).astype(int)

    @property
    def needed(self) -> range:
        """Other values can show a number's effect without the common one."""
        return range(self.common is not None and not self.flag, len(self.labels))


class Cells:
    """The combinations of the groups of one term's factors. With none, all the rows are one cell.

    Attributes:
        units: how many subjects or clusters each cell has.
        worth: as how many of equal weight those are, (Σ w)² / Σ w².
        freedom: the same without the heaviest, so m - 1 for m of equal weight.
    """

    def __init__(
        self, state: State, term: Term, splits: dict[Factor, Split], values: Mapping[Factor, Any]
    ) -> None:
        self.term, self.splits, self.values = term, splits, {f: values[f] for f in splits}
        self.shape = tuple(len(split.labels) for split in splits.values())
        self._visits, self._gaps = _visits(state), state.gaps[0] if splits else ()
        self._thin = self._visits.thin_visits if state.design.free_times else self._visits.thin
        self._stretches: dict[int, list[Stretch]] = {}
        (unit, labels), size = state.sample.units, math.prod(self.shape)
        self.of_row = np.broadcast_to(self.codes(values), len(unit))
        each = np.bincount(
            self.of_row * len(labels) + unit, state.problem.weight, size * len(labels)
        ).reshape(size, -1)
        self.units, self.worth = np.count_nonzero(each, 1), _worth(each)
        each[np.arange(size), each.argmax(1)] = 0
        self.freedom = _worth(each)

    def codes(self, values: Mapping[Factor, Any]) -> Any:
        """The cell of each row that has these values."""
        code: Any = 0
        for factor, split in self.splits.items():
            code = code * len(split.labels) + split.codes(values[factor])
        return code

    def among(self, groups: Iterable[Iterable[int]]) -> np.ndarray:
        """Which cells combine these groups of each factor."""
        found = np.zeros(self.shape, bool)
        for cell in product(*groups):
            found[cell] = True
        return found.ravel()

    @cached_property
    def needed(self) -> np.ndarray:
        return self.among(split.needed for split in self.splits.values()) & (self.units > 0)

    def name(self, cell: int) -> str:
        groups = zip(self.splits.items(), np.unravel_index(cell, self.shape), strict=True)
        return " and ".join(f"{factor.name} {split.labels[k]}" for (factor, split), k in groups)

    def stretches(self, cell: int) -> list[Stretch]:
        """Where the cell is all but unseen."""
        if cell not in self._stretches:
            gaps = [Stretch(start, end, 0, False) for start, end in self._gaps]
            self._stretches[cell] = self._thin(self.of_row == cell) + gaps
        return self._stretches[cell]

    def unseen(self, cell: int, time: np.ndarray, stark: bool) -> np.ndarray:
        found = np.zeros(len(time), bool)
        for stretch in self.stretches(cell):
            if stretch.stark or not stark:
                found |= self._visits.within(stretch, time)
        return found


@once
def _visits(state: State) -> Visits:
    return Visits(state.sample.inputs.time, state.sample.units[0], state.problem.settings.period)


@once
def all_cells(state: State) -> list[Cells]:
    """Those of the intercept, then of each term that has groups."""
    design, sample = state.design, state.sample
    known, first = fitted_values(design, sample), np.unique(sample.units[0], return_index=True)[1]
    values = {f: known[f.written()] for f in design.formula.factors if f.written() in known}
    splits = {f: split for f, v in values.items() if (split := _split(design, f, v, first))}
    return [
        Cells(state, term, own, values)
        for term in design.formula.terms
        if (own := {f: splits[f] for f in term.factors[bool(term.by) :] if f in splits})
        or not term.factors
    ]


def _split(
    design: DesignInfo, factor: Factor, values: np.ndarray, first: np.ndarray
) -> Split | None:
    if design.time in factor.columns:
        return None
    if factor in design.levels:
        return Split([f"= {level!r}" for level in design.levels[factor]])
    if is_flag(values):
        low, high = sorted([values.min(), values.max()], key=abs)
        return Split([f"= {low:g}", f"= {high:g}"], low, True)
    distinct, counts = np.unique(values[first], return_counts=True)
    if counts.max() <= max(_COMMON * len(first), 1):
        return None
    common = distinct[counts.argmax()]
    return Split([f"= {common:g}", f"other than {common:g}"], common)


def _worth(weights: np.ndarray) -> np.ndarray:
    return weights.sum(1) ** 2 / np.maximum((weights**2).sum(1), np.finfo(float).tiny)
