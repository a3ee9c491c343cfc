"""Measurements, fitted by least squares."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from .._shared import Array, xp
from ._family import Family


@dataclass(frozen=True)
class Gaussian(Family):
    """The identity link, and a variance that ignores the mean."""

    name, link_name, loss = "gaussian", "identity", "squared error"
    reach, least_squares = float("inf"), True

    def link(self, mean: Array) -> Array:
        return mean

    def mean(self, link: Array) -> Array:
        return link

    def variance(self, mean: Array) -> Array:
        return xp.ones_like(mean)

    def deviance(self, y: Array, mean: Array) -> Array:
        return (y - mean) ** 2

    @classmethod
    def notes(cls, y: np.ndarray, fitted: np.ndarray, dispersion: float) -> Iterator[str]:
        """Of whole numbers from 0 up that pile up at 0, or whose variance follows their mean."""
        if not cls.least_squares or y.min() < 0 or y.max() <= 1 or (y != np.round(y)).any():
            return
        squares, high = (y - fitted) ** 2, fitted > np.median(fitted)
        grows = high.any() and squares[high].mean() > 1.5 * squares[~high].mean()
        skewed = np.mean((y - fitted) ** 3) > 0
        if np.mean(y == 0) > 0.02 or grows or (skewed and 0.8 < squares.mean() / y.mean() < 1.3):
            yield (
                "{} looks like a count. If it is one, use family='poisson' or "
                "'negative_binomial', or if it is out of a known number, 'binomial' with trials."
            )
