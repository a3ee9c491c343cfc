"""Which rows have each level of a term."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from ..._design import DesignInfo, Sample, shaped_values
from .._fitting import State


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


def fitted_values(design: DesignInfo, sample: Sample) -> dict[str, np.ndarray]:
    """A factor that is a term by itself is read back from its columns. The rest were kept."""
    shaped = shaped_values(design, sample.inputs)
    found: dict[str, Any] = {}
    for term in design.formula.terms:
        if len(term.factors) == 1 and not term.parts:
            picks = {k - 1: design.curves[k].levels[0] for k in design.own(term)}
            parts = (sample.inputs.z[:, k] * (1 if v is None else v) for k, v in picks.items())
            found[term.factors[0].written()] = shaped[term.name] if term.shape else sum(parts)
    return {**found, **sample.covariates}


def is_flag(values: np.ndarray) -> bool:
    return bool(((values == values.min()) | (values == values.max())).all())
