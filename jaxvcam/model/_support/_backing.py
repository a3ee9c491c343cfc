"""What the rows can support of an estimate: its degrees of freedom, and the times it holds at.

The jackknife sees only how units differ. It cannot know that a few happened to agree, that one has
no other to differ from, or that a curve was carried on beyond a group's rows.
"""

from collections.abc import Iterable, Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from ..._terms import Factor
from ...report import references
from .._fitting import LONE, State
from ._cells import Cells, Split, all_cells

_DECISIVE = 0.25  # a lone unit's share of an estimate's variance
_SIZABLE = 0.1  # the unseen cells' share of a mean

Fault = tuple[Cells, int]  # a cell that has a lone unit, or is unseen for a time


class Need(NamedTuple):
    cells: Cells
    loads: np.ndarray  # the weight of each cell's own mean in the estimate
    asked: bool = False  # whether the estimate is about these groups

    @property
    def shares(self) -> np.ndarray:
        """Of the variance, if all units were alike."""
        parts = self.loads**2 / np.maximum(self.cells.worth, 1)
        return parts / parts.sum()

    @property
    def lone(self) -> np.ndarray:
        return np.flatnonzero((self.cells.units == 1) & (self.shares >= _DECISIVE - 1e-9))

    def unseen(self, time: np.ndarray, stark: bool) -> dict[int, np.ndarray]:
        """For each cell that matters, the times. A constant holds at any, but claims only some."""
        if self.cells.term.constant and (stark or not self.asked):
            return {}
        each = {k: self.cells.unseen(k, time, stark) for k in np.flatnonzero(self.loads).tolist()}
        matters = sum(self.loads[k] * found for k, found in each.items()) > _SIZABLE
        return {k: found & matters for k, found in each.items() if (found & matters).any()}


class Backing:
    """The cells that one estimate rests on."""

    def __init__(
        self, state: State, needs: Iterable[Need], timed: bool = True, curves: Iterable[int] = ()
    ) -> None:
        """If it is not `timed`, the estimate is the same at all times. It is made of `curves`."""
        self._units = min(map(state.estimator.units_behind, curves), default=np.inf)
        self._state, self._timed = state, timed
        needs = (need._replace(loads=need.loads * need.cells.needed) for need in needs)
        self._needs = [need for need in needs if need.loads.any()]
        if all(need.cells.term.constant for need in self._needs):
            self._needs.append(Need(all_cells(state)[0], np.ones(1)))

    @property
    def freedom(self) -> float:
        """Satterthwaite's, by the term that gives the fewest."""
        inverses = ((n.shares**2 / np.maximum(n.cells.freedom, 1)).sum() for n in self._needs)
        return min(1 / max(inverses), max(self._units - 1, 1))

    @property
    def lone(self) -> bool:
        """Whether one unit decides the estimate."""
        return self._units < LONE or any(len(need.lone) for need in self._needs)

    def lacking(self, time: np.ndarray, stark: bool = True) -> np.ndarray:
        """Where there can be no interval. Without `stark`, wherever nothing should be claimed."""
        found = np.full(len(time), self.lone)
        for need in self._needs:
            if self._timed or (need.asked and not stark):
                for unseen in need.unseen(time, stark).values():
                    found |= unseen
        return found

    def faults(self, time: np.ndarray) -> Iterator[Fault]:
        """The cells that are to blame for `lacking`."""
        for need in self._needs:
            unseen = need.unseen(time, True) if self._timed else {}
            yield from ((need.cells, cell) for cell in {*need.lone.tolist(), *unseen})


def of_curve(state: State, index: int) -> Backing:
    """An α compares its own levels with the references, while other factors are at theirs."""
    design, curve = state.design, state.design.curves[index]
    term, referred = design.formula.terms[curve.term], references(design)
    referred = {} if term.by else referred  # each level's effect stands alone
    own = dict(zip(term.factors, curve.levels, strict=True))

    def groups(factor: Factor, split: Split) -> list[int]:
        if split.common is not None:
            return [0, 1] if factor in own or (split.flag and split.common) else [0]
        return [own.get(factor) or 0] * (factor in own) + [0] * (factor.name in referred)

    needs = [
        Need(cells, 1.0 * cells.among(map(groups, cells.splits, cells.splits.values())), asked)
        for cells in all_cells(state)[1:]
        if (asked := cells.term == term) or set(own) < set(cells.term.factors)
    ]
    return Backing(state, needs, not term.constant, [index])


def of_means(state: State, *scenarios: Mapping[Factor, Any]) -> Backing:
    """Of the mean with these factors' values set, or of differences among such means."""
    weight, needs, terms = state.problem.weight, [], state.design.formula.terms

    def matters(factors: Iterable[Factor]) -> bool:
        first, *rest = scenarios
        alike = (np.array_equal(first.get(f, []), s.get(f, [])) for f in factors for s in rest)
        return not rest or not all(alike)

    def shares(cells: Cells, one: Mapping[Factor, Any]) -> np.ndarray:
        codes = np.broadcast_to(cells.codes({**cells.values, **one}), len(weight))
        return np.bincount(codes, weight, len(cells.units)) / weight.sum()

    for cells in all_cells(state)[1:]:
        if matters(cells.term.factors):
            loads = np.max([shares(cells, one) for one in scenarios], axis=0)
            needs.append(Need(cells, loads, any(cells.splits.keys() & one for one in scenarios)))
    used = [term for term in terms if matters(term.factors)]
    asked = [t for t in used if any(one.keys() & t.factors for one in scenarios)]
    curves = (k for term in asked for k in state.design.own(term))
    return Backing(state, needs, any(not term.constant for term in used), curves)


def of_rows(
    state: State, values: Mapping[Factor, Any], count: int
) -> Iterator[tuple[Any, Backing]]:
    """For predictions: some of the rows, and one of the cells that their means rest on."""
    for cells in all_cells(state):
        codes = np.broadcast_to(cells.codes(values), count)
        for cell in np.flatnonzero(np.bincount(codes)):
            loads = 1.0 * (np.arange(len(cells.units)) == cell)
            yield codes == cell, Backing(state, [Need(cells, loads)] if cells.splits else [])
