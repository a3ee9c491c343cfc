"""Guarded arithmetic, and conjugate gradients."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

from ._backend import Array, ops, xp

# Each step of `within_limit` multiplies its error by at most the share of the new total that cut
# sizes hold. If that is half, these leave 10⁻⁹. The limit falls, so stopping early cuts too little.
_LIMIT_STEPS = 30


def divide(numerator: Any, denominator: Any) -> Array:
    """The quotient, or 0 with a zero gradient where the denominator is 0."""
    zero = denominator == 0
    return xp.where(zero, 0, numerator / xp.where(zero, 1, denominator))


def root(square: Array) -> Array:
    """The square root, or 0 with a zero gradient where the argument is not positive."""
    flat = square <= 0
    return xp.where(flat, 0, xp.sqrt(xp.where(flat, 1, square)))


def divided_differences(points: Sequence[Array], values: Sequence[Array]) -> tuple[Array, Array]:
    """The slope between the first two of three points, and half the parabola's curvature."""
    (a, b, c), (f, g, h) = points, values
    first = divide(g - f, b - a)
    return first, divide(divide(h - g, c - b) - first, c - a)


def leading_vectors(matrices: Array) -> Array:
    """Near each matrix's leading left singular vector, by squaring. A tie breaks no gradient."""

    def square(_: Array, power: Array) -> Array:
        power = divide(power, xp.trace(power, axis1=1, axis2=2)[:, None, None])
        return ops.einsum("kij,kjl->kil", power, power)

    power = ops.fori_loop(0, 6, square, ops.einsum("kil,kjl->kij", matrices, matrices))
    largest = xp.argmax(xp.diagonal(power, axis1=1, axis2=2), axis=1)
    leading = xp.take_along_axis(power, largest[:, None, None], axis=1)[:, 0]
    return divide(leading, root((leading**2).sum(1, keepdims=True)))


def jitter(dtype: Any) -> float:
    """A relative ridge that outweighs rounding error and little else."""
    return max(1e-9, 30 * float(xp.finfo(dtype).eps))


def solve_each(
    multiply: Callable[[Array], Array], right: Array, preconditioner: Array, error: float = 1e-4
) -> tuple[Array, Array]:
    """Solve one positive definite system for each row of `right`, to this relative `error`.

    Also says whether all converged. Derivatives do not pass through the iteration.
    """
    return ops.linear_solve(multiply, right, partial(_conjugate_gradients, preconditioner, error))


def _conjugate_gradients(
    preconditioner: Array, error: float, multiply: Callable[[Array], Array], right: Array
) -> tuple[Array, Array]:
    def precondition(residual: Array) -> tuple[Array, Array]:
        scaled = ops.einsum("bi,ij->bj", residual, preconditioner)
        return scaled, (scaled * residual).sum(1, keepdims=True)

    direction, norm = precondition(right)
    goal = norm * max(error**2, float(xp.finfo(right.dtype).eps))

    def step(state: tuple[Array, ...]) -> tuple[Array, ...]:
        count, solution, residual, direction, norm = state
        image = multiply(direction)
        curvature = (direction * image).sum(1, keepdims=True)
        length = divide(norm, curvature) * ((norm > goal) & (curvature > 0))
        residual = residual - length * image
        scaled, new_norm = precondition(residual)
        new_direction = scaled + divide(new_norm, norm) * (length > 0) * direction
        return count + 1, solution + length * direction, residual, new_direction, new_norm

    start: tuple[Array, ...] = (xp.array(0), xp.zeros_like(right), right, direction, norm)
    _, solution, _, _, norm = ops.while_loop(
        lambda state: (state[0] < 2 * right.shape[1]) & xp.any(state[-1] > goal), step, start
    )
    return solution, xp.all(norm <= goal)


def within_limit(sizes: Array) -> Array:
    """The factors, at most 1, that leave none of n sizes above max(√n / 2, 2) times their new mean.

    The largest share then falls to 0 as n grows, while ever fewer subjects are touched.
    """
    count = (sizes > 0).sum(dtype=sizes.dtype)
    share = divide(xp.maximum(xp.sqrt(count) / 2, 2), count)
    limit = ops.fori_loop(
        0, _LIMIT_STEPS, lambda _, limit: share * xp.minimum(sizes, limit).sum(), sizes.max()
    )
    return xp.where(sizes > limit, divide(limit, sizes), 1)
