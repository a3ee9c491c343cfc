"""The numbers that `report` words and draws, gathered from a distribution."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd

from ... import report
from ..._audit import fit_table
from ..._design import Inputs, or_else
from ...tables import DataError, Reading, keys, listing
from .._checks import weak_terms
from .._describe import outline
from .._fitting import State
from .._options import Bands
from .._results import NewRows, Scenarios, curves_at, fitted_subjects
from ._ladder import Ladder
from ._levels import Densities, Levels
from ._shapes import Shapes

_MOST_ROWS, _MOST_PANELS, _MOST_LINES = 2000, 12, 8
_MOMENTS = 5


def averaged(state: State, ladder: Ladder, scenario: dict[str, Any], times: np.ndarray) -> Shapes:
    """At each time, the quantiles if everyone had these values, averaged as in `Model.means`."""
    scenarios, found = Scenarios(state), np.empty((len(times), len(ladder.levels)))
    for own in scenarios.alike(times):
        inputs, offset = scenarios.rows(scenario, times[own[0]])
        rows = np.column_stack([inputs.z, inputs.x, or_else(offset, 0, len(inputs.time))])
        chosen = np.random.default_rng(0).permutation(len(rows))[:_MOST_ROWS]
        rows, code = np.unique(rows[chosen], axis=0, return_inverse=True)
        weight = np.bincount(code.ravel(), state.problem.weight[chosen])
        z, x, offset = np.split(np.tile(rows, (len(own), 1)), [inputs.z.shape[1], -1], axis=1)
        time = state.design.wrap(times[own]).repeat(len(rows))
        fitted = ladder.fitted(Inputs(time, z, x), offset[:, 0])
        found[own] = weight @ fitted.reshape(len(own), len(rows), -1) / weight.sum()
    return ladder.shapes(found)


def moments(state: State) -> np.ndarray:
    """A few times that rows were seen at, from the first to the last, or evenly round a cycle."""
    shares = np.linspace(0, 1, _MOMENTS, endpoint=state.design.cycle is None)
    return np.unique(np.quantile(np.unique(state.sample.inputs.time), shares, method="nearest"))


def group_charts(state: State, ladder: Ladder, by: Any, p: np.ndarray) -> list[report.Chart]:
    """By default, one for each level of the first category that has few."""
    scenarios, time = Scenarios(state), np.unique(state.nodes[0])
    if by is None:
        few = (f.name for f in scenarios.categories() if len(scenarios.usual(f.name)) <= 6)
        by = next(few, None)
    if len(each := scenarios.crossed(by)) > _MOST_PANELS:
        raise DataError(f"A figure holds at most {_MOST_PANELS} groups, not {len(each)}.")
    scenarios.warn(each)
    return [
        report.Chart(one, time, p, averaged(state, ladder, one, time).quantiles(p), {})
        for one in each
    ]


def subject_charts(
    levels: Levels, ladder: Ladder, subjects: Any, data: Any, p: np.ndarray
) -> list[report.Chart]:
    """Each subject against the chart for its own covariates. Those who are alike share one."""
    state, nodes = levels.base, np.unique(levels.base.nodes[0])
    names, inputs, offset, y = _rows(levels, subjects, data, p)
    known, found = np.column_stack([inputs.z, inputs.x, offset]), {}
    for name in pd.unique(names[names != ""]):
        own = np.flatnonzero(names == name)
        own = own[np.argsort(inputs.time[own], kind="stable")]
        seen, time, key = inputs.time[own], nodes, known[own[0]].tobytes()
        if (known[own] != known[own[0]]).any() or Scenarios(state).uses_time():
            time, key = np.union1d(nodes[(seen[0] < nodes) & (nodes < seen[-1])], seen), name
        if key not in found:
            between = np.transpose([np.interp(time, seen, values) for values in known[own].T])
            z, x, shift = np.split(between, [inputs.z.shape[1], -1], axis=1)
            values = ladder.shapes(ladder.fitted(Inputs(time, z, x), shift[:, 0])).quantiles(p)
            found[key] = report.Chart({}, time, p, values, {})
        found[key].subjects[name] = (seen, y[own])
    if len(found) > _MOST_PANELS:
        raise DataError(
            f"These subjects' covariates need {len(found)} charts, and a figure holds at most "
            f"{_MOST_PANELS}. Name fewer subjects."
        )
    return list(found.values())


def _rows(levels: Levels, subjects: Any, data: Any, p: np.ndarray) -> tuple[Any, Inputs, Any, Any]:
    """Each row's subject, or "" if that is not chosen. Then its inputs, offset and responses."""
    state, sample = levels.base, levels.base.sample
    if data is None:
        names, y = keys(sample.labels)[sample.subject], sample.y[:, None]
        if isinstance(levels, Densities):
            y = np.column_stack([levels.responses.quantiles(level) for level in p])
        names = np.where(np.isin(names, keys(fitted_subjects(state, subjects))), names, "")
        return names, sample.inputs, or_else(sample.extras.offset, 0, len(y)), y
    if isinstance(levels, Densities):
        raise DataError("Only fitted subjects can be drawn over densities. Leave out data.")
    rows, y = observed(state, data)
    names, y = keys(rows.subjects())[rows.complete], y[rows.complete]
    chosen = names if subjects is None else keys(np.atleast_1d(np.array(subjects, object)))
    if absent := sorted(set(chosen) - set(names[~np.isnan(y)])) if subjects is not None else []:
        raise DataError(f"data has no complete row of subject {listing(absent)}.")
    if not (drawn := np.isin(names, chosen) & ~np.isnan(y)).any():
        raise DataError("data has no complete row to draw.")
    return np.where(drawn, names, ""), rows.inputs, rows.offset, y[:, None]


