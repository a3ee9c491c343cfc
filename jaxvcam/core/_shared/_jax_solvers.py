"""The `ops` that solve positive definite systems, in JAX."""

from collections.abc import Callable
from functools import partial, reduce
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.custom_batching import custom_vmap
from jaxtyping import Float

from ._jax_loops import custom_linear_solve, fori_loop
from ._jax_meshes import mesh_of

# Up to this size, elimination on all systems at once beats one LAPACK call a system.
_LARGEST_ELIMINATED = 14
_LARGEST_WRITTEN_OUT = 9
_IN_CACHE = 256  # systems

_Picks = tuple[np.ndarray, np.ndarray]
_product = partial(jnp.matmul, precision=lax.Precision.HIGHEST)


def _in_turn(function: Callable[[Array], Any], matrix: Array) -> Any:
    """On the CPU, `vmap` of this is a loop. A batched LAPACK call could deadlock XLA's threads."""
    one = custom_vmap(function)

    @one.def_vmap
    def each(_: int, batched: list[bool], matrix: Array) -> tuple[Any, Any]:
        """In a second derivative, only a tangent may be batched."""
        ways: dict[str, Any] = {"cpu": partial(lax.map, one), "default": jax.vmap(function)}
        found = lax.platform_dependent(matrix, **ways) if batched[0] else function(matrix)
        return found, jax.tree.map(lambda _: batched[0], found)

    return one(matrix)


@jax.custom_jvp
def cholesky(matrix: Float[Array, "size size"]) -> Float[Array, "size size"]:
    return _in_turn(jnp.linalg.cholesky, matrix)


