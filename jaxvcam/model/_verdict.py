"""Which model is enough, given the tests."""

from dataclasses import dataclass, replace

from ..formula import Design, Formula, Inputs, Term
from ..report import Finding, fragment, printable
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
        return f"{printable(self.sentence)}\n    {printable(self.formula)}"

    def _repr_html_(self) -> str:
        return fragment("verdict", as_finding(self))


def as_finding(verdict: Verdict) -> Finding:
    return Finding(verdict.sentence, verdict.formula, list(map(vars, verdict.tests.values())))


_MODELS = {
    "linear": "a linear model with constant coefficients is enough",
    "PLM": "a partially linear model (PLM), with one curve of time and constant effects, is enough",
    "AM": "an additive model (AM) is enough",
    "PLAM": "a partially linear additive model (PLAM) is enough",
    "VCM": "a varying-coefficient model (VCM) is enough",
    "mixture": "a mixture of the submodels is enough",
    "Semi-VCAM": "the full model (Semi-VCAM) is needed",
    "surface": "a product α·β is not enough",
}
_FINDINGS = {
    "constant": ("keep α varying over time for", "find no change over time"),
    "linear": ("keep β curved for", "find no curvature in any β"),
    "product": ("keep a free surface for", "find no need for a free surface"),
}


def decide(design: Design, inputs: Inputs, tester: Tester, significance: float) -> Verdict:
    """Keep the freedom that the tests show to be needed, and drop the rest."""
    tests = {null: tester.by_term(null) for null in NULLS if testable_terms(design, null)}
    varying, bending, free = (
        _needed(design, tester, tests[null], significance) if null in tests else set()
        for null in _FINDINGS
    )
    varying, bending = varying | free | ({0} if varying or free else set()), bending - free
    varying &= set(testable_terms(design, "constant"))
    means = dict(zip(design.smooth, inputs.x.mean(0).tolist(), strict=True))

    def simplest(place: int, term: Term) -> Term:
        if place in free or term.surface:
            term = Term(term.factors, smooth=place not in free, surface=place in free)
        elif term.smooth and place not in bending:
            # β is centred. Only an intercept curve can make up for it if x is not.
            centred = place in varying and 0 not in varying
            term = Term((term.factors[0].as_plain(means[term.name] * centred),))
        return replace(term, constant=place not in varying)

    terms = design.formula.terms
    formula = replace(design.formula, terms=tuple(map(simplest, range(len(terms)), terms)))
    model = _name(formula, unchanged=formula == design.formula)
    kept = {"constant": varying - free, "linear": bending, "product": free}
    findings = [
        _finding(test, [terms[place].name for place in sorted(kept[null])], significance)
        for null, test in tests.items()
        if null in kept and (kept[null] or test.p_value > significance)
    ]
    reason = f": the tests {'; '.join(findings)}" if findings else ": there is nothing to test"
    sentence = f"At the {100 * significance:g}% level, {_MODELS[model]}{reason}."
    if reduced := [t.name for place, t in enumerate(terms) if t.surface and place not in free]:
        sentence += f" Fit that model to test whether β for {_and(reduced)} is straight."
    if idle := _idle(design, tester, tests.get("zero"), significance):
        shows = "shows" if len(idle) == 1 else "show"
        sentence += f" With the other terms in the model, {_and(idle)} {shows} no effect."
    if tester.separated:
        sentence += " But there is separation, so only the tests of no effect hold."
    return Verdict(model, formula.written(), sentence, tests, tuple(idle))


def _idle(
    design: Design, tester: Tester, test: SpecificationTest | None, significance: float
) -> list[str]:
    """Alone, the test of a term in an interaction is of its effect where the rest of that is 0."""
    if test is None:
        return []
    terms, alone = design.formula.terms, [0.0, *test.table["p_value"]]

    def acts(term: Term) -> bool:
        places = {k for k, other in enumerate(terms) if set(term.factors) <= set(other.factors)}
        if min(alone[place] for place in places) <= significance:
            return True
        return len(places) > 1 and tester.jointly("zero", places) <= significance

    return [term.name for term in terms[1:] if not acts(term)]


def _finding(test: SpecificationTest, kept: list[str], significance: float) -> str:
    needed, absent = _FINDINGS[test.null]
    if kept:
        return f"{needed} {_and(kept)}"
    if not len(alone := test.table[test.table["p_value"] <= significance]):
        return absent
    found = _and([f"{row.term} has p = {row.p_value:.2g}" for row in alone.itertuples()])
    return f"{absent} overall (p = {test.p_value:.2g}, though taken alone {found})"


def _needed(
    design: Design, tester: Tester, test: SpecificationTest, significance: float
) -> set[int]:
    """No term if the null stands. Else those that reject it, or all if the rest do so jointly."""
    if test.p_value > significance:
        return set()
    places = testable_terms(design, test.null)
    rejected = zip(places, test.table["p_value"] <= significance, strict=True)
    needed = {place for place, rejects in rejected if rejects}
    if not needed:
        return set(places)
    # Whether the intercept is constant depends on the origin of any covariate whose α varies.
    needed |= {0} & set(places)
    rest = set(places) - needed
    together = len(rest) > 1 and tester.jointly(test.null, rest) <= significance
    return set(places) if together else needed


def _name(formula: Formula, unchanged: bool) -> str:
    terms = formula.terms
    smooth = sum(term.smooth for term in terms)
    if all(term.constant for term in terms):
        return "linear" if not smooth else "AM" if smooth == len(terms) - 1 else "PLAM"
    if any(term.surface for term in terms):
        return "surface"
    if not smooth:
        return "PLM" if all(term.constant for term in terms[1:]) else "VCM"
    return "Semi-VCAM" if unchanged and not any(term.constant for term in terms) else "mixture"


def _and(names: list[str]) -> str:
    return " and ".join(filter(None, [", ".join(names[:-1]), names[-1]]))
