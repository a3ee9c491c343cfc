"""The fitted rows' residuals, and each subject's influence."""

from typing import Any

import numpy as np
import pandas as pd

from ..._runtime import direct
from ...tables import keys
from .. import _options
from .._fitting import Rows, State, or_else, quantile_residuals
from ._subjects import Subjects

_FARTHEST = 7.9


def residual_table(state: State, seed: Any = 0) -> pd.DataFrame:
    sample, outcome, seed = state.sample, state.design.outcome, _options.seed(seed)
    columns = {
        "subject": sample.labels[sample.subject],
        "time": state.design.clock.show(sample.inputs.time),
        "observed": sample.y,
        "fitted": state.fitted,
        "residual": sample.y - state.fitted,
    }
    if outcome.link == "identity":
        columns |= _by_subject(state)
    else:
        columns["standardised"] = state.pearson / state.parameters["dispersion"] ** 0.5
    if outcome.family != "gaussian":
        columns |= {"pearson": state.pearson, "quantile": quantiles(state, seed)}
    return pd.DataFrame(columns, index=sample.row_names)


def quantiles(state: State, seed: int) -> np.ndarray:
    y = state.sample.y
    rows = Rows(state.fitted, or_else(state.sample.extras.trials, 1, len(y)), state.parameters)
    found = quantile_residuals(state.design.outcome.family, y, rows, seed)
    if state.design.outcome.link == "identity":
        return found
    # Past the reach of double precision, the root of the deviance is all but the same thing.
    family = state.estimator.family
    scale = 1 if family.discrete else state.parameters["dispersion"]
    far = np.sqrt(np.abs(direct(family.deviance, y, rows.mean)) * rows.trials / scale)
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
    spread = subjects.forecast(np.full(len(names), None), *rows, 0.95, True, False)[1]
    return {"standardised": (sample.y - state.fitted) / spread, "subject_fitted": own}
