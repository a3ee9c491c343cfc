"""Penalised generalised least squares on the products: one step, and steps without a subject."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Bool, Float

from ._error_model import ErrorModel, apply_inverse, posterior, weighted_products
from ._numerics import conjugate_gradients, einsum, inverse_factor, jitter
from ._products import Products
from ._rows import Rows, sum_blocks

# A weak β says little about its α, and a full step would swing α about. This ridge on the step
# holds it back, and leaves the solution where it is.
_DAMPING = 4


class Problem(NamedTuple):
    """The least-squares problem, linearised at `coefficients`."""

    coefficients: Float[Array, " coefficients"]
    information: Float[Array, "coefficients coefficients"]  # J'V⁻¹J
    score: Float[Array, " coefficients"]  # J'V⁻¹ times the residuals


class Step(NamedTuple):
    """The solution of a `Problem` under one penalty for each curve."""

    change: Float[Array, " coefficients"]
    matrix: Float[Array, "coefficients coefficients"]
    inverse: Float[Array, "coefficients coefficients"]
    freedom: Float[Array, " coefficients"]  # each coefficient's share of the degrees of freedom


def linearise(mean: Products, errors: ErrorModel, blocks: Rows, coefficients: Array) -> Problem:
    def products(rows: Rows) -> Array:
        jacobian = mean.jacobian(rows, coefficients)
        both = jnp.concatenate([jacobian, mean.residual(rows, coefficients)[None]])
        return weighted_products(errors, rows, both)[:-1]

    sums = sum_blocks(products, blocks)
    return Problem(coefficients, (sums[:, :-1] + sums[:, :-1].T) / 2, sums[:, -1])


def information_by_curve(mean: Products, problem: Problem) -> Float[Array, " curves"]:
    """The scale that each curve's penalty is measured against."""
    return (mean.owners * jnp.diag(problem.information)).max(1) + 1


def solve(
    mean: Products, problem: Problem, penalties: Float[Array, " curves"], damped: bool = True
) -> Step:
    """A step towards the solution. Variances need the matrix that is not `damped`."""
    owners, (coefficients, information, score) = mean.owners, problem
    penalty = (penalties[:, None] * owners).sum(0) * mean.roughness
    scale = (information_by_curve(mean, problem)[:, None] * owners).sum(0)
    multipliers = owners[mean.plain : mean.plain + mean.smooth]
    damping = _DAMPING if damped else _DAMPING / 400
    ridge = jitter(score.dtype) * scale + damping * multipliers.any(0).astype(np.float32)
    # Stretching an α and shrinking its β changes nothing, so steps along α itself are barred.
    along = multipliers * coefficients
    barrier = einsum("ki,kj->ij", along, along) * 1e3 * scale
    matrix = information + jnp.diag(penalty + ridge) + barrier
    half = inverse_factor(matrix)
    inverse = einsum("ki,kj->ij", half, half)
    slope = score - penalty * coefficients
    slope -= einsum("k,ki->i", einsum("ki,i->k", along, slope), along)
    return Step(einsum("ij,j->i", inverse, slope), matrix, inverse, (inverse * information).sum(1))


def changes_without(
    mean: Products, errors: ErrorModel, rows: Rows, coefficients: Array, step: Step
) -> tuple[Float[Array, "subjects coefficients"], Float[Array, " rows"], Bool[Array, ""]]:
    """One step from the solution to the fit without each subject of a block.

    Returns the changes, each row's error under the fit without its subject, and whether the
    conjugate gradients converged. Penalties and the error model stay fixed.
    """
    jacobian, spread = mean.jacobian(rows, coefficients), posterior(errors, rows)
    residual = mean.residual(rows, coefficients)

    def scores(values: Array) -> Array:
        return rows.by_subject(jacobian * apply_inverse(errors, rows, spread, values[None])).T

    def moved(changes: Array) -> Array:
        return (changes.T[:, rows.subject] * jacobian).sum(0)

    changes, converged = lax.custom_linear_solve(
        lambda changes: einsum("si,ij->sj", changes, step.matrix) - scores(moved(changes)),
        -scores(residual),
        lambda multiply, right: conjugate_gradients(multiply, right, step.inverse),
        symmetric=True,
        has_aux=True,
    )
    return changes, residual - moved(changes), converged
