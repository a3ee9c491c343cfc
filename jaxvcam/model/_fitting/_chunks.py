"""Work on many rows in bounded memory."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ..._runtime import Engine, direct

_ROWS_AT_ONCE = 1 << 16


def in_chunks(engine: Engine, function: Callable[..., Any], *rows: np.ndarray) -> np.ndarray:
    """`function(*rows)` as one array with the rows along its last axis."""

    def chunk(start: int) -> np.ndarray:
        parts = (values[start : start + _ROWS_AT_ONCE] for values in rows)
        return np.asarray(direct(function, *parts))

    with engine.waiting("Predicting"):
        return np.concatenate(list(map(chunk, range(0, len(rows[0]) or 1, _ROWS_AT_ONCE))), -1)
