"""Which rows have each level of a term."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from ..._design import DesignInfo, Sample, surface_values
from .._fitting import State


def groups(state: State) -> Iterator[tuple[str, np.ndarray]]:
    """The rows of each level of each categorical or two-valued term, the baseline included."""
    design, z = state.design, state.sample.inputs.z
    for place, term in enumerate(design.formula.terms):
        own = [i for i, curve in enumerate(design.curves[1 : design.plain]) if curve.term == place]
        if term.surface or not own or len(values := np.unique(z[:, own])) > 2:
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
    columns = [np.zeros(0), *sample.inputs.z.T, *sample.inputs.x.T]
    found: dict[str, Any] = {}
    surfaces = surface_values(design, sample.inputs)
    for place, term in enumerate(design.formula.terms):
        if len(term.factors) == 1:
            own = [
                (c.levels[0], columns[k]) for k, c in enumerate(design.curves) if c.term == place
            ]
            values = sum(column * (1 if level is None else level) for level, column in own)
            found[term.factors[0].written()] = surfaces[term.name] if term.surface else values
    return {**found, **sample.covariates}


def is_flag(values: np.ndarray) -> bool:
    return bool(((values == values.min()) | (values == values.max())).all())
