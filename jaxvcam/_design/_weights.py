"""What each row has besides its inputs, and how much it counts for that.

A sampling weight is the number of rows that a row stands for. docs/analysts/weights.md has more.
"""

from typing import NamedTuple

import numpy as np

from ._columns import Columns

# The share of a subject's weight that would have to move to make it even, past which the weights
# are taken to stand in full for missed visits. experiments/tuning/weights.py varies it.
_UNEVEN = 0.02
_LARGEST = 1e30  # and its inverse: past these, sums of powers may overflow or vanish


class Extras(NamedTuple):
    """What only some models have for each row, named as `core.pack` takes it."""

    offset: np.ndarray | None = None
    trials: np.ndarray | None = None
    weights: np.ndarray | None = None

    def only(self, rows: np.ndarray) -> "Extras":
        return Extras(*(None if values is None else values[rows] for values in self))

    def represented(self, rows: int) -> np.ndarray:
        """How many observations each row stands for."""
        return or_else(self.trials, 1, rows) * or_else(self.weights, 1, rows)


def read_weights(name: str, columns: Columns) -> np.ndarray:
    """Their unit means nothing, so one that the arithmetic cannot bear is changed."""
    weights = columns.numbers(name)
    columns.refuse(name, weights, weights < 0, "A weight cannot be negative.")
    if (largest := weights.max()) > _LARGEST or 0 < largest < 1 / _LARGEST:
        return weights / largest
    return weights


def or_else(values: np.ndarray | None, default: float, rows: int) -> np.ndarray:
    return np.full(rows, float(default)) if values is None else values


def unevenness(weights: np.ndarray | None, subject: np.ndarray) -> float:
    """From 0, for weights of whole subjects, smoothly to 1, for weights of single visits."""
    if weights is None:
        return 0.0
    mean = (np.bincount(subject, weights) / np.bincount(subject))[subject]
    return float(min(np.abs(weights / mean - 1).mean() / 2 / _UNEVEN, 1) ** 2)
