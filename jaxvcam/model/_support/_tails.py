"""Whether the rows can support a quantile: how many units reach its tail, and ties near it."""

from collections.abc import Iterator

import numpy as np

from ..._design import DesignInfo, Sample
from ...tables import DataError
from .._fitting import State

_FEWEST = 5  # rows that a tail must be expected to hold, and units that must reach it
_ROWS_EACH = 3  # in the tail, for each degree of freedom
_TIED = 0.05  # of the rows, at one value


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
    if (p := state.design.quantile) is None or (tail := min(p, 1 - p)) > 0.25:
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


def tail_notes(state: State) -> Iterator[str]:
    if (p := state.design.quantile) is None:
        return
    yield from tie_notes([state])
    count, freedom = min(p, 1 - p) * len(state.sample.y), sum(state.tuning.freedom)
    if count < _ROWS_EACH * freedom:
        yield (
            f"Only about {count:.0f} rows lie beyond the {p:g} quantile, whose curves have "
            f"{freedom:.2g} degrees of freedom. So it may be too near the middle, and its "
            "intervals too short. Use fewer terms, or a quantile nearer to 0.5."
        )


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
    if (counts[nearest] - 1).mean() < max(_TIED * counts.sum(), _FEWEST):
        return None
    worst = nearest[counts[nearest].argmax()]
    return counts[worst] / counts.sum(), values[worst]


def _nearer(p: float, tail: float) -> str:
    tail = next(t for t in (0.001, 0.01, 0.02, 0.05, 0.1, 0.25, 0.5) if t >= min(tail, 0.5))
    return f"Choose one nearer to the middle, such as {tail if p < 0.5 else 1 - tail:g}."
