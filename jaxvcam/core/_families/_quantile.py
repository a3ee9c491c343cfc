"""A quantile of the response, by the pinball loss."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from .._shared import Array, ArrayLike, ops, xp
from ._family import Wording
from ._loss import Loss, holding

_SMOOTHED = 7.5  # experiments/calibration/losses.py varies it
_SHARP = 2  # times narrower: the step that the rows below the fit are counted by


@dataclass(frozen=True)
class Quantile(Loss):
    """The curves lie above the share `p` of the responses.

    The loss's corner is rounded over a `scale` that holds ever fewer of the rows as they grow in
    number. The fit learns it, and `slope`, which is the density there times that scale. It also
    learns `lift`, which takes off most of the bias of that rounding, as far as the rows share it,
    and that of fitting the rows, whose average `leverage` it is told.
    """

    name, loss, shown = "quantile", "pinball loss", ("p",)
    typical = False

    p: ArrayLike = 0.5
    scale: ArrayLike = 1.0
    slope: ArrayLike = 1.0
    lift: ArrayLike = 0.0
    leverage: ArrayLike = 0.0

    def check(self) -> None:
        if not np.all(np.greater(self.p, 0) & np.less(self.p, 1)):
            raise ValueError(f"p must lie between 0 and 1, not {self.p}")

    def score(self, u: Array) -> Array:
        return ops.expit(3 * u) - (1 - self.p) - self.lift

    def scale_for(self, residual: Array, share: Array) -> Array:
        tail = xp.minimum(self.p, 1 - self.p)
        rows = tail / (share @ share)
        wanted = _SMOOTHED * tail * xp.minimum(rows ** (-1 / 3), 0.2)
        return holding(residual, share, xp.minimum(wanted, 0.75))

    @property
    def window(self) -> ArrayLike | None:
        return self.scale

    @property
    def starts_at(self) -> ArrayLike | None:
        return self.p

    def leveraged(self, leverage: Array) -> Self:
        return replace(self, leverage=leverage)

    def learned(self, y: Array, link: Array, weight: Array) -> Self:
        """The equations then hold when the share p of left-out rows would fall below the fit."""
        left_out = y + self.leverage * self.working(y, link)[0]
        found = super().learned(left_out, link, weight)
        rounded = ops.expit(3 * (y - link) / found.scale)
        sharp = ops.expit(3 * _SHARP * (left_out - link) / found.scale)
        return replace(found, lift=weight @ (rounded - sharp) / weight.sum())

    def deviance(self, y: Array, mean: Array) -> Array:
        return (y - mean) * xp.where(y > mean, self.p, self.p - 1)

    def cdf(self, y: Array, mean: Array, trials: Array, dispersion: float) -> Array:
        """Of the normal with this quantile. `dispersion` is the mean square about it."""
        shift = ops.ndtri(self.p)
        return ops.ndtr(shift + (y - mean) * xp.sqrt((1 + shift**2) / dispersion))

    @classmethod
    def wording(cls, event: str, offset: bool) -> Wording:
        level = "{p} quantile of {}"
        return Wording(level, f"difference in the {level}", level, average=f"average {level}")


@dataclass(frozen=True)
class EarlierQuantile(Quantile):
    """As the models saved in formats up to 7 were fitted: less rounded, and with no `lift`."""

    window = starts_at = None

    def scale_for(self, residual: Array, share: Array) -> Array:
        tail = xp.minimum(self.p, 1 - self.p)
        rows = tail / (share @ share)
        return holding(residual, share, tail * xp.minimum(5 * rows ** (-1 / 3), 1))

    def learned(self, y: Array, link: Array, weight: Array) -> Self:
        return Loss.learned(self, y, link, weight)
