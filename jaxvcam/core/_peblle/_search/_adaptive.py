"""A bandwidth for each curve that varies along it, trained on the CV loss."""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from ..._shared import Array, by_curve, curve_axes, divide, jit, ops, xp
from .._cv_loss import held_out_loss, loss_scale
from .._summaries import Summaries
from ._descent import descend
from ._held import held_loss, joint_fits, shares
from ._scan import folds
from ._select import Search, bandwidth_bounds, searched_sets, select_bandwidth

if TYPE_CHECKING:
    from optax import GradientTransformation

_CANDIDATES, _ROUNDS = 14, 2
_RATE, _MOST_STEPS, _FLAT = 0.25, 200, 0.1

# experiments/tuning/guard.py varies these.
_KNOBS = 14  # the values that set each curve's log bandwidth
_LEVEL = (1.0, 0.1)  # a and b of the penalty a log(1 + q / b), with q their mean's squared move
_DRIFT = (7.0, 4.0)  # the same, with q the integral of their squared slope
_VARIANCE = 1.5  # what the curves' variance costs, beyond what the CV loss charges
_CLEAR = (6, 0.4)  # the loss must fall by this many of its noise, less this share of variance saved
_OPEN = (4.0, 40.0)  # the first round's penalties are the tangents at these q


class AdaptiveSearch(NamedTuple):
    """The outcome of `select_adaptive`.

    Attributes:
        bandwidth: a row for each α and then each β, with the half-width at each node.
        loss: its CV loss, as in `Search`.
        converged: false if the optimiser ran out of steps or the loss is not finite.
        steps: how many the optimiser took.
        start: the result of `select_bandwidth`, which it set out from.
    """

    bandwidth: Float[Array, "all nodes"]
    loss: Float[Array, ""]
    converged: Bool[Array, ""]
    steps: Int[Array, ""]
    start: Search


@jit("optimizer", "max_steps")
def select_adaptive(
    summaries: Summaries,
    *,
    optimizer: "GradientTransformation | None" = None,
    max_steps: int = _MOST_STEPS,
) -> AdaptiveSearch:
    """Train each curve's log bandwidth as a smooth function along its axis.

    The optimiser minimises the CV loss of 32 folds of whole subjects. Penalties guard it: on
    leaving the bandwidth of `select_bandwidth`, on changing along the axis, and on the curves'
    variance. The first two are in units of the loss's own noise. That bandwidth stays unless the
    loss, with a charge for variance, clearly falls. The result is a constant to `grad`.

    Args:
        summaries: from `summarise`.
        optimizer: any of optax's. By default `optax.adam(0.25)`.
        max_steps: the most steps in each of two rounds.
    """
    summaries = ops.stop_gradient(summaries)
    start, training, axes = select_bandwidth(summaries), folds(summaries), curve_axes(summaries)
    bounds = xp.log(xp.stack(bandwidth_bounds(summaries)))
    candidates = xp.linspace(bounds[0], bounds[1], _CANDIDATES)
    joint, basis = joint_fits(summaries, training, candidates), _basis(summaries)[axes]
    lower, upper, shared = (v[axes, None] for v in (*bounds, xp.log(start.bandwidth)))
    spacing, zero = (upper - lower) / (_CANDIDATES - 1), 0 * basis[:, 0]
    tuned = ~np.isin(np.arange(len(axes)), summaries.constant)[:, None]
    limits = ((lower - shared + zero) * tuned).ravel(), ((upper - shared + zero) * tuned).ravel()
    cyclic = (axes == 0) & (summaries.grid.period is not None)
    optimizer = ops.with_extra_args(ops.adam(_RATE) if optimizer is None else optimizer)

    def log_bandwidth(knobs: Array) -> Array:
        return shared + (basis * knobs.reshape(len(axes), 1, -1)).sum(-1)

    def place(knobs: Array) -> Array:
        return divide(log_bandwidth(knobs) - lower, spacing)

    def train(turn: Array, state: tuple[Array, ...]) -> tuple[Array, ...]:
        loss = held_loss(summaries, training, candidates, joint, xp.exp(log_bandwidth(state[0])))
        noise = loss.noise(place(zero)[:, 0])[:, None]

        def objective(knobs: Array) -> tuple[Array, Array]:
            parts = zip(loss(place(knobs)), loss.variance(place(knobs)), strict=True)
            value, slopes = (own + _VARIANCE * more for own, more in parts)
            penalty, pull = _penalty(knobs.reshape(zero.shape), cyclic, turn == 0)
            value = value + (noise * penalty).sum()
            gradient = (basis * divide(slopes, spacing)[..., None]).sum(1) + noise * pull
            return divide(value, noise.mean()), divide(gradient.ravel(), noise.mean())

        found = descend(objective, optimizer, state[0], limits, _FLAT * len(axes), max_steps)
        added = loss.variance(place(found.point))[0] - loss.variance(place(zero))[0]
        charge = _CLEAR[0] * noise.mean() + _CLEAR[1] * added
        return found.point, state[1] + found.steps, found.done, charge

    state: tuple[Array, ...] = zero.ravel(), xp.zeros((), xp.int32), xp.array(False), 0 * start.loss
    knobs, steps, done, charge = ops.fori_loop(0, _ROUNDS, train, state)
    found = log_bandwidth(knobs)
    least = held_out_loss(summaries, searched_sets(summaries, training), found)
    better = least + charge * loss_scale(summaries) < start.loss
    return AdaptiveSearch(
        bandwidth=xp.where(better, xp.exp(found), by_curve(summaries, start.bandwidth)),
        loss=xp.where(better, least, start.loss),
        converged=done & start.converged & xp.isfinite(least),
        steps=steps,
        start=start,
    )


def _basis(summaries: Summaries) -> Float[Array, "axes nodes knobs"]:
    """Each knob's share of each node. Knobs are spaced as the nodes are."""
    nodes, count = summaries.grid.nodes, _KNOBS * (1 + max(summaries.detail))
    last = (nodes < nodes[:, -1:]).sum(1, keepdims=True, dtype=nodes.dtype)
    place = divide(xp.minimum(np.arange(nodes.shape[1], dtype=nodes.dtype), last), last)[..., None]
    knobs = np.arange(count, dtype=nodes.dtype)
    gaps = (count - 1) * place - knobs
    if summaries.grid.period is not None:
        gaps = ops.at(gaps)[0].set((count * place[0] - knobs + count / 2) % count - count / 2)
    return shares(gaps)


def _penalty(
    knobs: Float[Array, "all knobs"], cyclic: np.ndarray, first: Array
) -> tuple[Array, Array]:
    """Each curve's, and its gradient.

    It is steep near 0 and flat far off, so a curve keeps the shared bandwidth unless the loss
    clearly calls for another. The `first` round must be able to get far off.
    """
    count = knobs.shape[1]
    steps = (xp.roll(knobs, -1, 1) - knobs) * ((np.arange(count) < count - 1) | cyclic[:, None])
    halves = knobs.mean(1, keepdims=True) / count, (xp.roll(steps, 1, 1) - steps) * (count - 1)
    value, gradient = 0 * knobs[:, :1], 0 * knobs
    for half, (size, knee), far in zip(halves, (_LEVEL, _DRIFT), _OPEN, strict=True):
        square = (half * knobs).sum(1, keepdims=True)
        rate = size / (knee + xp.where(first, far, square))
        value = value + xp.where(first, rate * square, size * xp.log1p(square / knee))
        gradient = gradient + 2 * rate * half
    return value, gradient
