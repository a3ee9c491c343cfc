"""Groups' means and differences, as words and as panels."""

import ast
from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from .._design import DesignInfo
from ._panels import CENTRE, time_scale
from ._records import Change, Comparison, Contrast, Lines, Means, Outline, Twin
from ._wording import brief

_MOST_STRETCHES = 3
_LOGS = {"log": 1, "log1p": 1, "log2": np.log(2), "log10": np.log(10)}
_MOSTLY = 0.75  # of the times, for a sentence not to say which of them both groups cover


def log_unit(design: DesignInfo) -> float:
    """The natural log of the base, if the response is written as a log, or else 0."""
    tree = ast.parse(design.formula.response.code, mode="eval").body
    while isinstance(tree, ast.Call) and isinstance(tree.func, ast.Name):
        if tree.func.id != "I":
            return _LOGS.get(tree.func.id, 0) * design.family.additive
        tree = tree.args[0]
    return 0


def _shown(value: Any, digits: int) -> str:
    return f"{value:.{digits}g}" if type(value) is float else str(value)


def _digits(groups: Iterable[Mapping[str, Any]]) -> int:
    """Enough to tell the groups' numbers apart."""
    values = {value for group in groups for value in group.values() if type(value) is float}
    return next(n for n in range(4, 18) if len({_shown(v, n) for v in values}) == len(values))


def group_name(group: Mapping[str, Any], label: Mapping[str, str] = {}, digits: int = 4) -> str:
    return ", ".join(f"{label.get(name, name)} = {_shown(v, digits)}" for name, v in group.items())


def _names(pair: Sequence[Mapping[str, Any]], label: Mapping[str, str]) -> list[str]:
    return [group_name(group, label, _digits(pair)) for group in pair]


def value_names(groups: Sequence[Mapping[str, Any]]) -> list[str]:
    """Without the columns' names."""
    digits = _digits(groups)
    return [", ".join(_shown(value, digits) for value in group.values()) for group in groups]


def pair_name(pair: Sequence[Mapping[str, Any]], label: Mapping[str, str], sign: str = "−") -> str:
    if len(pair[0]) == 1 and set(pair[0]) == set(pair[1]):
        (name,) = pair[0]
        return f"{label.get(name, name)}: " + f" {sign} ".join(value_names(pair))
    return f" {sign} ".join(_names(pair, label))


def stretches(table: pd.DataFrame, null: float = 0) -> list[tuple[float, float, bool]]:
    """Where both groups are seen and the band excludes `null`, and whether it lies above."""
    side = 1 * (table["lower"].to_numpy() > null) - (table["upper"].to_numpy() < null)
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
    first, second = _names(contrast[:2], {})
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
    one_cycle = design.cycle is not None and np.ptp(at) < 1.001 * design.cycle.period
    if one_cycle and (own[0][0], own[-1][1]) == (at[0], at[-1]):
        start, end = own.pop()[0], own.pop(0)[1]  # one stretch, across the cycle's end
        own.insert(0, (at[0] if start == at[-1] else start, end))
    spans = [f"from {moment(a)} to {moment(b)}" if a != b else f"at {moment(a)}" for a, b in own]
    if len(spans) > _MOST_STRETCHES + 1:
        spans[_MOST_STRETCHES:] = [f"in {len(spans) - _MOST_STRETCHES} later stretches"]
    return f"for {design.time} " + " and ".join(filter(None, [", ".join(spans[:-1]), spans[-1]]))


def _changed(fit: Outline, label: dict[str, str], unit: str, change: Change) -> str:
    design = fit.design
    if change.derivative:
        step = f"unit of {label[design.time]}" if design.clock.kind == "numbers" else "day"
        return f"{unit}: change per {step}"
    if change.since is None:
        return unit
    return f"{unit}: change since {design.clock.text(change.since)}"


def _times(fit: Outline, table: pd.DataFrame) -> np.ndarray:
    """Those of the rows, wrapped unless the table runs over several cycles."""
    cycle = fit.design.cycle
    several = cycle is not None and np.ptp(table["at"].to_numpy()) > 1.001 * cycle.period
    return fit.sample.unwrapped(fit.design.time) if several else fit.sample.inputs.time


def means_panel(fit: Outline, label: dict[str, str], means: Means) -> Lines:
    names = [label.get(name, name) for name in means.lines[0][0]]
    groups, tables = zip(*means.lines, strict=True)
    lines = dict(zip(value_names(groups), tables, strict=True))
    mean = fit.design.wording.average.format(label[fit.design.formula.response.name])
    title = f"By {' and '.join(names)}" if names else "The population"
    unit = _changed(fit, label, mean, means.change)
    return Lines(
        title, time_scale(fit, label), unit, lines, _times(fit, means.lines[0][1]), None, None
    )


def contrast_panel(fit: Outline, label: dict[str, str], contrast: Contrast) -> Lines:
    words, response = fit.design.wording, label[fit.design.formula.response.name]
    logs = contrast.scale == "link" and words.ratio
    unit = words.difference if logs else f"difference in {words.average}"
    if contrast.null:
        unit = "ratio of geometric means" if log_unit(fit.design) else f"ratio of {words.average}"
        unit += (
            f" of {p:g} quantiles" if (p := fit.design.quantile) and log_unit(fit.design) else ""
        )
    sign = "/" if contrast.null else "−"
    title = pair_name(contrast[:2], label, sign)
    if contrast.versus:
        title = f"({title}) {sign} ({pair_name(contrast.versus, label, sign)})"
    return Lines(
        title=title,
        across=time_scale(fit, label),
        y_label=_changed(fit, label, unit.format(response), contrast.change),
        lines={"": contrast.table},
        data=_times(fit, contrast.table),
        marked=[(start, end) for start, end, _ in stretches(contrast.table, contrast.null)],
        twin=Twin(words.ratio, "log") if logs and not contrast.change.derivative else None,
        null=contrast.null,
    )


def group_legend(result: Means | Contrast) -> str:
    kind = "simultaneous, holding at all times at once" if result.simultaneous else "pointwise"
    marks = f" Orange: where it excludes {result.null}." if isinstance(result, Contrast) else ""
    tables = [result.table] if isinstance(result, Contrast) else [t for _, t in result.lines]
    none = " No band: too few data." * (not all(t["covered"].all() for t in tables))
    return f"Band{'s' * (not marks)}: {100 * result.level:g}% {kind}. {CENTRE}{marks}{none}"
