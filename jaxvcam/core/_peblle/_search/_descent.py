"""The loop that drives an optimiser over a few bounded log bandwidths, and the default one."""

from collections.abc import Callable
from typing import Any, NamedTuple

from ..._shared import Array, divide, jitter, ops, xp

Objective = Callable[[Array], tuple[Array, Array]]  # gives the value and its gradient

SHORTEST_STEP, _LONGEST_STEP = 2e-3, 0.7
_PATIENCE = 12  # steps that find no better point
_MOST_ASKED = 16  # times `gain`


class Descent(NamedTuple):
    steps: Array
    done: Array
    point: Array  # the best so far
    value: Array
    idle: Array  # steps since then
    trial: Array
    inner: Any  # the optimiser's state
    path: Array
    path_value: Array


def descend(
    objective: Objective,
    optimizer: Any,
    start: Array,
    bounds: tuple[Array, Array],
    gain: float,
    max_steps: int,
) -> Descent:
    """Step until the optimiser stands still, stops finding better points, or meets a flat one.

    At a flat point, a step of 1 would promise less than `gain`.
    """
    lower, upper = bounds
    halts = isinstance(optimizer, QuasiNewton)  # another that stands still may only be warming up

    def bounded(point: Array) -> tuple[Array, Array]:
        value, gradient = objective(xp.clip(point, lower, upper))
        return value, gradient * ((lower < upper) & (lower <= point) & (point <= upper))

    def step(state: Descent) -> Descent:
        trial = state.trial
        value, gradient = bounded(trial)
        better = (state.steps == 0) | (value < state.value)
        idle = xp.where(better, 0, state.idle + 1)
        extras = {"value": value, "grad": gradient, "value_fn": ops.with_gradient(bounded)}
        move, inner = optimizer.update(gradient, state.inner, trial, **extras)
        flat = better & ~(xp.abs(gradient * ~active_bounds(trial, gradient, *bounds)).sum() > gain)
        return Descent(
            steps=state.steps + 1,
            done=flat | (idle >= _PATIENCE) | (~move.any() & halts),
            point=xp.where(better, trial, state.point),
            value=xp.where(better, value, state.value),
            idle=idle,
            trial=xp.clip(trial + move, lower, upper).astype(trial.dtype),
            inner=inner,
            path=ops.at(state.path)[state.steps].set(trial),
            path_value=ops.at(state.path_value)[state.steps].set(value),
        )

    start, zero = xp.clip(start, lower, upper), xp.zeros((), xp.int32)
    path = xp.zeros((max_steps, len(start)), start.dtype)
    value, inner = xp.full((), xp.inf, start.dtype), optimizer.init(start)
    initial = Descent(zero, xp.array(False), start, value, zero, start, inner, path, path[:, 0])
    return ops.while_loop(lambda state: ~state.done & (state.steps < max_steps), step, initial)


def active_bounds(point: Array, gradient: Array, lower: Array, upper: Array) -> Array:
    """Which coordinates are on a bound, and would cross it."""
    near = jitter(point.dtype)
    return ((point <= lower + near) & (gradient > 0)) | ((point >= upper - near) & (gradient < 0))


class _State(NamedTuple):
    steps: Array
    point: Array  # the best so far, with its value and gradient
    value: Array
    gradient: Array
    inverse: Array  # of the Hessian
    radius: Array


class QuasiNewton(NamedTuple):
    """BFGS from the scan's curvature, with optax's interface. It also runs on NumPy.

    Evaluations are costly, so it keeps to a trust region and makes no line search. It stands still
    once the next step promises less than `gain`. Late steps mostly chase the loss's roughness, and
    a batch waits for its longest search. So from the fourth on, each must promise more.
    """

    curvature: Array
    lower: Array
    upper: Array
    gain: float

    def init(self, params: Array) -> _State:
        zero, one = xp.zeros_like(params), xp.ones((), params.dtype)
        return _State(0 * one, params, one, zero, xp.diag(zero), _LONGEST_STEP * one)

    def update(
        self, updates: Array, state: _State, params: Array, *, value: Array, **_: Any
    ) -> tuple[Array, _State]:
        moved, better = params - state.point, (state.steps == 0) | (value < state.value)
        point, value = xp.where(better, params, state.point), xp.where(better, value, state.value)
        gradient = xp.where(better, updates, state.gradient)
        # Along a flat axis, the first step is the longest allowed.
        guess = divide(1, xp.maximum(self.curvature, xp.abs(gradient) / _LONGEST_STEP + self.gain))
        inverse = _bfgs(state.inverse, moved, updates - state.gradient)
        inverse = xp.where(state.steps == 0, xp.diag(guess), inverse)
        radius = xp.where(better, 2 * state.radius, 0.4 * xp.abs(moved).max())
        radius = xp.minimum(radius, _LONGEST_STEP)

        free = ~active_bounds(point, gradient, self.lower, self.upper)
        move = -(inverse * gradient * free).sum(1) * free
        move = move * (radius / xp.maximum(xp.abs(move).max(), radius))
        least = self.gain * xp.minimum(4 ** xp.maximum(state.steps - 1, 0), _MOST_ASKED)
        done = ~(-(move * gradient).sum() > 2 * least) | (radius < SHORTEST_STEP)
        state = _State(state.steps + 1, point, value, gradient, inverse, radius)
        return xp.where(done, 0, point - params + move), state


def _bfgs(inverse: Array, move: Array, gradient_change: Array) -> Array:
    """Where the loss is concave there is no update, and the steps grow."""
    curvature, image = (move * gradient_change).sum(), (inverse * gradient_change).sum(1)
    along = divide(move, curvature)
    updated = inverse - xp.outer(along, image) - xp.outer(image, along)
    updated = updated + (curvature + (gradient_change * image).sum()) * xp.outer(along, along)
    return xp.where(curvature > 0, updated, 2 * inverse)
