"""Bandwidth selection: a coarse scan, then bounded L-BFGS on the gradient of the CV loss."""

from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import optax
from jax import Array, lax
from jax.typing import ArrayLike
from jaxtyping import Bool, Float, Int

from ._curves import as_bandwidth
from ._cv import error_products, loss_and_gradient
from ._numerics import divide, einsum
from ._summaries import Summaries

_CANDIDATES = 8
_FIRST_STEP = 0.2  # these three are distances in log h
_LONGEST_STEP = 0.7
_SHORTEST_STEP = 2e-3
_SMALLEST_GAIN = 2e-6  # in log loss


class Search(NamedTuple):
    """The outcome of `select_bandwidth`. Bandwidths are for time, then each column of x.

    Attributes:
        bandwidth, loss: the best point found and its CV loss.
        converged: false if the search ran out of steps or the loss is not finite.
        at_lower, at_upper: which tuned bandwidths ended on a bound.
        steps: how many points were tried after the scan.
        path, path_loss: those points, the scan's best first. Rows past `steps` repeat the result.
    """

    bandwidth: Float[Array, " axes"]
    loss: Float[Array, ""]
    converged: Bool[Array, ""]
    at_lower: Bool[Array, " axes"]
    at_upper: Bool[Array, " axes"]
    steps: Int[Array, ""]
    path: Float[Array, "max_steps axes"]
    path_loss: Float[Array, " max_steps"]


class _State(NamedTuple):
    steps: Array
    done: Array
    point: Array
    loss: Array
    slope: Array
    move: Array
    memory: Any
    path: Array
    path_loss: Array


@jax.jit
def bandwidth_bounds(summaries: Summaries) -> tuple[Float[Array, " axes"], Float[Array, " axes"]]:
    """The least and the greatest bandwidth that the search tries on each axis.

    The least is the geometric mean over the rows of the narrowest window, or of the grid step
    where that is wider. The greatest is three times the range, where the fit is all but linear.
    """
    grid = summaries._grid
    gaps = jnp.diff(grid.nodes, axis=1)
    step = jnp.maximum(jnp.pad(gaps, ((0, 0), (1, 0))), jnp.pad(gaps, ((0, 0), (0, 1))))
    least = jnp.maximum(summaries._narrowest, step)
    lower = jnp.exp((grid.mass * jnp.log(jnp.where(least > 0, least, 1))).sum(1))
    return lower, jnp.maximum(3 * gaps.sum(1), lower)


@partial(jax.jit, static_argnames=("shared", "max_steps"))
def select_bandwidth(
    summaries: Summaries, fixed: ArrayLike = np.nan, *, shared: bool = False, max_steps: int = 60
) -> Search:
    """Minimise `cv_loss` within `bandwidth_bounds`.

    The result is a constant to `jax.grad`.

    Args:
        summaries: from `summarise`.
        fixed: bandwidths to keep, with NaN for those to tune.
        shared: tune one bandwidth for all the covariates that are not fixed, as the paper does.
        max_steps: the most evaluations of the loss and its gradient.
    """
    summaries, fixed = lax.stop_gradient((summaries, as_bandwidth(summaries, fixed)))
    free = jnp.isnan(fixed)
    tied = free & (np.arange(len(free)) > 0) & shared
    lower, upper = bandwidth_bounds(summaries)
    # Most of the scan stays near the bulk of the data, which an outlier must not stretch.
    wide = jnp.clip(1.5 * summaries._grid.spread, lower, upper)
    lower, wide, upper = (
        jnp.log(jnp.where(free, jnp.where(tied, edge.max(where=tied, initial=0), edge), fixed))
        for edge in (lower, wide, upper)
    )
    candidates = jnp.concatenate([jnp.linspace(lower, wide, _CANDIDATES - 1), upper[None]])
    start = _best_combination(jnp.where(free, candidates, lower), summaries, shared)

    def evaluate(point: Array) -> tuple[Array, Array]:
        loss, gradient = loss_and_gradient(point, summaries)
        gradient = jnp.where(tied, divide(gradient.sum(where=tied), tied.sum()), gradient)
        return loss, divide(gradient, loss)

    state = _descend(evaluate, start, lower, upper, max_steps)
    taken = jnp.arange(max_steps) < state.steps
    return Search(
        bandwidth=jnp.where(free, jnp.exp(state.point), fixed),
        loss=state.loss,
        converged=state.done & jnp.isfinite(state.loss),
        at_lower=free & (state.point <= lower + _SHORTEST_STEP),
        at_upper=free & (state.point >= upper - _SHORTEST_STEP),
        steps=state.steps,
        path=jnp.exp(jnp.where(taken[:, None], state.path, state.point)),
        path_loss=jnp.where(taken, state.path_loss, state.loss),
    )


