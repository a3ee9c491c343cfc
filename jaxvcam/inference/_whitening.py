"""A working covariance within subjects, and its inverse applied to rows.

The errors are modelled as a random curve b(t)'u_i plus white noise, so that a subject's
covariance is proportional to V = I + B Γ B'. By Woodbury's identity
V⁻¹ = I - B (B'B + Γ⁻¹)⁻¹ B', which takes time linear in the rows.
"""

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Float

from ..core._binning import bin_linearly, read
from ..core._numerics import einsum, jitter, solve_many
from ..core._rows import Rows

_EM_STEPS = 15

# Γ is pulled, with the weight of this many subjects, towards a diagonal that favours smooth
# curves. With few subjects that costs less than estimating every entry freely.
_PRIOR_SUBJECTS = 5


def posteriors(
    blocks: Rows, basis: Float[Array, "nodes functions"], residuals: Float[Array, "blocks rows"]
) -> Float[Array, "blocks functions functions subjects"]:
    """Each subject's (B'B + Γ⁻¹)⁻¹, with Γ estimated from the residuals by EM."""
    count, dtype = basis.shape[1], basis.dtype

    def products(block: tuple[Rows, Array]) -> Array:
        rows, residual = block
        functions = read(basis.T, rows.cell[0], rows.share[0]) * (rows.weight > 0)
        return _project(rows, basis, jnp.concatenate([functions, residual[None]]))

    sums = jnp.moveaxis(lax.map(products, (blocks, residuals)), 0, -2).reshape(count + 1, count, -1)
    gram, cross = sums[:-1], sums[-1]
    present = gram[0, 0] > 0
    rows, squares = (blocks.weight > 0).sum(dtype=dtype), (residuals**2).sum()
    least = jitter(dtype) * (squares / rows + jitter(dtype))
    noise = squares / rows / 2 + least
    prior = jnp.diag(noise / 2 / (1 + np.arange(count, dtype=dtype)) ** 2)
    identity = jnp.eye(count, dtype=dtype)[..., None]

    def invert(curves: Array, noise: Array) -> Array:
        precision = noise * solve_many(curves[..., None], identity)
        return solve_many(gram + precision, jnp.broadcast_to(identity, gram.shape))

    def step(_: Array, state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        curves, noise, _ = state
        inverse = invert(curves, noise)
        mean = (inverse * cross).sum(1)
        second = (mean[:, None] * mean + noise * inverse) * present
        curves = (second.sum(-1) + _PRIOR_SUBJECTS * prior) / (present.sum() + _PRIOR_SUBJECTS)
        left = squares - 2 * (mean * cross).sum() + (second * gram).sum()
        return curves, jnp.maximum(left / rows, least), inverse

    inverse = lax.fori_loop(0, _EM_STEPS, step, (prior, noise, gram))[2]
    return jnp.moveaxis(inverse.reshape(count, count, len(residuals), -1), 2, 0)


def apply_inverse(
    rows: Rows,
    basis: Float[Array, "nodes functions"],
    posterior: Float[Array, "functions functions subjects"],
    values: Float[Array, "columns rows"],
) -> Float[Array, "columns rows"]:
    """V⁻¹ times each column, subject by subject. Padding must hold 0, and still does."""
    effects = einsum("jks,cks->csj", posterior, _project(rows, basis, values))
    curves = einsum("csj,gj->csg", effects, basis).reshape(len(values), -1)
    return (values - read(curves, rows.own_cell(len(basis))[0], rows.share[0])) * (rows.weight > 0)


def _project(rows: Rows, basis: Array, values: Array) -> Float[Array, "columns functions subjects"]:
    """Each subject's B' times each column."""
    size = len(basis)
    sums = bin_linearly(rows.n_subjects * size, rows.own_cell(size)[0], rows.share[0], values)
    return einsum("csg,gk->cks", sums.reshape(len(values), -1, size), basis)
