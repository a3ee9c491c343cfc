"""Groups' means and differences, as words and as panels."""

from collections.abc import Iterator, Mapping
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from ..formula import Design
from ._panels import time_scale
from ._records import Comparison, Contrast, Lines, Means, Outline, Twin
from ._wording import brief, wording

_MOST_STRETCHES = 3


def group_name(group: Mapping[str, Any], label: Mapping[str, str] | None = None) -> str:
    def one(name: str, value: Any) -> str:
        return (
            f"{(label or {}).get(name, name)} = {f'{value:.4g}' if type(value) is float else value}"
        )

    return ", ".join(one(*pair) for pair in group.items()) or "all"


def stretches(table: pd.DataFrame) -> list[tuple[float, float, bool]]:
    """Where a band excludes 0: the first and last time, and whether it lies above."""
    side = 1 * (table["lower"].to_numpy() > 0) - (table["upper"].to_numpy() < 0)
    runs = np.split(np.arange(len(side)), 1 + np.flatnonzero(np.diff(side)))
    at = table["at"].to_numpy()
    return [(at[run[0]], at[run[-1]], side[run[0]] > 0) for run in runs if side[run[0]]]


def in_words(design: Design, comparisons: list[Comparison]) -> Iterator[str]:
    for comparison in comparisons:
        yield from (_sentence(design, contrast) for contrast in comparison.contrasts)
        if comparison.left_out:
            (name,) = comparison.means.lines[0][0]
            yield f"For the other {comparison.left_out} levels of {name}, use contrast()."


def _sentence(design: Design, contrast: Contrast) -> str:
    found, at = stretches(contrast.table), contrast.table["at"].to_numpy()
    first, second = group_name(contrast.first), group_name(contrast.second)
    mean = wording(design).mean.format(design.formula.response.name)
    if not found:
        return f"At no time is the {mean} clearly different between {first} and {second}."
    moment = partial(brief, design, np.ptp(at))

    def when(above: bool) -> str:
        own = [(start, end) for start, end, side in found if side == above]
        if own == [(at[0], at[-1])]:
            return "at all times"
        spans = [
            f"from {moment(a)} to {moment(b)}" if a != b else f"at {moment(a)}" for a, b in own
        ]
        if len(spans) > _MOST_STRETCHES + 1:
            spans[_MOST_STRETCHES:] = [f"in {len(spans) - _MOST_STRETCHES} later stretches"]
        return f"for {design.time} " + " and ".join(
            filter(None, [", ".join(spans[:-1]), spans[-1]])
        )

    sides = dict.fromkeys(side for _, _, side in found)
    parts = [f"{'higher' if side else 'lower'} {when(side)}" for side in sides]
    return f"With {first} rather than {second}, the {mean} is {'; and '.join(parts)}."


def means_panel(fit: Outline, label: dict[str, str], means: Means) -> Lines:
    names = [label.get(name, name) for name in means.lines[0][0]]
    lines = {
        ", ".join(f"{v:.4g}" if type(v) is float else str(v) for v in group.values()): table
        for group, table in means.lines
    }
    mean = wording(fit.design).mean.format(label[fit.design.formula.response.name])
    title = f"By {' and '.join(names)}" if names else "The population"
    return Lines(title, time_scale(fit, label), mean, lines, fit.sample.inputs.time, None, None)


def contrast_panel(fit: Outline, label: dict[str, str], contrast: Contrast) -> Lines:
    words, response = wording(fit.design), label[fit.design.formula.response.name]
    ratio = contrast.scale == "link" and words.ratio
    unit = words.difference if ratio else f"difference in {words.mean}"
    first, second = (group_name(group, label) for group in contrast[:2])
    if len(contrast.first) == 1 and set(contrast.first) == set(contrast.second):
        start = group_name(dict.fromkeys(contrast.first, ""), label)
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
    return f"Band{'s' * (not marks)}: {100 * result.level:g}% {kind}.{marks}"
