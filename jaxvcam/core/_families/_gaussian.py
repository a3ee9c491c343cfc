"""Measurements, fitted by least squares."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from .._shared import Array, xp
from ._family import Family

_LONG_TAIL, _HIGHEST_SCORE = 1.5, 200  # a skewness, and a total that few questionnaires pass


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
        """Of whole numbers from 0 up that vary as counts do.

        A questionnaire's score can pile up at 0 and spread out as it rises too, but it has a
        ceiling. So a count must also have a long tail, a large range or Poisson's own variance.
        """
        if not cls.least_squares or y.min() < 0 or y.max() <= 1 or (y != np.round(y)).any():
            return
        squares, high = (y - fitted) ** 2, fitted > np.median(fitted)
        growth = squares[high].mean() / (squares[~high].mean() or np.inf) if high.any() else 1
        skew = np.mean((y - y.mean()) ** 3) / y.std() ** 3
        poisson = 0.8 < squares.mean() / y.mean() < 1.3 and np.mean((y - fitted) ** 3) > 0
        tailed = skew > _LONG_TAIL and (growth > 1.5 or np.mean(y == 0) > 0.02)
        no_ceiling = np.mean(y == y.max()) < max(0.005, 2.5 / len(y))
        if no_ceiling and (poisson or tailed or (growth > 2 and y.max() > _HIGHEST_SCORE)):
            yield (
                "{} looks like a count. If it is one, use family='poisson' or "
                "'negative_binomial', or if it is out of a known number, 'binomial' with trials."
            )
