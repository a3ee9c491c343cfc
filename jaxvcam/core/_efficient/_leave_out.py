"""The fit without each subject or cluster, and how much their scores vary."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

from jaxtyping import Bool, Float, Int

from .._shared import Array, Record, Rows, divide, ops, solve_each, xp
from ._error_model import ErrorModel, Weighted, apply_inverse
from ._gauss_newton import Step
from ._products import Products

_DESIGN_EFFECTS = (1e-2, 1e4)


@dataclass(frozen=True)
class Clusters(Record):
    """Groups of subjects that are left out together."""

    of_slot: Int[Array, "blocks subjects"]
    count: int = field(metadata={"static": True})

    def total(self, function: Callable[[Any, Array], Array], blocks: Any) -> Array:
        """Add up the rows of `function(block, its slots' clusters)` within each cluster."""

        def add(pair: tuple[Any, Array]) -> Array:
            return ops.deposit(self.count, pair[1], function(*pair).T).T

        return ops.sum_blocks(add, (blocks, self.of_slot))

    def present(self, subjects: Bool[Array, " subjects"]) -> Bool[Array, " clusters"]:
        return ops.deposit(self.count, self.of_slot.ravel(), 1.0 * subjects) > 0


class _Block:
    """The linearised fit at the rows of one block."""

    def __init__(self, mean: Products, errors: ErrorModel, coefficients: Array, block: Weighted):
        self.moved, self._gathered = mean.linearised(block.rows, coefficients)
        self.residual = mean.residual(block.rows, coefficients)
        self._inverse = partial(apply_inverse, errors, *block)

    def scores(self, values: Array) -> Float[Array, "subjects coefficients"]:
        """Each subject's J'V⁻¹ times the values."""
        return self._gathered(ops.stored(self._inverse(values[None])[0]))


def _share(
    at: Callable[[Weighted], _Block], changes: Array, block: Weighted, cluster: Array
) -> Array:
    """Each subject's information times its cluster's change."""
    return (own := at(block)).scores(own.moved(changes[cluster]))


def changes_without(
    mean: Products,
    errors: ErrorModel,
    blocks: Weighted,
    clusters: Clusters | None,
    coefficients: Array,
    step: Step,
) -> Float[Array, "units coefficients"]:
    """From the solution to the fit without each subject slot, or each cluster, in one step.

    Penalties and the error model stay fixed.
    """
    at = partial(_Block, mean, errors, coefficients)
    # A step not yet taken would be blown up where one subject has all of the information.
    left = 0 * step.change if mean.legacy else step.change

    def scores(own: _Block, rows: Rows) -> Array:
        moved = own.moved(xp.broadcast_to(left, (rows.n_subjects, len(left))))
        return own.scores(own.residual - moved * (rows.weight > 0))

    def solve(shares: Callable[[Array], Array], scores: Array) -> Array:
        def multiply(changes: Array) -> Array:
            return ops.einsum("si,ij->sj", changes, step.matrix) - shares(changes)

        return solve_each(multiply, -scores, step.inverse)[0]

    def by_subject(block: Weighted) -> Array:
        own = at(block)
        return solve(lambda changes: own.scores(own.moved(changes)), scores(own, block.rows))

    if clusters is None:
        return ops.map(by_subject, blocks).reshape(-1, len(coefficients))
    totals = clusters.total(lambda block, _: scores(at(block), block.rows), blocks)
    return solve(lambda changes: clusters.total(partial(_share, at, changes), blocks), totals)


def held_out_means(
    mean: Products, blocks: Rows, clusters: Clusters | None, coefficients: Array, changes: Array
) -> Float[Array, "blocks rows"]:
    """Each row's mean, when the coefficients move by its subject's or its cluster's change."""
    slots = xp.arange(len(blocks.y) * blocks.n_subjects).reshape(len(blocks.y), -1)
    units = slots if clusters is None else clusters.of_slot
    if not mean.legacy:
        blocks = _within_the_others(mean, blocks, xp.take_along_axis(units, blocks.subject, 1))

    def means(pair: tuple[Rows, Array]) -> Array:
        rows, units = pair
        moved = mean.linearised(rows, coefficients)[0](changes[units])
        return rows.y - mean.residual(rows, coefficients) + moved

    return ops.map(means, (blocks, units))


def _within_the_others(mean: Products, blocks: Rows, unit: Int[Array, "blocks rows"]) -> Rows:
    """With each x cut to the range of the other units, beyond which their fit holds its ends."""
    place = given = (blocks.cell + blocks.share)[:, 1:]
    own = (place < mean.x.values.shape[1] - 1) | mean.x.values[:, -1].any(1)[:, None]
    real, unit, axes = (blocks.weight > 0)[:, None] & own, unit[:, None], (0, 2)
    for _ in ("highest", "lowest"):
        top = place.max(axes, where=real, initial=-xp.inf, keepdims=True)
        owner = xp.where(real & (place == top), unit, -1).max(axes, keepdims=True)
        others = place.max(axes, where=real & (unit != owner), initial=-xp.inf, keepdims=True)
        place = -xp.minimum(place, xp.where(xp.isfinite(others), others, top))
    place = xp.where(own, place, given)
    cell = xp.maximum(xp.ceil(place) - 1, 0).astype(blocks.cell.dtype)
    return replace(
        blocks,
        cell=xp.concatenate([blocks.cell[:, :1], cell], 1),
        share=xp.concatenate([blocks.share[:, :1], (place - cell).astype(blocks.share.dtype)], 1),
    )


def design_effects(
    mean: Products,
    errors: ErrorModel,
    blocks: Weighted,
    clusters: Clusters | None,
    coefficients: Array,
    step: Step,
    information: Array,
) -> Float[Array, " coefficients"]:
    """Each coefficient's sandwich variance, over its variance if the working covariance held.

    REML believes that covariance. Where it leaves out a correlation, a penalty that is multiplied
    by this ratio smooths as if the coefficient's information were its true precision.
    """
    at = partial(_Block, mean, errors, coefficients)

    def scores(block: Weighted, _: Any = None) -> Array:
        own, rows = at(block), block.rows
        count = rows.by_subject((rows.weight > 0).astype(rows.y.dtype))
        return xp.column_stack([own.scores(own.residual), count])

    found = ops.map(scores, blocks) if clusters is None else clusters.total(scores, blocks)
    found, count = xp.split(found.reshape(-1, len(coefficients) + 1), [len(coefficients)], axis=1)
    moves = ops.einsum("si,ij->sj", found - count / count.sum() * found.sum(0), step.inverse)
    if clusters is not None:
        # A fit that bends to a cluster hides that cluster's score, by its leverage along the move.
        shares = clusters.total(partial(_share, at, moves), blocks)
        whole = (ops.einsum("si,ij->sj", moves, step.matrix) * moves).sum(1)
        moves = moves / xp.clip(1 - divide((shares * moves).sum(1), whole), 0.05, 1)[:, None]
    assumed = (ops.einsum("ij,jk->ik", step.inverse, information) * step.inverse).sum(1)
    return xp.where(assumed > 0, xp.clip(divide((moves**2).sum(0), assumed), *_DESIGN_EFFECTS), 1)
