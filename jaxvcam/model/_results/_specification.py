"""The specification tests, overall and by term."""

from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, get_args

import numpy as np
import pandas as pd

from ... import core, inference
from ..._design import DesignInfo, Extras, Inputs, as_products
from ..._printing import for_printing
from ..._runtime import random_key
from ...report import describe_test, fragment
from ...tables import DataError, listing, suggestion, warn
from .. import _options
from .._checks import exposure, separation
from .._fitting import Regression, State, packed
from .._support import doubts
from ._additive import as_a_whole

NULLS = get_args(inference.Null)  # those that restrict terms

_UNTESTABLE = {
    "constant": "every α is already constant",
    "linear": "it has no s() term",
    "product": "it has no surface(), and no s() term that may change with time",
    "zero": "it has no covariate",
}
_OF_PRODUCTS = ("product", "zero")  # these take each surface(x) for s(x), and the paper has neither
_MOST_KERNEL_ROWS = 20_000
_LEAST_NOISE = 1e-5


@dataclass(frozen=True, eq=False, repr=False)
class SpecificationTest:
    """The result of `Model.test`.

    Attributes:
        null, kind, draws, seed: what was asked for. `kind` is "series" or "kernel", or for
            "additive" it is "projection".
        statistic, p_value: for the null as a whole. The p-value comes from the bootstrap.
        asymptotic_p_value: the kernel statistic's normal tail, or None for the series statistic.
        table: one row for each term, tested with the other terms left free. It has `term`,
            `statistic` and `p_value`, then `directions` (series) or `asymptotic_p_value` (kernel).
            For "additive" a row is a pair of covariates such as "x:z", a covariate with time or
            alone, or the worst three or four together. The most to blame comes first, and each
            p-value allows for all the rows.
        terms: those that were asked for, or None for all.
        unsupported: the terms that too few subjects inform, so that a large p-value says little.
        note: the warning that says so, or "".
        blame: if "additive" is rejected at 5%, the names in the table's first row.
    """

    null: str
    kind: str
    draws: int
    seed: int
    statistic: float
    p_value: float
    asymptotic_p_value: float | None
    table: pd.DataFrame
    terms: tuple[str, ...] | None = None
    unsupported: tuple[str, ...] = ()
    note: str = ""
    blame: tuple[str, ...] = ()

    def __repr__(self) -> str:
        return for_printing(describe_test(vars(self)))

    def _repr_html_(self) -> str:
        return fragment("test", vars(self))


def testable_terms(design: DesignInfo, null: str) -> list[int]:
    """The places in the formula of the terms that `null` would restrict."""
    null = "zero" if null == "additive" else null  # both take any term that has a covariate
    return [place for place, term in enumerate(design.formula.terms) if null in term.nulls]


