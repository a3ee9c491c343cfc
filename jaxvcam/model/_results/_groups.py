"""Each group's mean over time, the difference between two, and when it excludes 0."""

from collections.abc import Mapping
from copy import copy
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd

from ... import core, inference, report
from ..._runtime import direct
from ...tables import DataError
from .. import _options
from .._checks import scarce_levels
from .._fitting import State, once
from .._options import Bands
from .._support import Backing, of_means, unbounded, warn_unbounded
from ._curves import jackknife_limits, warn_outside
from ._scenarios import Scenario, Scenarios

_COLUMNS = ("at", "estimate", "se", "lower", "upper")
_ALL_PAIRS, _MOST_LEVELS, _MOST_CATEGORIES = 4, 8, 6  # in the summary and the report


class Groups:
    """Curves at the given times, and at those that a simultaneous band is to hold at."""

    def __init__(self, state: State, at: Any, bands: Bands) -> None:
        design, self.scenarios = state.design, Scenarios(state)
        at = at if at is None or isinstance(at, Mapping) else {design.time: at}
        given = _options.points(at or {}, design, [design.time])
        if not all(map(len, given.values())):
            raise DataError("at needs at least one time.")
        warn_outside(state, given)
        self._state, self._bands, self._nodes = state, bands, design.clock.rounded(state.nodes[0])
        self.at = given.get(design.time, self._nodes)
        self._times = np.r_[self._nodes, self.at] if given else self._nodes
        self._found: dict[str, inference.MeanCurve] = {}

    def with_bands(self, bands: Bands) -> "Groups":
        """It shares the means that have been found."""
        other = copy(self)
        other._bands = bands
        return other

    def means(self, scenario: Scenario) -> pd.DataFrame:
        """Limits are found on the link's scale, so that they stay in the response's range."""
        state = self._state
        on_link = direct(inference.on_link, self._mean(scenario), state.estimator.family)
        table = self._table(on_link, self._backing(scenario))
        link = on_link.jack.centre.alpha[0]
        ends = {name: state.mean(table[name].to_numpy()) for name in ("estimate", "lower", "upper")}
        slope = np.where(np.isinf(table["se"]), 1, state.slope(link[-len(table) :]))
        return table.assign(**ends, se=table["se"] * slope)

    def contrast(self, first: Scenario, second: Scenario, scale: str) -> pd.DataFrame:
        means = [self._mean(first), self._mean(second)]
        if scale == "link":
            means = [direct(inference.on_link, m, self._state.estimator.family) for m in means]
        table = self._table(direct(inference.contrast, *means), self._backing(first, second))
        if scale == "link" or not self._state.design.family.proportion:
            return table
        return table.assign(**table[["lower", "upper"]].clip(-1, 1))

    def warn(self, *estimates: tuple[Scenario, ...]) -> None:
        """Of the groups that are lacking, for means of one scenario or contrasts of two."""
        faults = (fault for each in estimates for fault in self._backing(*each).faults(self.at))
        warn_unbounded(self._state, faults)

    def _backing(self, *scenarios: Scenario) -> Backing:
        return of_means(self._state, *map(self.scenarios.settings, scenarios))

    def _mean(self, scenario: Scenario) -> inference.MeanCurve:
        if (key := repr(scenario)) not in self._found:
            with self._state.engine.waiting("Averaging over the subjects"):
                if self.scenarios.uses_time():
                    parts = [self._at(scenario, np.array([time])) for time in self._times]
                    self._found[key] = _joined(parts)
                else:
                    self._found[key] = self._at(scenario, self._times)
        return self._found[key]

    def _at(self, scenario: Scenario, times: np.ndarray) -> inference.MeanCurve:
        state, sample = self._state, self._state.sample
        inputs, offset = self.scenarios.rows(scenario, times[0])
        slots, count = state.problem.by_unit[1][sample.units[0]], len(state.jackknife.present)
        rows = (inputs.time, sample.y, inputs.z, inputs.x, slots, state.problem.weight, count)
        data, fit = direct(core.Data, *rows, offset=offset), (state.curves, state.jackknife)
        times = state.design.wrap(times)
        return direct(inference.marginal_means, *fit, data, times, state.estimator.family)

    def _table(self, curve: inference.MeanCurve, backing: Backing) -> pd.DataFrame:
        """The last column, `covered`, says where words and figures may claim something."""
        state, bands, count = self._state, self._bands, len(self._nodes)
        freedom = backing.freedom
        limits = jackknife_limits(state, curve.jack, bands._replace(simultaneous=False), freedom)
        se, lower, upper = (np.asarray(part.alpha[0]) for part in limits)
        if bands.simultaneous:  # over all of time, whichever times were asked for
            at_nodes, lacking = _only(curve.jack, slice(count)), backing.lacking(self._nodes)
            whole = jackknife_limits(state, at_nodes, bands, freedom, lacking)
            with np.errstate(all="ignore"):
                widths = np.nan_to_num((whole.upper.alpha - whole.lower.alpha) / whole.se.alpha)
            half = se * np.interp(state.design.wrap(self._times), self._nodes, widths[0]) / 2
            lower, upper = (curve.jack.centre.alpha[0] + side * half for side in (-1, 1))
        columns = (self._times, curve.estimate, se, lower, upper)
        table = {k: v[-len(self.at) :] for k, v in zip(_COLUMNS, columns, strict=True)}
        table |= unbounded(state, table, backing.lacking(self.at))
        return pd.DataFrame(table | {"covered": ~backing.lacking(self.at, stark=False)})


