"""Individual subjects: their curves, forecasts, residuals and influence."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ... import inference
from ..._design import Extras, Inputs, joined, or_else
from ..._runtime import direct
from ...tables import DataError, keys, suggestion, warn
from .. import _options
from .._fitting import State, in_chunks, linearised, packed
from ._curves import warn_outside
from ._predict import NewRows, new_table


class History(NamedTuple):
    """Visits so far."""

    subject: np.ndarray  # as `keys` gives them
    inputs: Inputs
    y: np.ndarray
    offset: np.ndarray

    def only(self, kept: np.ndarray) -> "History":
        return History(self.subject[kept], self.inputs.only(kept), self.y[kept], self.offset[kept])


class Subjects:
    """The curves of the `wanted` subjects, each from its rows in `history`, or else in the fit."""

    def __init__(self, state: State, wanted: np.ndarray, history: Any = None) -> None:
        sample = state.sample
        offset = or_else(sample.extras.offset, 0, len(sample.y))
        rows = History(keys(sample.labels)[sample.subject], sample.inputs, sample.y, offset)
        if history is not None:
            given = _read_history(state, history)
            rows = _join(rows.only(~pd.Index(rows.subject).isin(given.subject)), given)
        self._state, self.rows = state, rows.only(pd.Index(rows.subject).isin(wanted))

        rows = self.rows if len(self.rows.y) else rows.only(np.arange(1))  # `pack` needs a row
        codes, names = pd.factorize(rows.subject)
        fit = (state.problem, state.estimator.family, state.curves)
        y = linearised(*fit, rows.inputs, rows.y, Extras(rows.offset)).y
        data, slots = packed(rows.inputs, y, codes)
        self._names, self._visits = pd.Index(names), np.append(np.bincount(codes), 0)
        self._slots = np.append(slots, -1)
        with state.engine.waiting("Predicting the subjects' curves"):
            own = direct(inference.trajectories, state.curves, state.errors, data)
        self._fitted = (state.curves, state.errors, own)

    def visits(self, subjects: np.ndarray) -> np.ndarray:
        return self._visits[self._names.get_indexer(pd.Index(subjects))]

    def own_curves(self, subjects: np.ndarray, time: np.ndarray, level: float) -> np.ndarray:
        """The rows of a `Prediction` of ν_i(t)."""
        state, count = self._state, len(self._state.sample.units[1])

        def predict(*rows: Any) -> inference.Prediction:
            return inference.trajectory_intervals(*self._fitted, *rows, count, level)

        return in_chunks(state.engine, predict, self._slot(subjects), state.design.wrap(time))

    def forecast(
        self,
        subjects: np.ndarray,
        inputs: Inputs,
        offset: np.ndarray,
        level: float,
        noise: bool,
        mean_error: bool,
    ) -> np.ndarray:
        """The rows of a `Prediction` of y, or without `noise` of its mean for the subject."""

        jack = self._state.jackknife if mean_error else None

        def predict(slots: np.ndarray, *rows: Any) -> inference.Prediction:
            se = inference.mean_intervals(jack, *rows, terms=()).se[-1] if jack else 0
            return inference.forecast(*self._fitted, slots, *rows, se, level, noise=noise)

        found = in_chunks(self._state.engine, predict, self._slot(subjects), *inputs)
        return found + np.outer([name != "se" for name in inference.Prediction._fields], offset)

    def _slot(self, subjects: np.ndarray) -> np.ndarray:
        return self._slots[self._names.get_indexer(pd.Index(subjects))]


def fitted_subjects(state: State, subjects: Any) -> np.ndarray:
    """The labels of the chosen subjects of the fit, or of all in the table's order."""
    labels = state.sample.labels
    if subjects is None:
        return labels[pd.unique(state.sample.subject)]
    chosen = list(subjects) if pd.api.types.is_list_like(subjects) else [subjects]
    if (parts := len(state.design.units.subject)) > 1:
        chosen = [subjects] if isinstance(subjects, tuple) and len(subjects) == parts else chosen
        chosen = [
            joined([[k] for k in one])[0] if isinstance(one, tuple) else one for one in chosen
        ]
    known = keys(labels)
    if not chosen:
        raise DataError("Name at least one subject, or pass None for the default.")
    if ((places := pd.Index(known).get_indexer(pd.Index(keys(chosen)))) < 0).any():
        unknown = chosen[places.argmin()]
        raise DataError(f"The fit has no subject {unknown!r}. {suggestion(unknown, known)}")
    return labels[places]


def trajectory_table(state: State, subjects: Any, at: Any, level: Any) -> pd.DataFrame:
    time, level = state.design.time, _options.probability("level", level)
    given = {} if at is None else _options.points({time: at}, state.design)
    warn_outside(state, given)
    clock, labels = state.design.clock, fitted_subjects(state, subjects)
    points = given.get(time, clock.rounded(state.nodes[0]))
    rows = {"subject": np.repeat(labels, len(points)), "at": np.tile(points, len(labels))}
    values = Subjects(state, keys(labels)).own_curves(keys(rows["subject"]), rows["at"], level)
    rows["at"] = clock.show(rows["at"])
    return pd.DataFrame(rows | dict(zip(inference.Prediction._fields, values, strict=True)))


def forecast_table(
    rows: NewRows, state: State, history: Any, level: Any, noise: Any
) -> pd.DataFrame:
    _options.one_of("noise", noise, (True, False))
    level, names = _options.probability("level", level), keys(rows.subjects())
    subjects = Subjects(state, names, history)
    values = subjects.forecast(
        names[rows.complete], rows.inputs, rows.offset, level, bool(noise), True
    )
    columns = dict(zip(inference.Prediction._fields, rows.placed(values), strict=True))
    return pd.DataFrame(columns | {"visits": subjects.visits(names)}, index=rows.index)


def covariance(state: State) -> inference.Covariance:
    """The estimator's, at the distinct nodes."""
    if not state.repeated:
        raise DataError("No subject is seen at two times, so γ(t, t') cannot be estimated.")
    _, gamma, noise = state.estimator.covariance()
    first = np.unique(state.curves.time, return_index=True)[1]
    return inference.Covariance(state.curves.time[first], gamma[np.ix_(first, first)], noise[first])


def _read_history(state: State, history: Any) -> History:
    design = state.design
    columns = design.columns(
        new_table(state, history), *design.formula.response.columns, *design.units.subject
    )
    if dropped := int((~columns.complete).sum()):
        message = f"Dropped {dropped:,} rows of the history for missing values."
        warn(message)
    inputs = design.inputs(columns)
    warn_outside(state, dict(zip(design.axes, inputs.axes(), strict=True)))
    names = keys(joined([columns[name] for name in design.units.subject]))
    y = columns.evaluate(design.formula.response)
    return History(names, inputs, y, or_else(design.offset(columns), 0, len(y)))


def _join(first: History, second: History) -> History:
    inputs = Inputs(*map(np.concatenate, zip(first.inputs, second.inputs, strict=True)))
    y, offset = np.r_[first.y, second.y], np.r_[first.offset, second.offset]
    return History(np.r_[first.subject, second.subject], inputs, y, offset)


def require_own_curves(state: State, call: str) -> None:
    if state.design.units.absorbs:
        raise DataError(
            f"{call} needs a model of how subjects differ, and absorb gives them constants "
            "instead. Use predict(), which adds those, or fit without absorb."
        )
    if not ((family := state.design.family).additive and family.typical):
        raise DataError(
            f"{call} has no meaning for family={family.name!r}: the fit describes the "
            "population, and has no model of one subject's own curve. Use predict() for "
            "that, and residuals() for how a subject differs from it."
        )
