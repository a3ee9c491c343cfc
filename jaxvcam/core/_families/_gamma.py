"""Positive amounts."""

from dataclasses import dataclass

import numpy as np

from .._shared import Array, ops, xp
from ._family import LogLink


@dataclass(frozen=True)
class Gamma(LogLink):
    """The log link, and a standard deviation in proportion to the mean."""

    name = "gamma"

    def variance(self, mean: Array) -> Array:
        return mean**2

    def deviance(self, y: Array, mean: Array) -> Array:
        return 2 * (y / mean - 1 - xp.log(xp.maximum(y / mean, xp.finfo(y.dtype).tiny)))

    def cdf(self, y: Array, mean: Array, trials: Array, dispersion: float) -> Array:
        return ops.gammainc(1 / dispersion, y / mean / dispersion)

    @classmethod
    def impossible(cls, y: np.ndarray) -> tuple[np.ndarray, str]:
        return (
            y <= 0,
            "A gamma response is positive. With true zeros, 'poisson' fits the same mean.",
        )
