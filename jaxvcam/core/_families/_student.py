"""Measurements with outliers."""

from dataclasses import dataclass, replace
from typing import Self

from .._shared import Array, ArrayLike, divide, jitter, ops, xp
from ._family import climb
from ._gaussian import Gaussian

_FREEDOMS, _WIDTHS, _SCALE_STEPS = (1, 200), (1, 10), 6


@dataclass(frozen=True)
class Student(Gaussian):
    """Errors with the tails of a t. It learns their degrees of `freedom`, and their `scale`.

    A residual r counts as ψ(r) = r / (1 + r² / (`width` · freedom · scale²)), over `slope`, the
    mean of ψ'. That is the t's score if `width` is 1. It is more where that gives less variance, as
    when a few outliers lie among normal errors. Where the errors' spread changes, `scale` is that
    of a typical row.
    """

    name, loss, compared_as = "student", "robust squared error", "gaussian"
    shown = ("freedom", "scale")
    standardised = True

    freedom: ArrayLike = 10.0
    scale: ArrayLike = 1.0
    width: ArrayLike = 1.0
    slope: ArrayLike = 1.0

    @property
    def starts_at(self) -> ArrayLike | None:
        return 0.5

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

        freedom = climb(likelihood, xp.asarray(self.freedom, y.dtype), _FREEDOMS)
        ratios = squares / (freedom * (own := variance(freedom)))

        def slope(width: Array) -> Array:
            return xp.maximum(share @ ((1 - ratios / width) / (1 + ratios / width) ** 2), 0.01)

        def precision(width: Array) -> Array:
            return xp.log(slope(width) ** 2 / (share @ (ratios / (1 + ratios / width) ** 2)))

        width = climb(precision, xp.asarray(self.width, y.dtype), _WIDTHS)
        return replace(self, freedom=freedom, scale=xp.sqrt(own), width=width, slope=slope(width))

    def cdf(self, y: Array, mean: Array, trials: Array, dispersion: float) -> Array:
        tail = ops.betainc(self.freedom / 2, 0.5, 1 / (1 + (y - mean) ** 2 / self._square)) / 2
        return xp.where(y < mean, tail, 1 - tail)

    @property
    def _square(self) -> Array:
        return xp.square(self.scale) * self.freedom


@dataclass(frozen=True)
class EarlierStudent(Student):
    """With one scale for all the rows."""

    standardised, starts_at = False, None
