"""Which rows have each level of a term."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from ..._design import DesignInfo, Sample, level_values, shaped_values
from ..._terms import Factor, Term
from .._fitting import State

_BEYOND = 0.1  # of a level's range, and of the rows that lie so far outside it


def groups(state: State) -> Iterator[tuple[str, np.ndarray]]:
    """The rows of each level of each categorical or two-valued term, the baseline included."""
    design, z = state.design, state.sample.inputs.z
    for term in design.formula.terms[1:]:
        own = [k - 1 for k in design.own(term)]
        if term.call or not own or len(values := np.unique(z[:, own])) > 2:
            continue
        if len(term.factors) > 1:
            names = (f"{design.curves[1 + i].name} other than 0" for i in own)
            yield from zip(names, z[:, own].T != 0, strict=True)
        else:
            levels = map(repr, design.levels.get(term.factors[0], ()))
            labels = list(levels) or [f"{value:g}" for value in values]
            rows = [(z[:, own] == values[0]).all(1), *(values[1] == z[:, own].T)]
            yield from zip((f"{term.name} = {label}" for label in labels), rows, strict=True)


def uneven_ranges(
    state: State, settings: Sequence[Mapping[Factor, Any]] | None = None
) -> Iterator[str]:
    """A level's mean reads its own β at everyone's x, unless the `settings` give x too."""
    design, found = state.design, []
    levels = list(level_values(design, state.sample.inputs))

    def is_asked(term: Term, place: int) -> bool:
        x, by = term.factors
        return settings is None or any(x not in s and np.any(s.get(by) == place) for s in settings)

    for term, place, own in (level for level in levels if is_asked(*level[:2])):
        every = np.concatenate([values for other, _, values in levels if other == term])
        share = np.mean(np.abs(every - every.clip(own.min(), own.max())) > _BEYOND * np.ptp(own))
        found += [(share, term, place, own)] * int(share > _BEYOND)
    if found:
        share, term, place, own = max(found, key=lambda each: each[0])
        x, by = term.factors
        yield (
            f"Where {design.level_name(by, place)}, {x.name} runs from {own.min():.4g} to "
            f"{own.max():.4g}, and {share:.0%} of all rows lie well outside that. Means and "
            f"contrasts of {by.name} average over all rows, with that level's curve held at its "
            f"ends, so they may be off. Give them a value of {x.name!r} too."
        )


def fitted_values(design: DesignInfo, sample: Sample) -> dict[str, np.ndarray]:
    """A factor that is a term by itself is read back from its columns. The rest were kept."""
    shaped = shaped_values(design, sample.inputs)
    found: dict[str, Any] = {}
    for term in design.formula.terms:
        if len(term.factors) == 1 and not term.parts:
            picks = {k - 1: design.curves[k].levels[0] for k in design.own(term)}
            parts = (sample.inputs.z[:, k] * (1 if v is None else v) for k, v in picks.items())
            name = design.curves[design.own(term)[0]].name
            found[term.factors[0].written()] = shaped[name] if term.shape else sum(parts)
    return {**found, **sample.covariates}


def is_flag(values: np.ndarray) -> bool:
    return bool(((values == values.min()) | (values == values.max())).all())