def _best_combination(candidates: Array, summaries: Summaries, shared: bool) -> Array:
    """Scan time against a common candidate for the covariates, then improve each in turn."""
    count, axes = candidates.shape
    options = jnp.arange(count)

    def at_time(products: Array) -> tuple[Array, Array]:
        def best_of(choices: Array) -> tuple[Array, Array]:
            used = (choices[:, None, :] == options[:, None]).reshape(count, -1)
            used = jnp.pad(used, ((0, 0), (1, 0)), constant_values=True).astype(products.dtype)
            losses = (einsum("ci,ij->cj", used, products) * used).sum(1)
            losses = jnp.nan_to_num(losses, nan=jnp.inf)
            return choices[jnp.argmin(losses)], losses.min()

        def improve(turn: Array, best: tuple[Array, Array]) -> tuple[Array, Array]:
            term = jnp.arange(axes - 1) == turn % (axes - 1)
            return best_of(jnp.where(term, options[:, None], best[0]))

        best = best_of(jnp.broadcast_to(options[:, None], (count, axes - 1)))
        return best if shared or axes <= 2 else lax.fori_loop(0, 2 * (axes - 1), improve, best)

    choices, losses = jax.vmap(at_time)(error_products(candidates, summaries))
    time = jnp.argmin(losses)
    return candidates[jnp.append(time, choices[time]), np.arange(axes)]


def _descend(evaluate: Any, start: Array, lower: Array, upper: Array, max_steps: int) -> _State:
    """Projected L-BFGS with backtracking, in one loop so that the loss is compiled once."""
    lbfgs = optax.scale_by_lbfgs(memory_size=6, scale_init_precond=True)

    def step(state: _State) -> _State:
        trial = optax.projections.projection_box(state.point + state.move, lower, upper)
        loss, slope = evaluate(trial)
        first = state.steps == 0
        accepted = first | (loss < state.loss)
        blocked = ((trial <= lower) & (slope > 0)) | ((trial >= upper) & (slope < 0))
        slope = jnp.where(blocked, 0, slope)

        # Where the loss is concave the secant pair is useless: forget, and walk downhill.
        moved = trial - state.point
        convex = ~first & ((moved * (slope - state.slope)).sum() > 0)
        memory = _select(convex, state.memory, lbfgs.init(trial))
        newton, memory = lbfgs.update(slope, memory, trial)
        length = jnp.where(first, _FIRST_STEP, 2 * jnp.abs(moved).max())
        downhill = length * divide(slope, jnp.abs(slope).max())
        move = -jnp.where(blocked, 0, jnp.where(convex, newton, downhill))
        move *= _LONGEST_STEP / jnp.maximum(jnp.abs(move).max(), _LONGEST_STEP)

        gained = jnp.where(first, 0, 1 - divide(loss, state.loss))
        flat = (gained < 10 * _SMALLEST_GAIN) & (-(move * slope).sum() < _SMALLEST_GAIN)
        cornered = jnp.abs(state.move).max() < _SHORTEST_STEP
        forward = state._replace(
            done=flat, point=trial, loss=loss, slope=slope, move=move, memory=memory
        )
        back = state._replace(done=cornered, move=0.3 * state.move)
        return _select(accepted, forward, back)._replace(
            steps=state.steps + 1,
            path=state.path.at[state.steps].set(trial),
            path_loss=state.path_loss.at[state.steps].set(loss),
        )

    zero = jnp.zeros_like(start)
    initial = _State(
        steps=jnp.zeros((), jnp.int32),
        done=jnp.array(False),
        point=start,
        loss=jnp.full((), jnp.inf, start.dtype),
        slope=zero,
        move=zero,
        memory=lbfgs.init(start),
        path=jnp.zeros((max_steps, len(start)), start.dtype),
        path_loss=jnp.zeros(max_steps, start.dtype),
    )
    return lax.while_loop(lambda state: ~state.done & (state.steps < max_steps), step, initial)


def _select(condition: Array, chosen: Any, other: Any) -> Any:
    return jax.tree.map(lambda a, b: jnp.where(condition, a, b).astype(b.dtype), chosen, other)
