"""How often subjects who were left out fall below each centile."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from ..._design import or_else
from .._fitting import State
from .._support import groups
from ._ladder import Ladder
from ._levels import Centiles

FOLDS = 5
_ENOUGH_ROWS, _ENOUGH_UNITS = 10_000, 2_000  # left out, for the other folds to be skipped
_MOST_GROUPS = 12


def left_out_centiles(levels: Centiles, ladder: Ladder) -> np.ndarray:
    """Each fitted row's, under a whole new fit without its fold of units, or NaN if skipped."""
    sample = levels.base.sample
    unit, found = sample.units[0], np.full(len(sample.y), np.nan)
    for fold in range(FOLDS):
        own = unit % FOLDS == fold
        others = levels.without(own, ladder.levels)
        fitted = others.fitted(sample.inputs.only(own), sample.extras.only(own).offset)
        found[own] = others.shapes(fitted).centiles(sample.y[own, None])[:, 0]
        if (done := unit[~np.isnan(found)]).size > _ENOUGH_ROWS and len(set(done)) > _ENOUGH_UNITS:
            break
    return found


def calibration_table(state: State, centiles: np.ndarray, p: np.ndarray) -> pd.DataFrame:
    sample, parts = state.sample, []
    weights = or_else(sample.extras.weights, 1, len(centiles)) * ~np.isnan(centiles)
    for name, rows in _parts(state):
        if (units := len(np.unique(unit := sample.units[0][rows := rows & (weights > 0)]))) < 2:
            continue
        share, below = weights[rows] / weights[rows].sum(), centiles[rows] < p[:, None]
        rates = below @ share
        moves = np.array([np.bincount(unit, own) for own in (below - rates[:, None]) * share])
        # Where next to no rows fall below, they cannot show how much that rate would vary.
        variance = np.maximum(
            (moves**2).sum(1) * units / (units - 1), p * (1 - p) * (share @ share)
        )
        columns = {"part": name, "rows": rows.sum(), "p": p, "below": rates, "se": variance**0.5}
        parts.append(pd.DataFrame(columns))
    return pd.concat(parts, ignore_index=True)


def _parts(state: State) -> Iterator[tuple[str, np.ndarray]]:
    design, inputs = state.design, state.sample.inputs
    yield "all", np.ones(len(inputs.time), bool)
    for axis, clock, values in zip(
        design.axes, design.clocks, [inputs.time, *inputs.x.T], strict=True
    ):
        known = np.isfinite(values)  # s(x, by=g) leaves rows out
        third = np.searchsorted(np.quantile(values[known], [1 / 3, 2 / 3]), values)
        for rows in (known & (third == k) for k in np.unique(third[known])):
            first, last = (
                f"{end:.4g}" if clock.kind == "numbers" else clock.text(end)
                for end in (values[rows].min(), values[rows].max())
            )
            yield f"{axis} " + f"from {first} to " * (first != last) + last, rows
    yield from list(groups(state))[:_MOST_GROUPS]
