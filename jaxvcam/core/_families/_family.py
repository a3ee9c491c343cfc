"""All that the package asks of a family: its sums, then its checks and its words."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import ClassVar, NamedTuple, Self

import numpy as np

from .._shared import Array, Record, divide, ops, register, xp

_CLIMBS, _PROBE = 3, 0.2  # Newton steps on a parameter's log, and their differences' width


class Wording(NamedTuple):
    """`{}` stands for the response."""

    level: str  # what the terms add up to
    difference: str  # between two levels
    mean: str = "mean {}"  # that the level gives
    ratio: str = ""  # the exponential of a difference, if that means something
    average: str = "mean {}"  # over the rows, with any offset


@dataclass(frozen=True)
class Family(Record):
    """A link, a variance and a deviance. For your own, write the first four methods in a subclass.

    A subclass is a pytree. Make it a frozen dataclass, and its fields are the leaves.

    Attributes:
        discrete: the variance is known but for a factor near 1. The working noise is then the same
            at all times, and cannot vanish where there are no events.
        reach: the farthest that one step may move the point of linearisation, on the link's scale.
    """

    discrete: ClassVar[bool] = False
    reach: ClassVar[float] = 2

    # These and the class methods are for `jaxvcam.fit`, and are no part of the interface.
    name: ClassVar[str] = "custom"
    link_name: ClassVar[str] = "custom"
    additive: ClassVar[bool] = False  # the link is the identity
    least_squares: ClassVar[bool] = False  # the rows are a linear model as they stand
    proportion: ClassVar[bool] = False  # y is yes or no, or a share of trials
    shown: ClassVar[tuple[str, ...]] = ("dispersion",)  # the parameters that users see
    loss: ClassVar[str] = "deviance"
    compared_as: ClassVar[str | None] = None  # the family whose deviance `compare` takes instead

    def __init_subclass__(cls) -> None:
        register(cls)
        if "mean" in vars(cls) and "link_name" not in vars(cls):
            cls.link_name = Family.link_name
        cls.additive = cls.link_name == "identity"
        cls.least_squares = vars(cls).get("least_squares", False)

    def link(self, mean: Array) -> Array:
        raise NotImplementedError

    def mean(self, link: Array) -> Array:
        raise NotImplementedError

    def variance(self, mean: Array) -> Array:
        """Of one trial, up to a factor."""
        raise NotImplementedError

    def deviance(self, y: Array, mean: Array) -> Array:
        """Of one trial."""
        raise NotImplementedError

    def linearised(self, link: Array) -> tuple[Array, Array]:
        """The mean μ, and its derivative μ'."""
        return ops.jvp(self.mean, (link,), (xp.ones_like(link),))

    def working(self, y: Array, link: Array) -> tuple[Array, Array]:
        """The residual on the link's scale, (y - μ) / μ', and its weight, μ'² / variance(μ)."""
        mean, slope = self.linearised(link)
        return divide(y - mean, slope), divide(slope**2, self.variance(mean))

    def start(self, y: Array, offset: Array, share: Array) -> Array:
        """Each row's first link: halfway from y to the mean of all, in which it has this share."""
        level = self.link((share * y).sum())
        link = level + offset - (share * offset).sum()
        link = link + level - self.link((share * self.mean(link)).sum())
        return self.link((y + self.mean(link)) / 2)

    def learned(self, y: Array, link: Array, weight: Array) -> Self:
        """The family with its parameters moved towards those that suit these rows."""
        return self

    def cdf(self, y: Array, mean: Array, trials: Array, dispersion: float) -> Array:
        """The chance that a row's total over its trials is at most y. By default it is normal."""
        return ops.ndtr((y - trials * mean) / xp.sqrt(trials * dispersion * self.variance(mean)))

    @classmethod
    def impossible(cls, y: np.ndarray) -> tuple[np.ndarray, str]:
        """The responses that the family cannot give, and the rule that they break."""
        return np.zeros(len(y), bool), ""

    @classmethod
    def warnings(cls, y: np.ndarray) -> Iterator[str]:
        """Signs that the family is wrong for a response, which `{}` stands for."""
        if cls.additive and ((y == 0) | (y == 1)).all():
            yield (
                f"{{}} is 0 or 1, and family={cls.name!r} can give chances outside that range. "
                "Use family='binomial'."
            )

    @classmethod
    def notes(cls, y: np.ndarray, fitted: np.ndarray, dispersion: float) -> Iterator[str]:
        """The same, for what can wait for the summary."""
        return iter(())

    @classmethod
    def wording(cls, event: str, offset: bool) -> Wording:
        """`event` follows the response's name where that has labels."""
        level = "{}" if cls.additive else f"{cls.link_name} of mean {{}}"
        return Wording(level, f"difference in {level}")


@dataclass(frozen=True)
class LogLink(Family):
    link_name = "log"

    def link(self, mean: Array) -> Array:
        return xp.log(mean)

    def mean(self, link: Array) -> Array:
        return xp.exp(link)

    @classmethod
    def wording(cls, event: str, offset: bool) -> Wording:
        return Wording("log mean {}", "log ratio of mean {}", ratio="ratio of means")


def divergence(y: Array, mean: Array) -> Array:
    """y log(y / mean), and 0 where y is."""
    least = xp.finfo(y.dtype).tiny ** 0.5
    return y * (xp.log(xp.where(y > 0, y, 1)) - xp.log(xp.maximum(mean, least))) * (y > 0)


def climb(function: Callable[[Array], Array], start: Array, bounds: tuple[float, float]) -> Array:
    """Towards the maximum over a positive parameter, by at most a factor of e a step."""

    def step(_: Array, value: Array) -> Array:
        offsets = _PROBE * xp.arange(-1, 2, dtype=value.dtype)
        below, here, above = ops.map(function, value * xp.exp(offsets))
        slope, bend = (above - below) / (2 * _PROBE), (2 * here - below - above) / _PROBE**2
        return xp.clip(value * xp.exp(divide(slope, xp.maximum(bend, xp.abs(slope)))), *bounds)

    return ops.fori_loop(0, _CLIMBS, step, start)
