"""What the losses share. Each aims at a location of the response, which need not be its mean."""

from dataclasses import dataclass, replace
from typing import Any, Self

from .._shared import Array, ArrayLike, divide, ops, xp
from ._gaussian import Gaussian


@dataclass(frozen=True)
class Loss(Gaussian):
    """The curves solve Σ ψ(r / scale) = 0, by least squares on r' = scale · ψ / mean ψ'.

    A subclass gives ψ as `score`, and has the fields `scale` and `slope`, which is that mean.
    """

    standardised = True

    @property
    def starts_at(self) -> ArrayLike | None:
        return 0.5

    def score(self, u: Array) -> Array:
        raise NotImplementedError

    def scale_for(self, residual: Array, share: Array) -> Array:
        raise NotImplementedError

    def working(self, y: Array, link: Array) -> tuple[Array, Array]:
        own: Any = self
        return own.scale * self.score((y - link) / own.scale) / own.slope, xp.ones_like(y)

    def learned(self, y: Array, link: Array, weight: Array) -> Self:
        share, residual = weight / weight.sum(), y - link
        scale = self.scale_for(residual, share)
        rise = self.score(residual / scale + 0.1) - self.score(residual / scale - 0.1)
        found: dict[str, Any] = {"scale": scale, "slope": xp.maximum(share @ rise / 0.2, 1e-4)}
        return replace(self, **found)


def holding(residual: Array, share: Array, wanted: ArrayLike) -> Array:
    """The half-width about 0 that holds this share of the residuals, with a soft edge."""
    size, limits = xp.abs(residual), xp.finfo(residual.dtype)
    size = size + limits.eps * (share @ size) + limits.tiny**0.25
    logs = xp.log(size)

    def step(_: Array, edge: Array) -> Array:
        inside = ops.expit(8 * (edge - logs))
        rate = 8 * share @ (inside * (1 - inside))
        return edge + xp.clip(divide(wanted - share @ inside, rate + wanted / 5), -1.5, 1.5)

    return xp.exp(ops.fori_loop(0, 10, step, share @ logs + xp.log(2.5 * wanted)))
