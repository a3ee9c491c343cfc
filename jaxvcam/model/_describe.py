"""The numbers that `report` words and draws, gathered from a fit."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from .. import core, report
from .._design import Inputs
from .._runtime import direct
from ..report import SubjectPanel
from ..tables import DataError, keys, suggestion
from . import _options
from ._checks import sorted_notes, weak_terms
from ._fitting import State, in_chunks
from ._options import Bands
from ._results import (
    Effect,
    Subjects,
    bandwidth_table,
    comparisons,
    constant_table,
    curves_at,
    fitted_subjects,
    influence_table,
    quantiles,
    residual_table,
)

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_PANELS, _MOST_LINES = 36, 24
_SLICES = (0.1, 0.5, 0.9)  # the quantiles of time at which an effect is drawn


def outline(state: State) -> report.Outline:
    _, isolated, unsupported = map(np.asarray, state.support)
    return report.Outline(
        state.design, state.sample, state.nodes, state.gaps, isolated, unsupported
    )


def overview(state: State, bands: Bands = Bands(), compare: Any = None) -> report.Overview:
    with state.engine.waiting("Summarising"):
        tables = curves_at(state, {}, Bands()), constant_table(state, bands.level, warn=False)
        terms = (weak_terms(state), _surface_ranges(state))
        compared = state.estimator.has_jackknife or compare is not None
        return report.Overview(
            outline(state),
            state.tuning,
            state.cv_loss,
            *tables,
            *terms,
            sorted_notes(state),
            state.parameters,
            comparisons(state, bands, compare) if compared else [],
            state.place,
            bands.level,
        )


def labeller(state: State, labels: Mapping[str, str] | None) -> dict[str, str]:
    """The text to show for the response, time and each term."""
    design = state.design
    names = [design.formula.response.name, design.time, *(curve.name for curve in design.curves)]
    names += [term.name for term in design.formula.terms if term.call]
    factors = [*design.formula.factors, *design.formula.offsets]
    names += [name for factor in factors for name in (factor.name, *factor.columns)]
    names = list(dict.fromkeys(names))
    given = _options.keyed("labels", {} if labels is None else labels, names)
    return {name: str(given.get(name, name)) for name in names}


def picked(state: State, terms: Any) -> set[str] | None:
    """The curves of these terms, which may be spelt as in the formula or as in `curves`."""
    if terms is None:
        return None
    design = state.design
    known: dict[str, set[str]] = {}
    for curve in design.curves:
        term = design.formula.terms[curve.term]
        for name in (
            term.name,
            curve.name,
            replace(term, constant=False).written(),
            term.written(),
        ):
            known.setdefault(name, set()).add(curve.name)
    names = list(terms) if isinstance(terms, list | tuple) else [terms]
    if not names:
        raise DataError("terms needs at least one term. Leave it out to plot them all.")
    for name in names:
        if not isinstance(name, str) or name not in known:
            raise DataError(f"The model has no term {name!r}. {suggestion(name, list(known))}")
    return {curve for name in names for curve in known[name]}


def drawn(state: State, bands: Bands) -> report.Drawn:
    weak = weak_terms(state)
    # Only the jackknife of the curves themselves gives bands for a slice.
    sliced = weak * (bands.interval == "jackknife" and not bands.derivative)
    pictures = {name: state.design.term_of(name).pictures for name in state.design.effects}
    whole = [name for name, own in pictures.items() if {"heat map", "slices"} & {*own}]
    effects = {name: _effect(state, name, bands) for name in [*whole, *sliced]}
    curves, interval = curves_at(state, {}, bands), bands.interval
    if not state.estimator.has_jackknife:
        curves = curves.assign(**dict.fromkeys(["lower", "upper", "corrected"], curves["estimate"]))
        interval = ""
    widths = None if state.tuning.widths is None else bandwidth_table(state)
    options = (bands.derivative, bands.level, interval, bands.simultaneous)
    return report.Drawn(curves, weak, effects, *options, widths)


def bandwidth_figure(state: State, labels: Any) -> "Figure":
    if not len(table := bandwidth_table(state)):
        raise DataError("Every curve of this fit is constant, so it has no bandwidth to show.")
    return report.plot_curves(
        report.bandwidth_panels(outline(state), labeller(state, labels), table), ""
    )


def checks(state: State, label: dict[str, str], standardised: bool) -> report.Checks:
    """Standardised residuals need the error model, and so subjects who are seen twice."""
    errors = ("residual", state.sample.y - state.fitted)
    if not state.design.family.least_squares:
        errors = errors if state.design.quantile else ("quantile residual", quantiles(state, 0))
    elif standardised:
        errors = ("standardised residual", residual_table(state)["standardised"].to_numpy())
    return report.checks(outline(state), label, state.fitted, influence_table(state), *errors)


def means_figure(state: State, means: report.Means, labels: Any) -> "Figure":
    if len(means.lines) > _MOST_LINES:
        raise DataError(f"A figure holds at most {_MOST_LINES} groups, not {len(means.lines)}.")
    panel = report.means_panel(outline(state), labeller(state, labels), means)
    return report.plot_lines(panel, report.group_legend(means))


def contrast_figure(state: State, contrast: report.Contrast, labels: Any) -> "Figure":
    panel = report.contrast_panel(outline(state), labeller(state, labels), contrast)
    return report.plot_lines(panel, report.group_legend(contrast))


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
        _, inputs, y, offset = curves.rows.only(curves.rows.subject == name)
        time, order = np.union1d(state.curves.time, inputs.time), np.argsort(inputs.time)
        known = np.column_stack([inputs.z, inputs.x, offset])[order].T
        between = np.transpose([np.interp(time, inputs.time[order], values) for values in known])
        z, x, offset = np.split(between, [inputs.z.shape[1], -1], axis=1)
        rows = (np.full(len(time), name), Inputs(time, z, x), offset[:, 0])
        own = curves.forecast(*rows, level, False, True)
        population = offset[:, 0] + direct(core.predict, state.curves, time, z, x)
        title = f"{state.design.units.name} {name}"
        return SubjectPanel(title, (inputs.time, y), time, population, own)

    return list(map(panel, names))


def _effect(state: State, name: str, bands: Bands) -> report.Effect:
    effect, time = Effect(state, name), np.unique(state.nodes[0])
    times = np.unique(np.quantile(state.sample.inputs.time[effect.rows], _SLICES, method="nearest"))
    slices = effect.table(times, effect.nodes, bands)
    return report.Effect(
        effect.values, slices, time, effect.estimate(state.curves, time, effect.nodes)
    )


def _surface_ranges(state: State) -> dict[str, tuple[float, float]]:
    if not (surfaces := state.design.expanded):
        return {}
    parts = in_chunks(state.engine, partial(core.predict_terms, state.curves), *state.sample.inputs)
    effects = {name: parts[own].sum(0) for name, own in surfaces.items()}
    return {name: (effect.min(), effect.max()) for name, effect in effects.items()}
