"""Intervals that the rows cannot support: their infinite limits, and the sentences that say why."""

from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import numpy as np

from ..._design import DesignInfo
from ...tables import warn
from .._fitting import State
from ._backing import Fault, of_curve
from ._cells import Cells
from ._counting import the_first
from ._stretches import Stretch


def unbounded(
    state: State, columns: Mapping[str, Any], where: Any, reach: Any = np.inf
) -> dict[str, np.ndarray]:
    """`se`, `lower` and `upper`, spanning ± `reach` there. An older model keeps its numbers."""
    ends = {"se": reach / 2, "lower": -reach, "upper": reach}
    where = where & (state.adjusted is True)
    return {name: np.where(where, end, columns[name]) for name, end in ends.items()}


def warn_unbounded(state: State, faults: Iterable[Fault]) -> None:
    for note in _sentences(state, faults):
        warn(note)


def unbounded_notes(state: State) -> Iterator[str]:
    backings = (of_curve(state, index) for index in range(len(state.design.curves)))
    return _sentences(state, (fault for b in backings for fault in b.faults(state.nodes[0])))


def _sentences(state: State, faults: Iterable[Fault]) -> Iterator[str]:
    """One for the lone units, and one for the unseen groups."""
    design, kind, each = state.design, state.design.units.kind, list(dict.fromkeys(faults))
    result = "claim nothing" if state.adjusted is True else "do not hold"
    if lone := [cells.name(cell) for cells, cell in each if cells.units[cell] == 1]:
        yield (
            f"Only 1 {kind} has {the_first(list(dict.fromkeys(lone)), 'or')}. An effect cannot be "
            f"told from that {kind}'s own level, so the intervals that rest on it {result}."
        )
    if unseen := [_unseen(design, cells, cell) for cells, cell in each if cells.units[cell] > 1]:
        yield (
            f"Data are lacking: {the_first(list(dict.fromkeys(unseen)))}. Estimates that need "
            f"those rows are borrowed from other times, and their intervals {result}."
        )


def _unseen(design: DesignInfo, cells: Cells, cell: int) -> str:
    stark = sorted(stretch for stretch in cells.stretches(cell) if stretch.stark)
    wide = [a for a in stark if not any(a != b and b[0] <= a[0] and a[1] <= b[1] for b in stark)]
    kind, most = design.units.kind, max(stretch.units for stretch in wide)
    who = (f"no {kind}", f"only 1 {kind}", f"only 2 {kind}s")[most]
    who += f" with {cells.name(cell)}" * bool(cells.splits)
    spans = the_first([_span(design, stretch) for stretch in wide], "or")
    return f"{who} {'are' if most > 1 else 'is'} seen for {design.time} {spans}"


def _span(design: DesignInfo, stretch: Stretch) -> str:
    ends = np.array(stretch[:2])
    first, *last = map(design.clock.text, design.wrap(ends[np.isfinite(ends)]))
    if last:
        return f"between {first} and {last[0]}"
    return f"{'after' if np.isinf(stretch.end) else 'before'} {first}"
