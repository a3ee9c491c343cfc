"""How a formula's terms become the columns z and x, for fitting and for prediction."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._terms import Factor, Formula, Role, Splines, Term
from ..core._families import Family, Quantile, Wording
from ..tables import Reading, without_missing
from ._clock import Clock
from ._columns import Columns
from ._left_out import LEFT_OUT
from ._outcome import Outcome
from ._subjectwise import read_columns
from ._units import Units
from ._visits import KnownVisits


class Inputs(NamedTuple):
    """What the mean depends on, at the complete rows."""

    time: np.ndarray
    z: np.ndarray
    x: np.ndarray

    def axes(self) -> list[np.ndarray]:
        """Time, then each smooth covariate at the rows that its term applies to."""
        return [self.time, *(x[x != LEFT_OUT] for x in self.x.T)]

    def covariates(self) -> np.ndarray:
        """z and x, as (columns, rows). A row that a term leaves out has the mean of the others."""
        columns = np.concatenate([self.z.T, self.x.T])
        for column in columns:
            if (out := column == LEFT_OUT).any():
                column[out] = 0 if out.all() else column[~out].mean()
        return columns

    def only(self, rows: np.ndarray) -> "Inputs":
        return Inputs(*(values[rows] for values in self))


class Coded(NamedTuple):
    """The column of z or x behind one α curve."""

    name: str
    term: int  # its place in the formula's terms
    levels: tuple[int | None, ...]  # the `picks` of `Term.column`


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


@dataclass(frozen=True)
class ModelSpec:
    """A formula, and the columns that the options of `fit` name."""

    formula: Formula
    time: str
    units: Units
    outcome: Outcome
    free_times: bool = field(default=False, kw_only=True)  # each α is free at each distinct time

    @property
    def input_columns(self) -> tuple[str, ...]:
        """Those that a prediction needs."""
        factors = [*self.formula.factors, *self.formula.offsets]
        return (self.time, *(name for factor in factors for name in factor.columns))

    @property
    def needed_columns(self) -> tuple[str, ...]:
        """Those that a fit needs."""
        others = (*self.input_columns, *self.units.columns, *self.outcome.columns)
        return (*self.formula.response.columns, *others)


@dataclass(frozen=True)
class DesignInfo(ModelSpec):
    """With the categories found in the data that it was fitted to."""

    levels: dict[Factor, tuple[Any, ...]]
    curves: tuple[Coded, ...]  # the intercept, z, then x
    clock: Clock
    cycle: Cycle | None = None
    bases: dict[str, Splines] = field(default_factory=dict)  # of the expanded terms
    missing: tuple[str, ...] = ()  # the values that were declared so, as `Reading` holds them
    suspects: tuple[str, ...] = ()  # the response and curves whose columns seem to hold a code
    visits: KnownVisits | None = field(default=None, compare=False, kw_only=True)
    turns: float = field(default=0, compare=False, kw_only=True)  # of the cycle. It is not saved.

    @property
    def family(self) -> type[Family]:
        return self.outcome.family

    @property
    def wording(self) -> Wording:
        labels = self.outcome.labels
        event = f" = {labels[1]}" if labels and labels[1] is not True else ""
        event = event.replace("{", "{{").replace("}", "}}")
        words = self.family.wording(event, bool(self.formula.offsets))
        if (p := self.quantile) is None:
            return words
        return Wording(*(text.replace("{p}", f"{p:g}") for text in words))

    @property
    def quantile(self) -> float | None:
        """The level that the curves describe, if they describe a quantile."""
        if not issubclass(self.family, Quantile):
            return None
        return float(dict(self.outcome.start).get("p", self.family.p))

    @property
    def beyond_paper(self) -> str:
        """The first thing in the model that the paper's methods cannot take, or ""."""
        if self.quantile is not None:
            return f"quantile={self.quantile:g}"
        if not self.family.least_squares:
            return f"family={self.family.name!r}"
        return next((term.written() for term in self.formula.having(Role.EXPANDED)), "")

    def own(self, term: Term) -> list[int]:
        """The places of a term's α curves."""
        return [k for k, curve in enumerate(self.curves) if self.formula.terms[curve.term] == term]

    @property
    def effects(self) -> dict[str, list[int]]:
        """The α curves of each term such as s(x), or with `by`, of each of its levels."""
        found: dict[str, list[int]] = {}
        for index, curve in enumerate(self.curves):
            if (term := self.formula.terms[curve.term]).call:
                found.setdefault(term.name if term.parts else curve.name, []).append(index)
        return found

    def term_of(self, effect: str) -> Term:
        return self.formula.terms[self.curves[self.effects[effect][0]].term]

    def level_name(self, factor: Factor, place: int) -> str:
        return f"{factor.name} = {self.levels[factor][place]!r}"

    def for_each_level(self, given: Any, names: list[str]) -> Any:
        """A dict of options, with what it gives for the x of s(x, by=g) under each level's name."""
        if not isinstance(given, Mapping):
            return given
        terms = {name: self.term_of(name) for name in self.effects if name in names}
        shared = {
            name: key
            for name, term in terms.items()
            for key in (term.factors[0].name, term.name)
            if term.by and key in given
        }
        rest = {key: value for key, value in given.items() if key not in shared.values()}
        return {name: given[key] for name, key in shared.items()} | rest

    def along_shapes(self, values: Mapping[Factor, Any]) -> dict[str, np.ndarray]:
        """Where each free shape would be read, as far as these factors' values say."""
        found = {}
        for name, (index, *_) in self.effects.items():
            term, level = self.term_of(name), self.curves[index].levels[-1]
            if term.shape and term.factors[0] in values:
                own = values[term.by] == level if term.by and term.by in values else True
                x, own = np.broadcast_arrays(np.atleast_1d(values[term.factors[0]]), own)
                found[name] = x[own]
        return found

    @property
    def expanded(self) -> dict[str, list[int]]:
        """Those of the effects that have a basis."""
        effects = self.effects.items()
        return {name: own for name, own in effects if self.term_of(name).role == Role.EXPANDED}

    @property
    def single(self) -> list[int]:
        """The other α curves, which mean something alone."""
        return sorted(set(range(len(self.curves))).difference(*self.expanded.values()))

    @property
    def roughness(self) -> np.ndarray:
        """The bases' penalties, as `efficient_fit` takes them in `surfaces`."""
        found = np.full((len(self.bases), self.plain - 1), -1.0)
        for row, (name, own) in zip(found, self.expanded.items(), strict=True):
            row[np.subtract(own, 1)] = self.bases[name].roughness
        return found

    @property
    def smooth(self) -> list[str]:
        """The effects that have a β."""
        terms = self.formula.terms
        return [curve.name for curve in self.curves if terms[curve.term].role == Role.PRODUCT]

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
        names = (*self.input_columns, *more, *self.units.subject)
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
        matrix = np.empty((len(time), len(self.curves)), order="F")
        for column, curve in zip(matrix.T, self.curves, strict=True):
            term = self.formula.terms[curve.term]
            column[:] = self.column(curve, [values[factor] for factor in term.factors])
        return Inputs(time, matrix[:, 1 : self.plain], matrix[:, self.plain :])

    def column(self, curve: Coded, values: list[np.ndarray]) -> Any:
        """From the values of its term's factors."""
        term, basis = self.formula.terms[curve.term], self.bases.get(curve.name)
        if term.by is None:
            return term.column(values, curve.levels, basis)
        own = term.column(values[:1], curve.levels[:1], basis)
        return np.where(values[1] == curve.levels[1], own, LEFT_OUT if basis is None else 0)

    def offset(self, columns: Columns) -> np.ndarray | None:
        """The sum of the offsets at the complete rows."""
        remedy = "An exposure must be positive. Correct it, or remove the rows that have none."
        parts = [columns.evaluate(factor, remedy) for factor in self.formula.offsets]
        return np.sum(parts, axis=0) if parts else None
