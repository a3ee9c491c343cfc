"""The core's flags, and what the data's shape implies, as sentences."""

from collections.abc import Iterator

import numpy as np

from ..._audit import spelling_notes
from ..._design import Clock, as_products
from ...inference import FEW_UNITS
from .._fitting import State, once
from .._support import groups, of_curve, unbounded_notes
from ._doubts import check_notes
from ._family_notes import family_notes, family_warnings
from ._misfit import misfit_notes

_FEW_IN_A_LEVEL = 10
_DOMINANT = 0.3  # of the rows, in one cluster
_WEAK_SPLIT = 2  # β's size, in standard errors
_LONG_TAIL = 5  # the distance from the median, over the range of the middle 80% of distinct values
_LARGE_MULTIPLIER = 4  # α's root mean square, when its mean is 1


def table_notes(state: State) -> Iterator[str]:
    """Of the rows that were left out."""
    if state.sample.dropped:
        counts = ", ".join(f"{count:,} in {name!r}" for name, count in state.sample.missing.items())
        rows = len(state.sample.y) + state.sample.dropped + state.sample.baselines
        yield f"Dropped {state.sample.dropped:,} of {rows:,} rows for missing values ({counts})."
    if count := state.sample.weightless:
        columns = " or ".join(map(repr, state.design.outcome.columns))
        yield f"Left out {count:,} rows that have 0 in {columns}, and so count for nothing."


def urgent_notes(state: State) -> Iterator[str]:
    """What a user must hear without asking for the summary."""
    yield from table_notes(state)
    yield from family_warnings(state)
    yield from spelling_notes(state.design)
    for name, axis in state.lookalikes:
        yield (
            f"{name} is all but a function of {axis}, so their curves cannot be told apart. "
            "Predictions stand, but remove one of the two before reading the curves."
        )
    yield from state.estimator.warnings()
    yield from state.unresolved
    yield from _weak_splits(state)


@once
def all_notes(state: State) -> list[str]:
    parts = (
        urgent_notes,
        check_notes,
        family_notes,
        _scales,
        misfit_notes,
        unbounded_notes,
        _few_subjects,
        _unsupported,
        _isolated,
        _long_tails,
        _gaps,
    )
    return [*(note for part in parts for note in part(state)), *state.estimator.notes()]


def weak_terms(state: State) -> list[str]:
    """The smooth terms whose product is identified, but not its split into α and β."""
    design, alpha = state.design, state.curves.alpha[state.design.plain :]
    if set(range(design.plain, len(design.curves))) <= set(design.constant):
        return []
    size = np.sqrt(np.asarray(alpha) ** 2 @ np.asarray(state.support.mass[0]))
    weak = (state.split_strength < _WEAK_SPLIT) | (size > _LARGE_MULTIPLIER)
    return [
        name
        for index, name in enumerate(design.smooth)
        if weak[index] and design.plain + index not in design.constant
    ]


def _few_subjects(state: State) -> Iterator[str]:
    (unit, labels), kind = state.sample.units, state.design.units.kind
    if (total := len(labels)) < FEW_UNITS:
        corrected = (
            f" Intervals are corrected for that: at each point, their t has as many degrees of "
            f"freedom as there are {kind}s that matter there."
        )
        rough = " With so few, intervals and p-values may miss their level."
        yield (
            f"Only {total} {kind}s."
            + corrected * bool(state.adjusted)
            + rough * (total < 20 or not state.adjusted)
        )
    if state.sample.clusters and (share := np.mean(unit == np.bincount(unit).argmax())) > max(
        _DOMINANT, 3 / total
    ):
        yield (
            f"One cluster, {labels[np.bincount(unit).argmax()]}, holds {share:.0%} of the rows. "
            "The fit rests on it, and intervals may be too short."
        )
    for name, rows in groups(state):
        if 1 < (count := len(np.unique(unit[rows]))) < min(_FEW_IN_A_LEVEL, total):
            yield (
                f"Only {count} {kind}s have {name}: too few "
                "for the intervals that involve this level to be trusted. Merge it with another."
            )


def _weak_splits(state: State) -> Iterator[str]:
    if weak := [f"s({name})" for name in weak_terms(state)]:
        yield (
            f"{', '.join(weak)} {'is' if len(weak) == 1 else 'are'} too weak to split: β is near "
            "0, so α means little. Read the product, from plot() or predict_terms(), and not "
            "the two curves."
        )


def _scales(state: State) -> Iterator[str]:
    if (scale_by := state.estimator.scale_by) is None:
        return
    for name, own in zip(state.design.smooth, scale_by, strict=True):
        if (own != 1).any():
            yield (
                f"α for {name} averages near 0, as when an effect changes sign over time. So it is "
                "scaled to a root mean square of 1, and not a mean of 1, and signed to make β rise."
            )


def _unsupported(state: State) -> Iterator[str]:
    for index in state.design.single:
        curve, flags = state.design.curves[index], state.support.unsupported[index]
        # Where a group is unseen, `unbounded_notes` has named it.
        if flags.any() and (flags := flags & ~of_curve(state, index).lacking(state.nodes[0])).any():
            yield (
                f"The data say next to nothing about α for {curve.name} at some times "
                f"({state.design.time} {_span(state.nodes[0][flags], state.design.clock)}). "
                "There it is borrowed from the other times, and its interval does not hold."
            )


def _isolated(state: State) -> Iterator[str]:
    design, axes = state.design, state.sample.inputs.axes()
    for axis, clock, nodes, flags, values in zip(
        design.axes, design.clocks, state.nodes, state.support.isolated, axes, strict=True
    ):
        # Nodes that only bridge a gap are isolated too, but have no rows to check.
        if flags.any() and len(far := values[np.interp(values, nodes, flags) > 0.5]):
            yield (
                f"A few rows lie far from the rest in {axis} ({_span(np.sort(far), clock)}). "
                "Neither the curves nor their intervals hold there. Check those rows, or use a "
                "transform."
            )


def _long_tails(state: State) -> Iterator[str]:
    design, sample = state.design, state.sample
    inputs, curves = as_products(design, sample.inputs)
    names = [design.formula.response.name, *(curve.name for curve in curves[1:])]
    columns = list(zip(names, [sample.y, *inputs.z.T, *inputs.x.T], strict=True))
    for name, values in columns[not design.family.least_squares :]:
        if name in design.suspects:  # it has a warning of its own
            continue
        low, middle, high = np.quantile(np.unique(values), [0.1, 0.5, 0.9], method="nearest")
        farthest = values[np.abs(values - middle).argmax()]
        if abs(farthest - middle) > _LONG_TAIL * (high - low):
            function = "log" if values.min() > 0 else "log1p" if values.min() == 0 else None
            example = f", such as {function}({name})" if function and farthest > middle else ""
            example += ", or family='student' or 'gamma'" if values is sample.y else ""
            yield (
                f"{name} has a heavy tail or a gross outlier: it reaches {farthest:.6g}, while "
                f"most values are {low:.4g} to {high:.4g}. A few rows may sway the fit. Check "
                f"them, or use a transform{example}."
            )


def _gaps(state: State) -> Iterator[str]:
    for axis, clock, gaps in zip(state.design.axes, state.design.clocks, state.gaps, strict=True):
        for gap in gaps:
            span = _span(state.design.wrap(gap) if axis == state.design.time else gap, clock)
            yield f"No rows have {axis} from {span}. Curves and bands only bridge the gap."


def _span(values: np.ndarray, clock: Clock) -> str:
    return clock.text(values[0]) + (f" to {clock.text(values[-1])}" if np.ptp(values) else "")
