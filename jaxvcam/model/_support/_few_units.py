"""The warning that too few subjects inform a test."""

import numpy as np
import pandas as pd

from ...tables import listing
from .._fitting import State

# Five signs agree in one case of 16, so five subjects cannot reject at 5%. In a small table a
# covariate's own spread may leave nearly as few, and so the limit there is a fifth of them.
_FEW, _FEWEST, _SHARE = 5, 3, 0.2
_CLEAR = 0.01  # the test holds its level with any number, so a p-value this small stands


def doubts(
    state: State, null: str, table: pd.DataFrame, units: np.ndarray
) -> tuple[tuple[str, ...], str]:
    """The terms of a test's `table` whose effective number of `units` is too small, and a note."""
    count, kind = len(state.sample.units[1]), state.design.units.kind
    few = (units < np.clip(_SHARE * count, _FEWEST, _FEW)) | (count <= _FEW)
    apart = np.array([_set_apart(state, name) for name in table["term"]])
    lone = (apart > 0) & (apart <= min(_FEWEST, count / 4))
    few, units = few | lone, np.where(lone, apart, units)
    old = state.problem.vintage < 5
    few = few & (old | (table["p_value"].to_numpy() > _CLEAR))
    if not few.any():
        return (), ""
    names = tuple(table["term"][few])
    least, most = (round(float(number)) for number in (units[few].min(), units[few].max()))
    number = f"{least} to {most}" if least < most else least
    note = (
        f"For {listing(names)}, the test of {null!r} rests in effect on {number} of the {count:,} "
        f"{kind}s. That is too few to support a p-value: a large one is no evidence for the null."
    )
    if state.design.outcome.weights:
        note += " If a few weights are far above the rest, cap them and fit again."
    if old:
        note += (
            " This saved model keeps an older test, whose small p-values fail too: fit it again."
        )
    return names, note


def _set_apart(state: State, name: str) -> int:
    """The subjects or clusters in which a term's plain columns leave their median, or else 0."""
    design, z = state.design, state.sample.inputs.z
    own = [design.formula.terms[curve.term].name == name for curve in design.curves]
    z = z[:, own[1 : 1 + z.shape[1]]]
    return len(np.unique(state.sample.units[0][(z != np.sort(z, 0)[len(z) // 2]).any(1)]))
