"""Each group's mean over time, and differences and ratios of them."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from ... import core, report
from ..._runtime import direct
from ...tables import DataError, warn
from .. import _options
from .._fitting import State
from .._options import Bands
from .._support import warn_unbounded
from ._fits import Fits, columns, on_link, spread, total
from ._population import Population
from ._questions import Question, asked
from ._scenarios import Scenario

VALUES = ("estimate", "lower", "upper", "corrected")  # the columns that are on the result's scale
_RELEASED = ("at", "estimate", "se", "lower", "upper")
_SIGNS = (1, -1, -1, 1)  # (a - b) - (c - d)
_LOG = core.Poisson  # for its link


class Groups:
    """One question, for any scenarios. A table's `covered` says where it may claim something."""

    def __init__(self, population: Population, question: Question, bands: Bands) -> None:
        self._population, self._state, self._question = population, population.state, question
        self.bands = bands._replace(simultaneous=bands.simultaneous and not question.over)

    def means(self, scenario: Scenario) -> pd.DataFrame:
        """Limits are found on the link's scale, so that they stay in the response's range."""
        question = self._question
        if question.is_change:
            return self._table(question, [scenario], "response").drop(columns="p_value")
        table = self._table(question._replace(area=False), [scenario], "link")
        table = off_link(self._state, table.drop(columns="p_value"))
        return table.assign(**table[["se", *VALUES]] * question.length)

    def contrast(self, scenarios: Sequence[Scenario], scale: str) -> pd.DataFrame:
        """Of two scenarios, or of two pairs."""
        question = self._question
        table = self._table(
            question._replace(area=question.area and scale != "ratio"), scenarios, scale
        )
        if scale == "ratio":
            with np.errstate(over="ignore"):
                ratios = table.assign(**np.exp(table[list(VALUES)]))  # type: ignore[arg-type]
            return ratios.assign(se=_scaled(table["se"], ratios["corrected"]))
        if scale == "link" or question.derivative or not self._state.design.family.proportion:
            return table
        most = len(scenarios) / 2 * (1 + question.is_change) * question.length
        return table.assign(**table[["lower", "upper"]].clip(-most, most))

    def warn(self, *estimates: Sequence[Scenario]) -> None:
        """Of the groups that are lacking, for means of one scenario or contrasts of several."""
        grounds = (self._population.grounds(each, self._question.times) for each in estimates)
        warn_unbounded(self._state, (fault for one in grounds for fault in one.faults))

    def _table(self, question: Question, scenarios: Sequence[Scenario], scale: str) -> pd.DataFrame:
        state, population, bands = self._state, self._population, self.bands
        grounds = population.grounds(scenarios, question.times)
        fits, near_zero = self._answer(question, scenarios, scale)
        self._check_ratio(question, scenarios, near_zero)
        se, pointwise = spread(state, fits, bands._replace(simultaneous=False), grounds.freedom)
        quantile = self._band(question, scenarios, scale) if bands.simultaneous else pointwise
        quantile = np.where(quantile > 0, quantile, pointwise)
        lacking = (question.by_row(grounds.lacking) & (state.adjusted is True)) | near_zero
        found = columns(fits, np.where(lacking, np.inf, se), bands.level, pointwise, quantile)
        places: Any = {"at": question.at}
        if question.over:
            places = {"start": question.over[:1], "end": question.over[1:]}
        covered = ~question.by_row(grounds.unclaimed) & ~near_zero
        return pd.DataFrame(places | found | {"covered": covered})

    def _band(self, question: Question, scenarios: Sequence[Scenario], scale: str) -> np.ndarray:
        """Its quantile at the times asked for. It holds over all of time, whichever they are."""
        state, whole = self._state, question._replace(at=self._population.nodes)
        grounds = self._population.grounds(scenarios, whole.times)
        fits, near_zero = self._answer(whole, scenarios, scale)
        lacking = whole.by_row(grounds.lacking) | near_zero
        se, quantile = spread(state, fits, self.bands, grounds.freedom, lacking)
        if not se.any():
            return np.zeros(len(question.at))
        at = state.design.wrap(question.at) if self._population.cyclic else question.at
        return np.interp(at, whole.at[se > 0], quantile[se > 0])

    def _answer(
        self, question: Question, scenarios: Sequence[Scenario], scale: str
    ) -> tuple[Fits, np.ndarray]:
        """A ratio is given as its log, and flagged where one of its means may be 0 or less."""
        state, additive = self._state, self._state.design.family.additive
        parts = [
            (sign * multiple, fits)
            for sign, scenario in zip(_SIGNS, scenarios, strict=False)
            for multiple, fits in question.parts(self._population, scenario)
        ]
        near_zero = np.zeros(parts[0][1].shape[1], bool)
        if scale == "response" or (scale == "link" and additive):
            return total(parts), near_zero
        if scale == "link":
            return total([(m, on_link(state, fits)) for m, fits in parts], 1), near_zero
        if unit := report.log_unit(state.design):
            return unit * total(parts), near_zero
        for _, fits in parts * additive:
            se, quantile = spread(state, fits, self.bands._replace(simultaneous=False), np.inf)
            near_zero |= (fits[0] <= 0) | (fits[1] <= quantile * se)
        if additive:
            parts = [(m, np.where(fits[:2].min(0) > 0, fits, 1)) for m, fits in parts]
        return total([(m, on_link(state, fits, direct(_LOG))) for m, fits in parts], 1), near_zero

    def _check_ratio(self, question: Question, scenarios: Sequence[Scenario], doubts: Any) -> None:
        if not doubts.any():
            return
        name = self._state.design.formula.response.name
        for scenario in scenarios:
            if any(fits[:2].min() <= 0 for _, fits in question.parts(self._population, scenario)):
                raise DataError(
                    f"A ratio needs means above 0, and that of {name} under {scenario} is not, at "
                    "some of these times. Choose other times, or leave out scale='ratio'."
                )
        warn(
            f"A mean of {name} may be 0, so the ratio has no bounds in {doubts.sum():,} of "
            f"{len(doubts):,} rows. For the difference, leave out scale='ratio'."
        )


