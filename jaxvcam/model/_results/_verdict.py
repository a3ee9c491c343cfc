"""Which model is enough, given the tests."""

from collections.abc import Container
from dataclasses import dataclass, replace

import numpy as np

from ..._design import LEFT_OUT, DesignInfo, Inputs, shaped_values
from ..._printing import Printable, for_printing
from ..._terms import Factor, Formula, Role, Term
from ...report import Finding, fragment, printable
from ...tables import warn
from ._findings import MODELS, Need, named, no_effect, reasons
from ._specification import NULLS, SpecificationTest, Tester, testable_terms


@dataclass(frozen=True, eq=False, repr=False)
class Verdict:
    """The result of `Model.verdict`.

    Attributes:
        model: "linear", "PLM", "AM", "PLAM", "VCM", "mixture", "Semi-VCAM" or "surface".
        formula: the simplest model that the tests allow, ready for `fit`.
        sentence: the same in words.
        tests: the test of each null that applies, keyed by "constant", "linear", "product" and
            "zero".
        no_effect: the terms that show none. `formula` keeps them, since they may be confounders.
    """

    model: str
    formula: str
    sentence: str
    tests: dict[str, SpecificationTest]
    no_effect: tuple[str, ...] = ()

    def __repr__(self) -> str:
        return for_printing(f"{printable(self.sentence)}\n    {printable(self.formula)}")

    def _repr_html_(self) -> str:
        return fragment("verdict", as_finding(self))


def as_finding(verdict: Verdict) -> Finding:
    return Finding(verdict.sentence, verdict.formula, list(map(vars, verdict.tests.values())))


_FREEDOMS = ("constant", "linear", "product")


def decide(
    design: DesignInfo,
    inputs: Inputs,
    tester: Tester,
    significance: float,
    unlevelled: Container[int] = (),
) -> Verdict:
    """Keep the freedom that the tests show to be needed, and drop the rest.

    Nothing is left of an `unlevelled` term if it is constant.
    """
    tests = {null: tester.by_term(null) for null in NULLS if testable_terms(design, null)}
    for test in tests.values():
        if test.note:
            warn(test.note)
    needs = {
        null: _needed(design, tester, tests[null], significance) if null in tests else Need()
        for null in _FREEDOMS
    }
    varying, bending, free = (set(need.alone | need.together) for need in needs.values())
    varying, bending = varying | free | ({0} if varying or free else set()), bending - free
    varying &= set(testable_terms(design, "constant"))
    terms, means = design.formula.terms, _means(design, inputs)
    # A level's line is not centred as its β was, and only the level's own curve makes up for that.
    lines = [terms[place] for place in varying - bending - free]
    bys = {term.by.code for term in lines if term.by}
    varying |= {k for k, t in enumerate(terms) if _alone(t) in bys and not t.constant}
    kept = {"constant": varying - free, "linear": bending, "product": free}

    def simplest(place: int, term: Term) -> Term:
        # β is centred. Only an intercept curve can make up for it if x is not.
        level = {k for k, t in enumerate(terms) if term.by and _alone(t) == term.by.code}
        centre = means.get(term, 0) * (place in varying and not {0, *level} <= varying)
        needed = {null for null, places in kept.items() if place in places}
        return replace(term.simplest(needed, centre), constant=place not in varying)

    left = (k for k in range(len(terms)) if k in varying or k not in unlevelled)
    formula = replace(design.formula, terms=tuple(simplest(k, terms[k]) for k in left))
    model = _name(formula, unchanged=formula == design.formula)
    shared = any(len(kept[null] & need.together) for null, need in needs.items())
    outcome = "no part of the full model (Semi-VCAM) can be dropped safely"
    outcome = outcome if shared and model == "Semi-VCAM" else MODELS[model]
    sentences = [
        f"At the {100 * significance:g}% level, {outcome}: "
        + reasons(design, tests, needs, kept, significance)
    ]
    surfaces = {term.name for term in design.formula.having(Role.EXPANDED)}
    if reduced := [t.name for t in formula.having(Role.PRODUCT) if t.name in surfaces]:
        sentences.append(f"Fit that model to test whether β for {named(reduced)} is straight.")
    if idle := _idle(design, tester, tests.get("zero"), significance):
        joint = tester.jointly("zero", set(idle)) if len(idle) > 1 else 1
        sentences.append(no_effect(design, idle, needs, joint if joint <= significance else None))
    if unsupported := dict.fromkeys(name for test in tests.values() for name in test.unsupported):
        sentences.append(
            f"But too few {design.units.kind}s inform {named(list(unsupported))} for the tests "
            "to rule anything out there."
        )
    if tester.separated:
        sentences.append("But there is separation, so only the tests of no effect hold.")
    names = tuple(terms[place].name for place in idle)
    written = _as_categories(design, formula).written()
    return Verdict(model, written, Printable(" ".join(sentences)), tests, names)


