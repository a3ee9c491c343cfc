"""What every kind of interval has in common."""

from typing import NamedTuple

from jaxtyping import Float

from ...core import Curves
from ...core._shared import Array, ArrayLike, ops, xp


class Intervals(NamedTuple):
    """Standard errors and limits at the nodes. The limits surround a bias-corrected estimate."""

    se: Curves
    lower: Curves
    upper: Curves


def stacked(curves: Curves) -> Float[Array, "*fits all nodes"]:
    """Every α, then every β."""
    return xp.concatenate([curves.alpha, curves.beta], axis=-2)


def unstacked(like: Curves, values: Float[Array, "all nodes"]) -> Curves:
    """The inverse of `stacked`."""
    return like._replace(alpha=values[: len(like.alpha)], beta=values[len(like.alpha) :])


def around(centre: Curves, se: Float[Array, "all nodes"], quantile: ArrayLike) -> Intervals:
    """centre ± quantile · se."""
    middle, half = stacked(centre), quantile * se
    return Intervals(*(unstacked(centre, part) for part in (se, middle - half, middle + half)))


def t_quantile(tails: ArrayLike, freedom: Array, crossings: ArrayLike = 0) -> Array:
    """The q with P(|T| > q) = `tails` under Student's t, by bisection on log q.

    Along a curve that crosses 0 `crossings` times on average, Rice's formula adds the chance of
    passing ±q later on: crossings · (1 + q²/freedom)^((1 - freedom)/2).
    """

    def halve(step: Array, log_q: Array) -> Array:
        ratio = freedom / (freedom + xp.exp(2 * log_q))
        beyond = ops.betainc(freedom / 2, 0.5, ratio) + crossings * ratio ** ((freedom - 1) / 2)
        return log_q + xp.sign(beyond - tails) * (8 * 0.5**step).astype(log_q.dtype)

    # Past this the t is all but normal, and single precision cannot resolve the ratio above.
    freedom = xp.minimum(ops.stop_gradient(freedom), 1e6 if freedom.dtype == xp.float64 else 1e3)
    start = xp.zeros(xp.broadcast_shapes(xp.shape(tails), freedom.shape), freedom.dtype)
    return xp.exp(ops.fori_loop(0, 36, halve, start))
