"""Population means at new rows, by term and with intervals."""

from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from ... import core, inference
from ..._design import LEFT_OUT, DesignInfo, KnownVisits, absent_visits, joined, or_else
from ...tables import CODES, Reading, as_frame, find, keys, warn
from .. import _options
from .._fitting import State, in_chunks
from .._support import Backing, Fault, of_curve, of_rows, unbounded, warn_unbounded
from ._curves import warn_outside


def new_table(state: State, data: Any, reading: Reading = Reading()) -> pd.DataFrame:
    """A table to predict at. A file is read with the fit's columns in mind."""
    design = state.design
    return as_frame(
        data, replace(reading, wanted=design.input_columns, labels=design.units.columns)
    )


class NewRows:
    """A table to predict at. Results keep its order, with NaN where an input is missing."""

    def __init__(self, state: State, data: Any, history: Any = None) -> None:
        design, table = state.design, new_table(state, data)
        self._state, self._table, self.index = state, table, table.index
        if history is not None and design.by_subject:
            table = _followed_by(design, table, new_table(state, history))
        columns = design.columns(table)
        if design.by_subject:
            _warn_of_absent_visits(state, table, len(self.index))
        columns.drop(np.flatnonzero(columns.complete) >= len(self.index))
        self._values = {factor: design.value(factor, columns) for factor in design.formula.factors}
        self.complete = columns.complete[: len(self.index)]
        self.inputs = design.coded(columns.numbers(design.time), self._values)
        self.offset = or_else(design.offset(columns), 0, len(self.inputs.time))
        self._constants = None
        if (absorbed := state.sample.absorbed) is not None:
            rows = table[columns.complete], columns.numbers(design.time)
            self._constants = absorbed.of_new_rows(design.units, design.time, *rows)
            self.offset = self.offset + or_else(self._constants, 0, 1)
        warn_outside(state, design.along_shapes(self._values) | {design.time: self.inputs.time})

    def subjects(self) -> pd.Series:
        return _subjects(self._state.design, self._table)

    def placed(self, values: np.ndarray) -> np.ndarray:
        """Values at the complete rows, along the last axis, placed among all the rows."""
        result = np.full((*values.shape[:-1], len(self.complete)), np.nan)
        result[..., self.complete] = values
        return result

    def means(self, scale: Any) -> np.ndarray:
        link = self._evaluate(partial(core.predict, self._state.curves)) + self.placed(self.offset)
        return link if _options.scale(scale) == "link" else self._state.mean(link)

    def mean_table(self, level: Any, scale: Any) -> pd.DataFrame:
        """Limits are found on the link's scale, so that they stay in the response's range."""
        state, link = self._state, self.means("link")
        if self._constants is not None:
            warn(
                "These intervals leave out the error of the absorbed constants, so they are too "
                "short. For the mean at their average, leave the absorbed columns out of the table."
            )
        needs = ((0, *need) for need in of_rows(state, self._values, len(self.offset)))
        limits = {name: rows[0] for name, rows in self._limits(level, needs).items()}
        ends = {name: limits[name] + self.placed(self.offset) for name in ("lower", "upper")}
        table = pd.DataFrame({"estimate": link, **limits, **ends}, index=self.index)
        if _options.scale(scale) == "link":
            return table
        means = {name: state.mean(table[name].to_numpy()) for name in ("estimate", *ends)}
        slope = np.where(np.isinf(table["se"]), 1, state.slope(link))
        return table.assign(**means, se=table["se"] * slope)

    def term_table(self, level: Any) -> pd.DataFrame:
        # The curves of an expanded term share its name, and make one term.
        owner, names = pd.factorize(pd.Series(curve.name for curve in self._state.design.curves))
        parts = self._evaluate(partial(core.predict_terms, self._state.curves))
        terms = np.add.reduceat(parts, np.unique(owner, return_index=True)[1])
        used = [slice(None), *(self.inputs.z.T != 0), *(self.inputs.x.T != LEFT_OUT)]
        needs = ((owner[k], rows, of_curve(self._state, k)) for k, rows in enumerate(used))
        limits = self._limits(level, needs, tuple(owner.tolist()))
        columns = {"estimate": terms, **{name: rows[:-1] for name, rows in limits.items()}}
        known = {"offset": self.offset - or_else(self._constants, 0, 1)}
        known = known if self._state.design.formula.offsets else {}
        known |= {} if self._constants is None else {"absorbed": self._constants}
        for name, values in known.items():
            names, offset = names.append(pd.Index([name])), self.placed(values)
            columns = {k: np.vstack([v, offset * (k != "se")]) for k, v in columns.items()}
        row, term = np.tile(np.arange(len(self.index)), len(names)), names.repeat(len(self.index))
        return pd.DataFrame({"row": row, "term": term} | {k: v.ravel() for k, v in columns.items()})

    def _limits(
        self, level: Any, needs: Iterable[tuple[int, Any, Backing]], terms: tuple[int, ...] = ()
    ) -> dict[str, np.ndarray]:
        """For each term and then the mean. A need names one of those, and some of the rows."""
        state, time, level = self._state, self.inputs.time, _options.probability("level", level)
        freedom = np.full((len(set(terms)) + 1, len(time)), np.inf)
        lacking = np.zeros(freedom.shape, bool)
        faults: list[Fault] = []
        for place, rows, backing in needs:
            freedom[place, rows] = np.minimum(freedom[place, rows], backing.freedom)
            lacking[place, rows] |= (found := backing.lacking(time[rows]))
            if found.any():
                faults += backing.faults(time[rows])
        warn_unbounded(state, faults)

        def limits(freedom: np.ndarray, *inputs: Any) -> inference.MeanIntervals:
            options: Any = {"terms": terms, "adjust": state.adjusted, "freedom": freedom.T}
            return inference.mean_intervals(state.jackknife, *inputs, level=level, **options)

        parts = in_chunks(state.engine, limits, freedom.T, *self.inputs)
        columns = dict(zip(inference.MeanIntervals._fields, parts, strict=True))
        return {name: self.placed(v) for name, v in unbounded(state, columns, lacking).items()}

    def _evaluate(self, function: Callable[..., Any]) -> np.ndarray:
        """`function(time, z, x)` at every row of the table, along the last axis."""
        return self.placed(in_chunks(self._state.engine, function, *self.inputs))


def _subjects(design: DesignInfo, table: pd.DataFrame) -> pd.Series:
    return joined([find(table, name) for name in design.units.subject])


def _followed_by(design: DesignInfo, table: pd.DataFrame, history: pd.DataFrame) -> pd.DataFrame:
    """The table, then the other visits that lag() and the like may read."""

    def visits(rows: pd.DataFrame) -> pd.MultiIndex:
        return pd.MultiIndex.from_arrays([keys(_subjects(design, rows)), find(rows, design.time)])

    # A visit that is in both counts once, unless only the history has its response.
    if not design.formula.lags_response:
        history = history[~visits(history).isin(visits(table))]
    whole = pd.concat([table, history], ignore_index=True)
    whole.attrs = {CODES: table.attrs.get(CODES, {})}
    return whole


def _warn_of_absent_visits(state: State, table: pd.DataFrame, predicted: int) -> None:
    design, sample, known = state.design, state.sample, state.design.visits
    if known is None and design.cycle is None:  # an older saved model kept only the fitted rows
        order, counts = np.argsort(sample.subject), np.bincount(sample.subject)
        known = KnownVisits(keys(sample.labels), counts, sample.inputs.time[order])
    if known is not None and (message := absent_visits(design, known, table, predicted)):
        warn(message)
