"""Counts."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from .._shared import Array, ops
from ._family import LogLink, Wording, divergence


@dataclass(frozen=True)
class Poisson(LogLink):
    """The log link, and a variance in proportion to the mean."""

    name, discrete = "poisson", True

    def variance(self, mean: Array) -> Array:
        return mean

    def deviance(self, y: Array, mean: Array) -> Array:
        return 2 * (divergence(y, mean) - (y - mean))

    def cdf(self, y: Array, mean: Array, trials: Array, dispersion: float) -> Array:
        return ops.gammaincc(y + 1, mean)

    @classmethod
    def impossible(cls, y: np.ndarray) -> tuple[np.ndarray, str]:
        return y < 0, "A count cannot be negative."

    @classmethod
    def warnings(cls, y: np.ndarray) -> Iterator[str]:
        if (y != np.round(y)).any():
            yield (
                "{} is not a whole number in every row. Its mean is fitted all the same, but for "
                "a rate, fit the count with offset(log(exposure)), and for an amount, use 'gamma'."
            )

    @classmethod
    def notes(cls, y: np.ndarray, fitted: np.ndarray, dispersion: float) -> Iterator[str]:
        if cls is Poisson and dispersion > 2:
            yield (
                f"The counts vary {dispersion:.3g} times as much as Poisson ones. The intervals "
                "and tests allow for that. family='negative_binomial' may describe the spread "
                "better."
            )

    @classmethod
    def wording(cls, event: str, offset: bool) -> Wording:
        rate = "rate of {}" if offset else "mean {}"
        return Wording(f"log {rate}", "log rate ratio of {}", rate, "rate ratio")