def off_link(state: State, table: pd.DataFrame) -> pd.DataFrame:
    """Means and their limits, from the link's scale to the response's."""
    se = _scaled(table["se"], state.slope(table["corrected"].to_numpy()))
    return table.assign(**{name: state.mean(table[name].to_numpy()) for name in VALUES}, se=se)


def _scaled(se: Any, slope: Any) -> np.ndarray:
    return np.asarray(se * np.where(np.isinf(se), 1, slope))


def means_of(state: State, by: Any, bands: Bands, **when: Any) -> report.Means:
    """`when` holds the options of `asked`."""
    population = Population(state)
    question = asked(population, **when, derivative=bands.derivative)
    groups = Groups(population, question, bands)
    population.scenarios.warn(each := population.scenarios.crossed(by))
    groups.warn(*zip(each))
    if state.design.units.time_absorbed and 0 in state.design.constant:
        warn("With const(1), means are averaged over the absorbed times. Remove it to follow them.")
    lines = [(one, groups.means(one)) for one in each]
    _warn_if_fixed(question, pd.concat([table for _, table in lines]), "response", False)
    change = report.Change(question.since, question.derivative)
    return report.Means(lines, bands.level, groups.bands.simultaneous, change)


def contrast_of(
    state: State, pair: tuple[Any, Any], versus: Any, scale: Any, bands: Bands, **when: Any
) -> report.Contrast:
    population = Population(state)
    question = asked(population, **when, derivative=bands.derivative)
    _check_scale(state, question, scale)
    each = population.scenarios.pair("ab", *pair)
    if versus is not None:
        if not isinstance(versus, tuple | list) or len(versus) != 2:
            raise DataError(f"versus must be two dicts, (c, d), like a and b, not {versus!r}.")
        each += population.scenarios.pair(["versus[0]", "versus[1]"], *versus)
        if each[:2] == each[2:]:
            raise DataError("versus is the same pair as a and b, so there is nothing to compare.")
    groups = Groups(population, question, bands)
    population.scenarios.warn(each)
    groups.warn(each)
    table = groups.contrast(each, scale)
    _warn_if_fixed(question, table, scale, versus is not None)
    how = (scale, bands.level, groups.bands.simultaneous)
    change = report.Change(question.since, question.derivative)
    return report.Contrast(each[0], each[1], table, *how, change, each[2:])


def _check_scale(state: State, question: Question, scale: Any) -> None:
    _options.one_of("scale", scale, ("response", "link", "ratio"))
    if scale == "ratio" and question.derivative:
        raise DataError(
            "scale='ratio' does not go with derivative=1. For a ratio's change use since=, and "
            "for a ratio of slopes use derive()."
        )
    # The areas of two means have the ratio of their averages. No other scale has such a rule.
    logged = report.log_unit(state.design) or question.since is not None
    other = logged if scale == "ratio" else scale == "link" and not state.design.family.additive
    if question.area and other:
        raise DataError(
            f"An area has no meaning here on scale={scale!r}. Leave out area=True, to compare the "
            "averages over that time."
        )


def _warn_if_fixed(question: Question, table: pd.DataFrame, scale: str, crossed: bool) -> None:
    """A result that the formula rules out would pass for evidence that there is none."""
    null, trivial = int(scale == "ratio"), bool((question.at == question.since).all())
    fixed = (table["se"] == 0).all() and (table["estimate"] == null).all()
    if fixed and not trivial and (crossed or question.is_change):
        remedies = ["add the columns' interaction"] * crossed
        remedies += ["take the term out of const()"] * question.is_change
        warn(
            f"The formula makes this exactly {null}, whatever the data say. To estimate it, "
            f"{', or '.join(remedies)}."
        )


def means_table(state: State, lines: list[tuple[Scenario, pd.DataFrame]]) -> pd.DataFrame:
    """The groups' values, then their tables. A covariate keeps its name from a later column."""
    if clash := set(lines[0][0]) & set(_RELEASED):
        raise DataError(
            f"The result has a column {clash.pop()!r} of its own. Rename the covariate."
        )
    parts = []
    for group, table in lines:
        own = {f"{k}_" if k in group else k: v for k, v in shown(state, table).items()}
        parts.append(pd.DataFrame({k: [v] * len(table) for k, v in group.items()} | own))
    return pd.concat(parts, ignore_index=True)


def shown(state: State, table: pd.DataFrame) -> pd.DataFrame:
    """With times on the user's scale."""
    times = {k: state.design.clock.show(table[k]) for k in ("at", "start", "end") if k in table}
    return table.drop(columns="covered").assign(**times)
