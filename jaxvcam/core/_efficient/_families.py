"""Families: how a response's mean follows from the curves, and its variance from its mean."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import ClassVar, Self

from .._shared import Array, ArrayLike, Record, divide, jitter, ops, register, xp

_SHAPES, _FREEDOMS, _WIDTHS = (1e-2, 1e4), (1, 200), (1, 10)
_CLIMBS, _PROBE = 3, 0.2  # Newton steps on a parameter's log, and their differences' width
_SCALE_STEPS = 6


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

    def __init_subclass__(cls) -> None:
        register(cls)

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


@dataclass(frozen=True)
class Gaussian(Family):
    """The identity link, and a variance that ignores the mean."""

    reach = float("inf")

    def link(self, mean: Array) -> Array:
        return mean

    def mean(self, link: Array) -> Array:
        return link

    def variance(self, mean: Array) -> Array:
        return xp.ones_like(mean)

    def deviance(self, y: Array, mean: Array) -> Array:
        return (y - mean) ** 2


@dataclass(frozen=True)
class Student(Gaussian):
    """Errors with the tails of a t. It learns their degrees of `freedom`, and their `scale`.

    A residual r counts as ψ(r) = r / (1 + r² / (`width` · freedom · scale²)), over `slope`, the
    mean of ψ'. That is the t's score if `width` is 1. It is more where that gives less variance, as
    when a few outliers lie among normal errors.
    """

    freedom: ArrayLike = 10.0
    scale: ArrayLike = 1.0
    width: ArrayLike = 1.0
    slope: ArrayLike = 1.0

    def deviance(self, y: Array, mean: Array) -> Array:
        return self._square * xp.log1p((y - mean) ** 2 / self._square)

    def working(self, y: Array, link: Array) -> tuple[Array, Array]:
        damping = 1 + (y - link) ** 2 / (self._square * self.width)
        return (y - link) / damping / self.slope, xp.ones_like(y)

    def start(self, y: Array, offset: Array, share: Array) -> Array:
        """Near the median, by Weiszfeld's steps."""

        def step(_: Array, level: Array) -> Array:
            distance = xp.abs(y - offset - level)
            weight = divide(share, distance + 1e-3 * (share * distance).sum())
            return level + divide((weight * (y - offset - level)).sum(), weight.sum())

        return offset + ops.fori_loop(0, 12, step, (share * (y - offset)).sum())

    def learned(self, y: Array, link: Array, weight: Array) -> Self:
        share, squares = weight / weight.sum(), (y - link) ** 2
        least = (jitter(y.dtype) * share @ xp.abs(y - link)) ** 2 + xp.finfo(y.dtype).tiny ** 0.5
        squares = squares + least

        def variance(freedom: Array) -> Array:
            def step(_: Array, variance: Array) -> Array:
                weights = share / (freedom + squares / variance)
                return (weights * squares).sum() / weights.sum()

            # For normal errors the start is the variance, and an outlier hardly moves it.
            return ops.fori_loop(0, _SCALE_STEPS, step, 3.56 * xp.exp(share @ xp.log(squares)))

        def likelihood(freedom: Array) -> Array:
            square = freedom * variance(freedom)
            constant = ops.gammaln((freedom + 1) / 2) - ops.gammaln(freedom / 2)
            return (
                constant - (xp.log(square) + (freedom + 1) * share @ xp.log1p(squares / square)) / 2
            )

        freedom = _climb(likelihood, xp.asarray(self.freedom, y.dtype), _FREEDOMS)
        ratios = squares / (freedom * (own := variance(freedom)))

        def slope(width: Array) -> Array:
            return xp.maximum(share @ ((1 - ratios / width) / (1 + ratios / width) ** 2), 0.01)

        def precision(width: Array) -> Array:
            return xp.log(slope(width) ** 2 / (share @ (ratios / (1 + ratios / width) ** 2)))

        width = _climb(precision, xp.asarray(self.width, y.dtype), _WIDTHS)
        return replace(self, freedom=freedom, scale=xp.sqrt(own), width=width, slope=slope(width))

    @property
    def _square(self) -> Array:
        return xp.square(self.scale) * self.freedom


