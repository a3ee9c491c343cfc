"""Curves and their intervals, as a tidy frame."""

import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from .. import inference
from .._runtime import direct, random_key
from ..formula import Clock
from ..tables import DataError, DataWarning
from . import _options
from ._options import Bands
from ._state import State

_VALUES = ("estimate", "se", "lower", "upper")


def curve_table(state: State, at: Any, bands: Bands, scale: Any) -> pd.DataFrame:
    """`Model.curves`, with time on the user's scale."""
    design, clock = state.design, state.design.clock
    at = _options.points({} if at is None else at, design)
    warn_outside(state, at)
    table = curves_at(state, {design.time: clock.rounded(state.nodes[0])} | at, bands)
    table = on_scale(state, table, scale)
    if clock.kind == "numbers":
        return table
    times = (table["kind"] == "alpha").to_numpy()
    points = table["at"].to_numpy(object, copy=True)
    points[times] = clock.show(table["at"][times]).to_numpy(object)
    return table.assign(at=points)


def curves_at(state: State, at: Mapping[str, np.ndarray], bands: Bands) -> pd.DataFrame:
    """The curves on the estimator's scale."""
    design = state.design
    limits = _intervals(state, bands)
    estimate = state.slopes if bands.derivative else state.curves

    def rows(term: str, kind: str, index: int, axis: int) -> dict[str, np.ndarray]:
        nodes, first = np.unique(state.nodes[axis], return_index=True)
        points = at.get(design.axes[axis], nodes)
        places = design.wrap(points) if not axis and design.time in at else points
        columns = {
            name: np.interp(places, nodes, getattr(curves, kind)[index, first])
            for name, curves in zip(_VALUES, (estimate, *limits), strict=True)
        }
        names = {"term": np.full(len(points), term), "kind": np.full(len(points), kind)}
        return {**names, "at": points, **columns}

    parts = [rows(design.curves[index].name, "alpha", index, 0) for index in design.single]
    parts += [rows(name, "beta", index, 1 + index) for index, name in enumerate(design.smooth)]
    return pd.DataFrame({name: np.concatenate([part[name] for part in parts]) for name in parts[0]})


def constant_table(state: State, level: Any) -> pd.DataFrame:
    """The plain terms' constants. That of a smooth term is 1, by the scaling of its β."""
    level = _options.probability("level", level)
    held = [index for index in state.design.constant if index < state.design.plain]
    parts = (state.curves, *jackknife_limits(state, state.jackknife, Bands(level)))
    columns = {name: curves.alpha[held, 0] for name, curves in zip(_VALUES, parts, strict=True)}
    return pd.DataFrame({"term": [state.design.curves[index].name for index in held], **columns})


def on_scale(state: State, table: pd.DataFrame, scale: Any) -> pd.DataFrame:
    """For "ratio", the exponential of all but the α of a smooth term, which has no unit."""
    _options.one_of("scale", scale, ("link", "ratio"))
    if scale == "link":
        return table
    if state.design.outcome.link == "identity":
        raise DataError(
            f"scale='ratio' has no meaning for family={state.design.outcome.family!r}, whose "
            "effects are differences."
        )
    kept = table["term"].isin(state.design.smooth) & (table.get("kind") == "alpha")
    with np.errstate(over="ignore"):
        ratios = table.assign(**{name: np.exp(table[name]) for name in _VALUES if name != "se"})
    return table.where(kept, ratios.assign(se=table["se"] * ratios["estimate"]), axis=0)


def warn_outside(state: State, points: Mapping[str, np.ndarray], stacklevel: int = 4) -> None:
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
                warnings.warn(
                    f"{axis!r} is {where}, {clock.text(start)} to {clock.text(end)}, at "
                    f"{found.sum():,} of {len(values):,} points. Curves {rule}.",
                    DataWarning,
                    stacklevel=stacklevel,
                )


def _intervals(state: State, bands: Bands) -> inference.Intervals:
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
    with state.engine.waiting("Finding the bands"):
        jack = state.estimator.leave_out(derivative) if derivative else state.jackknife
        return jackknife_limits(state, jack, bands)


def jackknife_limits(state: State, jack: inference.Jackknife, bands: Bands) -> inference.Intervals:
    if bands.simultaneous:
        arguments = (random_key(bands.seed), jack, bands.level)
        return direct(inference.simultaneous_bands, *arguments, adjust=state.adjusted)
    return direct(inference.pointwise_intervals, jack, bands.level, adjust=state.adjusted)
