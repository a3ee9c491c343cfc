"""Groups' means and differences, as words and as panels."""

from collections.abc import Iterable, Iterator, Mapping
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from .._design import DesignInfo
from ._panels import time_scale
from ._records import Comparison, Contrast, Lines, Means, Outline, Twin
from ._wording import brief

_MOST_STRETCHES = 3
_MOSTLY = 0.75  # of the times, for a sentence not to say which of them both groups cover


def _shown(value: Any, digits: int) -> str:
    return f"{value:.{digits}g}" if type(value) is float else str(value)


def _digits(groups: Iterable[Mapping[str, Any]]) -> int:
    """Enough to tell the groups' numbers apart."""
    values = {value for group in groups for value in group.values() if type(value) is float}
    return next(n for n in range(4, 18) if len({_shown(v, n) for v in values}) == len(values))


def group_name(group: Mapping[str, Any], label: Mapping[str, str] = {}, digits: int = 4) -> str:
    return ", ".join(f"{label.get(name, name)} = {_shown(v, digits)}" for name, v in group.items())


def _names(contrast: Contrast, label: Mapping[str, str]) -> list[str]:
    return [group_name(group, label, _digits(contrast[:2])) for group in contrast[:2]]


def stretches(table: pd.DataFrame) -> list[tuple[float, float, bool]]:
    """Where both groups are seen and the band excludes 0, and whether it lies above."""
    side = 1 * (table["lower"].to_numpy() > 0) - (table["upper"].to_numpy() < 0)
    return _runs(table["at"].to_numpy(), side * table["covered"].to_numpy())


def _runs(at: np.ndarray, side: np.ndarray) -> list[tuple[float, float, bool]]:
    """The first and last time of each run of 1 or of -1, and which it is."""
    runs = np.split(np.arange(len(side)), 1 + np.flatnonzero(np.diff(side)))
    return [(at[run[0]], at[run[-1]], side[run[0]] > 0) for run in runs if side[run[0]]]


def in_words(design: DesignInfo, comparisons: list[Comparison]) -> Iterator[str]:
    for comparison in comparisons:
        yield from (_sentence(design, contrast) for contrast in comparison.contrasts)
        yield from comparison.doubts
        if comparison.left_out:
            (name,) = comparison.means.lines[0][0]
            yield f"For the other {comparison.left_out} levels of {name}, use contrast()."


def _sentence(design: DesignInfo, contrast: Contrast) -> str:
    at, covered = (contrast.table[name].to_numpy() for name in ("at", "covered"))
    first, second = _names(contrast, {})
    mean = design.wording.average.format(design.formula.response.name)
    if not covered.any():
        return f"The data cannot compare {first} with {second} at any time."
    limit = f" The data compare them only {_when(design, at, _runs(at, 1 * covered))}."
    limit *= bool(covered.mean() < _MOSTLY or np.isinf(contrast.table["se"]).any())
    if not (found := stretches(contrast.table)):
        return f"At no time is the {mean} clearly different between {first} and {second}.{limit}"
    sides = {side: [run for run in found if run[2] == side] for _, _, side in found}
    parts = [f"{'higher' if s else 'lower'} {_when(design, at, own)}" for s, own in sides.items()]
    return f"With {first} rather than {second}, the {mean} is {'; and '.join(parts)}.{limit}"


def _when(design: DesignInfo, at: np.ndarray, runs: list[tuple[float, float, bool]]) -> str:
    own, moment = [run[:2] for run in runs], partial(brief, design, np.ptp(at))
    if own == [(at[0], at[-1])]:
        return "at all times"
    if design.cycle is not None and (own[0][0], own[-1][1]) == (at[0], at[-1]):
        start, end = own.pop()[0], own.pop(0)[1]  # one stretch, across the cycle's end
        own.insert(0, (at[0] if start == at[-1] else start, end))
    spans = [f"from {moment(a)} to {moment(b)}" if a != b else f"at {moment(a)}" for a, b in own]
    if len(spans) > _MOST_STRETCHES + 1:
        spans[_MOST_STRETCHES:] = [f"in {len(spans) - _MOST_STRETCHES} later stretches"]
    return f"for {design.time} " + " and ".join(filter(None, [", ".join(spans[:-1]), spans[-1]]))


def means_panel(fit: Outline, label: dict[str, str], means: Means) -> Lines:
    names = [label.get(name, name) for name in means.lines[0][0]]
    digits = _digits(group for group, _ in means.lines)
    lines = {
        ", ".join(_shown(value, digits) for value in group.values()): table
        for group, table in means.lines
    }
    mean = fit.design.wording.average.format(label[fit.design.formula.response.name])
    title = f"By {' and '.join(names)}" if names else "The population"
    return Lines(title, time_scale(fit, label), mean, lines, fit.sample.inputs.time, None, None)


def contrast_panel(fit: Outline, label: dict[str, str], contrast: Contrast) -> Lines:
    words, response = fit.design.wording, label[fit.design.formula.response.name]
    ratio = contrast.scale == "link" and words.ratio
    unit = words.difference if ratio else f"difference in {fit.design.wording.average}"
    first, second = _names(contrast, label)
    if len(contrast.first) == 1 and set(contrast.first) == set(contrast.second):
        (name,) = contrast.first
        start = f"{label.get(name, name)} = "
        first, second = first.replace(" = ", ": ", 1), second.removeprefix(start)
    return Lines(
        title=f"{first} − {second}",
        across=time_scale(fit, label),
        y_label=unit.format(response),
        lines={"": contrast.table},
        data=fit.sample.inputs.time,
        marked=[(start, end) for start, end, _ in stretches(contrast.table)],
        twin=Twin(words.ratio, "log") if ratio else None,
    )


def group_legend(result: Means | Contrast) -> str:
    kind = "simultaneous, holding at all times at once" if result.simultaneous else "pointwise"
    marks = " Orange: where it excludes 0." * isinstance(result, Contrast)
    tables = [result.table] if isinstance(result, Contrast) else [t for _, t in result.lines]
    none = " No band: too few data." * (not all(t["covered"].all() for t in tables))
    return f"Band{'s' * (not marks)}: {100 * result.level:g}% {kind}.{marks}{none}"