def means_of(state: State, by: Any, at: Any, bands: Bands) -> report.Means:
    groups = Groups(state, at, bands)
    groups.scenarios.warn(each := groups.scenarios.crossed(by))
    groups.warn(*zip(each))
    return report.Means([(one, groups.means(one)) for one in each], bands.level, bands.simultaneous)


def means_table(state: State, means: report.Means) -> pd.DataFrame:
    if clash := set(means.lines[0][0]) & set(_COLUMNS):
        raise DataError(
            f"The result has a column {clash.pop()!r} of its own. Rename the covariate."
        )
    parts = [
        pd.DataFrame({k: [v] * len(t) for k, v in one.items()} | dict(shown(state, t)))
        for one, t in means.lines
    ]
    return pd.concat(parts, ignore_index=True)


def contrast_of(state: State, a: Any, b: Any, at: Any, scale: Any, bands: Bands) -> report.Contrast:
    groups, scale = Groups(state, at, bands), _options.scale(scale)
    first, second = groups.scenarios.checked("a", a), groups.scenarios.checked("b", b)
    if first == second:
        raise DataError(f"a and b are both {first}, so there is nothing to compare.")
    groups.scenarios.check_apart(first, second)
    groups.scenarios.warn([first, second])
    groups.warn((first, second))
    table = groups.contrast(first, second, scale)
    return report.Contrast(first, second, table, scale, bands.level, bands.simultaneous)


def shown(state: State, table: pd.DataFrame) -> pd.DataFrame:
    return table[list(_COLUMNS)].assign(at=state.design.clock.show(table["at"]))


@once
def comparisons(state: State, level: float = 0.95, seed: int = 0) -> list[report.Comparison]:
    """For each category, its groups' means and their differences."""
    groups, found = Groups(state, None, bands := Bands(level, seed=seed)), []
    for name in groups.scenarios.categories()[:_MOST_CATEGORIES]:
        try:
            each = groups.scenarios.crossed(name)[:_MOST_LEVELS]
            lines = [(one, groups.means(one)) for one in each]
        except DataError:  # an older saved model may lack the covariates that it is crossed with
            continue
        pairs = list(combinations(each, 2))[: None if len(each) <= _ALL_PAIRS else len(each) - 1]
        whole = groups.with_bands(bands._replace(simultaneous=True))
        contrasts = [
            report.Contrast(a, b, whole.contrast(a, b, "response"), "response", bands.level, True)
            for b, a in pairs
        ]
        left = len(groups.scenarios.usual(name)) - len(each)
        means = report.Means(lines, bands.level, False)
        found.append(report.Comparison(means, contrasts, left, list(scarce_levels(state, name))))
    return found


def _only(jack: inference.Jackknife, times: slice) -> inference.Jackknife:
    centre, replicates = (core.Curves(*(v[..., times] for v in fit)) for fit in jack[:2])
    return inference.Jackknife(centre, replicates, jack.present)


def _joined(parts: list[inference.MeanCurve]) -> inference.MeanCurve:
    def join(fits: Any) -> core.Curves:
        return core.Curves(*(np.concatenate(v, -1) for v in zip(*fits, strict=True)))  # type: ignore[arg-type]

    centre, replicates = (join(part.jack[k] for part in parts) for k in (0, 1))
    estimate: Any = np.concatenate([part.estimate for part in parts])
    return inference.MeanCurve(
        estimate, inference.Jackknife(centre, replicates, parts[0].jack.present)
    )
