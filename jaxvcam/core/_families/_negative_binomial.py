"""Counts that vary more than Poisson ones."""

from dataclasses import dataclass, replace
from typing import Self

from .._shared import Array, ArrayLike, ops, xp
from ._family import climb, divergence
from ._poisson import Poisson

_SHAPES = (1e-2, 1e4)


@dataclass(frozen=True)
class NegativeBinomial(Poisson):
    """The log link, and the variance μ + μ² / `shape`. It learns the shape."""

    name, compared_as, shown = "negative_binomial", "poisson", ("shape", "dispersion")

    shape: ArrayLike = 3.0

    def variance(self, mean: Array) -> Array:
        return mean + mean**2 / self.shape

    def deviance(self, y: Array, mean: Array) -> Array:
        return 2 * (divergence(y, mean) - divergence(y + self.shape, mean + self.shape))

    def learned(self, y: Array, link: Array, weight: Array) -> Self:
        share, mean = weight / weight.sum(), xp.exp(link)

        def likelihood(shape: Array) -> Array:
            counted = ops.gammaln(y + shape) - ops.gammaln(shape) - y * xp.log(shape)
            return share @ (counted - (y + shape) * xp.log1p(mean / shape))

        return replace(self, shape=climb(likelihood, xp.asarray(self.shape, y.dtype), _SHAPES))

    def cdf(self, y: Array, mean: Array, trials: Array, dispersion: float) -> Array:
        return ops.betainc(self.shape, y + 1, self.shape / (self.shape + mean))
