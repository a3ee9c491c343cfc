"""Curves that are too stiff for the data: smoothed too much, or wrongly held constant."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ..formula import Design, Term
from ._plain import Doubt, Plain
from ._stretches import Stretches, along_covariate, along_time

_CHANCE = 0.02  # for all the curves together
_MATTERS = 2  # the gap in a stretch, in standard errors. Any smoother leaves one of 1 somewhere.


def stiffness_doubts(plain: Plain) -> Iterator[Doubt]:
    """For the first axis that shows a gap, since that can pass for one along the others."""
    design = plain.state.design
    curves = len(design.single) + len(design.smooth)
    for place in range(len(design.axes)):
        axis = along_covariate(plain, place - 1) if place else along_time(plain, plain.weight)
        if not axis.bin.any():
            continue
        stretches = Stretches(plain, axis, plain.weight)
        size = plain.relative(stretches.gaps) * (stretches.steps() * curves < _CHANCE)
        if not len(found := np.flatnonzero(size.max(0) > _MATTERS)):
            continue
        found = found[np.argsort(-size.max(0)[found])]
        held = [k for k in found if not place and design.single[k] in design.constant]
        first = stretches.sentence(int(size[:, found[0]].argmax()), found[0])
        if found[0] in held:
            yield Doubt(_not_constant(design, [design.single[k] for k in held], first))
        else:
            remedy, chosen = plain.state.estimator.when_too_smooth(place)
            text = f"The fit is too smooth, so its intervals may miss too. {first} Trust the second"
            yield Doubt(f"{text}. {remedy}", urgent=not chosen)
        return


def _not_constant(design: Design, curves: list[int], evidence: str) -> str:
    places, terms = {design.curves[k].term for k in curves}, design.formula.terms
    freed = {terms[k].factors for k in places}

    def untimed(term: Term) -> tuple[object, ...]:
        return tuple(f for f in term.factors if Term((f,)).variables != {design.time})

    # A free α takes up its term's products with time.
    kept = [
        replace(term, constant=False) if k in places else term
        for k, term in enumerate(terms)
        if untimed(term) == term.factors or untimed(term) not in freed
    ]
    names = " and ".join(terms[k].written() for k in sorted(places))
    return (
        f"{names} {'does' if len(places) == 1 else 'do'} not hold at all times. {evidence} Read a "
        "constant only as an average over time, or fit "
        f"{replace(design.formula, terms=tuple(kept)).written()}."
    )
