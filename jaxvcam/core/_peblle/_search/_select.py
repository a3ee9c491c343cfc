"""Bandwidth selection: a coarse scan, then an optimiser's steps on the gradient of the CV loss."""

import math
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from ..._shared import Array, ArrayLike, as_bandwidth, divide, jit, not_negative, ops, xp
from .._cv_loss import held_out_loss, loss_and_gradient
from .._summaries import MANY_SUBJECTS, Summaries
from .._training import TrainingSets
from ._descent import SHORTEST_STEP, QuasiNewton, descend
from ._implicit import smooth_optimum
from ._scan import folds, scan

if TYPE_CHECKING:
    from optax import GradientTransformation

_MOST_STEPS = 60
_CANDIDATES, _FEWER_CANDIDATES = 12, 8  # the second for many subjects, whose loss is smooth
_SCANNED_ROWS = 30_000

# In log loss, times the subjects: the smoothing error falls as they grow. The second is for many.
_SMALLEST_GAIN, _SMALLEST_FOLDS_GAIN = 4e-3, 1.5e-2


class Search(NamedTuple):
    """The outcome of `select_bandwidth`. Bandwidths are for time, then each column of x.

    Attributes:
        bandwidth, loss: the best point found and its CV loss. With over 512 subject slots, the
            losses here leave out 32 folds of subjects, and differ a little from `cv_loss`.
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


@jit()
def bandwidth_bounds(summaries: Summaries) -> tuple[Float[Array, " axes"], Float[Array, " axes"]]:
    """The least and the greatest bandwidth that the search tries on each axis.

    The least is the geometric mean over the rows of the narrowest window, or of the grid step
    where that is wider. Among values that many subjects share, it goes down to the least step, or
    a quarter of that mean: visits crowd where the response moves fast. The greatest is three times
    the range, where the fit is all but linear, or half the period of cyclic time.
    """
    grid = summaries.grid
    gaps = xp.diff(grid.nodes, axis=1)
    step = xp.maximum(xp.pad(gaps, ((0, 0), (1, 0))), xp.pad(gaps, ((0, 0), (0, 1))))
    least = xp.maximum(summaries.narrowest, step)
    lower = xp.exp((grid.mass * xp.log(xp.where(least > 0, least, 1))).sum(1))
    shared = (summaries.narrowest == 0) & (step > 0)
    lower = xp.clip(step.min(1, where=shared, initial=xp.inf), lower / 4, lower)
    upper = 3 * gaps.sum(1)
    if grid.period is not None:
        upper = ops.at(upper)[0].set(grid.period / 2)
    return lower, xp.maximum(upper, lower)


@jit("shared", "max_steps", "optimizer", "differentiable", fixed=not_negative)
def select_bandwidth(
    summaries: Summaries,
    fixed: ArrayLike = np.nan,
    *,
    shared: bool = False,
    max_steps: int = _MOST_STEPS,
    optimizer: "GradientTransformation | None" = None,
    differentiable: bool = False,
) -> Search:
    """Minimise `cv_loss` within `bandwidth_bounds`.

    A scan of the 32-fold CV loss, with whole subjects in each fold, picks the start. With over
    512 subject slots the search keeps to that loss.

    Args:
        summaries: from `summarise`.
        fixed: bandwidths to keep, with NaN for those to tune.
        shared: tune one bandwidth for all the covariates that are not fixed, as the paper does.
        max_steps: the most steps of the optimiser.
        optimizer: any of optax's, line searches included. It moves log h, and minimises the number
            of subjects times the log of the loss. By default, BFGS from the scan's curvature.
        differentiable: go on to the optimum of the loss averaged over ±0.2 in log h, and give that
            optimum's gradient, which is 0 on a bound. Otherwise the result is a constant to `grad`.
    """
    if not differentiable:
        summaries, fixed = ops.stop_gradient((summaries, fixed))
    blocks = searched_sets(summaries, scanned := folds(summaries))
    if not leaves_out_subjects(summaries):
        # The candidates lie far enough apart for a quarter of a large table to rank them.
        count, rows = summaries.blocks.y.shape
        if (sampled := math.ceil(max(count / 4, _SCANNED_ROWS / rows))) < count:
            scanned = folds(summaries, sampled)
    return _minimise(
        summaries, scanned, blocks, fixed, shared, max_steps, optimizer, differentiable
    )


def closest_to(summaries: Summaries, target: Array, fixed: ArrayLike, shared: bool) -> Search:
    """The same search, for the full fit's mean squared distance from a `target` at each row."""
    summaries, target, fixed = ops.stop_gradient((summaries, target, fixed))
    rows, scaling = summaries.blocks, summaries.scaling
    y = (target.reshape(rows.y.shape) - scaling.y_centre) / scaling.y_scale
    rows = replace(rows, y=y, subject=xp.zeros_like(rows.subject), n_subjects=1)
    scored = summaries.full._replace(held_out=rows)  # with no `held_out_pilot`, they still count
    blocks = ops.tree_map(lambda values: values[None], scored)
    return _minimise(summaries, scored, blocks, fixed, shared)


