"""The coefficients that the rows cannot determine: which to refuse, and how to settle the rest."""

from collections.abc import Sequence

import numpy as np

from ...._design import DesignInfo
from ...._terms import Term
from ....tables import DataError, listing
from ._mean import Mean
from ._system import System

_OWN = 1e-9  # the share of a column's square that the earlier ones must leave


class Aliases:
    """Found from the `System` at the start, when the rows weigh about alike.

    Attributes:
        free: the coefficients that are solved for.
        absorbed: as columns, the changes of the coefficients that the constants can undo.
        of_intercept: how many of those change the intercept alone.
        unlevelled: the terms whose α the constants leave known but for its level.
    """

    def __init__(self, mean: Mean, system: System) -> None:
        self._mean, self._system, design = mean, system, mean.design
        self._owner = np.repeat(np.arange(len(mean.own)), [s.stop - s.start for s in mean.own])
        self._terms = [design.formula.terms[curve.term] for curve in design.curves]
        self._terms += self._terms[design.plain :]
        plain = self._owner < design.plain
        first = np.isin(np.arange(mean.size), [own.start for own in mean.own])
        levels = np.flatnonzero(
            first & (self._owner > 0) & (plain | (self._owner >= len(design.curves)))
        )
        loose = np.flatnonzero(plain & ~first & (self._owner > 0) & ~mean.roughness.any(0))
        nulls = self._pivot([*range(mean.own[0].stop), *levels, *loose], system.information)
        self.unlevelled = self._checked(list(nulls), set(levels))
        self.free = ~np.isin(np.arange(mean.size), list(nulls))
        vectors = np.reshape(list(nulls.values()), (-1, mean.size)).T
        own = self._owner[list(nulls)] == 0
        self.of_intercept, undone = int(own.sum()), own | np.isin(list(nulls), levels)
        self.absorbed, self._unseen_times = vectors[:, undone], vectors[:, ~undone]

    def _pivot(self, order: Sequence[int], information: np.ndarray) -> dict[int, np.ndarray]:
        """Each coefficient whose column the earlier ones span, with a change that does nothing."""
        sizes, found = np.diag(self._system.unabsorbed), {}
        kept, count = np.zeros((len(order), len(sizes))), 0  # orthonormal under the information
        for index in order:
            vector = 1.0 * (np.arange(len(sizes)) == index)
            for _ in range(2):
                vector -= (kept[:count] @ (information @ vector)) @ kept[:count]
            if (square := vector @ information @ vector) > _OWN * max(sizes[index], sizes[0]):
                kept[count], count = vector / square**0.5, count + 1
            else:
                found[index] = vector
        return found

    def _checked(self, aliased: list[int], levels: set[int]) -> list[str]:
        design, unlevelled = self._mean.design, []
        for term in dict.fromkeys(self._terms[k] for k in self._owner[aliased] if k):
            own = {index for index in aliased if self._terms[self._owner[index]] == term}
            counts = np.bincount(self._owner[list(own)], minlength=len(self._terms))
            wholly = (counts == np.bincount(self._owner)).any() or counts[design.plain :].any()
            absorbed = design.units.absorbs and self._spanned(term, range(design.plain)) < len(own)
            if wholly or len(own - levels) > self._unseen(term) or (own & levels and not absorbed):
                raise DataError(_refusal(design, term, bool(wholly), absorbed))
            unlevelled += [term.name] * bool(own & levels)
        return unlevelled

    def _spanned(self, term: Term, curves: Sequence[int]) -> int:
        """How many of a term's coefficients are aliased among these curves, if none is absorbed."""
        order = np.flatnonzero(np.isin(self._owner, curves) & ~self._mean.roughness.any(0))
        aliased = self._pivot(order.tolist(), self._system.unabsorbed)
        return sum(self._terms[self._owner[index]] == term for index in aliased)

    def _unseen(self, term: Term) -> int:
        """Those of a group at the times when it is not seen, where intervals claim nothing."""
        design = self._mean.design
        margins = [k for k in range(design.plain) if {*self._terms[k].factors} <= {*term.factors}]
        if not design.free_times or any(len(np.unique(self._mean.z[k])) > 2 for k in margins):
            return 0
        return self._spanned(term, margins)

    def settled(self, fits: np.ndarray) -> np.ndarray:
        """The same fits, with each α bridging the times at which its group is unseen."""
        if not (changes := self._unseen_times).size:
            return fits
        curves = self._mean.at_nodes(np.eye(self._mean.size))[1 : self._mean.design.plain]
        steps = np.hstack(list(map(np.diff, curves)))
        return fits - fits @ steps @ np.linalg.pinv(changes.T @ steps, 1e-9) @ changes.T


def _refusal(design: DesignInfo, term: Term, wholly: bool, absorbed: bool) -> str:
    if absorbed:
        columns, remedy = listing(design.units.absorbed_with(design.time)), "Remove the term"
        if term.constant and term.name in [t.by.name for t in design.formula.terms if t.by]:
            remedy = f"by= needs it, so write {term.factors[0].written()} outside const()"
        return (
            f"absorb leaves {term.written()} unidentified: the constants of {columns}, with the "
            f"other terms, take up its effect{' at some times' * (not wholly)}. {remedy}, "
            "or absorb less."
        )
    if wholly:
        return f"{term.written()} cannot be told from the other terms. Remove it."
    return (
        f"{term.written()} cannot be told from the other terms at some values of {design.time!r}, "
        "so smooth=False cannot give it an effect at each. Hold it constant with const(), or keep "
        "smooth=True."
    )
