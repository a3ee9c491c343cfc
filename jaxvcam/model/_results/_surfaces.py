"""The effect over time and its covariate of a term such as s(x) or surface(x)."""

from typing import Any

import numpy as np
import pandas as pd

from ... import core, inference
from ..._design import own_rows
from ..._runtime import direct
from ...tables import DataError, listing, suggestion
from .. import _options
from .._fitting import State
from .._options import Bands
from .._support import fitted_values, of_curve, unbounded, warn_unbounded
from ._curves import middle, warn_outside
from ._fits import jackknife_limits

_TIMES_AT_ONCE = 8


class Effect:
    """Any such term is Σ α_k(t) B_k(x), which does not depend on how a product is split."""

    def __init__(self, state: State, name: Any) -> None:
        design = state.design
        if name not in (names := list(design.effects)):
            hint = suggestion(name, names) if names else "The formula has none."
            if levels := [n for n in design.for_each_level({str(name): 0}, names) if n in names]:
                raise DataError(f"{name!r} has an effect for each level: {listing(levels)}.")
            raise DataError(f"{name!r} is not an s() or surface() term. {hint}")
        self._state, self._term, self._own = state, design.term_of(name), design.effects[name]
        self.backing, self._basis = of_curve(state, self._own[0]), design.bases.get(name)
        self.rows = own_rows(design, state.sample.inputs, name)
        values = fitted_values(design, state.sample)[self._term.factors[0].written()]
        self.values = values[self.rows]
        even = np.linspace(self.values.min(), self.values.max(), len(state.curves.time))
        self.nodes = np.unique(state.shape_nodes.get(name, even))

    def estimate(self, curves: core.Curves, time: np.ndarray, x: np.ndarray) -> np.ndarray:
        """As (*fits, time, x)."""
        design, term, own = self._state.design, self._term, self._own
        if (index := own[0] - design.plain) >= 0:
            by_x = direct(core.interpolate, curves.x[index], curves.beta[..., [index], :], x)
        else:
            basis = self._basis
            by_x = np.array([term.column([x], design.curves[k].levels, basis) for k in own], float)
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
        found = {"estimate": estimate, **found}
        return pd.DataFrame(places | found | {"corrected": middle(found), "covered": ~lacking})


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
