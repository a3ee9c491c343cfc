"""The verdict's reasons in words, each credited to the test that gave it."""

from typing import NamedTuple

from ..._design import DesignInfo
from ._specification import SpecificationTest, testable_terms

MODELS = {
    "linear": "a linear model with constant coefficients is enough",
    "PLM": "a partially linear model (PLM), with one curve of time and constant effects, is enough",
    "AM": "an additive model (AM) is enough",
    "PLAM": "a partially linear additive model (PLAM) is enough",
    "VCM": "a varying-coefficient model (VCM) is enough",
    "mixture": "a mixture of the submodels is enough",
    "Semi-VCAM": "the full model (Semi-VCAM) is needed",
    "surface": "a product α·β is not enough",
}
# What a term keeps, what its test may not find, and what it may.
_WORDS = {
    "constant": ("α varying over time", "no change over time", "change over time"),
    "linear": ("β curved", "no curvature in any β", "curvature"),
    "product": ("a free surface", "no need for a free surface", "need for a free surface"),
}


class Need(NamedTuple):
    """The places of the terms that reject a null."""

    alone: frozenset[int] = frozenset()
    together: frozenset[int] = frozenset()  # of which none rejects alone
    p_value: float = 1.0  # of those together


def reasons(
    design: DesignInfo,
    tests: dict[str, SpecificationTest],
    needs: dict[str, Need],
    kept: dict[str, set[int]],
    significance: float,
) -> str:
    """What the tests found, and why a term keeps any freedom that its own test did not give it."""
    terms, findings, after = design.formula.terms, [], []
    for null in filter(tests.__contains__, needs):
        test, need, (freedom, absent, present) = tests[null], needs[null], _WORDS[null]
        if test.p_value > significance:
            findings.append(_not_found(test, absent, significance))
        if alone := [terms[place].name for place in sorted(need.alone & kept[null])]:
            findings.append(f"keep {freedom} for {named(alone)}")
        if places := sorted(need.together & kept[null]):
            own = dict(zip(testable_terms(design, null), test.table["p_value"], strict=True))
            group = [f"{terms[k].name} (alone p = {own[k]:.2g})" for k in sorted(need.together)]
            findings.append(
                f"find {present} somewhere among {named(group)}, taken together "
                f"(p = {need.p_value:.2g})"
            )
            names = named([terms[place].name for place in places])
            after.append(
                f"The formula leaves {freedom} for {names}, as no test says which needs it."
            )
    for place in sorted(kept["constant"] - needs["constant"].alone - needs["constant"].together):
        name = f"α for {terms[place].name}" if place else "The intercept"
        after.append(f"{name} stays a curve only because another term changes with time.")
    found = f"the tests {'; '.join(findings)}." if findings else "there is nothing to test."
    return " ".join([found, *after])


def no_effect(
    design: DesignInfo, idle: list[int], needs: dict[str, Need], joint: float | None
) -> str:
    """`joint` is the p-value of the `idle` terms together, if that rejects."""
    names = {place: design.formula.terms[place].name for place in idle}
    shows = "shows" if len(idle) == 1 else "show"
    text = f"With the other terms in the model, {named(list(names.values()))} {shows} no effect"
    text += "." if joint is None else f" one by one, though together they do (p = {joint:.2g})."
    if both := [name for k, name in names.items() if any(k in n.alone for n in needs.values())]:
        text += f" So the tests disagree on {named(both)}: only an effect can change or bend."
    return text


def named(names: list[str]) -> str:
    return " and ".join(filter(None, [", ".join(names[:-1]), names[-1]]))


def _not_found(test: SpecificationTest, absent: str, significance: float) -> str:
    if not len(alone := test.table[test.table["p_value"] <= significance]):
        return f"find {absent}"
    found = named([f"{row.term} has p = {row.p_value:.2g}" for row in alone.itertuples()])
    return f"find {absent} overall (p = {test.p_value:.2g}, though taken alone {found})"
