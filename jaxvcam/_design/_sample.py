"""The rows that a model is fitted to, and the design that is learned from them."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd

from .._terms import Factor, Formula
from ..core._families import Family
from ..tables import DataError
from ._absorbed import Absorbed, find_absorbed
from ._coding import code_terms, find_levels, timed
from ._columns import Columns
from ._info import DesignInfo, Inputs, ModelSpec
from ._outcome import observe
from ._remedies import in_formula
from ._subjectwise import read_columns
from ._units import Units, check_nesting, joined, numbered
from ._weights import Extras, or_else, unevenness

MOST_ROWS, MOST_SUBJECTS = 100_000_000, 1_000_000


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
    covariates: Mapping[str, np.ndarray] = {}  # see `_covariates`
    baselines: int = 0  # rows left out since the right side gives their response
    unevenness: float = 0  # of the weights within subjects
    inequality: float = 0  # the same among all the rows
    absorbed: Absorbed | None = None

    def live(self, family: type[Family]) -> np.ndarray:
        """The rows but those of an absorbed level that has no events, or only events."""
        found = np.ones(len(self.y), bool)
        for codes in self.absorbed.codes if self.absorbed and family.discrete else ():
            for events in (self.y, 1 - self.y)[: 1 + family.proportion]:
                found &= np.bincount(codes, events)[codes] > 0
        return found

    def unwrapped(self, time: str) -> np.ndarray:
        """The rows' times, before any cycle."""
        return self.covariates.get(in_formula(time), self.inputs.time)

    def with_constants(self, constants: np.ndarray | None) -> "Sample":
        """With these absorbed constants in the offsets, in place of any that were there."""
        if (old := self.absorbed) is None:
            return self
        new = old._replace(constants=constants)
        offset = or_else(self.extras.offset, 0, len(self.y)) + new.at(old.codes) - old.at(old.codes)
        return self._replace(absorbed=new, extras=self.extras._replace(offset=offset))

    @property
    def given(self) -> int:
        """The number of rows in the table."""
        return len(self.y) + self.dropped + self.weightless + self.baselines

    @property
    def fixed_effects(self) -> bool:
        """Whether the plain columns give each subject a level of its own."""
        if (z := self.inputs.z).shape[1] < len(self.labels) - 1:
            return False
        own = np.zeros((len(self.labels), z.shape[1]))
        own[self.subject] = z
        return bool((own[self.subject] == z).all(0).sum() >= len(self.labels) - 1)

    @property
    def units(self) -> tuple[np.ndarray, np.ndarray]:
        """The codes and labels of what is left out in turn: the clusters, or else the subjects."""
        return self.clusters or (self.subject, self.labels)

    @property
    def uneven_weights(self) -> bool:
        """Whether the sampling weights stand for missed visits, and not only for subjects."""
        return self.unevenness == 1


def learn_design(
    spec: ModelSpec, table: pd.DataFrame, baselines: np.ndarray | None = None, cyclic: bool = False
) -> tuple[DesignInfo, Sample, Columns]:
    """Drop the incomplete rows, find the categories, and build the arrays.

    `baselines` marks more rows to drop, among those of an earlier result.
    """
    formula, time, units, outcome = spec.formula, spec.time, spec.units, spec.outcome
    if not len(table):
        raise DataError("The table has no rows. It needs one for each visit of each subject.")
    _check_count(len(table), "rows", MOST_ROWS)
    _refuse_subject_terms(formula, units)
    wanted: list[str | Factor] = [formula.response, time, *formula.factors, *formula.offsets]
    columns = read_columns(table, [*wanted, *units.columns, *outcome.columns], time, units.subject)
    if not columns.complete.any():
        counts = ", ".join(f"{count:,} in {name!r}" for name, count in columns.missing.items())
        raise DataError(f"Every row has a missing value ({counts}). Leave out the emptiest column.")
    dropped, observed = int((~columns.complete).sum()), observe(outcome, formula.response, columns)
    if (empty := observed.weightless).all():
        raise DataError(f"Every row has 0 in {' or '.join(map(repr, outcome.columns))}.")
    unused = empty.copy()
    if baselines is not None:
        unused[~empty] = baselines
    if unused.any():
        columns.drop(unused)
        observed = observe(outcome, formula.response, columns)
    levels = find_levels(formula, columns)
    curves = code_terms(formula, levels, time, () if cyclic else timed(spec, levels, columns))
    outcome = outcome._replace(labels=observed.labels)
    parts = (formula, time, units, outcome, levels, curves, columns.clock)
    design = DesignInfo(*parts, free_times=spec.free_times)
    inputs, y = design.inputs(columns), observed.y
    extras = Extras(design.offset(columns), observed.trials, observed.weights)
    subjects, clusters = joined([columns[name] for name in units.subject]), None
    shifted = outcome.family.additive and extras.offset is not None
    data = (y - extras.offset if shifted else y, inputs.time, list(inputs.covariates()))
    codes, labels = numbered(subjects, *data)
    _check_count(len(labels), "subjects", MOST_SUBJECTS)
    if units.cluster is not None:
        check_nesting(units, subjects, columns[units.cluster])
        clusters = numbered(columns[units.cluster], *data)
    rows = (inputs, y, codes, labels, table.index[columns.complete])
    weightless, covariates = int(empty.sum()), _covariates(design, columns)
    more = (clusters, extras, weightless, covariates, int(unused.sum()) - weightless)
    uneven = np.maximum.accumulate([unevenness(extras.weights, by) for by in (codes, 0 * codes)])
    sample = Sample(*rows, dropped, columns.missing, *more, *uneven.tolist())
    return design, sample._replace(absorbed=find_absorbed(units, time, columns)), columns


def _covariates(design: DesignInfo, columns: Columns) -> dict[str, np.ndarray]:
    """By their spelling, the factors and their variables, unless a term's columns show them."""
    formula = design.formula
    factors = [*formula.factors, *formula.offsets]
    factors += [v for factor in factors if not factor.is_variable for v in factor.variables]
    alone = {term.factors[0] for term in formula.terms if len(term.factors) == 1 and not term.parts}
    return {f.written(): design.value(f, columns) for f in factors if f not in alone}


def _refuse_subject_terms(formula: Formula, units: Units) -> None:
    for term in formula.terms:
        if set(units.subject) <= term.columns:
            raise DataError(
                f"{term.written()} uses the subject's label, and subject= already allows for each "
                "subject's own curve. Remove the term. For fixed effects, also pass "
                f"absorb={units.subject[-1]!r}. If the label is a measurement too, copy it to a "
                "column of another name."
            )


def _check_count(count: int, what: str, most: int) -> None:
    if count > most:
        raise DataError(
            f"The table has {count:,} {what}, and the limit is {most:,}. Fit a random sample of "
            "the subjects."
        )
