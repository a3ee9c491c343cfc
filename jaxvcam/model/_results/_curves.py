"""Curves and their intervals, as a tidy frame."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from ... import inference
from ..._design import Clock
from ...report import density, log_unit
from ...tables import DataError, warn
from .. import _options
from .._fitting import State
from .._options import Bands
from .._support import Backing, of_curve, unbounded, warn_unbounded
from ._fits import jackknife_limits, p_values

_VALUES = ("estimate", "se", "lower", "upper")


def curve_table(state: State, at: Any, bands: Bands, scale: Any) -> pd.DataFrame:
    """`Model.curves`, with time on the user's scale."""
    design, clock = state.design, state.design.clock
    at = _options.points({} if at is None else at, design)
    warn_outside(state, at)
    backings, asked = (of_curve(state, k) for k in design.single), at.get(design.time, np.zeros(0))
    warn_unbounded(state, (fault for one in backings for fault in one.faults(asked)))
    table = curves_at(state, {design.time: clock.rounded(state.nodes[0])} | at, bands, finite=True)
    _warn_if_no_limits(state)
    table = on_scale(state, table.drop(columns="covered"), scale)
    if bands.interval != "jackknife":
        table.attrs["density"] = density(state.visits)
    return with_times(state, table)


def with_times(state: State, table: pd.DataFrame) -> pd.DataFrame:
    """With the `at` of each α on the user's scale."""
    if (clock := state.design.clock).kind == "numbers":
        return table
    times = (table["kind"] == "alpha").to_numpy()
    points = table["at"].to_numpy(object, copy=True)
    points[times] = clock.show(table["at"][times]).to_numpy(object)
    return table.assign(at=points)


def bandwidth_table(state: State) -> pd.DataFrame:
    """On the estimator's scale."""
    design, tuning, parts = state.design, state.tuning, []
    if not tuning.bandwidth:
        raise DataError("This fit has no bandwidths: only method='peblle' gives a model those.")
    rows = [(c.name, "alpha", 0) for c in design.curves]
    rows += [(name, "beta", 1 + k) for k, name in enumerate(design.smooth)]
    for index, (term, kind, axis) in enumerate(rows):
        at, first = np.unique(state.nodes[axis], return_index=True)
        width = tuning.bandwidth[axis] if tuning.widths is None else tuning.widths[index, first]
        if index not in design.constant:
            parts.append(pd.DataFrame({"term": term, "kind": kind, "at": at, "bandwidth": width}))
    return (
        pd.concat(parts, ignore_index=True)
        if parts
        else pd.DataFrame(columns=["term", "kind", "at", "bandwidth"])
    )


def curves_at(
    state: State, at: Mapping[str, np.ndarray], bands: Bands, finite: bool = False
) -> pd.DataFrame:
    """The curves on the estimator's scale. `covered` says where figures may claim something.

    If `finite`, the limits at a time when a group is unseen are ± the farthest that the curve's
    reach at any time. They then hold 0 and every other time's interval.
    """
    design = state.design
    backings = [of_curve(state, index) for index in range(len(design.curves))]
    limits = _intervals(state, bands, backings)
    estimate = state.slopes if bands.derivative else state.curves

    def rows(term: str, kind: str, index: int, axis: int) -> dict[str, np.ndarray]:
        nodes, first = np.unique(state.nodes[axis], return_index=True)
        points = at.get(design.axes[axis], nodes)
        places = design.wrap(points) if not axis and design.time in at else points
        columns: dict[str, Any] = {
            name: np.interp(places, nodes, getattr(curves, kind)[index, first])
            for name, curves in zip(_VALUES, (estimate, *limits), strict=True)
        }
        names = {"term": np.full(len(points), term), "kind": np.full(len(points), kind)}
        if axis:
            lacking = unclaimed = np.full(len(points), backings[design.plain + index].lone)
        else:
            lacking, unclaimed = (backings[index].lacking(points, s) for s in (True, False))
        reach: Any = np.inf
        if finite and not axis and not backings[index].lone:
            reach = max(abs(curves.alpha[index]).max() for curves in (estimate, *limits[1:]))
        columns |= unbounded(state, columns, lacking, reach)
        columns["corrected"] = middle(columns)
        return {**names, "at": points, **columns, "covered": ~unclaimed}

    parts = [rows(design.curves[index].name, "alpha", index, 0) for index in design.single]
    parts += [rows(name, "beta", index, 1 + index) for index, name in enumerate(design.smooth)]
    return pd.DataFrame({name: np.concatenate([part[name] for part in parts]) for name in parts[0]})