def leaves_out_subjects(summaries: Summaries) -> bool:
    """Whether `select_bandwidth` ends on `cv_loss` itself, and not on that of the folds."""
    return len(summaries.blocks.y) * summaries.blocks.n_subjects <= MANY_SUBJECTS


def searched_sets(summaries: Summaries, by_fold: TrainingSets) -> TrainingSets:
    """The blocks of training sets whose loss a search ends on."""
    if leaves_out_subjects(summaries):
        return summaries.left_out
    return ops.tree_map(lambda values: values[None], by_fold)


def _minimise(
    summaries: Summaries,
    scanned: TrainingSets,
    blocks: TrainingSets,
    fixed: ArrayLike,
    shared: bool,
    max_steps: int = _MOST_STEPS,
    optimizer: "GradientTransformation | None" = None,
    differentiable: bool = False,
) -> Search:
    """Scan the loss of the `scanned` training sets, then descend on that of `blocks` of them."""
    given, loss = as_bandwidth(summaries, fixed), partial(held_out_loss, summaries, blocks)
    if given.ndim > 1:
        raise ValueError("fixed must hold one bandwidth for each axis")
    summaries, scanned, blocks, fixed = ops.stop_gradient((summaries, scanned, blocks, given))
    free = xp.isnan(fixed)
    tied = free & (np.arange(len(free)) > 0) & shared
    lower, upper = bandwidth_bounds(summaries)
    # Most of the scan stays near the bulk of the data, which an outlier must not stretch.
    wide = xp.clip(1.5 * summaries.grid.spread, lower, upper)
    lower, wide, upper = (
        xp.log(xp.where(free, xp.where(tied, edge.max(where=tied, initial=0), edge), fixed))
        for edge in (lower, wide, upper)
    )
    exact = leaves_out_subjects(summaries)
    count = _CANDIDATES if exact else _FEWER_CANDIDATES
    candidates = xp.concatenate([xp.linspace(lower, wide, count - 1), upper[None]])
    candidates = xp.where(free, candidates, lower)
    start, curvature, best = scan(summaries, scanned, candidates, shared)
    curvature = xp.where(tied, divide(curvature, tied.sum()), curvature)

    subjects, bounds = summaries.blocks.weight.sum(), (lower, upper)
    reference = xp.where(best > 0, best, 1)  # single precision needs values near 0

    def objective(point: Array) -> tuple[Array, Array]:
        loss, gradient = loss_and_gradient(summaries, blocks, point)
        gradient = xp.where(tied, divide(gradient.sum(where=tied), tied.sum()), gradient)
        return as_value(loss), subjects * divide(gradient, loss)

    def as_value(loss: Array) -> Array:
        return subjects * xp.log(loss / reference)

    def as_loss(value: Array) -> Array:
        return reference * xp.exp(value / subjects)

    gain = _SMALLEST_GAIN if exact else _SMALLEST_FOLDS_GAIN
    own = QuasiNewton(subjects * curvature, *bounds, gain)
    optimizer = own if optimizer is None else ops.with_extra_args(optimizer)
    state = descend(objective, optimizer, start, bounds, gain, max_steps)
    point, least, converged = state.point, as_loss(state.value), state.done
    if differentiable:
        together = (xp.eye(len(free), dtype=bool) | (tied & tied[:, None])).astype(point.dtype)
        log_fixed = xp.log(xp.where(free, 1, given))

        def moving(point: Array) -> Array:
            return loss(point + log_fixed - ops.stop_gradient(log_fixed))

        point, converged = smooth_optimum(
            objective, lambda point: as_value(moving(point)), point, bounds, together
        )
        least = moving(point)
    taken = xp.arange(max_steps) < state.steps
    return Search(
        bandwidth=xp.where(free, xp.exp(point), given),
        loss=least,
        converged=converged & xp.isfinite(least),
        at_lower=free & (point <= lower + SHORTEST_STEP),
        at_upper=free & (point >= upper - SHORTEST_STEP),
        steps=state.steps,
        path=xp.exp(xp.where(taken[:, None], state.path, point)),
        path_loss=xp.where(taken, as_loss(state.path_value), least),
    )
