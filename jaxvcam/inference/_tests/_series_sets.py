"""How the series test weighs its sets of directions against each other."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from ...core._shared import Array, divide, jitter, ops, xp
from ._series_fits import PENALTY

# What the average gains on the other sets. It then has about half of the test's level.
_HEAD_START = 2.5


class Scores(NamedTuple):
    """Each subject's score along each direction of each hypothesis."""

    values: Float[Array, "subjects directions"]
    information: Float[Array, " directions"]  # 1, or near 0 if the null model spans it
    leverage: Float[Array, " directions"]  # how much of that the null fit takes from the scores
    member: Float[Array, "hypotheses levels directions"]
    units: Float[Array, " hypotheses"]  # the effective number that inform each
    kind: Int[Array, " directions"]  # the same for those of one hypothesis and shape


# From the summed scores, and whether they are a draw's, to the statistic of each set.
Sets = Callable[[Float[Array, "*draws directions"], bool], Float[Array, "*draws hypotheses levels"]]


def penalised_sets(scores: Scores) -> Sets:
    """Each set's χ², less 2 for each direction past the first set."""
    information, squares = _chi_squares(scores, xp.ones_like(scores.information))
    return lambda sums, drawn: squares(sums, drawn) - PENALTY * (information - information[:, :1])


def standardised_sets(scores: Scores) -> Sets:
    """Each set's χ² as a signed squared normal score, with a head start for the last set.

    Each shape is scaled by its own variance, and each χ² by the variance that flipping signs
    gives it. So a set whose working covariance is poor does not crowd out the others.
    """
    member, alike = scores.member, scores.kind[:, None] == scores.kind
    pooled = (alike * xp.maximum(scores.information, 0)).sum(1)
    scale = divide(pooled, (alike * (scores.values**2).sum(0)).sum(1))
    information, squares = _chi_squares(scores, scale)
    products = ops.einsum("sd,se->de", scores.values, scores.values) ** 2 * scale * scale[:, None]
    own = ops.einsum("sd,hld->shl", scores.values**2 * scale, member)
    pairs = (ops.einsum("hld,de->hle", member, products) * member).sum(-1) - (own**2).sum(0)
    cube_variance = xp.maximum(2 / 9 * divide(pairs, own.sum(0) ** 2), jitter(own.dtype))
    head_start = _HEAD_START * (np.arange(member.shape[1]) == member.shape[1] - 1)

    def sets(sums: Array, drawn: bool) -> Array:
        cube = divide(squares(sums, drawn), information) ** (1 / 3)  # as Wilson and Hilferty's
        normal = xp.maximum((cube - 1 + cube_variance) / xp.sqrt(cube_variance), -3)
        return normal * xp.abs(normal) + head_start.astype(normal.dtype)

    return sets


def _chi_squares(scores: Scores, scale: Array) -> tuple[Array, Sets]:
    """Each set's degrees of freedom and χ², with the directions' squares times `scale`."""

    def by_set(values: Array) -> Array:
        return ops.einsum("...d,hld->...hl", values, scores.member)

    information = by_set(scores.information)
    # Residuals are smaller than errors, by the null fit's leverage along the directions.
    left = information - by_set(scores.leverage)
    usable = left > 0.05 * xp.maximum(information, 1)
    inflation = divide(information, left * usable)
    variance = divide(by_set(scale * (scores.values**2).sum(0)), left * usable)

    def squares(sums: Array, drawn: bool) -> Array:
        return divide((inflation if drawn else 1) * by_set(scale * sums**2), variance)

    return information, squares