class Tester:
    """Runs tests on one fit with one set of options."""

    def __init__(self, state: State, kind: Any, draws: Any, seed: Any, whiten: Any, window: Any):
        _options.one_of("statistic", kind, ("series", "kernel"))
        learned = state.problem.correlation == "learned"
        whiten = learned if whiten is None else whiten
        _options.one_of("whiten", whiten, (True, False))
        if kind == "series" and window is not None:
            raise DataError("The series statistic has no window. Add statistic='kernel' for one.")
        if whiten and isinstance(state.estimator, Regression) and not learned:
            raise DataError("The tests of this fit weight each row alone. Leave out whiten.")
        if kind == "kernel":
            _check_kernel(state)
        self._state, self._kind, self._whiten = state, kind, bool(whiten)
        self._draws, self._seed = _options.draws(draws), _options.seed(seed)
        self._window = _options.widths("window", window or {}, state.design)

    def as_asked(self, null: Any, terms: Any) -> SpecificationTest:
        _options.one_of("null", null, (*NULLS, "additive"))
        if self._kind == "kernel" and (null == "additive" or not self._by_kernel(null)):
            raise DataError(f"There is no kernel statistic for {null!r}. Use statistic='series'.")
        chosen = None if terms is None else _places(self._state.design, null, terms)
        test = self._additive(chosen) if null == "additive" else self.by_term(null, chosen)
        if test.note:
            warn(test.note)
        return test

    def _additive(self, chosen: set[int] | None) -> SpecificationTest:
        found = as_a_whole(self._state, chosen, self._draws, self._seed, self._whiten)
        terms = self._state.design.formula.terms
        return SpecificationTest(
            null="additive",
            kind="projection",
            draws=self._draws,
            seed=self._seed,
            asymptotic_p_value=None,
            terms=None if chosen is None else tuple(terms[place].name for place in sorted(chosen)),
            unsupported=tuple(found.table["term"]) if found.note else (),
            **found._asdict(),
        )

    def by_term(self, null: str, chosen: set[int] | None = None) -> SpecificationTest:
        """With `chosen` places, the overall test is of those terms, and leaves the others free."""
        design, kernel = self._state.design, self._by_kernel(null)
        if not (places := testable_terms(design, null)):
            raise DataError(f"This model cannot be tested for {null!r}: {_UNTESTABLE[null]}.")
        result = self._run(null, self._by_term(null))
        fields = ("statistic", "p_value", "asymptotic_p_value" if kernel else "directions")
        columns = {name: getattr(result, name)[-len(places) :] for name in fields}
        names = [design.formula.terms[place].name for place in places]
        table, row = pd.DataFrame({"term": names, **columns}), 0
        units = (self._units(null) if kernel else result.units)[-len(places) :]
        if chosen is not None and len(chosen) < len(places):
            asked = np.isin(places, list(chosen))
            table, units = table[asked].reset_index(drop=True), units[asked]
            row = 1 + places.index(min(chosen))
            if len(chosen) > 1:
                result, row = self._together(null, chosen), -1
        unsupported, note = doubts(self._state, null, table, units)
        return SpecificationTest(
            null=null,
            kind="kernel" if kernel else "series",
            draws=self._draws,
            seed=self._seed,
            statistic=float(result.statistic[row]),
            p_value=float(result.p_value[row]),
            asymptotic_p_value=float(result.asymptotic_p_value[row]) if kernel else None,
            table=table,
            terms=None if chosen is None else tuple(table["term"]),
            unsupported=unsupported,
            note=note,
        )

    def _units(self, null: str) -> np.ndarray:
        """The subjects that inform a kernel test are counted as the series test counts them."""
        series = Tester(self._state, "series", 1, self._seed, False, None)
        arguments, options = series._call(null, self._by_term(null))
        return self._state.engine.run(f"Testing for {null!r}", *arguments, **options).units

    def jointly(self, null: str, places: set[int]) -> float:
        """The p-value of `null` for these terms together, with the others left free."""
        return float(self._together(null, places).p_value[-1])

    def _together(self, null: str, places: set[int]) -> Any:
        return self._run(null, [int(curve.term in places) for curve in self._curves(null)])

    def expect_all(self) -> None:
        """Let the tests of every null that applies compile side by side."""
        for null in filter(partial(testable_terms, self._state.design), NULLS):
            arguments, options = self._call(null, self._by_term(null))
            self._state.engine.expect(*arguments, **options)

    def _by_term(self, null: str) -> list[int]:
        """With one term to test, the overall test is that term's."""
        several = len(testable_terms(self._state.design, null)) > 1
        return [curve.term for curve in self._curves(null)] * several

    def _curves(self, null: str) -> Any:
        return self._products[1] if null in _OF_PRODUCTS else self._state.design.curves

    def _by_kernel(self, null: str) -> bool:
        return self._kind == "kernel" and null not in _OF_PRODUCTS

    @cached_property
    def _rows(self) -> core.Data:
        """The rows as a linear model."""
        state = self._state
        if state.design.family.least_squares:
            return state.problem.unit_data
        return self._packed(state.sample.inputs)

    @cached_property
    def separated(self) -> bool:
        return any(separation(self._state))

    @cached_property
    def _rates(self) -> core.Data:
        """The rows as a linear model near no effects. Near the fit, separated ones vanish."""
        inputs = as_products(self._state.design, self._state.sample.inputs)[0]
        rate = self._state.sample.y / exposure(self._state, trials=False)
        return self._packed(inputs, (rate, exposure(self._state, trials=True)))

    def _packed(self, inputs: Inputs, linear: tuple[Any, Any] | None = None) -> core.Data:
        (y, trials), sample = linear or self._state.steady_linear[1:3], self._state.sample
        even = self._state.design.family.additive
        extras = Extras(None, None if even else trials, sample.extras.weights)
        data = packed(inputs, y, sample.units[0], self._state.problem.weight, extras)[0]
        return self._state.problem.trimmed(data)

    @cached_property
    def _products(self) -> tuple[core.Data, Any, core.Settings]:
        """The rows, curves and settings of the model that has s(x) for each surface(x)."""
        problem, design = self._state.problem, self._state.design
        if not design.bases:
            return self._rows, design.curves, problem.settings
        inputs, curves = as_products(design, self._state.sample.inputs)
        held = (k for k, curve in enumerate(curves) if design.formula.terms[curve.term].constant)
        return self._packed(inputs), curves, replace(problem.settings, constant=tuple(held))

    def _call(self, null: str, labels: list[int]) -> tuple[tuple[Any, ...], dict[str, Any]]:
        problem, key = self._state.problem, random_key(self._seed)
        common = {"null": null, "terms": tuple(labels), "draws": self._draws}
        if not self._by_kernel(null):
            usual = self._rows, problem.settings
            data, settings = self._products[::2] if null in _OF_PRODUCTS else usual
            data = self._rates if null == "zero" and self.separated else data
            options = {"settings": settings, "whiten": self._whiten, "adjust": problem.vintage > 4}
            return (inference.series_test, key, data), common | options
        arguments = (inference.kernel_test, key, problem.summaries, self._state.kernel_bandwidth)
        return arguments, common | {"window": self._window}

    def _run(self, null: str, labels: list[int]) -> Any:
        places = testable_terms(self._state.design, null)
        label = dict(zip((curve.term for curve in self._curves(null)), labels, strict=False))
        each = sorted({label[place] for place in places if place in label})
        hypotheses = [set(places), *({p for p in places if label[p] == own} for own in each)]
        rules = self._draws, self._seed, self._whiten
        if (result := self._state.estimator.own_test(null, hypotheses, *rules)) is not None:
            return result
        arguments, options = self._call(null, labels)
        result = self._state.engine.run(f"Testing for {null!r}", *arguments, **options)
        if self._by_kernel(null) and not result.quadratic_form[0]:
            raise DataError("No two subjects have rows within the window. Widen it.")
        if not np.isfinite(result.p_value).all():
            raise DataError(f"The data are too few to test for {null!r}. Use fewer terms.")
        return result