@cholesky.defjvp
def _cholesky_moved(points: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
    half = invert_lower(lower := cholesky(*points))
    inner = _product(_product(half, (tangents[0] + tangents[0].T) / 2), half.T)
    return lower, _product(lower, jnp.tril(inner) - jnp.diag(jnp.diag(inner)) / 2)


@jax.custom_jvp
def invert_lower(lower: Float[Array, "size size"]) -> Float[Array, "size size"]:
    def invert(lower: Array) -> Array:
        identity = jnp.eye(len(lower), dtype=lower.dtype)
        return jax.scipy.linalg.solve_triangular(lower, identity, lower=True)

    return _in_turn(invert, lower)


@invert_lower.defjvp
def _inverse_moved(points: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
    half = invert_lower(*points)
    return half, -_product(_product(half, jnp.tril(tangents[0])), half)


@jax.custom_jvp
def right_vectors(matrix: Float[Array, "rows size"]) -> tuple[Array, Array]:
    """The singular values, from the largest, and their right vectors as rows."""
    return _in_turn(lambda one: tuple(jnp.linalg.svd(one, full_matrices=False)[1:]), matrix)


@right_vectors.defjvp
def _vectors_moved(points: tuple[Array], tangents: tuple[Array]) -> tuple[Any, Any]:
    """Vectors whose singular values tie do not turn into each other."""
    sizes, turn = right_vectors(*points)
    inner = _product(_product(points[0], turn.T).T, _product(tangents[0], turn.T))
    gaps = sizes[:, None] ** 2 - sizes**2
    apart = jnp.abs(gaps) > 100 * jnp.finfo(gaps.dtype).eps * sizes**2
    rates = (inner + inner.T) * (apart / jnp.where(apart, gaps, 1))
    return (sizes, turn), (jnp.diag(inner) / jnp.where(sizes > 0, sizes, 1), _product(rates, turn))


def inverse_factor(matrix: Float[Array, "size size"]) -> Float[Array, "size size"]:
    """The lower triangular W with W · matrix · W' = I, so that W'W is the inverse."""
    return invert_lower(cholesky(matrix))


def invert(matrix: Float[Array, "size size"]) -> Float[Array, "size size"]:
    half = inverse_factor(matrix)
    return _product(half.T, half)


def linear_solve(
    multiply: Callable[[Array], Array], right: Array, solve: Callable[..., tuple[Array, Array]]
) -> tuple[Array, Array]:
    """`solve(multiply, right)` for a symmetric system, with derivatives that call it again."""
    return custom_linear_solve(multiply, right, solve, symmetric=True, has_aux=True)


def solve_many(
    matrix: Float[Array, "size size systems"], right: Float[Array, "size columns systems"]
) -> Float[Array, "size columns systems"]:
    """Solve positive definite systems stacked on the last axis.

    Derivatives reuse the factorisation and do not pass through it.
    """
    fixed = lax.stop_gradient(matrix)
    if len(matrix) <= _LARGEST_ELIMINATED:
        solve = partial(_multiply, invert_many(fixed))
    else:
        solve = partial(_cholesky_solve, jnp.linalg.cholesky(jnp.moveaxis(fixed, -1, 0)))
    return custom_linear_solve(
        partial(_multiply, matrix), right, lambda _, value: solve(value), symmetric=True
    )


def _multiply(symmetric: Array, right: Array) -> Array:
    return reduce(lax.add, (symmetric[i, :, None] * right[i] for i in range(len(right))))


def _cholesky_solve(lower: Array, right: Array) -> Array:
    solution = jax.scipy.linalg.cho_solve((lower, True), jnp.moveaxis(right, -1, 0))
    return jnp.moveaxis(solution, 0, -1)


def invert_many(matrix: Float[Array, "size size systems"]) -> Array:
    """Many systems go in batches that fit the processor's cache, unless devices share them."""
    size, _, systems = matrix.shape
    if systems <= 4 * _IN_CACHE or size <= _LARGEST_WRITTEN_OUT or mesh_of(matrix).auto_axes:
        return _eliminate(matrix)
    filled = jnp.pad(matrix, ((0, 0), (0, 0), (0, -systems % _IN_CACHE)), mode="edge")
    found = lax.map(_eliminate, jnp.moveaxis(filled.reshape(size, size, -1, _IN_CACHE), 2, 0))
    return jnp.moveaxis(found, 0, 2).reshape(size, size, -1)[..., :systems]


def _eliminate(matrix: Float[Array, "size size systems"]) -> Array:
    """Gauss-Jordan elimination in place, as a loop whose compile time ignores the size."""
    size, limits = len(matrix), jnp.finfo(matrix.dtype)

    def pivot_lines(rest: Array, index: Array) -> tuple[Array, Array]:
        here = (jnp.arange(size) == index)[:, None]
        least = limits.eps * jnp.abs(matrix[index, index]) + limits.tiny
        pivot = jnp.maximum(rest[index, index], least)
        return jnp.where(here, 1, rest[index]) / pivot, jnp.where(here, -1, rest[:, index])

    def step(index: Array, state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        # Carrying the pivot's row and column lets XLA update the matrix without a copy.
        rest, row, column = state
        here = jnp.arange(size) == index
        rest = jnp.where((here[:, None] | here)[..., None], 0, rest) - column[:, None] * row
        return rest, *pivot_lines(rest, jnp.minimum(index + 1, size - 1))

    return fori_loop(0, size, step, (matrix, *pivot_lines(matrix, jnp.array(0))))[0]


def solve_picked(
    table: Float[Array, "entries fits pairs nodes"], left: _Picks, right: _Picks
) -> Float[Array, "size columns fits nodes"]:
    """`solve_many` for the matrix and the right sides that these entries and pairs pick out.

    A small system is written out, so that it reads the table in place and needs no loop.
    """
    if len(left[0]) > _LARGEST_WRITTEN_OUT or right[0].shape[1] > 2:
        matrix, sides = (table[e, :, p].reshape(*e.shape, -1) for e, p in (left, right))
        return solve_many(matrix, sides).reshape(*right[0].shape, *table.shape[1::2])

    def picked(table: Array) -> list[list[list[Array]]]:
        keys = [np.stack(picks, -1).tolist() for picks in (left, right)]
        used = dict.fromkeys((e, p) for part in keys for row in part for e, p in row)
        found = {(e, p): table[e, :, p] for e, p in used}
        return [[[found[e, p] for e, p in row] for row in part] for part in keys]

    @jax.custom_jvp
    def solve(table: Array) -> Array:
        matrix, sides = picked(table)
        return _substitute(_factorise(matrix), list(map(jnp.stack, sides)))

    @solve.defjvp
    def moved(points: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
        solution, (matrix, rights) = solve(*points), picked(*tangents)
        known = jnp.unstack(solution)
        sides = [
            reduce(jnp.subtract, map(jnp.multiply, row, known), jnp.stack(side))
            for row, side in zip(matrix, rights, strict=True)
        ]
        return solution, _substitute(_factorise(picked(*points)[0]), sides)

    return solve(table)


def _factorise(matrix: list[list[Array]]) -> dict[tuple[int, int], Array]:
    """L D L', with D on the diagonal. XLA computes a quotient once, so each is left as one."""
    size, limits = len(matrix), jnp.finfo(matrix[0][0].dtype)
    found = {(i, j): matrix[i][j] for i in range(size) for j in range(i + 1)}
    for k in range(size):
        found[k, k] = lax.max(found[k, k], limits.eps * lax.abs(matrix[k][k]) + limits.tiny)
        for i in reversed(range(k + 1, size)):
            ratio = lax.div(found[i, k], found[k, k])
            for j in range(k + 1, i + 1):
                found[i, j] = lax.sub(found[i, j], lax.mul(ratio, found[j, k]))
            found[i, k] = ratio
    return found


def _substitute(factors: dict[tuple[int, int], Array], sides: list[Any]) -> Array:
    size, sides = len(sides), list(sides)
    for i in range(size):
        for k in range(i):
            sides[i] = sides[i] - factors[i, k] * sides[k]
    for i in reversed(range(size)):
        sides[i] = sides[i] / factors[i, i]
        for k in range(i + 1, size):
            sides[i] = sides[i] - factors[k, i] * sides[k]
    return jnp.stack(sides)
