"""A plain term, which other kinds subclass. Its methods are all that the package asks of one."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from enum import IntEnum
from typing import Any, ClassVar, NamedTuple

import numpy as np

from ._factor import Factor

KINDS: dict[str, type["Term"]] = {}  # by their `call`


class Role(IntEnum):
    """How an estimator takes a term's columns."""

    PLAIN = 0  # each times an α of its own
    EXPANDED = 1  # the same, once a penalised `basis` has replaced its one column
    PRODUCT = 2  # as the x of α(t) β(x)


class Splines(NamedTuple):
    """Functions of x: centred over the rows, straight between the nodes. The first is a line."""

    nodes: np.ndarray
    values: np.ndarray  # (nodes, functions)
    roughness: np.ndarray  # what the penalty charges for each

    def at(self, x: np.ndarray, function: int) -> np.ndarray:
        return np.interp(x, self.nodes, self.values[:, function])


@dataclass(frozen=True)
class Term:
    """A product of factors, times α(t). With none it is the intercept.

    Attributes:
        call: its function in a formula. A term that has one takes one number, and stands alone.
            If its shape is free, a second factor is the category that it is `by`.
        parts: names for its columns, if they are fixed functions of that number.
        shape: what a message calls its function of the number, if that is free.
    """

    factors: tuple[Factor, ...] = ()
    constant: bool = False  # its α is

    call: ClassVar[str] = ""
    role: ClassVar[Role] = Role.PLAIN
    parts: ClassVar[tuple[str, ...]] = ()
    shape: ClassVar[str] = ""

    @property
    def by(self) -> Factor | None:
        """The category whose levels each get an effect of their own."""
        return self.factors[1] if self.call and len(self.factors) > 1 else None

    @property
    def name(self) -> str:
        """What results call it. A free shape goes by its covariate, which no other term may use."""
        text = ":".join(factor.name for factor in self.factors) or "Intercept"
        return f"{self.call}({text})" if self.call and not self.shape else text

    def written(self) -> str:
        text = (", by=" if self.call else ":").join(f.written() for f in self.factors) or "1"
        text = f"{self.call}({text})" if self.call else text
        return f"const({text})" if self.constant else text

    @property
    def columns(self) -> set[str]:
        """Those of the table that it reads."""
        return {name for factor in self.factors for name in factor.columns}

    @property
    def variables(self) -> set[str]:
        return {variable.name for factor in self.factors for variable in factor.variables}

    def column(
        self, values: Sequence[np.ndarray], picks: Sequence[Any], basis: Splines | None
    ) -> Any:
        """What one α multiplies, from each factor's values.

        A pick is a category's level, the place of a part or of a function of the basis, or None.
        """
        pairs = zip(values, picks, strict=True)
        return math.prod(own if pick is None else own == pick for own, pick in pairs)

    def basis(self, splines: Splines) -> Splines:
        """The functions and the penalty of an expanded term, given those that a β would get."""
        return splines

    @property
    def nulls(self) -> set[str]:
        """The hypotheses that would restrict it."""
        return {
            null for null, can in [("constant", not self.constant), ("zero", self.factors)] if can
        }

    def simplest(self, needed: set[str], centre: float) -> "Term":
        """The kind that is enough if only these nulls fail. A line passes through `centre`."""
        return self

    @property
    def pictures(self) -> tuple[str, ...]:
        """Its panels: "alpha" and "beta" for each curve, or "heat map" and "slices" for all."""
        return ("alpha",)

    def in_words(self, name: str, levels: Mapping[Factor, tuple[Any, ...]]) -> str:
        """A phrase to follow "the mean is the sum of"."""
        if not self.factors:
            return f"a baseline, which {self.changes}"
        if len(self.factors) == 1 and (own := levels.get(self.factors[0])):
            return f"a difference α between “{own[0]}” and each other {name}, which {self.changes}"
        return f"an effect α of each unit of {name}, which {self.changes}"

    def along(self, name: str) -> str:
        """For `in_words`: the covariate of a term that has this name."""
        return f"{self.factors[0].name} for each {self.by.name}" if self.by else name

    @property
    def changes(self) -> str:
        return "is the same at all times" if self.constant else "may change with time"
