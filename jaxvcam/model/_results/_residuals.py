"""The fitted rows' residuals, and each subject's influence."""

from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtri

from ..._design import or_else
from ..._runtime import direct
from ...tables import keys
from .. import _options
from .._fitting import State
from ._subjects import Subjects

_FARTHEST, _FARTHEST_TAIL = 7.9, 1e-15


def residual_table(state: State, seed: Any = 0) -> pd.DataFrame:
    sample, family, seed = state.sample, state.design.family, _options.seed(seed)
    columns = {
        "subject": sample.labels[sample.subject],
        "time": state.design.clock.show(sample.inputs.time),
        "observed": sample.y,
        "fitted": state.fitted,
        "residual": sample.y - state.fitted,
    }
    if family.additive and family.typical and not sample.absorbed:
        columns |= _by_subject(state)
    else:
        columns["standardised"] = state.pearson / state.dispersion**0.5
    if not family.least_squares:
        columns |= {"pearson": state.pearson, "quantile": quantiles(state, seed)}
    return pd.DataFrame(columns, index=sample.row_names)


def quantiles(state: State, seed: int) -> np.ndarray:
    """Normal if the family holds. A count takes a random place within its step of the CDF."""
    y, family = state.sample.y, state.estimator.family
    trials, dispersion = or_else(state.sample.extras.trials, 1, len(y)), state.dispersion
    if state.problem.evened:
        evened = (y - state.fitted) / state.linear.spread
        y, dispersion = state.fitted + evened, np.mean(evened**2) + np.finfo(float).tiny

    def cdf(total: np.ndarray) -> np.ndarray:
        return direct(family.cdf, total, state.fitted, trials, dispersion)

    share = cdf(total := np.round(y * trials) if family.discrete else y * trials)
    if family.discrete:
        below = np.where(total > 0, cdf(np.maximum(total - 1, 0)), 0)
        share = np.random.default_rng(seed).uniform(below, np.maximum(share, below))
    found = ndtri(np.clip(share, _FARTHEST_TAIL, 1 - _FARTHEST_TAIL))
    if family.additive:
        return found
    # Past the reach of double precision, the root of the deviance is all but the same thing.
    scale = 1 if family.discrete else dispersion
    far = np.sqrt(np.abs(direct(family.deviance, y, state.fitted)) * trials / scale)
    return np.where(np.abs(found) > _FARTHEST, np.sign(found) * np.maximum(far, _FARTHEST), found)


def influence_table(state: State) -> pd.DataFrame:
    (unit, labels), kind = state.sample.units, state.design.units.kind
    columns = {kind: labels, "rows": np.bincount(unit), "influence": state.influence}
    return pd.DataFrame(columns).sort_values("influence", ascending=False, ignore_index=True)


def _by_subject(state: State) -> dict[str, np.ndarray]:
    sample = state.sample
    names = keys(sample.labels)[sample.subject]
    subjects, rows = Subjects(state, names), (sample.inputs, or_else(sample.extras.offset, 0, 1))
    own = subjects.forecast(names, *rows, 0.95, True, False)[0]
    deviation = subjects.forecast(np.full(len(names), None), *rows, 0.95, True, False)[1]
    return {"standardised": (sample.y - state.fitted) / deviation, "subject_fitted": own}
