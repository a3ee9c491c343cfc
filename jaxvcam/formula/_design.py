"""How a formula's terms become the columns z and x, for fitting and for prediction."""

import itertools
import math
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..tables import DataError
from ._clock import Clock
from ._columns import Columns
from ._outcome import GAUSSIAN, Outcome, observe
from ._terms import Factor, Formula, Term
from ._units import Units, check_nesting, joined, numbered

MOST_ROWS, MOST_SUBJECTS = 100_000_000, 1_000_000
_MOST_CURVES = 64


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
class Design:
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

    def columns(self, table: pd.DataFrame, *more: str) -> Columns:
        """A new table's columns for a prediction, and `more`."""
        return Columns(
            table, [*input_columns(self.formula, self.time), *more], self.time, self.clock
        )

    def inputs(self, columns: Columns) -> Inputs:
        """Time, z and x at the complete rows."""
        return self.coded(columns.numbers(self.time), self.values(columns))

    def values(self, columns: Columns) -> dict[Factor, np.ndarray]:
        """Each factor at the complete rows: its numbers, or its places among the levels."""
        return {
            factor: columns.codes(factor, self.levels[factor])
            if factor in self.levels
            else columns.evaluate(factor)
            for factor in _factors(self.formula)
        }

    def coded(self, time: np.ndarray, values: Mapping[Factor, np.ndarray]) -> Inputs:
        """The inputs for these times, on the estimator's scale, and these `values`."""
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


class Extras(NamedTuple):
    """What only some models have for each row, named as `core.pack` takes it."""

    offset: np.ndarray | None = None
    trials: np.ndarray | None = None
    weights: np.ndarray | None = None

    def only(self, rows: np.ndarray) -> "Extras":
        return Extras(*(None if values is None else values[rows] for values in self))


class Sample(NamedTuple):
    """The rows that a model is fitted to."""

    inputs: Inputs
    y: np.ndarray
    subject: np.ndarray  # codes from 0
    labels: np.ndarray  # of each code
    row_names: pd.Index  # from the table's index
    dropped: int
    missing: dict[str, int]  # by column
    clusters: tuple[np.ndarray, np.ndarray] | None = None  # as `subject` and `labels`
    extras: Extras = Extras()
    weightless: int = 0  # rows left out for a weight of 0, or no trials

    @property
    def units(self) -> tuple[np.ndarray, np.ndarray]:
        """The codes and labels of what is left out in turn: the clusters, or else the subjects."""
        return self.clusters or (self.subject, self.labels)

    @property
    def uneven_weights(self) -> bool:
        """Whether some subject's rows differ in their sampling weight."""
        if (weights := self.extras.weights) is None:
            return False
        own = np.zeros(len(self.labels))
        own[self.subject] = weights
        return not np.allclose(weights, own[self.subject], rtol=1e-6, atol=0)


def input_columns(formula: Formula, time: str) -> list[str]:
    """The columns that a prediction needs."""
    factors = [*_factors(formula), *formula.offsets]
    return [time, *(name for factor in factors for name in factor.columns)]


def needed_columns(
    formula: Formula, time: str, units: Units, outcome: Outcome = GAUSSIAN
) -> tuple[str, ...]:
    """The columns that a fit needs."""
    inputs = input_columns(formula, time)
    return (*formula.response.columns, *inputs, *units.columns, *outcome.columns)


def learn_design(
    formula: Formula, table: pd.DataFrame, time: str, units: Units, outcome: Outcome = GAUSSIAN
) -> tuple[Design, Sample]:
    """Drop the incomplete rows, find the categories, and build the arrays."""
    names = needed_columns(formula, time, units, outcome)
    if not len(table):
        raise DataError("The table has no rows. It needs one for each visit of each subject.")
    _check_count(len(table), "rows", MOST_ROWS)
    columns = Columns(table, names, time)
    if not columns.complete.any():
        counts = ", ".join(f"{count:,} in {name!r}" for name, count in columns.missing.items())
        raise DataError(f"Every row has a missing value ({counts}). Leave out the emptiest column.")
    dropped, observed = int((~columns.complete).sum()), observe(outcome, formula.response, columns)
    if (empty := observed.weightless).all():
        raise DataError(f"Every row has 0 in {' or '.join(map(repr, outcome.columns))}.")
    if empty.any():
        columns.drop(empty)
        observed = observe(outcome, formula.response, columns)
    plain = [f for term in formula.terms if not (term.smooth or term.surface) for f in term.factors]
    levels = {factor: found for factor in plain if (found := columns.levels(factor)) is not None}
    curves = [
        curve for place in range(len(formula.terms)) for curve in _code(formula, place, levels)
    ]
    for name, count in Counter(curve.name for curve in curves).items():
        if count > 1:
            raise DataError(f"Two terms are named {name!r}. Keep one of them, or rename a column.")
    if len(curves) > _MOST_CURVES:
        raise DataError(f"The formula gives {len(curves)} α curves. Keep to {_MOST_CURVES}.")
    outcome = outcome._replace(labels=observed.labels)
    design = Design(formula, time, units, levels, tuple(curves), columns.clock, outcome=outcome)
    inputs, y = design.inputs(columns), observed.y
    extras = Extras(design.offset(columns), observed.trials, observed.weights)
    subjects, clusters = joined([columns[name] for name in units.subject]), None
    data = (y, inputs.time, [*inputs.z.T, *inputs.x.T])
    codes, labels = numbered(subjects, *data)
    _check_count(len(labels), "subjects", MOST_SUBJECTS)
    if units.cluster is not None:
        check_nesting(units, subjects, columns[units.cluster])
        clusters = numbered(columns[units.cluster], *data)
    rows = (inputs, y, codes, labels, table.index[columns.complete])
    return design, Sample(*rows, dropped, columns.missing, clusters, extras, int(empty.sum()))


def _factors(formula: Formula) -> list[Factor]:
    return list(dict.fromkeys(factor for term in formula.terms for factor in term.factors))


def _code(formula: Formula, place: int, levels: dict[Factor, tuple[Any, ...]]) -> list[Coded]:
    """A category loses its first level if the term without it is in the model, as in R."""
    term: Term = formula.terms[place]
    present = [set(other.factors) for other in formula.terms if not (other.smooth or other.surface)]
    choices: list[Any] = []
    for factor in term.factors:
        if factor not in levels:
            choices.append([None])
        elif len(levels[factor]) == 1:
            raise DataError(
                f"Column {factor.name!r} is {levels[factor][0]!r} in every complete row. "
                "Remove it from the formula."
            )
        else:
            choices.append(range(set(term.factors) - {factor} in present, len(levels[factor])))
    if (count := math.prod(map(len, choices))) > _MOST_CURVES:
        raise DataError(
            f"The categories of {term.name!r} give {count:,} curves, and a model may have "
            f"{_MOST_CURVES}. Merge categories, or convert the column if it should hold numbers."
        )

    def name(picks: tuple[int | None, ...]) -> str:
        return ":".join(
            factor.name if pick is None else f"{factor.name}[{levels[factor][pick]}]"
            for factor, pick in zip(term.factors, picks, strict=True)
        )

    return [Coded(name(picks) or term.name, place, picks) for picks in itertools.product(*choices)]


def _check_count(count: int, what: str, most: int) -> None:
    if count > most:
        raise DataError(
            f"The table has {count:,} {what}, and the limit is {most:,}. Fit a random sample of "
            "the subjects."
        )
