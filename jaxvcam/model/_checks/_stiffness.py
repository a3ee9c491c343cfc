"""Curves that are too stiff for the data: smoothed too much, or wrongly held constant."""

from dataclasses import replace
from itertools import compress
from typing import NamedTuple

import numpy as np

from ..._design import DesignInfo
from ..._terms import Factor, Formula, Term
from .._fitting import State
from ._plain import MATTERS, Doubt, Plain
from ._runs import Stretches, along_covariate, along_time

_CHANCE = 0.02  # for all the curves together
_SMOOTHING = 2  # times `MATTERS`. Any smoother leaves a gap of one standard error somewhere.


class Stiff(NamedTuple):
    axis: int
    held: list[int]  # the α curves that const() holds, if one of them has the largest gap
    evidence: str
    astray: bool  # that curve is far off even on average


def stiffest(plain: Plain) -> Stiff | None:
    """On the first axis that shows a gap, since that can pass for one along the others."""
    design = plain.state.design
    curves = len(design.single) + len(design.smooth)
    for place in range(len(design.axes)):
        axis = along_covariate(plain, place - 1) if place else along_time(plain, plain.weight)
        if not axis.bin.any():
            continue
        stretches = Stretches(plain, axis, plain.weight)
        size = plain.relative(stretches.gaps) * (stretches.steps() * curves < _CHANCE)
        fixed = np.isin([-1] if place else design.single, design.constant)
        size = size * (size > MATTERS * np.where(fixed, 1, _SMOOTHING))
        if size.any():
            stretch, curve = map(int, np.unravel_index(size.argmax(), size.shape))
            held = list(compress(design.single, fixed[curve] & fixed & size.any(0)))
            overall = plain.relative(plain.slopes(axis.columns[[curve]], plain.residual))[0]
            return Stiff(place, held, stretches.sentence(stretch, curve), overall > 2 * MATTERS)
    return None


def stiffness_doubt(state: State, stiff: Stiff) -> Doubt:
    if stiff.held:
        return Doubt(_not_constant(state.design, stiff), urgent=stiff.astray)
    remedy, chosen = state.estimator.when_too_smooth(stiff.axis)
    moved = ", or weighting across visits has bent it" * state.estimator.weights_across_visits
    if stiff.axis and state.sample.clusters is None:
        remedy += " If subjects with like values share a site or family, pass cluster=."
    return Doubt(
        f"The fit is too smooth{moved}, so its intervals may miss too. {stiff.evidence} Trust the "
        f"second. {remedy}",
        urgent=not chosen,
    )


def _not_constant(design: DesignInfo, stiff: Stiff) -> str:
    places, terms = {design.curves[k].term for k in stiff.held}, design.formula.terms
    names = " and ".join(terms[k].written() for k in sorted(places))
    reading = "Read a constant only as a rough average over time, or"
    if stiff.astray:
        reading = "That constant is not even the average over time, so do not trust it, and"
    return (
        f"{names} {'does' if len(places) == 1 else 'do'} not hold at all times. {stiff.evidence} "
        f"{reading} fit {_freed(design, places).written()}."
    )


def _freed(design: DesignInfo, places: set[int]) -> Formula:
    """With a free α for these terms. Such an α takes up products with time, so those go too."""
    terms: dict[tuple[Factor, ...], Term] = {}
    free = {design.formula.terms[k].factors for k in places}
    for term in design.formula.terms:
        rest = tuple(f for f in term.factors if Term((f,)).variables != {design.time})
        rest = term.factors if design.cycle else rest  # a cyclic α holds no trend
        free |= {(), rest} if rest != term.factors else set()
        terms.setdefault(rest, replace(term, factors=rest))
    freed = (
        replace(term, constant=term.constant and key not in free) for key, term in terms.items()
    )
    return replace(design.formula, terms=tuple(freed))
