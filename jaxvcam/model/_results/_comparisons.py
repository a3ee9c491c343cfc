"""The groups that the summary and the report compare."""

from collections.abc import Mapping
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd

from ... import report
from ...tables import DataError
from .._checks import scarce_levels
from .._fitting import State
from .._options import Bands
from ._groups import Groups
from ._population import Population
from ._questions import Question, average
from ._scenarios import Scenario, Scenarios
from ._visits import visits

_ALL_PAIRS, _MOST_LEVELS, _MOST_CATEGORIES = 4, 8, 6


def comparisons(
    state: State, bands: Bands = Bands(), compare: Any = None
) -> list[report.Comparison]:
    """For each column that is compared, its groups' means and their differences."""
    bands = Bands(bands.level, seed=bands.seed)
    if (key := ("comparisons", bands, repr(compare))) not in state.kept:
        population, found = Population(state), []
        for name, values in _chosen(state, population.scenarios, compare).items():
            try:
                found.append(_comparison(population, name, values, bands))
            except (
                DataError
            ):  # an older saved model may lack the covariates that it is crossed with
                if compare is not None:
                    raise
        state.kept[key] = found
    return state.kept[key]


def _chosen(state: State, scenarios: Scenarios, compare: Any) -> Mapping[Any, Any]:
    """By default, the categories whose effect may change with time, or else the first term's."""
    if isinstance(compare, Mapping):
        return compare
    if isinstance(compare, str | list | tuple):
        return dict.fromkeys([compare] if isinstance(compare, str) else map(str, compare))
    if compare is not None:
        raise DataError(
            f"compare must be a column, a list of them or a dict of their values, not {compare!r}. "
            "For none, pass []."
        )
    terms, categories = state.design.formula.terms[1:], scenarios.categories()
    timed = [t for t in terms if not t.constant or any(map(scenarios.is_timed, t.factors))]
    for some in (timed, terms[:1]):
        if found := [f.name for f in categories if any(f in term.factors for term in some)]:
            return dict.fromkeys(found[:_MOST_CATEGORIES])
    return {}


def _comparison(population: Population, name: str, values: Any, bands: Bands) -> report.Comparison:
    scenarios, question = population.scenarios, Question(population.nodes)
    given = values is not None
    values = values if given else scenarios.usual(name)
    if not pd.api.types.is_list_like(values) or len(values := list(dict.fromkeys(values))) < 2:
        raise DataError(f"compare needs two or more values of {name!r}, not {values!r}.")
    each = scenarios.crossed({name: values[:_MOST_LEVELS]})
    pairs = list(combinations(each, 2))[: None if len(each) <= _ALL_PAIRS else len(each) - 1]
    groups, whole = (
        Groups(population, question, bands._replace(simultaneous=s)) for s in (False, True)
    )
    if given:
        scenarios.warn(each)
    means = report.Means([(one, groups.means(one)) for one in each], bands.level, False)
    contrasts = [
        report.Contrast(
            a,
            b,
            whole.contrast(scenarios.pair("ab", a, b), "response"),
            "response",
            bands.level,
            True,
        )
        for b, a in pairs
    ]
    doubts = list(scarce_levels(population.state, name))
    return report.Comparison(means, contrasts, len(values) - len(each), doubts)


def by_visit(state: State, compared: list[report.Comparison], bands: Bands) -> list[report.ByVisit]:
    """A table for each pair, or else for the population. The last row is the average."""
    population, found, subject = Population(state), visits(state), state.sample.subject
    questions = (Question(found.times), average(population, *found.times[[0, -1]]))
    each = [Groups(population, question, Bands(bands.level)) for question in questions]

    def seen(group: Scenario) -> np.ndarray | None:
        if (rows := population.scenarios.members(group)) is None:
            return None
        return np.append(found.seen(subject, rows), len(np.unique(subject[rows])))

    def table(groups: list[Scenario]) -> report.ByVisit:
        lines = [(one, pd.concat([g.means(one) for g in each])) for one in groups]
        apart = pd.concat([g.contrast(groups, "response") for g in each]) if groups[1:] else None
        counts = [seen(one) for one in groups]
        return report.ByVisit(found.times, found.exact, lines, counts, seen({}), apart, bands.level)

    pairs = [[one.first, one.second] for own in compared for one in own.contrasts]
    try:
        return list(map(table, pairs or [[{}]]))
    except DataError:  # as in `comparisons`
        return []
