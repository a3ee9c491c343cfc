"""What the summary and the plots show, gathered from a fit."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ..report._records import Overview, Panel, SubjectPanel
from ..tables._design import Inputs
from ..tables._errors import DataError
from . import _options
from ._notes import all_notes, weak_terms
from ._state import State
from ._subjects import Subjects, fitted_subjects, keys

# Theory puts the change from sparse to dense where N̄_H is of the order n^¼. These multiples of
# it are conventions for the wording: no interval depends on them.
_REGIMES = ((3, "sparse"), (20, "dense"), (np.inf, "ultra dense"))
_ESTIMATORS = (
    "PEBLLE: local-linear fits from a spline pilot",
    "efficient: penalised splines, weighted by the within-subject covariance",
)
_MOST_PANELS = 36


def overview(state: State, curves: pd.DataFrame, constants: pd.DataFrame) -> Overview:
    design, visits = state.design, state.visits
    harmonic_mean = 1 / np.mean(1 / visits)
    density = harmonic_mean / len(visits) ** 0.25
    has_pilot = design.smooth and state.efficient is None
    held = [design.curves[index].name for index in design.constant]
    return Overview(
        formula=design.formula.written(),
        subject=design.subject,
        visits=visits,
        harmonic_mean=float(harmonic_mean),
        density=float(density),
        regime=next(name for limit, name in _REGIMES if density < limit),
        estimator=_ESTIMATORS[state.efficient is not None],
        axes=_bandwidths(state) if state.efficient is None else None,
        freedom=freedom_table(state),
        cv_loss=state.cv_loss,
        knots=tuple(state.diagnostics.knots.tolist()) if has_pilot else None,
        pilot_penalty=float(state.diagnostics.pilot_penalty),
        curves=curves[~(curves["term"].isin(held) & (curves["kind"] == "alpha"))],
        constants=constants,
        notes=all_notes(state),
    )


def freedom_table(state: State) -> pd.DataFrame:
    design, columns = state.design, ["term", "kind", "freedom"]
    if state.efficient is None:
        return pd.DataFrame(columns=columns)
    names = [(c.name, "alpha") for c in design.curves] + [(name, "beta") for name in design.smooth]
    return pd.DataFrame(names, columns=columns[:2]).assign(
        freedom=np.asarray(state.efficient.freedom)
    )


def _bandwidths(state: State) -> pd.DataFrame:
    source = np.where(state.tuned, "CV", "given").astype(object)
    if len(state.design.constant) == len(state.design.curves):
        source[0] = "unused"
    first, last = np.transpose(state.nodes)[[0, -1]]
    columns = {"column": state.design.axes, "from": first, "to": last}
    return pd.DataFrame(columns | {"bandwidth": state.bandwidth, "chosen by": source})


def subject_panels(state: State, subjects: Any, level: Any) -> list[SubjectPanel]:
    """One panel for each subject. By default they run from the most rows to the median."""
    level = _options.probability("level", level)
    if subjects is None:
        ranks = np.unique(np.linspace(0, max(len(state.visits) // 2, 4), 6).astype(int))
        subjects = state.sample.labels[np.argsort(-state.visits, kind="stable")[ranks]]
    if len(names := keys(fitted_subjects(state, subjects))) > _MOST_PANELS:
        raise DataError(f"A figure holds at most {_MOST_PANELS} subjects, not {len(names)}.")
    curves = Subjects(state, names)

    def panel(name: str) -> SubjectPanel:
        _, inputs, y = curves.rows.only(curves.rows.subject == name)
        time, order = np.union1d(state.curves.time, inputs.time), np.argsort(inputs.time)
        z, x = (
            np.reshape(
                [np.interp(time, inputs.time[order], v) for v in part[order].T], (-1, len(time))
            ).T
            for part in inputs[1:]
        )
        own, population = (
            curves.forecast(np.full(len(time), who), Inputs(time, z, x), level, False, True)
            for who in (name, None)
        )
        title = f"{state.design.subject} {name}"
        return SubjectPanel(title, (inputs.time, y), time, population[0], own)

    return list(map(panel, names))


def labeller(state: State, labels: Mapping[str, str] | None) -> dict[str, str]:
    """The text to show for the response, time and each term."""
    design = state.design
    names = [design.formula.response.name, design.time, *(curve.name for curve in design.curves)]
    given = _options.keyed("labels", {} if labels is None else labels, names)
    return {name: str(given.get(name, name)) for name in names}


def panels(state: State, curves: pd.DataFrame, label: dict[str, str], slope: bool) -> list[Panel]:
    """One panel for each curve, but for the α of a const(s(x)), which is 1."""
    design, weak = state.design, weak_terms(state)
    response, values = label[design.formula.response.name], state.sample.inputs.axes()

    def panel(name: str, kind: str, axis: int, unit: str, unsupported: ArrayLike) -> Panel:
        along = label[design.axes[axis]]
        nodes, first = np.unique(state.nodes[axis], return_index=True)
        flagged = (np.asarray(state.diagnostics.isolated[axis]) | np.asarray(unsupported))[first]
        starts, ends = state.gaps[axis].T[..., None]
        bridges = ((nodes[1:] > starts) & (nodes[:-1] < ends)).any(0)
        return Panel(
            title=f"{'α' if kind == 'alpha' else 'β'}{'′' * slope}: {label[name]}",
            x_label=along,
            y_label=f"change in {unit} per unit of {along}" if slope else unit,
            curve=curves[(curves["term"] == name) & (curves["kind"] == kind)],
            data=values[axis],
            reference=_reference(name, kind, design.smooth, slope),
            doubtful=flagged[1:] | flagged[:-1] | bridges | (name in weak),
            remark="too weak to split into α and β" if name in weak else "",
        )

    def unit(index: int, name: str) -> str:
        if index >= state.plain:
            return "multiplier of β"
        if not index:
            return response
        numeric = None in design.curves[index].levels
        return f"{response} per unit of {label[name]}" if numeric else f"difference in {response}"

    unsupported = np.asarray(state.diagnostics.unsupported)
    alphas = [
        panel(curve.name, "alpha", 0, unit(index, curve.name), unsupported[index])
        for index, curve in enumerate(design.curves)
        if index < state.plain or index not in design.constant
    ]
    return alphas + [
        panel(name, "beta", 1 + index, f"effect on {response}", False)
        for index, name in enumerate(design.smooth)
    ]


def _reference(name: str, kind: str, smooth: list[str], slope: bool) -> float | None:
    """The level that means no effect, or for a multiplier no change."""
    if slope or kind == "beta":
        return 0
    return None if name == "Intercept" else int(name in smooth)
