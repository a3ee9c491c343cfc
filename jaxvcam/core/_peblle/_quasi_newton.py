"""The search's own optimiser, as a gradient transformation that also runs on NumPy.

Each evaluation is costly, and the scan has already measured the curvature. So BFGS starts from
that curvature, and keeps to a trust region where a line search would spend evaluations.
"""

from typing import Any, NamedTuple

from .._shared import Array, divide, jitter, ops, xp

SHORTEST_STEP, LONGEST_STEP = 2e-3, 0.7
_MOST_ASKED = 16  # times `gain`


class _State(NamedTuple):
    steps: Array
    point: Array  # the best so far, with its value and slope
    value: Array
    slope: Array
    inverse: Array  # of the Hessian
    radius: Array


class QuasiNewton(NamedTuple):
    """It stands still once the next step promises less than `gain`.

    Late steps mostly chase the loss's roughness, and a batch waits for its longest search. So from
    the fourth on, each must promise more.
    """

    curvature: Array
    lower: Array
    upper: Array
    gain: float

    def init(self, params: Array) -> _State:
        zero, one = xp.zeros_like(params), xp.ones((), params.dtype)
        return _State(0 * one, params, one, zero, xp.diag(zero), LONGEST_STEP * one)

    def update(
        self, updates: Array, state: _State, params: Array, *, value: Array, **_: Any
    ) -> tuple[Array, _State]:
        moved, better = params - state.point, (state.steps == 0) | (value < state.value)
        point, value, slope = ops.tree_map(
            lambda new, old: xp.where(better, new, old),
            (params, value, updates),
            (state.point, state.value, state.slope),
        )
        # Along a flat axis, the first step is the longest allowed.
        guess = divide(1, xp.maximum(self.curvature, xp.abs(slope) / LONGEST_STEP + self.gain))
        inverse = _bfgs(state.inverse, moved, updates - state.slope)
        inverse = xp.where(state.steps == 0, xp.diag(guess), inverse)
        radius = xp.where(better, 2 * state.radius, 0.4 * xp.abs(moved).max())
        radius = xp.minimum(radius, LONGEST_STEP)

        free = ~pressing(point, slope, self.lower, self.upper)
        move = -(inverse * slope * free).sum(1) * free
        move = move * (radius / xp.maximum(xp.abs(move).max(), radius))
        least = self.gain * xp.minimum(4 ** xp.maximum(state.steps - 1, 0), _MOST_ASKED)
        done = ~(-(move * slope).sum() > 2 * least) | (radius < SHORTEST_STEP)
        state = _State(state.steps + 1, point, value, slope, inverse, radius)
        return xp.where(done, 0, point - params + move), state


def pressing(point: Array, slope: Array, lower: Array, upper: Array) -> Array:
    """Which coordinates are on a bound, and would cross it."""
    near = jitter(point.dtype)
    return ((point <= lower + near) & (slope > 0)) | ((point >= upper - near) & (slope < 0))


def _bfgs(inverse: Array, moved: Array, turned: Array) -> Array:
    """Where the loss is concave there is no update, and the steps grow."""
    bend, image = (moved * turned).sum(), (inverse * turned).sum(1)
    along = divide(moved, bend)
    updated = inverse - xp.outer(along, image) - xp.outer(image, along)
    updated = updated + (bend + (turned * image).sum()) * xp.outer(along, along)
    return xp.where(bend > 0, updated, 2 * inverse)
