"""The core's flags, and what the data's shape implies, as sentences."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..._audit import spelling_notes
from ...inference import FEW_UNITS
from .._fitting import State, once
from .._support import groups, of_curve, the_first, unbounded_notes, uneven_ranges
from ._doubts import doubts
from ._family_notes import family_notes, family_warnings, few_events
from ._misfit import misfit_notes
from ._outlying import outlying_notes, span

_FEW_IN_A_LEVEL = 10
_DOMINANT = 0.3  # of the rows, in one cluster
_WEAK_SPLIT = 2  # β's size, in standard errors
_MANY_DROPPED, _MOST_NOTES = 0.1, 5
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
    if pairs := [f"{name} is all but a function of {axis}" for name, axis in state.lookalikes]:
        yield (
            f"{the_first(pairs)}, so their curves cannot be told apart. "
            "Predictions stand, but remove one of the two before reading the curves."
        )
    yield from state.estimator.warnings()
    yield from state.unresolved
    yield from _weak_splits(state)


class Notes(NamedTuple):
    """Each kind is said once."""

    doubts: list[str]  # what may make the answer wrong, with the worst first
    information: list[str]


@once
def sorted_notes(state: State) -> Notes:
    dropped = state.sample.dropped > _MANY_DROPPED * state.sample.given
    information = [*list(table_notes(state))[dropped:], *_weak_splits(state)]
    found = sorted(doubts(state), key=lambda doubt: not doubt.urgent)
    grave = [
        *(note for note in urgent_notes(state) if note not in information),
        *(doubt.text for doubt in found if not doubt.allowed_for),
        *misfit_notes(state),
        *unbounded_notes(state),
        *uneven_ranges(state),
        *_few_subjects(state),
        *_unsupported(state),
        *few_events(state),
        *outlying_notes(state),
    ]
    (grave if state.design.family.additive else information).extend(family_notes(state))
    information += [doubt.text for doubt in found if doubt.allowed_for]
    information += filter(None, [*_scales(state), " ".join(state.estimator.notes())])
    grave = _folded(grave, _MOST_NOTES - bool(information))
    return Notes(grave, _folded(information, _MOST_NOTES - len(grave)))


def _folded(notes: list[str], room: int) -> list[str]:
    """The least of them share a paragraph, so that they do not crowd out the worst."""
    return notes if len(notes) <= room else [*notes[: room - 1], " ".join(notes[room - 1 :])]


def all_notes(state: State) -> list[str]:
    return [note for part in sorted_notes(state) for note in part]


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
    """At most one."""
    (unit, labels), kind, sentences = state.sample.units, state.design.units.kind, []
    counts = ((len(np.unique(unit[rows])), name) for name, rows in groups(state))
    total, largest = len(labels), np.bincount(unit).argmax()
    if few := sorted(pair for pair in counts if 1 < pair[0] < min(_FEW_IN_A_LEVEL, total)):
        levels = [
            f"{count}{f' {kind}s' * (not k)} have {name}" for k, (count, name) in enumerate(few)
        ]
        which = "this level to be trusted. Merge it with another"
        which = which if len(few) == 1 else "these levels to be trusted. Merge them"
        sentences.append(
            f"Only {the_first(levels)}: too few for the intervals that involve {which}."
        )
    if state.sample.clusters and (share := np.mean(unit == largest)) > max(_DOMINANT, 3 / total):
        sentences.append(
            f"One cluster, {labels[largest]}, holds {share:.0%} of the rows. "
            "The fit rests on it, and intervals may be too short."
        )
    if total < FEW_UNITS:
        corrected = (
            f" Intervals are corrected for that: at each point, their t has as many degrees of "
            f"freedom as there are {kind}s that matter there."
        )
        rough = " With so few, intervals and p-values may miss their level."
        sentences.append(
            f"Only {total} {kind}s."
            + corrected * bool(state.adjusted)
            + rough * (total < 20 or not state.adjusted)
        )
    if sentences:
        yield " ".join(sentences)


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
    names = [
        name for name, own in zip(state.design.smooth, scale_by, strict=True) if (own != 1).any()
    ]
    if names:
        yield (
            f"α for {the_first(names)} averages near 0, as when an effect changes sign over time. "
            "So it is scaled to a root mean square of 1, and not a mean of 1, and signed to make β "
            "rise."
        )


def _unsupported(state: State) -> Iterator[str]:
    design, found = state.design, []
    for index in design.single:
        flags = state.support.unsupported[index]
        # Where a group is unseen, `unbounded_notes` has named it.
        if flags.any() and (flags := flags & ~of_curve(state, index).lacking(state.nodes[0])).any():
            times = span(state.nodes[0][flags], design.clock)
            found.append(
                (flags.sum(), f"α for {design.curves[index].name} ({design.time} {times})")
            )
    if found:
        worst = [text for _, text in sorted(found, key=lambda pair: -pair[0])]
        yield (
            f"At some times the data say next to nothing about {the_first(worst)}. "
            "There it is borrowed from the other times, and its interval does not hold."
        )
