"""What keeps a few subjects from deciding a series test.

Flipping signs is exact for independent scores, however unequal. Residuals are not independent
where a few subjects draw the null fit to themselves: their scores shrink, and all the others' move
together. So those subjects get less say in the null fit. The tested directions are orthogonal to
the null model, so that changes how the total score is split, and not the total.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

from jaxtyping import Float

from ...core._efficient import Weighted
from ...core._shared import Array, Rows, divide, ops, root, within_limit, xp

_LEAST_SAY = 0.01  # a small group must still fit the columns that are its alone


class Balance(NamedTuple):
    """How the subjects share in a test."""

    say: Float[Array, "blocks subjects"]  # in the null fit: 1, unless the subject is outsized
    units: Float[Array, " hypotheses"]  # the effective number that inform each hypothesis


def capped(blocks: Rows) -> Rows:
    """The rows of a subject that has far more than the others, counted as fewer."""
    kept = within_limit(ops.map(lambda rows: rows.by_subject(rows.counted), blocks))
    return replace(blocks, trials=blocks.counted * _at_rows(kept, blocks))


def balance(
    blocks: Rows,
    residuals: Float[Array, "blocks rows"],
    along: Callable[[Rows], Float[Array, "directions rows"]],
    member: Float[Array, "hypotheses directions"],
    adjust: bool,
) -> Balance:
    """From the variance that each subject's scores would have if its rows were independent."""

    def sums(block: tuple[Rows, Array]) -> Array:
        rows, residual = block
        reach = ops.einsum("hd,dr->hr", member, along(rows) ** 2)
        reach = xp.concatenate([xp.ones_like(residual)[None], reach]) * rows.counted
        reach = reach if rows.sampling is None else reach * rows.sampling**2
        own = xp.stack([(rows.weight > 0).astype(reach.dtype), rows.counted * residual**2])
        return rows.by_subject(xp.concatenate([own, reach]))

    found = xp.moveaxis(ops.map(sums, (blocks, residuals)), 1, 0)
    noise, present = root(divide(found[1], found[0])), found[0] > 0
    # A subject that draws the fit to itself has small residuals, so none counts as quiet.
    noise = xp.maximum(noise, noise.sum() / present.sum(dtype=noise.dtype))
    says = ops.vmap(within_limit)(root(found[2:]) * noise) ** 2
    say = xp.minimum(says[0], xp.maximum(says[1:].min(0), _LEAST_SAY))
    say = say if adjust else xp.ones_like(say)
    return Balance(say, effective_units(found[3:].reshape(len(member), -1)))


def tempered(blocks: Weighted, say: Float[Array, "blocks subjects"]) -> Weighted:
    """The rows with their sampling weights times `say`."""
    rows = blocks.rows
    weights = _at_rows(say, rows) * (1 if rows.sampling is None else rows.sampling)
    return blocks._replace(rows=replace(rows, sampling=weights))


def effective_units(variance: Float[Array, "hypotheses subjects"]) -> Float[Array, " hypotheses"]:
    """The number of equal subjects whose shares of the variance would have the same entropy."""
    share = divide(variance, variance.sum(1, keepdims=True))
    return xp.exp(-(share * xp.log(xp.where(share > 0, share, 1))).sum(1))


def _at_rows(values: Float[Array, "blocks subjects"], blocks: Rows) -> Float[Array, "blocks rows"]:
    return xp.take_along_axis(values, blocks.subject, axis=1)
