"""Which model is enough, given both tests."""

from dataclasses import dataclass, replace

from ..report._summary import printable
from ..tables._design import Design
from ..tables._formula import Formula
from ._specification import SpecificationTest, testable_terms


@dataclass(frozen=True, eq=False, repr=False)
class Verdict:
    """The result of `Model.verdict`.

    Attributes:
        model: "linear", "AM", "PLAM", "VCM", "mixture" or "Semi-VCAM".
        formula: the simplest model that the tests allow, ready for `fit`.
        sentence: the same in words.
        tests: the test of each null that applies, keyed by "constant" and "linear".
    """

    model: str
    formula: str
    sentence: str
    tests: dict[str, SpecificationTest]

    def __repr__(self) -> str:
        return f"{printable(self.sentence)}\n    {printable(self.formula)}"


_MODELS = {
    "linear": "a linear model with constant coefficients is enough",
    "AM": "an additive model (AM) is enough",
    "PLAM": "a partially linear additive model (PLAM) is enough",
    "VCM": "a varying-coefficient model (VCM) is enough",
    "mixture": "a mixture of the submodels is enough",
    "Semi-VCAM": "the full model (Semi-VCAM) is needed",
}


def decide(design: Design, tests: dict[str, SpecificationTest], significance: float) -> Verdict:
    """Keep the freedom that the tests show to be needed, and drop the rest."""
    varying, bending = (
        _needed(design, tests[null], significance) if null in tests else set()
        for null in ("constant", "linear")
    )
    # Whether the intercept is constant depends on the origin of any covariate whose α varies.
    if varying and not design.formula.terms[0].constant:
        varying.add(0)
    terms = tuple(
        replace(term, constant=place not in varying, smooth=place in bending)
        for place, term in enumerate(design.formula.terms)
    )
    formula = Formula(design.formula.response, terms)
    model = _name(formula, unchanged=formula == design.formula)
    changes = [terms[place].name for place in sorted(varying)]
    bends = [terms[place].name for place in sorted(bending)]
    findings = [f"keep α varying over time for {_and(changes)}"] if changes else []
    findings += [f"keep β curved for {_and(bends)}"] if bends else []
    if not findings:
        findings = ["find no change over time" + " and no curvature" * ("linear" in tests)]
    elif "linear" in tests and not bends:
        findings.append("find no curvature in any β")
    elif "constant" in tests and not changes:
        findings.append("find no change over time")
    reason = f": the tests {', and '.join(findings)}" if tests else ": there is nothing to test"
    sentence = f"At the {100 * significance:g}% level, {_MODELS[model]}{reason}."
    return Verdict(model, formula.written(), sentence, tests)


def _needed(design: Design, test: SpecificationTest, significance: float) -> set[int]:
    """No term if the null stands. Otherwise those that reject it, or all if none does alone."""
    if test.p_value > significance:
        return set()
    places = testable_terms(design, test.null)
    rejected = zip(places, test.table["p_value"] <= significance, strict=True)
    return {place for place, rejects in rejected if rejects} or set(places)


def _name(formula: Formula, unchanged: bool) -> str:
    terms = formula.terms
    smooth = sum(term.smooth for term in terms)
    if all(term.constant for term in terms):
        return "linear" if not smooth else "AM" if smooth == len(terms) - 1 else "PLAM"
    if not smooth:
        return "VCM"
    return "Semi-VCAM" if unchanged and not any(term.constant for term in terms) else "mixture"


def _and(names: list[str]) -> str:
    return " and ".join(filter(None, [", ".join(names[:-1]), names[-1]]))
