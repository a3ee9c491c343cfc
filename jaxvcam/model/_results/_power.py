"""The power of `Model.test` in new studies like the fitted one."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from ... import inference
from ..._design import as_products
from ..._runtime import direct, random_key
from ...tables import DataError, warn
from .. import _options
from .._fitting import State
from ._new_studies import NewStudies, as_tested
from ._specification import SpecificationTest, Tester, testable_terms

_LEAST_FREEDOM, _SMALL_PILOT = 5, 20  # in subjects or clusters
_DRAWS_BEYOND = 20  # the bootstrap draws past the critical value. With fewer, power is lost.
_MOST_SUBJECTS, _MOST_REPLICATES = 1_000_000, 1_000_000


class _Planned(Tester):
    """The series test of the pilot, as `Model.test` runs it, to be run again on other rows."""

    def __init__(self, state: State, null: Any, terms: Any, draws: int, whiten: Any) -> None:
        super().__init__(state, "series", draws, 0, whiten, None)
        self.pilot: SpecificationTest = self.as_asked(null, terms)
        design, inputs = state.design, state.sample.inputs
        asked, names = set(self.pilot.table["term"]), [term.name for term in design.formula.terms]
        # The last hypothesis is then that of these terms. With no labels, it is the only one.
        labels = [int(names[curve.term] in asked) for curve in self._curves(null)]
        labels *= len(asked) < len(testable_terms(design, null))
        self._options = self._call(null, labels)[1]
        self.inputs = (
            inputs if self._curves(null) is design.curves else as_products(design, inputs)[0]
        )
        self.truth = as_tested(state, self._whiten)

    def p_value(self, data: Any, seed: int) -> float:
        test = direct(inference.series_test, random_key(seed), data, **self._options)
        return float(test.p_value[-1])


def power_table(
    state: State,
    subjects: Any,
    null: Any,
    terms: Any,
    replicates: Any,
    significance: Any,
    whiten: Any,
    seed: Any,
) -> pd.DataFrame:
    if isinstance(null, str) and null == "additive":
        raise DataError(
            "power() draws new studies from the fitted model, in which 'additive' holds. For the "
            "power to find an interaction, fit it as a term such as x:z, and pass null='zero' "
            "with terms='x:z'."
        )
    if state.design.free_times or state.design.units.absorbs:
        raise DataError(
            "power() draws studies for the test of a smooth fit. Fit the pilot without "
            "smooth=False and absorb, with within() for any fixed effects."
        )
    sizes = list(subjects) if pd.api.types.is_list_like(subjects) else [subjects]
    sizes = [_options.whole("A number of subjects", size, 2, _MOST_SUBJECTS) for size in sizes]
    if not sizes:
        raise DataError("subjects needs at least one number, as in subjects=[50, 100, 200].")
    replicates = _options.whole("replicates", replicates, 2, _MOST_REPLICATES)
    significance, seed = _options.probability("significance", significance), _options.seed(seed)
    if significance < 1e-4:
        raise DataError(f"significance must be at least 0.0001, not {significance:g}.")
    per_unit = len(state.sample.labels) / len(state.sample.units[1])
    counts = [round(size / per_unit) for size in sizes]
    if min(counts) < 2:
        raise DataError(
            f"The pilot's clusters average {per_unit:.3g} subjects, so {min(sizes)} subjects make "
            "fewer than two of them. Ask for more."
        )
    with state.engine.waiting("Testing the pilot"):
        test = _Planned(state, null, terms, round(_DRAWS_BEYOND / significance) - 1, whiten)
        studies = NewStudies(test.truth, test.inputs)
    _refuse(state, test, studies)

    def p_value(units: int, index: int) -> float:
        random = np.random.default_rng([seed, units, index])
        return test.p_value(studies.draw(random, units), int(random.integers(2**63)))

    found = []
    for size, units in zip(sizes, counts, strict=True):
        with state.engine.waiting(f"Simulating studies of {size:,} subjects"):
            found.append([p_value(units, index) for index in range(replicates)])
    power = (np.array(found) <= significance * (1 + 1e-9)).mean(1)
    # Half a replicate is added on each side, so that a power of 0 or 1 has an error too.
    inner = (replicates * power + 0.5) / (replicates + 1)
    table = pd.DataFrame({"subjects": sizes, "power": power})
    table["se"], table["replicates"] = np.sqrt(inner * (1 - inner) / replicates), replicates
    table["failed"] = np.isnan(found).sum(1)
    if state.sample.clusters is not None:
        table["clusters"] = counts
    for doubt in _doubts(state, test.pilot, table, significance):
        warn(doubt)
    return table


def _refuse(state: State, test: _Planned, studies: NewStudies) -> None:
    count, kind = len(state.sample.units[1]), state.design.units.kind
    if studies.freedom < _LEAST_FREEDOM:
        raise DataError(
            f"The pilot's {count} {kind}s are too few for this model to show how {kind}s vary, so "
            f"it cannot stand for a new study. Use fewer terms that are fixed within {kind}s, or a "
            "larger pilot."
        )
    if test.separated:
        raise DataError(
            "The pilot has separation, so a fitted effect is infinite, and no guide to a new "
            "study. Merge the levels that the notes name, or use a larger pilot."
        )


def _doubts(
    state: State, pilot: SpecificationTest, table: pd.DataFrame, significance: float
) -> Iterator[str]:
    count, kind = len(state.sample.units[1]), state.design.units.kind
    if failed := table["failed"].sum():
        yield (
            f"In {failed:,} of the new studies, the data were too few for the test. They count as "
            "not rejecting, and are in the column 'failed'."
        )
    if state.design.formula.lags_response:
        yield (
            "New subjects keep the pilot's lagged responses, which do not follow their own. So "
            "this power is only rough, and tends to be too low."
        )
    if pilot.p_value > significance and (table["power"] - 2 * table["se"]).max() > 2 * significance:
        yield (
            f"The pilot itself does not reject {pilot.null!r} (p = {pilot.p_value:.2g}). The power "
            "is for its fitted effect, which may be chance alone: the true power may be as low as "
            f"{significance:g} at any size."
        )
    elif count < _SMALL_PILOT:
        yield (
            f"With {count} {kind}s, the pilot gives the effect and the covariance only roughly. "
            "The column 'se' does not count that, and the true power may be much lower."
        )
