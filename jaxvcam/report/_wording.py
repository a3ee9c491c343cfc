"""What a model's curves are called, and what they are relative to."""

import math
from typing import Any, NamedTuple

from .._design import COUNTS, DesignInfo


class Wording(NamedTuple):
    """`{}` stands for the response."""

    level: str  # what the terms add up to
    difference: str  # between two levels
    mean: str
    ratio: str = ""  # the exponential of a difference


def wording(design: DesignInfo) -> Wording:
    outcome = design.outcome
    if outcome.link == "identity":
        return Wording("{}", "difference in {}", "mean {}")
    if outcome.link == "logit":
        event = "{}"
        if outcome.labels and not isinstance(outcome.labels[1], bool):
            event += f" = {outcome.labels[1]}".replace("{", "{{").replace("}", "}}")
        starts = ("log odds", "log odds ratio", "chance")
        level, difference, mean = (f"{start} of {event}" for start in starts)
        return Wording(level, difference, mean, "odds ratio")
    if outcome.family in COUNTS:
        rate = "rate of {}" if design.formula.offsets else "mean {}"
        return Wording(f"log {rate}", "log rate ratio of {}", rate, "rate ratio")
    return Wording("log mean {}", "log ratio of mean {}", "mean {}", "ratio of means")


def averaged(design: DesignInfo) -> str:
    """What `means` gives. It includes any offset, and so is no rate."""
    return "mean {}" if design.outcome.family in COUNTS else wording(design).mean


def describe_family(design: DesignInfo, parameters: dict[str, float]) -> str:
    outcome, name = design.outcome, design.formula.response.name
    parts = [f"{outcome.family.replace('_', ' ')}, {outcome.link} link"]
    yes_or_no = outcome.family == "binomial" and outcome.trials is None
    if yes_or_no:
        other, event = outcome.labels or (0, 1)
        parts.append(f"the event is {name} = {event!r}, and not {other!r}")
    if outcome.trials is not None:
        parts.append(f"{name} out of {outcome.trials}")
    shown = {"freedom": "degrees of freedom"}
    parts += [f"{shown.get(k, k)} {v:.3g}" for k, v in parameters.items() if not yes_or_no]
    return "; ".join(parts)


def references(design: DesignInfo) -> dict[str, Any]:
    """The first level of each category, if some term leaves it out."""
    terms = design.formula.terms
    coded = {
        pair
        for curve in design.curves
        for pair in zip(terms[curve.term].factors, curve.levels, strict=True)
    }
    lone = {term.factors[0] for term in terms if len(term.factors) == 1}
    for place, term in enumerate(terms):  # a:b alone lacks only the cell of both first levels
        if len(cells := [factor for factor in term.factors if factor in design.levels]) > 1:
            count = sum(curve.term == place for curve in design.curves)
            if count == math.prod(len(design.levels[factor]) for factor in cells) - 1:
                lone |= set(cells)
    return {f.name: own[0] for f, own in design.levels.items() if f in lone or (f, 0) not in coded}


def brief(design: DesignInfo, span: float, time: float) -> str:
    """A time, to about a hundredth of `span`."""
    if design.clock.kind != "numbers":
        return design.clock.text(time)
    return f"{round(time, 2 - math.floor(math.log10(span))) + 0:.12g}"