@dataclass(frozen=True)
class Binomial(Family):
    """The logit link. y is the share of a row's `trials` that are events."""

    discrete = True

    def link(self, mean: Array) -> Array:
        return xp.log(mean) - xp.log1p(-mean)

    def mean(self, link: Array) -> Array:
        return ops.expit(link)

    def linearised(self, link: Array) -> tuple[Array, Array]:
        return ops.expit(link), ops.expit(link) * ops.expit(-link)

    def variance(self, mean: Array) -> Array:
        return mean * (1 - mean)

    def deviance(self, y: Array, mean: Array) -> Array:
        return 2 * (_divergence(y, mean) + _divergence(1 - y, 1 - mean))

    def working(self, y: Array, link: Array) -> tuple[Array, Array]:
        yes, no = ops.expit(link), ops.expit(-link)  # 1 - yes would round to 0
        return y / yes - (1 - y) / no, yes * no


@dataclass(frozen=True)
class Poisson(Family):
    """The log link, and a variance in proportion to the mean."""

    discrete = True

    def link(self, mean: Array) -> Array:
        return xp.log(mean)

    def mean(self, link: Array) -> Array:
        return xp.exp(link)

    def variance(self, mean: Array) -> Array:
        return mean

    def deviance(self, y: Array, mean: Array) -> Array:
        return 2 * (_divergence(y, mean) - (y - mean))


@dataclass(frozen=True)
class NegativeBinomial(Poisson):
    """The log link, and the variance μ + μ² / `shape`. It learns the shape."""

    shape: ArrayLike = 3.0

    def variance(self, mean: Array) -> Array:
        return mean + mean**2 / self.shape

    def deviance(self, y: Array, mean: Array) -> Array:
        return 2 * (_divergence(y, mean) - _divergence(y + self.shape, mean + self.shape))

    def learned(self, y: Array, link: Array, weight: Array) -> Self:
        share, mean = weight / weight.sum(), xp.exp(link)

        def likelihood(shape: Array) -> Array:
            counted = ops.gammaln(y + shape) - ops.gammaln(shape) - y * xp.log(shape)
            return share @ (counted - (y + shape) * xp.log1p(mean / shape))

        return replace(self, shape=_climb(likelihood, xp.asarray(self.shape, y.dtype), _SHAPES))


@dataclass(frozen=True)
class Gamma(Poisson):
    """The log link, and a spread in proportion to the mean."""

    discrete = False

    def variance(self, mean: Array) -> Array:
        return mean**2

    def deviance(self, y: Array, mean: Array) -> Array:
        return 2 * (y / mean - 1 - xp.log(xp.maximum(y / mean, xp.finfo(y.dtype).tiny)))


def _divergence(y: Array, mean: Array) -> Array:
    """y log(y / mean), and 0 where y is."""
    least = xp.finfo(y.dtype).tiny ** 0.5
    return y * (xp.log(xp.where(y > 0, y, 1)) - xp.log(xp.maximum(mean, least))) * (y > 0)


def _climb(function: Callable[[Array], Array], start: Array, bounds: tuple[float, float]) -> Array:
    """Towards the maximum over a positive parameter, by at most a factor of e a step."""

    def step(_: Array, value: Array) -> Array:
        offsets = _PROBE * xp.arange(-1, 2, dtype=value.dtype)
        below, here, above = ops.map(function, value * xp.exp(offsets))
        slope, bend = (above - below) / (2 * _PROBE), (2 * here - below - above) / _PROBE**2
        return xp.clip(value * xp.exp(divide(slope, xp.maximum(bend, xp.abs(slope)))), *bounds)

    return ops.fori_loop(0, _CLIMBS, step, start)
