"""The delete-one-subject jackknife of each estimator."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float

from ...core import Curves, EfficientFit, Summaries, estimate, leave_subject_out
from ...core._efficient import undersmoothed
from ...core._shared import (
    Array,
    ArrayLike,
    Binned,
    Grid,
    as_bandwidth,
    curve_axes,
    divide,
    jit,
    jitter,
    not_negative,
    ops,
    root,
    xp,
)
from ._record import stacked

# CV gives a nearly straight curve a window that spans the data. The fit is then one quadratic,
# whose own bias no interval counts. So windows stop at this share of the bulk of the data.
_WIDEST = 0.75

# On few subjects, CV may also smooth over a quick onset. Windows in time stop sooner.
_WIDEST_IN_TIME = 0.25

# Near the outer rows of an axis, a window grows by a share of what it overhangs them. Among them,
# the limit above grows by a multiple of the distance.
_TAIL, _EDGE, _OUT = 0.05, 0.4, 1.25


class Jackknife(NamedTuple):
    """The bias-corrected curves, with and without each subject.

    Attributes:
        centre: the curves on all subjects.
        replicates: the curves without each subject slot.
        present: which slots hold a subject.
    """

    centre: Curves
    replicates: Curves
    present: Bool[Array, " subjects"]


@jit("derivative", bandwidth=not_negative)
def jackknife(summaries: Summaries, bandwidth: ArrayLike, *, derivative: int = 0) -> Jackknife:
    """Refit without each subject, with local polynomials of degree `derivative + 2`.

    That is one degree more than the estimate needs. It removes the leading bias, and the
    jackknife then counts the variance of doing so (robust bias correction). Bandwidths are cut
    to a share of the range of the middle 80% of each axis's distinct values, and grow towards its
    ends. The share is ¼ for curves in time, and ¾ for covariates and for derivatives.
    """
    grid, bandwidth = summaries.grid, as_bandwidth(summaries, bandwidth)
    axes = np.arange(len(bandwidth)) if len(bandwidth) == len(grid.nodes) else curve_axes(summaries)
    bandwidth = xp.broadcast_to(bandwidth.reshape(len(axes), -1), grid.nodes[axes].shape)
    if derivative:
        bandwidth = xp.minimum(bandwidth, _WIDEST * grid.spread[axes, None])
    else:
        bandwidth = _correcting_windows(grid, bandwidth, axes)
    if (second := summaries.second) is not None:
        summaries = replace(summaries, second=xp.minimum(second, _WIDEST * grid.spread[0]))
    options = {"degree": derivative + 2, "derivative": derivative}
    return Jackknife(
        centre=estimate(summaries, bandwidth, **options),
        replicates=leave_subject_out(summaries, bandwidth, **options),
        present=summaries.present,
    )


@jit("derivative")
def efficient_jackknife(summaries: Binned, fit: EfficientFit, *, derivative: int = 0) -> Jackknife:
    """The same for the efficient fit, whose bias is corrected by a refit with lighter penalties.

    A subject is left out by one Gauss-Newton step, with the error model held. The replicates
    vary as the subjects' own residuals do, so they do not rely on that model being right.
    """
    return Jackknife(*undersmoothed(summaries, fit, derivative))


@jit()
def split_strength(summaries: Binned, jack: Jackknife) -> Float[Array, " smooth"]:
    """The root mean square over the rows of each β, in units of its standard error.

    It is near 1 when β is 0 or its α averages 0. The product is then identified, but its split
    into α and β is not.
    """
    mass = summaries.grid.mass[1:]
    variance = (deviations_of(jack.replicates.beta, jack.present) ** 2).sum(0)
    return root((mass * divide(jack.centre.beta**2, variance)).sum(1))


@jit()
def influence(summaries: Binned, jack: Jackknife) -> Float[Array, " subjects"]:
    """Each subject slot's share of the curves' variance, scaled so that the subjects' mean is 1.

    Shares are averaged over the rows along each curve, and then over the curves.
    """
    mass = summaries.grid.mass
    mass = xp.concatenate([xp.broadcast_to(mass[0], jack.centre.alpha.shape), mass[1:]])
    squares = deviations_of(stacked(jack.replicates), jack.present) ** 2
    moves = squares.sum(0) > jitter(mass.dtype) ** 2 * stacked(jack.centre) ** 2
    shares = (divide(squares, squares.sum(0)) * mass * moves).sum((1, 2))
    return divide(shares * jack.present.sum(dtype=mass.dtype), shares.sum())


def _correcting_windows(
    grid: Grid, bandwidth: Float[Array, "rows nodes"], axes: np.ndarray
) -> Array:
    """A parabola through the few rows of one side flares, so windows there reach further in."""
    nodes, below = grid.nodes, xp.cumsum(grid.mass, 1) - grid.mass / 2
    quantiles = xp.asarray([_TAIL, 1 - _TAIL], nodes.dtype)
    low, high = ops.vmap(xp.interp, (None, 0, 0), 1)(quantiles, below, nodes)[..., None]
    outward = xp.maximum(low - nodes, nodes - high)[axes]
    overhang, outward = xp.clip(1 + outward / bandwidth, 0, 2), xp.maximum(outward, 0)
    if grid.period is not None:
        overhang, outward = (part * (axes > 0)[:, None] for part in (overhang, outward))
    widest = ops.at(_WIDEST * grid.spread)[0].set(_WIDEST_IN_TIME * grid.spread[0])
    widest = widest[axes, None] + _OUT * outward
    return xp.minimum(bandwidth * (1 + _EDGE * overhang), widest)


def deviations_of(replicates: Array, present: Array) -> Float[Array, "subjects curves nodes"]:
    """Scaled so that their squares add up to the variance."""
    count, present = present.sum(dtype=replicates.dtype), present[:, None, None]
    mean = xp.where(present, replicates, 0).sum(0) / count
    return xp.where(present, replicates - mean, 0) * xp.sqrt(1 - 1 / count)