def observed(state: State, data: Any) -> tuple[NewRows, np.ndarray]:
    """New rows, and the response at each, or NaN."""
    design, response = state.design, state.design.formula.response
    table = fit_table(data, Reading(), design)
    columns, y = design.columns(table, *response.columns), np.full(len(table), np.nan)
    y[columns.complete] = columns.evaluate(response)
    return NewRows(state, table), y


def density_panels(state: State, ladder: Ladder, by: Any) -> Iterator[report.Densities]:
    """Over time. Then for each covariate, or for `by`, at the middle time."""
    scenarios, times = Scenarios(state), moments(state)
    groups = [{state.design.time: time} for time in times]
    yield _densities(groups, None, averaged(state, ladder, {}, times), ordered=True)
    middle, categories = times[[len(times) // 2]], {f.name for f in scenarios.categories()}
    for each in _varied(state, scenarios) if by is None else [scenarios.crossed(by)]:
        if len(each) > _MOST_PANELS:
            raise DataError(f"A figure holds at most {_MOST_PANELS} groups, not {len(each)}.")
        scenarios.warn(each)
        shapes = [averaged(state, ladder, one, middle) for one in each]
        stacked = Shapes(shapes[0].scores, np.vstack([one.values for one in shapes]))
        yield _densities(
            each, middle[0], stacked, len(each[0]) == 1 and not categories & {*each[0]}
        )


def _varied(state: State, scenarios: Scenarios) -> Iterator[list[dict[str, Any]]]:
    variables = (v for factor in state.design.formula.factors for v in factor.variables)
    names = dict.fromkeys(v.name for v in variables if not scenarios.is_timed(v))
    for name in list(names)[: _MOST_PANELS - 1]:
        yield scenarios.crossed({name: scenarios.usual(name)[:_MOST_LINES]})


def _densities(groups: Any, time: Any, shapes: Shapes, ordered: bool) -> report.Densities:
    """Averages over narrow bins, so that a spike keeps its mass."""
    ends = shapes.quantiles(np.array([0.002, 0.998]))
    edges = np.linspace(ends.min(), ends.max(), 121)
    heights = np.diff(shapes.centiles(edges[None])) / np.diff(edges)
    return report.Densities(groups, time, (edges[1:] + edges[:-1]) / 2, heights, ordered)


def level_curves(levels: Levels, p: Sequence[float], bands: Bands) -> pd.DataFrame:
    """As `curves_at` gives them, but for an α that means little at some level."""
    states = {level: levels.at(level) for level in p}
    weak = [name for state in states.values() for name in weak_terms(state)]
    design = levels.base.design
    weak += [design.curves[k].name for k in design.constant if k >= design.plain]
    table = pd.concat([curves_at(state, {}, bands).assign(p=k) for k, state in states.items()])
    return table[~(table["term"].isin(weak) & (table["kind"] == "alpha"))]


def described(levels: Levels, ladder: Ladder, notes: list[str], p: np.ndarray) -> report.Spread:
    state, times = levels.base, moments(levels.base)
    own = levels.responses if isinstance(levels, Densities) else None
    return report.Spread(
        outline=outline(state),
        tuning=state.tuning,
        place=state.place,
        levels=ladder.levels,
        sizes=None if own is None else own.sizes,
        binned=own is not None and own.counts is not None,
        chart=report.Chart({}, times, p, averaged(state, ladder, {}, times).quantiles(p), {}),
        notes=notes,
    )
