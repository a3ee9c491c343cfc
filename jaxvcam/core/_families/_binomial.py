"""Yes or no, or a number of events out of known trials."""

import inspect
from dataclasses import dataclass

from .._shared import Array, ops, xp
from ._family import Family, Wording, divergence


@dataclass(frozen=True)
class Binomial(Family):
    """The logit link. y is the share of a row's `trials` that are events."""

    name, link_name, discrete, proportion = "binomial", "logit", True, True

    def link(self, mean: Array) -> Array:
        return xp.log(mean) - xp.log1p(-mean)

    def mean(self, link: Array) -> Array:
        return ops.expit(link)

    def linearised(self, link: Array) -> tuple[Array, Array]:
        return ops.expit(link), ops.expit(link) * ops.expit(-link)

    def variance(self, mean: Array) -> Array:
        return mean * (1 - mean)

    def deviance(self, y: Array, mean: Array) -> Array:
        return 2 * (divergence(y, mean) + divergence(1 - y, 1 - mean))

    def working(self, y: Array, link: Array) -> tuple[Array, Array]:
        if (
            self.link_name != "logit"
            or inspect.unwrap(type(self).variance) is not Binomial.variance
        ):
            return super().working(y, link)
        yes, no = ops.expit(link), ops.expit(-link)  # 1 - yes would round to 0
        return y / yes - (1 - y) / no, yes * no

    def cdf(self, y: Array, mean: Array, trials: Array, dispersion: float) -> Array:
        return xp.where(y < trials, ops.betainc(xp.maximum(trials - y, 1), y + 1, 1 - mean), 1)

    @classmethod
    def wording(cls, event: str, offset: bool) -> Wording:
        starts = ("log odds", "log odds ratio", "chance")
        level, difference, mean = (f"{start} of {{}}{event}" for start in starts)
        return Wording(level, difference, mean, "odds ratio", mean)
