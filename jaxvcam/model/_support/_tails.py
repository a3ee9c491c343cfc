"""Whether the rows can support a quantile: how many units reach its tail, and ties near it."""

from collections.abc import Iterator

import numpy as np

from ..._design import DesignInfo, Sample, or_else
from ...tables import DataError
from .._fitting import TIED, State
from ._counting import the_first
from ._levels import groups

_FEWEST = 5  # rows that a tail must be expected to hold, and units that must reach it
_ROWS_EACH = 3  # in the tail, for each degree of freedom
_ASTRAY = 2  # times the loss of a constant


def check_tail(design: DesignInfo, sample: Sample) -> None:
    """Before the fit."""
    if (p := design.quantile) is None or (tail := min(p, 1 - p)) > 0.25:
        return
    if (rows := len(sample.y)) * tail < _FEWEST - 1e-9:
        raise DataError(
            f"Too few subjects reach the {p:g} quantile: of {rows:,} rows, {rows * tail:.2g} would "
            f"lie beyond it, and {_FEWEST} are needed. {_nearer(p, 2 * _FEWEST / rows)}"
        )


def check_reach(state: State) -> None:
    """After it. Where subjects keep their rank, a tail can hold many rows and yet few subjects."""
    if (p := state.design.quantile) is None:
        return
    if not state.tuning.converged:
        check_nearby(state, p, state.fitted)
    if (tail := min(p, 1 - p)) > 0.25:
        return
    (unit, labels), y = state.sample.units, state.sample.y
    order = np.argsort((y - state.fitted) * np.sign(0.5 - p), kind="stable")
    beyond = len(np.unique(unit[order[: round(tail * len(y))]]))
    if beyond < (needed := min(_FEWEST, len(labels) // 3)) and not _tied(state):
        kind, firsts = state.design.units.kind, np.unique(unit[order], return_index=True)[1]
        raise DataError(
            f"Too few {kind}s reach the {p:g} quantile: {beyond} of {len(labels):,} do, and "
            f"{needed} are needed. {_nearer(p, 1.5 * np.sort(firsts)[needed] / len(y))}"
        )


def check_nearby(state: State, p: float, fitted: np.ndarray) -> None:
    """Every model holds a constant, so a fit that is far worse than one has run away."""
    y, (offset, _, weights) = state.problem.y, state.sample.extras
    level = y - or_else(offset, 0, len(y))
    level = level - np.quantile(level, p, weights=weights, method="inverted_cdf")
    own, plain = (np.average(r * (p - (r < 0)), weights=weights) for r in (y - fitted, level))
    if own > _ASTRAY * plain:
        name = state.design.formula.response.name
        raise DataError(
            f"The fit of the {p:g} quantile ran away from the rows. Look in {name}, which runs "
            f"from {state.sample.y.min():g} to {state.sample.y.max():g}, for a gross outlier "
            "or groups that lie far apart, and fit the rows without it or each group alone."
        )


def tail_notes(state: State) -> Iterator[str]:
    if (p := state.design.quantile) is None:
        return
    yield from tie_notes([state])
    count, freedom = _beyond(state, p, slice(None)), sum(state.tuning.freedom)
    if count < _ROWS_EACH * freedom:
        yield (
            f"Only about {count:.0f} rows lie beyond the {p:g} quantile, whose curves have "
            f"{freedom:.2g} degrees of freedom. So it may be too near the middle, and its "
            "intervals too short. Use fewer terms, or a quantile nearer to 0.5."
        )
    else:
        yield from thin_groups(state, p)


def thin_groups(state: State, p: float) -> Iterator[str]:
    """At most one. A group's curve rests on its own rows, however many the others have."""
    counts = sorted((_beyond(state, p, rows), name) for name, rows in groups(state) if rows.any())
    thin = [f"about {count:.2g} where {name}" for count, name in counts if count < 2 * _FEWEST]
    if thin and min(p, 1 - p) < 0.25:
        yield (
            f"Few rows lie beyond the {p:g} quantile: {the_first(thin)}. There a quantile so far "
            "out may be too near the middle, and its intervals too short. Merge small groups, or "
            "rely on quantiles nearer to 0.5."
        )


def _beyond(state: State, p: float, rows: np.ndarray | slice) -> float:
    """How many of these rows the tail should hold, in effect."""
    weights = or_else(state.sample.extras.weights, 1, len(state.sample.y))[rows]
    return min(p, 1 - p) * weights.sum() ** 2 / (weights @ weights)


def tie_notes(states: list[State]) -> Iterator[str]:
    """At most one, for quantiles of the same rows."""
    if found := list(filter(None, map(_tied, states))):
        share, value = max(found)
        yield (
            f"{states[0].design.formula.response.name} has heavy ties: {share:.0%} of its values "
            f"are {value:g}. A quantile then jumps from one value to the next, and the curves "
            "smooth over the jumps. Read them only to within the gap between two values: their "
            "intervals may not hold."
        )


def _tied(state: State) -> tuple[float, float] | None:
    """If the fit lies near values that many rows share: the commonest one's share, and itself."""
    values, counts = np.unique(state.sample.y, return_counts=True)
    nearest = np.searchsorted((values[1:] + values[:-1]) / 2, state.fitted)
    if (counts[nearest] - 1).mean() < max(TIED * counts.sum(), _FEWEST):
        return None
    worst = nearest[counts[nearest].argmax()]
    return counts[worst] / counts.sum(), values[worst]


def _nearer(p: float, tail: float) -> str:
    tail = next(t for t in (0.001, 0.01, 0.02, 0.05, 0.1, 0.25, 0.5) if t >= min(tail, 0.5))
    return f"Choose one nearer to the middle, such as {tail if p < 0.5 else 1 - tail:g}."