def _places(design: DesignInfo, null: str, terms: Any) -> set[int]:
    """Of terms that are named as results name them, or as the formula has them."""
    places: dict[Any, int] = {}
    for place, term in enumerate(design.formula.terms):
        spellings = (term.name, term.written(), replace(term, constant=False).written())
        places |= dict.fromkeys(spellings, place)
    places = {text.replace(" ", ""): place for text, place in places.items()} | places

    def find(name: Any) -> int:
        return places.get(str(name), places.get(str(name).replace(" ", ""), -1))

    if not (terms := list(terms) if pd.api.types.is_list_like(terms) else [terms]):
        raise DataError("terms needs at least one term. Leave it out to test all.")
    for name in terms:
        if (place := find(name)) < 0:
            hint = suggestion(name, [term.name for term in design.formula.terms])
            raise DataError(f"The model has no term {name!r}. {hint}")
        if place not in (able := testable_terms(design, null)):
            names = listing(design.formula.terms[place].name for place in able) if able else "none"
            raise DataError(f"{name!r} cannot be tested for {null!r}. Those that can: {names}.")
    return set(map(find, terms))


def _check_kernel(state: State) -> None:
    if state.design.free_times or state.design.units.absorbs:
        raise DataError("The kernel statistic knows no smooth=False or absorb. Use the series one.")
    if beyond := state.design.beyond_paper or (state.design.outcome.weights and "weights"):
        raise DataError(
            f"The kernel statistic knows no {beyond}: it is for the Gaussian family, with plain "
            "and s() terms and no weights. Use statistic='series'."
        )
    if (rows := len(state.sample.y)) > _MOST_KERNEL_ROWS:
        raise DataError(
            f"The kernel statistic takes time quadratic in the rows, and is limited to "
            f"{_MOST_KERNEL_ROWS:,}. This fit has {rows:,}: use statistic='series'."
        )
    if state.cv_loss < _LEAST_NOISE * state.sample.y.var():
        raise DataError(
            "The response has no noise, so the kernel statistic would test rounding error. "
            "Use statistic='series'."
        )
