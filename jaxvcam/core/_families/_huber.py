"""Measurements with outliers, by Huber's loss."""

from dataclasses import dataclass

import numpy as np

from .._shared import Array, ArrayLike, xp
from ._loss import Loss, holding


@dataclass(frozen=True)
class Huber(Loss):
    """Squared error within `threshold` standard deviations, and absolute error beyond.

    The standard deviation is the median absolute residual over 0.6745. The fit learns `scale`, its
    multiple by `threshold`, and `slope`, the share of the rows within that.
    """

    name, loss, compared_as = "huber", "robust squared error", "gaussian"
    shown = ("threshold",)

    threshold: ArrayLike = 1.345
    scale: ArrayLike = 1.0
    slope: ArrayLike = 1.0

    def check(self) -> None:
        if not np.all(np.greater(self.threshold, 0)):
            raise ValueError(f"threshold must be positive, not {self.threshold}")

    def score(self, u: Array) -> Array:
        return xp.clip(u, -1, 1)

    def scale_for(self, residual: Array, share: Array) -> Array:
        return holding(residual, share, 0.5) / 0.6745 * self.threshold

    def deviance(self, y: Array, mean: Array) -> Array:
        within = xp.minimum(size := xp.abs(y - mean), self.scale)
        return within * (2 * size - within)


@dataclass(frozen=True)
class EarlierHuber(Huber):
    """From a start that an outlier can upset."""

    starts_at = None
