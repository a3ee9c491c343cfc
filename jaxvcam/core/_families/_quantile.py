"""A quantile of the response, by the pinball loss."""

from dataclasses import dataclass

import numpy as np

from .._shared import Array, ArrayLike, ops, xp
from ._family import Wording
from ._loss import Loss, holding

_SMOOTHED = 5  # experiments/calibration/losses.py varies it


@dataclass(frozen=True)
class Quantile(Loss):
    """The curves lie above the share `p` of the responses.

    The loss's corner is rounded over a `scale` that holds ever fewer of the rows as they grow in
    number. The fit learns it, and `slope`, which is the density there times that scale.
    """

    name, loss, shown = "quantile", "pinball loss", ("p",)
    typical = False

    p: ArrayLike = 0.5
    scale: ArrayLike = 1.0
    slope: ArrayLike = 1.0

    def check(self) -> None:
        if not np.all(np.greater(self.p, 0) & np.less(self.p, 1)):
            raise ValueError(f"p must lie between 0 and 1, not {self.p}")

    def score(self, u: Array) -> Array:
        return ops.expit(3 * u) - (1 - self.p)

    def scale_for(self, residual: Array, share: Array) -> Array:
        tail = xp.minimum(self.p, 1 - self.p)
        rows = tail / (share @ share)
        return holding(residual, share, tail * xp.minimum(_SMOOTHED * rows ** (-1 / 3), 1))

    def deviance(self, y: Array, mean: Array) -> Array:
        return (y - mean) * xp.where(y > mean, self.p, self.p - 1)

    def cdf(self, y: Array, mean: Array, trials: Array, dispersion: float) -> Array:
        """Of the normal with this quantile. `dispersion` is the mean square about it."""
        shift = ops.ndtri(self.p)
        return ops.ndtr(shift + (y - mean) * xp.sqrt((1 + shift**2) / dispersion))

    @classmethod
    def wording(cls, event: str, offset: bool) -> Wording:
        level = "quantile of {}"
        return Wording(level, f"difference in the {level}", level, average=f"average {level}")
