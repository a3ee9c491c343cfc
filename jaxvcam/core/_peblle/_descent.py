"""The one loop that drives a gradient transformation over a few bounded log bandwidths."""

from collections.abc import Callable
from typing import Any, NamedTuple

from .._shared import Array, ops, xp
from ._quasi_newton import QuasiNewton, pressing

Objective = Callable[[Array], tuple[Array, Array]]  # gives the value and its gradient

_PATIENCE = 12  # steps that find no better point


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

    def bounded(point: Array) -> tuple[Array, Array]:
        value, slope = objective(xp.clip(point, lower, upper))
        return value, slope * ((lower < upper) & (lower <= point) & (point <= upper))

    def step(state: Descent) -> Descent:
        trial = state.trial
        value, slope = bounded(trial)
        better = (state.steps == 0) | (value < state.value)
        idle = xp.where(better, 0, state.idle + 1)
        extras = {"value": value, "grad": slope, "value_fn": ops.with_gradient(bounded)}
        move, inner = optimizer.update(slope, state.inner, trial, **extras)
        flat = better & ~(xp.abs(slope * ~pressing(trial, slope, lower, upper)).sum() > gain)
        return Descent(
            steps=state.steps + 1,
            done=flat | (idle >= _PATIENCE) | (~move.any() & optimizer_halts),
            point=xp.where(better, trial, state.point),
            value=xp.where(better, value, state.value),
            idle=idle,
            trial=xp.clip(trial + move, lower, upper).astype(trial.dtype),
            inner=inner,
            path=ops.at(state.path)[state.steps].set(trial),
            path_value=ops.at(state.path_value)[state.steps].set(value),
        )

    start, count = xp.clip(start, lower, upper), xp.zeros((), xp.int32)
    optimizer_halts = isinstance(optimizer, QuasiNewton)  # another may only be warming up
    initial = Descent(
        steps=count,
        done=xp.array(False),
        point=start,
        value=xp.full((), xp.inf, start.dtype),
        idle=count,
        trial=start,
        inner=optimizer.init(start),
        path=xp.zeros((max_steps, len(start)), start.dtype),
        path_value=xp.zeros(max_steps, start.dtype),
    )
    return ops.while_loop(lambda state: ~state.done & (state.steps < max_steps), step, initial)