def _means(design: DesignInfo, inputs: Inputs) -> dict[Term, float]:
    """Of the covariate of each term whose shape is free."""
    values: dict[Term, list[np.ndarray]] = {}
    for name, x in shaped_values(design, inputs).items():
        values.setdefault(design.term_of(name), []).append(x[x != LEFT_OUT])
    return {term: float(np.concatenate(own).mean()) for term, own in values.items()}


def _alone(term: Term) -> str:
    """The code of a plain term's only factor, or ""."""
    return term.factors[0].code if len(term.factors) == 1 and not term.call else ""


def _as_categories(design: DesignInfo, formula: Formula) -> Formula:
    """Numbers that were levels only by standing in a by= that has gone now need C()."""
    before, after = ({t.by.code for t in f.terms if t.by} for f in (design.formula, formula))

    def marked(factor: Factor) -> Factor:
        coded = factor.code in before - after and not isinstance(design.levels[factor][0], str)
        return replace(factor, forced=True) if coded else factor

    terms = (replace(term, factors=tuple(map(marked, term.factors))) for term in formula.terms)
    return replace(formula, terms=tuple(terms))


def _idle(
    design: DesignInfo, tester: Tester, test: SpecificationTest | None, significance: float
) -> list[int]:
    """Alone, the test of a term in an interaction is of its effect where the rest of that is 0."""
    if test is None:
        return []
    terms, alone = design.formula.terms, [0.0, *test.table["p_value"]]

    def codes(term: Term) -> set[str]:
        return {factor.code for factor in term.factors}

    def is_idle(term: Term) -> bool:
        places = {k for k, other in enumerate(terms) if codes(term) <= codes(other)}
        if min(alone[place] for place in places) <= significance or term.name in test.unsupported:
            return False
        return len(places) == 1 or tester.jointly("zero", places) > significance

    return [place for place, term in enumerate(terms) if place and is_idle(term)]


def _needed(
    design: DesignInfo, tester: Tester, test: SpecificationTest, significance: float
) -> Need:
    """No term if the null stands. Else those that reject it, and the rest if they do so jointly."""
    if test.p_value > significance:
        return Need()
    places = testable_terms(design, test.null)
    rejected = zip(places, test.table["p_value"] <= significance, strict=True)
    alone = frozenset(place for place, rejects in rejected if rejects)
    if not alone:
        return Need(alone, frozenset(places), test.p_value)
    # Whether the intercept is constant depends on the origin of any covariate whose α varies.
    rest = set(places) - alone - {0}
    if len(rest) > 1 and (joint := tester.jointly(test.null, rest)) <= significance:
        return Need(alone, frozenset(rest), joint)
    return Need(alone)


def _name(formula: Formula, unchanged: bool) -> str:
    terms = formula.terms
    smooth = len(formula.having(Role.PRODUCT))
    if all(term.constant for term in terms):
        return "linear" if not smooth else "AM" if smooth == len(terms) - 1 else "PLAM"
    if formula.having(Role.EXPANDED):
        return "surface"
    if not smooth:
        return "PLM" if all(term.constant for term in terms[1:]) else "VCM"
    return "Semi-VCAM" if unchanged and not any(term.constant for term in terms) else "mixture"
