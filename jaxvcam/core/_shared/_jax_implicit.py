"""The derivatives of a root, and of an iteration's fixed point, in JAX."""

from collections.abc import Callable
from functools import partial
from typing import Any

import jax.numpy as jnp
from jax import Array, lax
from jax.flatten_util import ravel_pytree

from ._jax_loops import custom_linear_solve, known_root, while_loop

_MOST_DIRECTIONS = 200

_product = partial(jnp.matmul, precision=lax.Precision.HIGHEST)


def implicit_root(function: Callable[[Array], Array], point: Array, inverse: Array) -> Array:
    """A root that is known, with derivatives of every order in what `function` closes over.

    `inverse` is that of the function's Jacobian at the root.
    """

    def solve(multiply: Callable[[Array], Array], right: Array) -> Array:
        forward, back = lambda _, v: _product(inverse, v), lambda _, v: _product(v, inverse)
        return custom_linear_solve(multiply, right, forward, back)

    return known_root(function, point, solve)


def fixed_point(step: Callable[[Any], Any], point: Any) -> Any:
    """A `point` that `step` leaves where it is, with the gradient of what `step` closes over.

    By the implicit function theorem, d point = (I - A)⁻¹ d step, where A is the step's Jacobian.
    """
    start, unravel = ravel_pytree(point)
    unit = jnp.maximum(jnp.abs(start), 1)  # large entries, such as penalties, move in proportion

    def gap(flat: Array) -> Array:
        return (flat - ravel_pytree(step(unravel(flat)))[0]) / unit

    def solve(multiply: Callable[[Array], Array], right: Array) -> Array:
        # An entry that the step passes on unchanged would make the system singular.
        def damped(move: Array) -> Array:
            return multiply(unit * move) + float(jnp.finfo(move.dtype).eps) ** 0.45 * move

        return unit * custom_linear_solve(damped, right, _least_residual, _least_residual)

    return unravel(known_root(gap, start, solve))


def _least_residual(multiply: Callable[[Array], Array], right: Array) -> Array:
    """Generalised conjugate residuals. JAX's GMRES would compile `multiply` three times."""
    most, limits = min(len(right), _MOST_DIRECTIONS), jnp.finfo(right.dtype)
    enough = limits.eps**0.6 * jnp.linalg.norm(right)

    def advance(state: Any) -> Any:
        count, left, solution, pairs = state
        pair = jnp.stack([left, multiply(left)])  # a direction, and its image
        for _ in range(2):
            pair = pair - _product(_product(pairs[1], pair[1]), pairs)
        pair = pair / (jnp.linalg.norm(pair[1]) + limits.tiny)
        move, image = pair * _product(pair[1], left)
        return count + 1, left - image, solution + move, pairs.at[:, count].set(pair)

    start = (jnp.int32(0), right, 0 * right, jnp.zeros((2, most, len(right)), right.dtype))
    return while_loop(lambda s: (s[0] < most) & (jnp.linalg.norm(s[1]) > enough), advance, start)[2]
