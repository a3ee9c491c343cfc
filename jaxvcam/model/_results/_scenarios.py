"""The fitted rows, as they would be if everyone had given values in some columns."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from itertools import product
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from ..._design import Inputs
from ..._terms import Factor
from ...tables import DataError, listing, places_among, suggestion, warn
from .._fitting import State
from .._support import fitted_values, is_flag, uneven_ranges
from ._courses import courses
from ._curves import warn_outside

Scenario = dict[str, Any]  # values by column, or by a name such as "lag(x)"

_MOST_VALUES = 6  # that a number may have, and still get a curve for each
_QUANTILES = (0.1, 0.5, 0.9)
_MOST_SCENARIOS = 200


class Scenarios:
    """A value holds at all of a subject's visits, so within() of it is 0.

    A column that time determines follows the time, unless it is given a value.
    """

    def __init__(self, state: State) -> None:
        self._state, self._design = state, state.design
        self._factors = [*state.design.formula.factors, *state.design.formula.offsets]
        self._start = {state.design.time: state.nodes[0][0]}

    def checked(self, name: str, given: Any) -> Scenario:
        if not isinstance(given, Mapping) or not given:
            raise DataError(f"{name} must be a dict such as {{'group': 'treated'}}, not {given!r}.")
        return {key: self._checked(self._key(key), value) for key, value in given.items()}

    def pair(self, names: Sequence[str], a: Any, b: Any) -> list[Scenario]:
        """Two that differ."""
        first, second = map(self.checked, names, (a, b))
        if first == second:
            raise DataError(
                f"{' and '.join(names)} are both {first}, so there is nothing to compare."
            )
        self._check_apart(first, second)
        return [first, second]

    def crossed(self, by: Any) -> list[Scenario]:
        """Each combination of the values of these columns, or of those that a dict gives."""
        if not isinstance(by, Mapping):
            names = [] if by is None else list(by) if isinstance(by, list | tuple) else [by]
            by = {name: self.usual(name) for name in names}
        each = [list(v) if pd.api.types.is_list_like(v) else [v] for v in by.values()]
        if not 0 < (count := int(np.prod(list(map(len, each))))) <= _MOST_SCENARIOS:
            raise DataError(f"by gives {count:,} groups, and must give 1 to {_MOST_SCENARIOS}.")
        groups = (dict(zip(by, values, strict=True)) for values in product(*each))
        return [self.checked("by", group) if group else {} for group in groups]

    def usual(self, key: str) -> list[Any]:
        """A category's levels, a number's few values, or its 10%, 50% and 90% points."""
        if (levels := self._levels(self._key(key))) is not None:
            return list(levels)
        every = [*self._factors, *(v for factor in self._factors for v in factor.variables)]
        named = [f for f in every if f.name == key] or [f for f in every if key in f.columns]
        if not (named := [f for f in named if f.name == key or "within(" not in f.code]) or (
            named[0].name != key and not named[0].is_variable
        ):
            raise DataError(f"Give the values of {key!r} to use, as in by={{{key!r}: [1, 2]}}.")
        values = np.unique(fitted := self._fitted(named[0]))
        if len(values) > _MOST_VALUES:
            values = np.unique(np.quantile(fitted, _QUANTILES, method="nearest"))
        return (values.astype(int) if (values == np.round(values)).all() else values).tolist()

    def categories(self) -> list[Factor]:
        """The columns that put the rows into groups: categories, and numbers with two values."""
        return [
            factor
            for factor in self._design.formula.bare
            if factor.is_variable
            and not self.is_timed(factor)
            and (factor in self._design.levels or self._is_flag(factor))
        ]

    def members(self, scenario: Scenario) -> np.ndarray | None:
        """The fitted rows that have the values of these categories, if that is what they are."""
        named = {factor.name: factor for factor in self.categories()}
        if not set(scenario) <= set(named):
            return None
        found = np.ones(len(self._state.sample.y), bool)
        for factor in (named[name] for name in scenario):
            found &= self._fitted(factor) == self._values(factor, scenario, {})
        return found

    def uses_time(self) -> bool:
        """Whether the formula reads the time itself."""
        return any(self._design.time in factor.columns for factor in self._factors)

    def trends(self) -> bool:
        """Whether cyclic time has means that differ from one cycle to the next."""
        moving = any(one.period is None for one in courses(self._state).values())
        return self._design.cycle is not None and (self.uses_time() or moving)

    def is_timed(self, factor: Factor) -> bool:
        """Whether it changes with the time that a mean is taken at."""
        timed = {self._design.time, *(variable.name for variable in courses(self._state))}
        return any(variable.name in timed for variable in factor.variables)

    def corners(self) -> np.ndarray:
        """The times at which a column that follows time jumps or bends."""
        return np.concatenate([[], *(one.corners for one in courses(self._state).values())])

    def alike(self, times: np.ndarray, in_groups: bool = False) -> list[np.ndarray]:
        """The places of the times that give the same `rows`, or else the same `settings`."""
        if self.uses_time() and not in_groups:
            return list(np.arange(len(times))[:, None])
        found: dict[tuple[Any, ...], list[int]] = {}
        own = courses(self._state).values()
        for place, time in enumerate(times):
            key = tuple(one.at(time) if one.stepped or in_groups else time for one in own)
            found.setdefault(key, []).append(place)
        return [np.array(places) for places in found.values()]

    def rows(
        self, scenario: Scenario, time: float, nudge: float = 0
    ) -> tuple[Inputs, np.ndarray | None]:
        """The inputs, and the offset. The time is not wrapped, since a trend reads it."""
        design, sample, moment = self._design, self._state.sample, self._moment(time, nudge)
        values = {f: self._values(f, scenario, moment) for f in self._factors}
        changed, rows = {f for f, value in values.items() if value is not None}, len(sample.y)
        terms = [term for term in design.formula.terms if changed & set(term.factors)]
        moved = [design.formula.terms[curve.term] in terms for curve in design.curves]

        def whole(factor: Factor) -> np.ndarray:
            value = values[factor]
            return self._fitted(factor) if value is None else np.broadcast_to(value, rows)

        filled = dict.fromkeys(design.formula.factors, np.zeros(rows))
        filled |= {factor: whole(factor) for term in terms for factor in term.factors}
        _, z, x = design.coded(sample.inputs.time, filled)
        z = np.where(moved[1 : design.plain], z, sample.inputs.z)
        x = np.where(moved[design.plain :], x, sample.inputs.x)
        offsets, offset = design.formula.offsets, sample.extras.offset
        if changed & set(offsets):
            offset = np.sum(list(map(whole, offsets)), axis=0)
            offset += sample.absorbed.at(sample.absorbed.codes) if sample.absorbed else 0
        return Inputs(sample.inputs.time, z, x), offset

    def settings(self, scenario: Scenario, time: float) -> dict[Factor, Any]:
        """The numbers or codes of the factors that it changes."""
        factors = [f for f in self._factors if {*f.columns} - {self._design.time}]
        moment = self._moment(time) | self._start
        values = {f: self._values(f, scenario, moment) for f in factors}
        return {factor: value for factor, value in values.items() if value is not None}

    def warn(self, scenarios: list[Scenario]) -> None:
        """Of values outside those that a curve was fitted on."""
        values = ({f: self._values(f, s, self._start) for f in self._factors} for s in scenarios)
        settings = [{f: value for f, value in own.items() if value is not None} for own in values]
        for note in uneven_ranges(self._state, settings):
            warn(note)
        found = list(map(self._design.along_shapes, settings))
        points = {
            name: np.unique(np.hstack([each.get(name, []) for each in found]))
            for name in self._design.effects
        }
        warn_outside(self._state, points)

    def _check_apart(self, first: Scenario, second: Scenario) -> None:
        centred = [f.name for f in self._factors if f.under("within") & {*first, *second}]
        pairs = ([self._values(f, s, self._start) for s in (first, second)] for f in self._factors)
        if centred and all(np.array_equal(*pair) for pair in pairs):
            raise DataError(
                f"A value that holds at every visit makes {centred[0]} 0, so a and b are alike to "
                f"this model. Give values of {centred[0]!r} itself, or add between() to the model."
            )

    def _key(self, key: Any) -> str:
        names = [n for f in self._factors for v in (*f.variables, f) for n in (*v.columns, v.name)]
        names = [name for name in dict.fromkeys(names) if name != self._design.time]
        if key == self._design.time:
            raise DataError(f"{key!r} is the time. Choose times with at.")
        if not isinstance(key, str) or key not in names:
            hint = suggestion(key, names) if names else "It has none."
            raise DataError(f"{key!r} is not among the model's covariates. {hint}")
        return key

    def _levels(self, key: str) -> tuple[Any, ...] | None:
        for factor, levels in self._design.levels.items():
            if factor.name == key or (factor.is_variable and factor.columns == (key,)):
                return levels
        return None

    def _checked(self, key: str, value: Any) -> Any:
        if isinstance(value, np.generic):  # a time in nanoseconds would become a number
            value = pd.Series([value]).tolist()[0]
        if (levels := self._levels(key)) is not None:
            if not pd.api.types.is_scalar(value) or (place := places_among([value], levels)[0]) < 0:
                raise DataError(f"{key!r} has no level {value!r}. It has {listing(levels)}.")
            return levels[place]
        if not isinstance(value, Real) or not np.isfinite(float(value)):
            raise DataError(f"{key!r} holds numbers, so its value cannot be {value!r}.")
        return value

    def _moment(self, time: float, nudge: float = 0) -> Scenario:
        """Time, and the variables that it determines."""
        ends, size = self._state.nodes[0][[0, -1]], abs(nudge)
        if self._design.cycle is None and ends[0] <= time <= ends[1]:  # sqrt(t) stops at 0
            nudge += np.clip(time, ends[0] + size, ends[1] - size) - time
        found = {self._design.time: time + nudge}
        for variable, course in courses(self._state).items():
            value, levels = course.at(time, nudge), self._design.levels.get(variable)
            found[variable.name] = value if levels is None else levels[int(value)]
        return found

    def _values(self, factor: Factor, scenario: Scenario, moment: Scenario) -> Any:
        """A factor's numbers or codes, or None if they stay as they were fitted."""
        value = self._given(factor, scenario, moment)
        if value is None:
            return None
        if factor in self._design.levels:
            value = places_among(
                np.atleast_1d(np.array(value, object)), self._design.levels[factor]
            )
        if not (value >= 0 if factor in self._design.levels else np.isfinite(value)).all():
            raise DataError(f"{factor.name} has no value that can be used for {scenario}.")
        return value

    def _given(self, factor: Factor, scenario: Scenario, moment: Scenario) -> Any:
        if factor.name in scenario:
            return scenario[factor.name]
        if factor.is_variable:
            if not factor.by_subject or self._design.time in factor.columns:
                return moment.get(factor.name)
            function, argument = factor.call
            if not set(argument.columns) & set(scenario):
                return moment.get(factor.name)
            if not set(argument.columns) <= set(scenario):
                raise DataError(f"To set {factor.name}, give each of {listing(argument.columns)}.")
            return 0.0 if function == "within" else self._given(argument, scenario, moment)
        given = {v: self._given(v, scenario, moment) for v in factor.variables}
        if all(value is None for value in given.values()):
            return None
        known = {v.name: self._fitted(v) if own is None else own for v, own in given.items()}
        return factor.evaluate(lambda name: np.asarray(known[name], float))

    def _is_flag(self, factor: Factor) -> bool:
        values = self._known.get(factor.written())
        return values is not None and is_flag(values)

    def _fitted(self, factor: Factor) -> np.ndarray:
        if (values := self._known.get(factor.written())) is None:
            raise DataError(
                f"This model was saved by a release that did not keep the values of "
                f"{factor.name}. Fit it again."
            )
        return values

    @cached_property
    def _known(self) -> dict[str, np.ndarray]:
        return fitted_values(self._design, self._state.sample)
