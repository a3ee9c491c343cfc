"""What each panel of a plot shows, and its labels."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from .._design import own_rows, unit_for
from ..tables import keys
from ._records import (
    AnyPanel,
    Checks,
    Drawn,
    Effect,
    HeatMap,
    Outline,
    Panel,
    Scale,
    Slices,
    Twin,
    Widths,
)
from ._wording import brief, references

_NEAR = 0.1  # of time's range
_TAIL = 0.02  # of those rows, at each end of a slice
_WEAK = "too weak to split"
CENTRE = "Dotted: a band's centre, the estimate less its smoothing bias."


def time_scale(fit: Outline, label: dict[str, str]) -> Scale:
    clock, name = fit.design.clock, label[fit.design.time]
    if clock.origin is not None:
        since_1970 = (clock.origin.to_datetime64() - np.datetime64(0, "s")) / np.timedelta64(1, "D")
        return Scale(name, offset=float(since_1970), dates=True, zone=clock.origin.tz)
    if clock.kind == "numbers":
        return Scale(name)
    unit, per_day = unit_for(np.abs(fit.nodes[0]).max())
    return Scale(f"{name} ({unit})", factor=per_day)


def band_name(drawn: Drawn) -> str:
    if not drawn.interval:
        return "none, since no jackknife was given"
    kind = "simultaneous" if drawn.simultaneous else "pointwise"
    return f"{100 * drawn.level:g}% {kind} {drawn.interval.replace('_', ' ')}"


def checks(
    fit: Outline,
    label: dict[str, str],
    fitted: np.ndarray,
    influence: pd.DataFrame,
    unit: str,
    errors: np.ndarray,
) -> Checks:
    return Checks(
        time=fit.sample.inputs.time,
        fitted=fitted,
        errors=errors,
        influence=influence.assign(label=keys(influence[fit.design.units.kind])),
        units=f"{fit.design.units.kind}s",
        scale=time_scale(fit, label),
        response=label[fit.design.formula.response.name],
        unit=unit,
        calibration=None if fit.design.family.additive else _calibration(fit, fitted),
        quantile=fit.design.quantile,
    )


def _calibration(fit: Outline, fitted: np.ndarray) -> pd.DataFrame:
    """Means in equal groups of rows, by their fit. Errors allow for a unit's rows being alike."""
    sample, weight = fit.sample, fit.sample.extras.represented(len(fitted))
    edges = np.quantile(fitted, np.linspace(0, 1, int(np.clip(len(fitted) / 40, 2, 10)) + 1))
    group = np.unique(np.searchsorted(edges[1:-1], fitted), return_inverse=True)[1]
    share = weight / np.bincount(group, weight)[group]
    expected, observed = (np.bincount(group, share * values) for values in (fitted, sample.y))
    left = share * (sample.y - fitted - (observed - expected)[group])
    sums = np.bincount(sample.units[0] * len(observed) + group, left)
    squares = np.bincount(np.arange(len(sums)) % len(observed), sums**2)
    return pd.DataFrame({"fitted": expected, "observed": observed, "se": np.sqrt(squares)})


def curve_panels(
    fit: Outline, label: dict[str, str], drawn: Drawn, shown: set[str] | None = None
) -> list[list[AnyPanel]]:
    """The panels of each term, which belong side by side. `shown` names the curves to keep."""
    design, values = fit.design, fit.sample.inputs.axes()
    curves, weak, slope = drawn.curves, drawn.weak, drawn.derivative
    words, observed = design.wording, label[design.formula.response.name]
    response, first = words.level.format(observed), references(design)

    def twin(name: str, kind: str) -> Twin | None:
        if not words.ratio or slope or (kind == "alpha" and name in design.smooth):
            return None
        if name == "Intercept":
            return Twin(words.mean.format(observed), design.family.link_name)
        return Twin(words.ratio, "log")

    def panel(name: str, kind: str, axis: int, unit: str, unsupported: Any) -> Panel:
        along = label[design.term_of(name).factors[0].name if axis else design.time]
        step = f"unit of {along}" if design.clocks[axis].kind == "numbers" else "day"
        nodes, first = np.unique(fit.nodes[axis], return_index=True)
        flagged = (fit.isolated[axis] | unsupported)[first]
        title = f"{'α' if kind == 'alpha' else 'β'}{'′' * slope}: {label[name]}"
        starts, ends = fit.gaps[axis].T[..., None]
        bridges = ((nodes[1:] > starts) & (nodes[:-1] < ends)).any(0)
        curve = curves[(curves["term"] == name) & (curves["kind"] == kind)]
        covered = curve["covered"].to_numpy()
        empty = fit.isolated[axis][first] | ((nodes > starts) & (nodes < ends)).any(0)
        flagged |= ~covered
        return Panel(
            title=title,
            across=Scale(along) if axis else time_scale(fit, label),
            y_label=f"change in {unit} per {step}" if slope else unit,
            curve=curve,
            data=values[axis] if axis else values[0][own_rows(design, fit.sample.inputs, name)],
            reference=0 if slope or axis else _level_of_no_effect(name, design.smooth),
            doubtful=flagged[1:] | flagged[:-1] | bridges | (name in weak),
            unseen=~covered & ~empty & covered.any(),
            remark=_WEAK if name in weak else "",
            twin=twin(name, kind),
        )

    def unit(index: int, name: str) -> str:
        if index >= design.plain:
            return "multiplier of β"
        if not index:
            return response
        factors = design.formula.terms[design.curves[index].term].factors
        numeric = any(factor not in design.levels for factor in factors)
        per_unit = f"{response} per unit of {label[name]}"
        others = [str(first[factor.name]) for factor in factors if factor.name in first]
        against = f", against {' and '.join(others)}" * bool(others)
        return (per_unit if numeric else words.difference.format(observed)) + against

    def alone(index: int) -> list[AnyPanel]:
        name, place, _ = design.curves[index]
        pictures = {
            "alpha": lambda: panel(name, "alpha", 0, unit(index, name), fit.unsupported[index]),
            "beta": lambda: panel(name, "beta", 1 + index - design.plain, effect, False),
        }
        return [pictures[picture]() for picture in design.formula.terms[place].pictures]

    effect = f"effect on {response}"
    whole = {k for name in drawn.effects for k in design.effects[name]}
    shown = shown or {curve.name for curve in design.curves}
    groups = [alone(k) for k in design.single if k not in whole and design.curves[k].name in shown]
    for name, found in drawn.effects.items():
        if shown & {design.curves[k].name for k in design.effects[name]}:
            groups.append(_effect_panels(fit, label, name, found, name in weak))
    widths = []
    if drawn.widths is not None:
        widths = bandwidth_panels(fit, label, drawn.widths[drawn.widths["term"].isin(shown)])
    return sorted(groups, key=len) + widths


