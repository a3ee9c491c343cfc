"""One step of penalised generalised least squares on the products."""

from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from .._shared import Array, bin_linearly, bin_pairs, jitter, ops, xp
from ._error_model import ErrorModel, Weighted, apply_inverse, precision, project, project_curves
from ._products import Products, residual_of

# A weak β says little about its α, and a full step would swing α about. This ridge on the step
# holds it back, and leaves the solution where it is.
_DAMPING = 4
MANY_ROWS = 8000
DRIFT = 0.05  # about the share that reused information may be off by


class Problem(NamedTuple):
    """The least-squares problem, linearised at `coefficients`."""

    coefficients: Float[Array, " coefficients"]
    information: Float[Array, "coefficients coefficients"]  # J'V⁻¹J
    score: Float[Array, " coefficients"]  # J'V⁻¹ times the residuals


class Step(NamedTuple):
    """The solution of a `Problem` under given penalties."""

    change: Float[Array, " coefficients"]
    matrix: Float[Array, "coefficients coefficients"]
    inverse: Float[Array, "coefficients coefficients"]
    freedom: Float[Array, " coefficients"]  # each coefficient's share of the degrees of freedom


def linearise(mean: Products, errors: ErrorModel, blocks: Weighted, coefficients: Array) -> Problem:
    """[J, residual]' V⁻¹ [J, residual], as the part with W less the part with the subjects' curves.

    The columns of J for an α are a factor times the splines of time. Their sums are binned in time
    and meet the splines at the nodes, so only the other columns are formed row by row.
    """
    splines = mean.time.values

    def sums(block: Weighted) -> tuple[Array, ...]:
        rows, posterior = block
        alpha, factors = mean.at_rows(rows, coefficients)
        residual, weight = residual_of(rows, alpha, factors), precision(errors, rows)
        others = ops.stored(xp.column_stack([mean.by_beta(rows, alpha), residual])).T
        factors, others = rows.sampled(factors), rows.sampled(others)
        on_time, weighted = (len(splines), rows.cell[0], rows.share[0]), (weight * factors)[:, None]
        own = project_curves(errors, rows, factors, splines)
        own = xp.concatenate([own.reshape(*own.shape[:2], -1), project(errors, rows, others)], 2)
        return (
            bin_pairs(*on_time, weighted * factors),
            bin_linearly(*on_time, weighted * others),
            ops.einsum("ir,jr->ij", weight * others, others),
            ops.sum_quadratic(posterior, own),
        )

    by_alpha, across, by_others, shared = ops.sum_blocks(sums, blocks)
    across = ops.einsum("cog,gl->clo", across, splines).reshape(-1, len(by_others))
    by_alpha = ops.sum_pairs(by_alpha, splines, splines).swapaxes(1, 2)
    whole = xp.block([[by_alpha.reshape(len(across), -1), across], [across.T, by_others]])
    whole = (whole - shared + (whole - shared).T)[:-1] * mean.free[:, None] / 2
    return Problem(coefficients, whole[:, :-1] * mean.free, whole[:, -1])


def relinearise(
    mean: Products,
    errors: ErrorModel,
    blocks: Weighted,
    coefficients: Array,
    information: Array,
    near: Array | bool,
) -> Problem:
    """`linearise`. With many rows, `information` from `near` by is kept: it is most of the cost."""

    def score(block: Weighted) -> Array:
        rows = block.rows
        values = apply_inverse(errors, *block, mean.residual(rows, coefficients)[None])[0]
        as_one = replace(rows, subject=xp.zeros_like(rows.subject), n_subjects=1)
        return mean.linearised(as_one, coefficients)[1](ops.stored(values))[0]

    def cheap() -> Problem:
        return Problem(coefficients, information, ops.sum_blocks(score, blocks))

    whole = partial(linearise, mean, errors, blocks, coefficients)
    if near is False or blocks.rows.y.size <= MANY_ROWS:
        return whole()
    return cheap() if near is True else ops.cond(near, cheap, whole)


def information_by_curve(mean: Products, problem: Problem) -> Float[Array, " coefficients"]:
    """The most information on any coefficient of each one's curve."""
    by_curve = (mean.owners * xp.diag(problem.information)).max(1) + 1
    return (by_curve[:, None] * mean.owners).sum(0)


def solve(
    mean: Products, problem: Problem, penalties: Float[Array, " penalties"], damped: bool = True
) -> Step:
    """A step towards the solution. Variances need the matrix that is not `damped`."""
    owners, (coefficients, information, score) = mean.owners, problem
    penalty = (penalties[:, None] * mean.roughness).sum(0)
    scale = information_by_curve(mean, problem)
    multipliers = owners[mean.plain : mean.plain + mean.smooth]
    damping = _DAMPING if damped else _DAMPING / 400
    ridge = jitter(score.dtype) * scale + damping * multipliers.any(0).astype(np.float32)
    # Stretching an α and shrinking its β changes nothing, so steps along α itself are barred.
    along = multipliers * coefficients
    barrier = ops.einsum("ki,kj->ij", along, along * 1e3 * scale)
    matrix = information + xp.diag(penalty + ridge) + barrier
    inverse = ops.invert(matrix)
    slope = score - penalty * coefficients
    slope = slope - ops.einsum("k,ki->i", ops.einsum("ki,i->k", along, slope), along)
    change = ops.einsum("ij,j->i", inverse, slope)
    return Step(change, matrix, inverse, (inverse * information).sum(1))
