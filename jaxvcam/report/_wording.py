"""What a model's curves are called, and what they are relative to."""

import math
from typing import Any

import numpy as np

from .._design import DesignInfo

# Theory puts the change from sparse to dense where N̄_H is of the order n^¼. These multiples of
# it are conventions for the wording: no interval depends on them.
_REGIMES = ((3, "sparse"), (20, "dense"), (math.inf, "ultra dense"))


def density(visits: np.ndarray) -> str:
    """Which of the paper's intervals suits subjects with these numbers of rows."""
    harmonic_mean = 1 / np.mean(1 / visits)
    multiple = harmonic_mean / len(visits) ** 0.25
    regime = next(name for limit, name in _REGIMES if multiple < limit)
    return (
        f"{regime}: N̄_H = {harmonic_mean:.1f} rows a subject (harmonic mean), "
        f"{multiple:.1f} times n^¼"
    )


def describe_family(design: DesignInfo, parameters: dict[str, float]) -> str:
    outcome, name = design.outcome, design.formula.response.name
    parts = [f"{design.family.name.replace('_', ' ')}, {design.family.link_name} link"]
    yes_or_no = design.family.proportion and outcome.trials is None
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