def constant_table(state: State, level: Any, warn: bool = True) -> pd.DataFrame:
    """The plain terms' constants. That of a smooth term is 1, by the scaling of its β."""
    level = _options.probability("level", level)
    held = [index for index in state.design.constant if index < state.design.plain]
    backings = [of_curve(state, index) for index in range(len(state.design.curves))]
    limits = _no_limits(state) or jackknife_limits(
        state, state.jackknife, Bands(level), _by_curve(state, backings)
    )
    parts = (state.curves, *limits)
    columns: dict[str, Any] = {k: v.alpha[held, 0] for k, v in zip(_VALUES, parts, strict=True)}
    columns |= unbounded(state, columns, np.array([backings[k].lone for k in held], bool))
    centre, se = middle(columns), columns["se"]
    with np.errstate(all="ignore"):
        quantile = (columns["upper"] - centre) / se
    columns |= {"p_value": p_values(centre, se, level, quantile, quantile), "corrected": centre}
    if warn:
        _warn_if_no_limits(state)
        warn_unbounded(state, (fault for k in held for fault in backings[k].faults(np.zeros(0))))
    return pd.DataFrame({"term": [state.design.curves[index].name for index in held], **columns})


def middle(columns: Mapping[str, Any]) -> np.ndarray:
    """What the limits surround, or the estimate where they are infinite."""
    with np.errstate(invalid="ignore"):
        found = (columns["lower"] + columns["upper"]) / 2
    return np.where(np.isinf(columns["se"]), columns["estimate"], found)


def on_scale(state: State, table: pd.DataFrame, scale: Any) -> pd.DataFrame:
    """For "ratio", the exponential of all but the α of a smooth term, which has no unit."""
    _options.one_of("scale", scale, ("link", "ratio"))
    if scale == "link":
        return table
    if not (unit := 1 if state.design.wording.ratio else log_unit(state.design)):
        raise DataError(
            f"scale='ratio' has no meaning for family={state.design.family.name!r}, whose "
            "effects are differences. For the ratio of two means, use contrast(scale='ratio')."
        )
    kept = table["term"].isin(state.design.smooth) & (table.get("kind") == "alpha")
    with np.errstate(over="ignore"):
        names = ("estimate", "lower", "upper", "corrected")
        ratios = table.assign(**{name: np.exp(unit * table[name]) for name in names})
    return table.where(kept, ratios.assign(se=unit * table["se"] * ratios["estimate"]), axis=0)


def warn_outside(state: State, points: Mapping[str, np.ndarray]) -> None:
    """Warn the caller of a `Model` method about points that the fitted rows do not reach."""
    if not points:
        return
    design, none = state.design, np.zeros((0, 2))
    if design.time in points:
        points = {**points, design.time: design.wrap(points[design.time])}
    axes = [*zip(design.axes, design.clocks, state.nodes, state.gaps, strict=True)]
    axes += [(name, Clock(), basis.nodes, none) for name, basis in design.bases.items()]
    for axis, clock, nodes, gaps in axes:
        values, slack = points.get(axis, nodes[:0]), 1e-9 * (nodes[-1] - nodes[0])
        outside = (values < nodes[0] - slack) | (values > nodes[-1] + slack)
        cases = [
            (outside, "outside the fitted range", nodes[[0, -1]], "hold their end values there")
        ]
        for gap in gaps:
            inside = (gap[0] + slack < values) & (values < gap[1] - slack)
            cases.append((inside, "in a gap in the data", gap, "and intervals only bridge it"))
        for found, where, (start, end), rule in cases:
            if found.any():
                warn(
                    f"{axis!r} is {where}, {clock.text(start)} to {clock.text(end)}, at "
                    f"{found.sum():,} of {len(values):,} points. Curves {rule}."
                )


def _no_limits(state: State) -> inference.Intervals | None:
    """NaN for curves that came with no jackknife."""
    if state.estimator.has_jackknife:
        return None
    curves = state.curves
    return inference.Intervals(
        *3 * [curves._replace(alpha=curves.alpha * np.nan, beta=curves.beta * np.nan)]
    )


def _warn_if_no_limits(state: State) -> None:
    if not state.estimator.has_jackknife:
        warn("This model was made with no jackknife, so se, lower and upper are NaN.")


def _by_curve(state: State, backings: list[Backing]) -> np.ndarray:
    """A column of the degrees of freedom of each α, and then of each β."""
    return np.array([[one.freedom] for one in backings + backings[state.design.plain :]])


def _intervals(state: State, bands: Bands, backings: list[Backing]) -> inference.Intervals:
    level, interval, simultaneous, derivative, _ = bands
    if interval != "jackknife":
        if simultaneous or derivative or state.design.constant:
            raise DataError(
                f"The {interval!r} interval is pointwise, and covers neither derivatives nor "
                "const() terms. Use interval='jackknife'."
            )
        if interval == "ultra_dense" and not state.repeated:
            raise DataError("No subject is seen at two times, so the data are not ultra dense.")
        return state.estimator.plug_in(interval, level)
    if not derivative and (none := _no_limits(state)):
        return none
    with state.engine.waiting("Finding the bands"):
        jack = state.estimator.leave_out(derivative) if derivative else state.jackknife
        lacking = [one.lacking(state.nodes[0]) for one in backings]
        lacking += [np.zeros(len(nodes), bool) for nodes in state.nodes[1:]]
        return jackknife_limits(state, jack, bands, _by_curve(state, backings), np.array(lacking))
