"""All that the package asks of a family: its sums, then its checks and its words."""

import inspect
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import ClassVar, NamedTuple, Self

import numpy as np

from .._shared import Array, ArrayLike, Record, divide, load_jax, ops, register, through_jax, xp

_SUMS = ("link", "mean", "variance", "deviance", "linearised", "working", "start", "learned", "cdf")
_PROBED_LINKS = [0.1, 0.35, 0.45, 1, 2, 5], [[0.3], [0.5]]  # for y, and for its mean
_CLIMBS, _PROBE = 3, 0.2  # Newton steps on a parameter's log, and their differences' width


class Wording(NamedTuple):
    """`{}` stands for the response, and `{p}` for a quantile's level."""

    level: str  # what the terms add up to
    difference: str  # between two levels
    mean: str = "mean {}"  # that the level gives
    ratio: str = ""  # the exponential of a difference, if that means something
    average: str = "mean {}"  # over the rows, with any offset


@dataclass(frozen=True)
class Family(Record):
    """A link, a variance and a deviance. For your own, write the first four methods in a subclass.

    Those four fit the response's mean, and the deviance only scores that fit. To aim at anything
    else, write `working` too: it alone decides what is fitted.

    A subclass is a pytree. Make it a frozen dataclass, and its fields are the leaves.

    Attributes:
        discrete: the variance is known but for a factor near 1. The working noise is then the same
            at all times, and cannot vanish where there are no events.
        reach: the farthest that one step may move the point of linearisation, on the link's scale.
        standardised: `working` and `learned` see residuals whose spread has been evened out over
            time and the covariates. It is for a bounded `working` on the identity link.
    """

    discrete: ClassVar[bool] = False
    reach: ClassVar[float] = 2
    standardised: ClassVar[bool] = False

    # These and the class methods are for `jaxvcam.fit`, and are no part of the interface.
    name: ClassVar[str] = "custom"
    link_name: ClassVar[str] = "custom"
    additive: ClassVar[bool] = False  # the link is the identity
    least_squares: ClassVar[bool] = False  # the rows are a linear model as they stand
    proportion: ClassVar[bool] = False  # y is yes or no, or a share of trials
    foreign: ClassVar[bool] = False  # a caller wrote it, in JAX
    typical: ClassVar[bool] = True  # the curves lie in the middle of the response
    shown: ClassVar[tuple[str, ...]] = ("dispersion",)  # the parameters that users see
    loss: ClassVar[str] = "deviance"
    compared_as: ClassVar[str | None] = None  # the family whose deviance `compare` takes instead

    def __init_subclass__(cls) -> None:
        register(cls)
        own = dict(vars(cls))
        if "mean" in own:  # what a parent knew of its own link no longer holds
            for name in {"link_name", "reach", "linearised", "wording"} - own.keys():
                setattr(cls, name, vars(Family)[name])
        cls.additive = cls.link_name == "identity"
        cls.least_squares, cls.name = own.get("least_squares", False), own.get("name", cls.__name__)
        cls.foreign = not cls.__module__.startswith("jaxvcam.")
        if cls.foreign:
            cls.compared_as = own.get("compared_as")
            for name in _SUMS:
                setattr(cls, name, through_jax(getattr(cls, name)))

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
        """Each row's residual on the link's scale, and its weight.

        The fit is repeated least squares on link + residual, so it ends where the weighted
        residuals cancel. By default they are (y - μ) / μ' and μ'² / variance(μ). For a robust loss
        with the score ψ, give ψ(y - μ) over the mean of ψ', and a weight of 1: the intervals rely
        on the residual falling by 1, on average, as the link rises by 1.
        """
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

    @property
    def starts_at(self) -> ArrayLike | None:
        """The level of the quantile that a `standardised` fit moves to before its first step."""
        return None

    @property
    def window(self) -> ArrayLike | None:
        """The residuals that bear on the fit, if only those near 0 do. It is for the fit alone."""
        return None

    def leveraged(self, leverage: Array) -> Self:
        """Told how far a row draws the fit to itself, on average. It is for the fit alone."""
        return self

    def cdf(self, y: Array, mean: Array, trials: Array, dispersion: float) -> Array:
        """The chance that a row's total over its trials is at most y. By default it is normal."""
        return ops.ndtr((y - trials * mean) / xp.sqrt(trials * dispersion * self.variance(mean)))

    def sound(self) -> Array:
        """False if the fit aims at the mean, and `deviance` is least somewhere else."""
        working, deviance = (
            inspect.unwrap(getattr(type(self), n)) for n in ("working", "deviance")
        )
        if not self.foreign or working is not Family.working or deviance is Family.deviance:
            return xp.array(True)
        # A deviance is least at the mean if its change with the mean is linear in y.
        y, mean = xp.broadcast_arrays(*(self.mean(xp.asarray(v)) for v in _PROBED_LINKS))
        slopes = xp.diff(xp.diff(self.deviance(y, mean), axis=0)[0]) / xp.diff(y[0])
        return ~(xp.ptp(slopes) > 0.05 * xp.abs(slopes).max()) | ~(self.variance(y) > 0).all()

    def check(self) -> None:
        """Raise a `ValueError` for a field that is out of range. None of them is being traced."""

    @classmethod
    def impossible(cls, y: np.ndarray) -> tuple[np.ndarray, str]:
        """The responses that the family cannot give, and the rule that they break."""
        return np.zeros(len(y), bool), ""

    @classmethod
    def warnings(cls, y: np.ndarray) -> Iterator[str]:
        """Signs that the family is wrong for a response, which `{}` stands for."""
        if cls.additive and ((y == 0) | (y == 1)).all():
            fault = f"family={cls.name!r} can give chances outside that range"
            fault = fault if cls.typical else "so is any quantile of it"
            yield (f"{{}} is 0 or 1, and {fault}. Use family='binomial'.")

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


def check_family(family: Family | None) -> None:
    """Refuse a family that is known to be wrong. A traced one leaves the fit unconverged."""
    if not isinstance(family, Family | None):
        raise TypeError(f"family must be a Family, such as core.Poisson(), not {family!r}")
    if family is None or ops.known(vars(family)) is None:
        return
    family.check()
    if family.foreign and not load_jax().ops.at_once(through_jax(family.sound)):
        raise ValueError(
            f"the deviance of {family.name} is not least at the mean, but a family with no method "
            "`working` fits the mean. Write `working`, or use core.Quantile or core.Huber"
        )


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
