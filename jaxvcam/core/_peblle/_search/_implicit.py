"""The optimum of the CV loss as a differentiable function of the data.

The loss has a kink wherever a window's edge meets a node, so its own slope and curvature say little
about how its minimum moves. Here the optimum is the root of the secants

    F_k(u) = [loss(u + δ e_k) - loss(u - δ e_k)] / 2δ,

which are its slopes averaged over ±δ. By the implicit function theorem, du = -(∂F/∂u)⁻¹ dF.
"""

from collections.abc import Callable
from typing import NamedTuple

from ..._shared import Array, ops, xp
from ._descent import Objective, active_bounds

_DELTA = 0.2  # in log bandwidth
_MOST_STEPS = 40


class _Newton(NamedTuple):
    steps: Array
    point: Array
    move: Array
    inverse: Array  # of ∂F/∂u, with the identity for the coordinates that are held
    moves: Array  # which are not


def smooth_optimum(
    objective: Objective,
    loss: Callable[[Array], Array],
    start: Array,
    bounds: tuple[Array, Array],
    directions: Array,
) -> tuple[Array, Array]:
    """The root near `start`, and whether it was found.

    `loss` is the `objective`'s value, and alone carries the data's gradient. Row k of `directions`
    marks the coordinates that move with the k-th, over which the objective averages its gradient.
    """
    lower, upper = bounds
    identity, counts = xp.eye(len(start), dtype=start.dtype), directions.sum(1)
    tolerance = float(xp.finfo(start.dtype).eps) ** 0.4

    def secants(function: Callable[[Array], Array], point: Array) -> Array:
        around = point + _DELTA * xp.concatenate([directions, -directions])
        above, below = xp.split(ops.map(function, around).T, 2, axis=-1)
        return ((above - below) / (2 * _DELTA * counts)).T

    def step(state: _Newton) -> _Newton:
        point = xp.clip(state.point + state.move, lower, upper)
        found = secants(lambda at: xp.hstack(objective(at)), point)
        gradient, hessian = found[:, 0], found[:, 1:]
        free = (lower < upper) & ~active_bounds(point, gradient, lower, upper)
        convex = free & ((hessian * directions).sum(1) > 0)
        # Coordinates that move together count as one, which keeps the matrix regular.
        hessian = hessian + identity - directions / counts
        inverse = xp.linalg.inv(xp.where(convex & convex[:, None], hessian, identity))
        newton = (inverse * gradient * convex).sum(1)
        move = -xp.where(convex, newton, xp.sign(gradient) * _DELTA * free)
        # The limit shrinks, so that steps cannot swing across a kink for ever.
        limit = _DELTA * 0.8 ** xp.maximum(state.steps - 10, 0).astype(move.dtype)
        return _Newton(state.steps + 1, point, xp.clip(move, -limit, limit), inverse, convex)

    def unsettled(state: _Newton) -> Array:
        return (state.steps == 0) | ~(xp.abs(state.move).max() < tolerance)

    state = _Newton(xp.zeros((), xp.int32), start, 0 * start, identity, lower < upper)
    state = ops.while_loop(lambda s: unsettled(s) & (s.steps < _MOST_STEPS), step, state)

    def conditions(point: Array) -> Array:
        moved = point - state.point
        slopes = secants(loss, state.point + moved * state.moves)
        apart = ((identity - directions / counts) * moved).sum(1)
        return xp.where(state.moves, slopes + apart, moved)

    return ops.implicit_root(conditions, state.point, state.inverse), ~unsettled(state)
