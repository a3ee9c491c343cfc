"""Rows far from the rest, heavy tails and gaps. One value often causes all three."""

from collections.abc import Iterator

import numpy as np

from ..._design import Clock, as_products, in_formula
from .._fitting import State
from .._support import the_first

_LONG_TAIL = 5  # the distance from the median, over the range of the middle 80% of distinct values


def outlying_notes(state: State) -> Iterator[str]:
    """At most one."""
    far, tails, gaps = list(_isolated(state)), list(_long_tails(state)), list(_gaps(state))
    sentences = []
    if tails:
        tails.sort(reverse=True)
        others = (
            f" So {'has' if len(tails) == 2 else 'have'} {the_first([t[1] for t in tails[1:]])}."
        )
        sentences.append(tails[0][2] + others * (len(tails) > 1))
    if far:
        sentences.append(
            f"A few rows lie far from the rest in {the_first(far)}. Neither the curves nor their "
            "intervals hold there."
        )
    if far or tails:
        sentences.append(f"Check those rows, or use a transform{tails[0][3] if tails else ''}.")
    if gaps:
        sentences.append(
            f"No rows have {the_first(gaps, 'or')}. Curves and bands only bridge the "
            f"gap{'s' * (len(gaps) > 1)}."
        )
    if sentences:
        yield " ".join(sentences)


def _isolated(state: State) -> Iterator[str]:
    design, axes = state.design, state.sample.inputs.axes()
    for axis, clock, nodes, flags, values in zip(
        design.axes, design.clocks, state.nodes, state.support.isolated, axes, strict=True
    ):
        # Nodes that only bridge a gap are isolated too, but have no rows to check.
        if flags.any() and len(far := values[np.interp(values, nodes, flags) > 0.5]):
            yield f"{axis} ({span(np.sort(far), clock)})"


def _long_tails(state: State) -> Iterator[tuple[float, str, str, str]]:
    """How long each is, its column, a sentence on it, and the end of a remedy."""
    design, sample = state.design, state.sample
    inputs, curves = as_products(design, sample.inputs)
    names = [design.formula.response.name, *(curve.name for curve in curves[1:])]
    columns = list(zip(names, [sample.y, *inputs.covariates()], strict=True))
    for name, values in columns[not design.family.least_squares :]:
        if name in design.suspects:  # it has a warning of its own
            continue
        low, middle, high = np.quantile(np.unique(values), [0.1, 0.5, 0.9], method="nearest")
        farthest = values[np.abs(values - middle).argmax()]
        if (distance := abs(farthest - middle)) > _LONG_TAIL * (high - low):
            function = "log" if values.min() > 0 else "log1p" if values.min() == 0 else None
            written = in_formula(name) if name in design.needed_columns else name
            example = f", such as {function}({written})" if function and farthest > middle else ""
            example += ", or family='student' or 'gamma'" if values is sample.y else ""
            sentence = (
                f"{name} has a heavy tail or a gross outlier: it reaches {farthest:.6g}, while "
                f"most values are {low:.4g} to {high:.4g}. A few rows may sway the fit."
            )
            yield distance / (high - low or distance), name, sentence, example


def _gaps(state: State) -> Iterator[str]:
    for axis, clock, gaps in zip(state.design.axes, state.design.clocks, state.gaps, strict=True):
        for gap in gaps:
            ends = state.design.wrap(gap) if axis == state.design.time else gap
            yield f"{axis} from {span(ends, clock)}"


def span(values: np.ndarray, clock: Clock) -> str:
    return clock.text(values[0]) + (f" to {clock.text(values[-1])}" if np.ptp(values) else "")
