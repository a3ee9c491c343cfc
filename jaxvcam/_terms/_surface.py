"""surface(x): a free f(t, x) = Σ α_k(t) B_k(x), whose functions B_k are plain columns."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..tables import DataError
from ._smooth import Smooth
from ._term import Role, Splines, Term


@dataclass(frozen=True)
class Surface(Term):
    call, role, shape = "surface", Role.EXPANDED, "shape"

    def __post_init__(self) -> None:
        if self.constant:
            curve = Smooth(self.factors, constant=True).written()
            raise DataError(f"A surface that is constant in time is a curve: write {curve}.")

    def column(
        self, values: Sequence[np.ndarray], picks: Sequence[Any], basis: Splines | None
    ) -> np.ndarray:
        return values[0] if basis is None else basis.at(values[0], picks[0])

    @property
    def nulls(self) -> set[str]:
        return super().nulls | {"product"}

    def simplest(self, needed: set[str], centre: float) -> Term:
        return self if "product" in needed else Smooth(self.factors)

    @property
    def pictures(self) -> tuple[str, ...]:
        return ("heat map", "slices")

    def in_words(self, name: str, levels: Any) -> str:
        return f"a surface in time and {self.along(name)}: a curve whose shape may change with time"
