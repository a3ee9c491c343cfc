"""Population means at new rows, by term and with intervals."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from .. import core, inference
from ..tables._columns import Columns
from ..tables._design import Inputs, input_columns
from ..tables._files import as_frame
from . import _options
from ._curves import warn_outside
from ._state import State, fetch

# Rows go through in chunks of one of these sizes, so that new tables reuse compiled code.
_SMALL_CHUNK, _LARGE_CHUNK = 1 << 11, 1 << 16


class NewRows:
    """A table to predict at. Results keep its order, with NaN where an input is missing."""

    def __init__(self, state: State, data: Any) -> None:
        design, table = state.design, as_frame(data)
        columns = Columns(table, input_columns(design.formula, design.time))
        self._state, self._index, self._complete = state, table.index, columns.complete
        self._inputs = design.inputs(columns)
        warn_outside(state, dict(zip(design.axes, self._inputs.axes(), strict=True)))

    def means(self) -> np.ndarray:
        return self._evaluate(partial(core.predict, self._state.curves))

    def mean_table(self, level: Any) -> pd.DataFrame:
        columns = {"estimate": self.means(), **self._limits(level, -1)}
        return pd.DataFrame(columns, index=self._index)

    def term_table(self, level: Any) -> pd.DataFrame:
        names = [curve.name for curve in self._state.design.curves]
        terms = self._evaluate(partial(core.predict_terms, self._state.curves))
        columns = {"estimate": terms, **self._limits(level, slice(-1))}
        return pd.DataFrame(
            {
                "row": np.tile(np.arange(len(self._index)), len(names)),
                "term": np.repeat(names, len(self._index)),
                **{name: values.ravel() for name, values in columns.items()},
            }
        )

    def _limits(self, level: Any, terms: int | slice) -> dict[str, np.ndarray]:
        level = _options.probability("level", level)
        limits = self._evaluate(
            partial(inference.mean_intervals, self._state.jackknife, level=level)
        )
        return dict(zip(inference.MeanIntervals._fields, limits[:, terms], strict=True))

    def _evaluate(self, function: Callable[..., Any]) -> np.ndarray:
        """`function(time, z, x)` at every row of the table, along the last axis."""
        rows = len(self._inputs.time)
        size = _SMALL_CHUNK if rows < _LARGE_CHUNK else _LARGE_CHUNK
        starts = range(0, max(rows, 1), size)
        parts = [np.asarray(fetch(function, *_chunk(self._inputs, s, size))) for s in starts]
        result = np.full((*parts[0].shape[:-1], len(self._complete)), np.nan)
        result[..., self._complete] = np.concatenate(parts, axis=-1)[..., :rows]
        return result


def _chunk(inputs: Inputs, start: int, size: int) -> list[np.ndarray]:
    parts = [values[start : start + size] for values in inputs]
    return [np.concatenate([part, np.zeros((size - len(part), *part.shape[1:]))]) for part in parts]
