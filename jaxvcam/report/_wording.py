"""What a family's curves are called."""

from typing import NamedTuple

from ..formula import COUNTS, Design


class Wording(NamedTuple):
    """`{}` stands for the response."""

    level: str  # what the terms add up to
    difference: str  # between two levels
    mean: str
    ratio: str = ""  # the exponential of a difference


def wording(design: Design) -> Wording:
    outcome = design.outcome
    if outcome.link == "identity":
        return Wording("{}", "difference in {}", "mean {}")
    if outcome.link == "logit":
        return Wording("log odds of {}", "log odds ratio of {}", "chance of {}", "odds ratio")
    if outcome.family in COUNTS:
        rate = "rate of {}" if design.formula.offsets else "mean {}"
        return Wording(f"log {rate}", "log rate ratio of {}", rate, "rate ratio")
    return Wording("log mean {}", "log ratio of mean {}", "mean {}", "ratio of means")


def describe_family(design: Design, parameters: dict[str, float]) -> str:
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
