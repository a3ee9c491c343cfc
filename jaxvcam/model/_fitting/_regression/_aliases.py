"""The coefficients that the rows cannot determine: which to refuse, and how to settle the rest."""

from collections.abc import Sequence

import numpy as np

from ....tables import DataError, listing
from ._mean import Mean
from ._system import System

_OWN = 1e-9  # the share of a column's square that the earlier ones must leave


class Aliases:
    """Found from the `System` at the start, when the rows weigh about alike.

    Attributes:
        free: the coefficients that are solved for.
        of_intercept: as columns, the changes of the intercept that the constants can undo.
        unlevelled: the terms whose α is known but for its level. It is 0 at the first time.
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
        self.of_intercept, self._of_terms = vectors[:, own], vectors[:, ~own]

    def _pivot(self, order: Sequence[int], information: np.ndarray) -> dict[int, np.ndarray]:
        """Each coefficient whose column the earlier ones span, with the change that does nothing."""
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
            own = {i for i in aliased if self._terms[self._owner[i]] == term}
            curves = design.own(term)
            unseen = self._unseen(term)
            whole = any(own >= set(np.flatnonzero(self._owner == k).tolist()) for k in curves)
            partly = not (
                whole or term.constant or max(self._owner[list(own)]) >= len(design.curves)
            )
            if partly and len(own) - unseen in range(len(own & levels) + 1):
                unlevelled += [term.name] * (len(own) > unseen)
            elif design.units.absorbs and (not partly or self._spanned(term) < len(own - levels)):
                raise DataError(
                    f"absorb leaves {term.written()} unidentified: the constants of "
                    f"{listing(design.units.absorbed_with(design.time))}, with the other terms, take up its effect"
                    f"{' at some times' * partly}. Remove the term, or absorb less."
                )
            else:
                raise DataError(
                    f"{term.written()} cannot be told from the other terms"
                    + (
                        f" at some values of {design.time!r}, so smooth=False cannot give it an "
                        "effect at each. Hold it constant with const(), or keep smooth=True."
                        if partly
                        else ", once each time has its own effects. Remove it."
                    )
                )
        return unlevelled

    def _spanned(self, term: object, among: Sequence[int] | None = None) -> int:
        """How many of a term's coefficients are aliased with nothing absorbed."""
        curves = range(self._mean.design.plain) if among is None else among
        order = np.flatnonzero(np.isin(self._owner, curves) & ~self._mean.roughness.any(0))
        aliased = self._pivot(order.tolist(), self._system.unabsorbed)
        return sum(self._terms[self._owner[index]] == term for index in aliased)

    def _unseen(self, term: object) -> int:
        """Those of a group at the times when it is not seen, where intervals claim nothing."""
        design, factors = self._mean.design, set(getattr(term, "factors"))  # noqa: B009
        margins = [k for k in range(design.plain) if set(self._terms[k].factors) <= factors]
        if not design.free_times or any(len(np.unique(self._mean.z[k])) > 2 for k in margins):
            return 0
        return self._spanned(term, margins)

    def settled(self, fits: np.ndarray) -> np.ndarray:
        """The same fits, with each α 0 at first if it has no level, and bridging what is unseen."""
        if not self._of_terms.size:
            return fits
        curves = self._mean.at_nodes(np.eye(self._mean.size))[1 : self._mean.design.plain]
        wishes = np.hstack([np.c_[np.diff(own), 1e-4 * own[:, 0]] for own in curves])
        moves = np.linalg.pinv(self._of_terms.T @ wishes, 1e-9) @ self._of_terms.T
        return fits - fits @ wishes @ moves