def bandwidth_panels(
    fit: Outline, label: dict[str, str], table: pd.DataFrame
) -> list[list[AnyPanel]]:
    """One for all the α, and one for each β."""
    groups: list[list[AnyPanel]] = []
    if len(alpha := table[table["kind"] == "alpha"]):
        lines = {label[str(name)]: own for name, own in alpha.groupby("term", sort=False)}
        unit = label[fit.design.time] if fit.design.clock.kind == "numbers" else "days"
        groups.append(
            [Widths("Bandwidth of each α", time_scale(fit, label), f"half-width, in {unit}", lines)]
        )
    for name in table["term"][table["kind"] == "beta"].unique():
        lines = {label[name]: table[(table["kind"] == "beta") & (table["term"] == name)]}
        groups.append(
            [
                Widths(
                    f"Bandwidth of β: {label[name]}",
                    Scale(label[name]),
                    f"half-width, in {label[name]}",
                    lines,
                )
            ]
        )
    return groups


def _effect_panels(
    fit: Outline, label: dict[str, str], key: str, effect: Effect, weak: bool
) -> list[AnyPanel]:
    """Slices and a heat map. Neither is drawn where no rows are near."""
    design, x, name = fit.design, effect.slices["x"].unique(), label[key]
    term, inputs = design.term_of(key), fit.sample.inputs
    times = inputs.time[own_rows(design, inputs, key)]
    moment, words = partial(brief, design, np.ptp(fit.nodes[0])), design.wording
    along = label[term.factors[0].name]
    unit = f"effect on {words.level.format(label[design.formula.response.name])}"
    lines = {}
    for time in effect.slices["time"].unique():
        line = effect.slices[effect.slices["time"] == time]
        text = moment(time) if moment(time) not in lines else design.clock.text(time)
        lines[text] = line[_has_rows(times, effect.values, time, x, _TAIL)]
    title, twin = f"{'α·β' if weak else 'Slices'}: {name}", Twin(words.ratio, "log")
    rest = (label[design.time], effect.values, _WEAK * weak, twin if words.ratio else None)
    near = [_has_rows(times, effect.values, time, x) for time in effect.time]
    places = (effect.time, x, np.where(near, effect.whole, np.nan))
    pictures: dict[str, AnyPanel] = {
        "slices": Slices(title, along, unit, lines, *rest),
        "heat map": HeatMap(f"Surface: {name}", time_scale(fit, label), along, unit, *places),
    }
    return [pictures[picture] for picture in (["slices"] if weak else term.pictures)]


def _level_of_no_effect(name: str, smooth: list[str]) -> float | None:
    """For an α. For the multiplier of a β it is the level of no change."""
    return None if name == "Intercept" else int(name in smooth)


def _has_rows(
    times: np.ndarray, values: np.ndarray, time: Any, x: np.ndarray, tail: float = 0
) -> np.ndarray:
    """For each x, whether it is within the range of the rows at about that time, less its tails."""
    near, slack = values[np.abs(times - time) <= _NEAR * np.ptp(times)], 1e-9 * np.ptp(x)
    if not len(near):
        return np.zeros(len(x), bool)
    low, high = np.quantile(near, [tail, 1 - tail], method="nearest")
    return (low - slack <= x) & (x <= high + slack)
