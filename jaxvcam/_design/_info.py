"""How a formula's terms become the columns z and x, for fitting and for prediction."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..formula import Factor, Formula
from ..tables import Reading, without_missing
from ._clock import Clock
from ._columns import Columns
from ._outcome import GAUSSIAN, Outcome
from ._subjectwise import read_columns
from ._units import Units


class Inputs(NamedTuple):
    """What the mean depends on, at the complete rows."""

    time: np.ndarray
    z: np.ndarray
    x: np.ndarray

    def axes(self) -> list[np.ndarray]:
        """Time, then each smooth covariate."""
        return [self.time, *self.x.T]


class Coded(NamedTuple):
    """The column of z or x behind one α curve."""

    name: str
    term: int  # its place in the formula's terms
    levels: tuple[
        int | None, ...
    ]  # each factor's level, a surface's function, or None for a number


class Cycle(NamedTuple):
    """Cyclic time, on the estimator's scale."""

    start: float
    period: float

    def wrap(self, time: np.ndarray) -> np.ndarray:
        """The same phases, within one period of `start`. Rounding must not part equal phases."""
        turns = np.floor((time - self.start) / self.period + 1e-10)
        if not turns.any():
            return np.maximum(time, self.start)
        digits = 9 - math.floor(math.log10(self.period))
        return np.maximum(np.round(time - turns * self.period, digits), self.start)


class Splines(NamedTuple):
    """A surface's functions of x: centred over the rows, straight between the nodes."""

    nodes: np.ndarray
    values: np.ndarray  # (nodes, functions)
    roughness: np.ndarray

    def at(self, x: np.ndarray, functions: Any = slice(None)) -> np.ndarray:
        return np.array([np.interp(x, self.nodes, column) for column in self.values.T[functions]])


@dataclass(frozen=True)
class DesignInfo:
    """A formula, with the categories found in the data it was fitted to."""

    formula: Formula
    time: str
    units: Units
    levels: dict[Factor, tuple[Any, ...]]
    curves: tuple[Coded, ...]  # the intercept, z, then x
    clock: Clock
    cycle: Cycle | None = None
    bases: dict[str, Splines] = field(default_factory=dict)  # of the surfaces
    outcome: Outcome = GAUSSIAN
    missing: tuple[str, ...] = ()  # the values that were declared so, as `Reading` holds them
    suspects: tuple[str, ...] = ()  # the response and curves whose columns seem to hold a code

    @property
    def surfaces(self) -> dict[str, list[int]]:
        """The α curves that make up each surface."""
        return {
            term.name: [index for index, curve in enumerate(self.curves) if curve.term == place]
            for place, term in enumerate(self.formula.terms)
            if term.surface
        }

    @property
    def single(self) -> list[int]:
        """The α curves that are no part of a surface, and so mean something alone."""
        terms = self.formula.terms
        return [index for index, curve in enumerate(self.curves) if not terms[curve.term].surface]

    @property
    def smooth(self) -> list[str]:
        return [term.name for term in self.formula.terms if term.smooth]

    @property
    def axes(self) -> list[str]:
        """The keys of `bandwidth=` and `at=`."""
        return [self.time, *self.smooth]

    @property
    def constant(self) -> tuple[int, ...]:
        """The α curves held constant."""
        terms = self.formula.terms
        return tuple(index for index, curve in enumerate(self.curves) if terms[curve.term].constant)

    @property
    def varies(self) -> bool:
        """Whether some α may change with time."""
        return len(self.constant) < len(self.curves)

    @property
    def plain(self) -> int:
        """The number of α curves that have no β."""
        return len(self.curves) - len(self.smooth)

    @property
    def clocks(self) -> list[Clock]:
        """The scale of each axis."""
        return [self.clock, *(Clock() for _ in self.smooth)]

    def wrap(self, time: np.ndarray) -> np.ndarray:
        return time if self.cycle is None else self.cycle.wrap(time)

    @property
    def by_subject(self) -> list[Factor]:
        """The factors that are found from a subject's other rows."""
        return [f for f in (*self.formula.factors, *self.formula.offsets) if f.by_subject]

    def columns(self, table: pd.DataFrame, *more: str) -> Columns:
        """A new table's columns for a prediction, and `more`."""
        formula = self.formula
        factors = [replace(factor, forced=factor in self.levels) for factor in formula.factors]
        factors += formula.offsets
        if set(formula.response.columns) <= set(more):
            factors.append(formula.response)
        wanted: list[str | Factor] = [self.time, *factors, *more]
        names = (*input_columns(formula, self.time), *more, *self.units.subject)
        reading = Reading(missing=self.missing, wanted=names, labels=self.units.columns)
        table = without_missing(table, reading)
        return read_columns(table, wanted, self.time, self.units.subject, self.clock)

    def inputs(self, columns: Columns) -> Inputs:
        """Time, z and x at the complete rows."""
        values = {factor: self.value(factor, columns) for factor in self.formula.factors}
        return self.coded(columns.numbers(self.time), values)

    def value(self, factor: Factor, columns: Columns) -> np.ndarray:
        """A factor at the complete rows: its numbers, or its places among the levels."""
        levels = self.levels.get(factor)
        return columns.evaluate(factor) if levels is None else columns.codes(factor, levels)

    def coded(self, time: np.ndarray, values: Mapping[Factor, np.ndarray]) -> Inputs:
        """The inputs for these times, on the estimator's scale, and each factor's `value`."""
        time = self.wrap(time)
        matrix = np.ones((len(time), len(self.curves)), order="F")
        for column, curve in zip(matrix.T, self.curves, strict=True):
            term = self.formula.terms[curve.term]
            for factor, level in zip(term.factors, curve.levels, strict=True):
                if level is None:
                    column *= values[factor]
                elif term.surface:
                    column *= self.bases[term.name].at(values[factor], [level])[0]
                else:
                    column *= values[factor] == level
        return Inputs(time, matrix[:, 1 : self.plain], matrix[:, self.plain :])

    def offset(self, columns: Columns) -> np.ndarray | None:
        """The sum of the offsets at the complete rows."""
        remedy = "An exposure must be positive. Correct it, or remove the rows that have none."
        parts = [columns.evaluate(factor, remedy) for factor in self.formula.offsets]
        return np.sum(parts, axis=0) if parts else None


def input_columns(formula: Formula, time: str) -> list[str]:
    """The columns that a prediction needs."""
    factors = [*formula.factors, *formula.offsets]
    return [time, *(name for factor in factors for name in factor.columns)]
