"""A term's effect over time and its covariate: a free surface, or a product α(t) β(x)."""

from typing import Any

import numpy as np
import pandas as pd

from ... import core, inference
from ..._design import surface_values
from ..._runtime import direct
from ...tables import DataError, suggestion
from .. import _options
from .._fitting import State
from .._options import Bands
from .._support import of_curve, unbounded, warn_unbounded
from ._curves import jackknife_limits, warn_outside

_TIMES_AT_ONCE = 8


class Effect:
    """Both kinds of term are Σ α_k(t) B_k(x), which does not depend on how a product is split."""

    def __init__(self, state: State, name: Any) -> None:
        design, inputs = state.design, state.sample.inputs
        if name not in (names := [*design.surfaces, *design.smooth]):
            hint = suggestion(name, names) if names else "The formula has none."
            raise DataError(f"{name!r} is not an s() or surface() term. {hint}")
        self._state, self.name = state, name
        if name in design.surfaces:
            self.values, self.nodes = surface_values(design, inputs)[name], design.bases[name].nodes
            self.backing = of_curve(state, design.surfaces[name][0])
        else:
            index = design.smooth.index(name)
            self.values, self.nodes = inputs.x[:, index], np.unique(state.curves.x[index])
            self.backing = of_curve(state, design.plain + index)

    def estimate(self, curves: core.Curves, time: np.ndarray, x: np.ndarray) -> np.ndarray:
        """As (*fits, time, x)."""
        design = self._state.design
        if self.name in design.surfaces:
            own, by_x = design.surfaces[self.name], design.bases[self.name].at(x)
        else:
            own = [design.plain + (index := design.smooth.index(self.name))]
            by_x = direct(core.interpolate, curves.x[index], curves.beta[..., [index], :], x)
        by_time = direct(
            core.interpolate, curves.time, curves.alpha[..., own, :], design.wrap(time)
        )
        return by_time.swapaxes(-1, -2) @ by_x

    def table(self, time: np.ndarray, x: np.ndarray, bands: Bands) -> pd.DataFrame:
        """Each time's slice is a curve in x, and gets its limits as a β does."""
        jack = self._state.jackknife

        def limits(time: np.ndarray) -> np.ndarray:
            slices: Any = (self.estimate(fits, time, x) for fits in jack[:2])
            centre, replicates = (jack.centre._replace(alpha=v[..., :0, :], beta=v) for v in slices)
            own = inference.Jackknife(centre, replicates, jack.present)
            found = jackknife_limits(self._state, own, bands, self.backing.freedom)
            return np.array([part.beta for part in found])

        parts = np.split(time, range(_TIMES_AT_ONCE, len(time), _TIMES_AT_ONCE))
        se, lower, upper = np.concatenate(list(map(limits, parts)), axis=1).reshape(3, -1)
        estimate = self.estimate(self._state.curves, time, x).ravel()
        places = {"time": np.repeat(time, len(x)), "x": np.tile(x, len(time))}
        lacking = self.backing.lacking(places["time"])
        found = unbounded(self._state, {"se": se, "lower": lower, "upper": upper}, lacking)
        return pd.DataFrame(places | {"estimate": estimate, **found, "covered": ~lacking})


def surface_table(state: State, term: Any, at: Any, bands: Bands) -> pd.DataFrame:
    design, effect = state.design, Effect(state, term)
    at = _options.points({} if at is None else at, design, [design.time, term])
    if not all(map(len, at.values())):
        raise DataError("at needs at least one point for each key.")
    warn_outside(state, at)
    time = at.get(design.time, design.clock.rounded(state.nodes[0]))
    table = effect.table(time, at.get(term, effect.nodes), bands).drop(columns="covered")
    warn_unbounded(state, effect.backing.faults(time))
    return table.assign(time=design.clock.show(table["time"]))
