"""Steps 2 and 3 at given bandwidths, on all subjects and without each."""

import math

from .._shared import (
    Array,
    ArrayLike,
    Curves,
    as_bandwidth,
    by_axis,
    jit,
    kernel_weights,
    normalise,
    not_negative,
    one_fit,
    ops,
    windows_for_derivatives,
    xp,
)
from ._alpha_step import alpha_fits
from ._beta_step import beta_fits
from ._summaries import Summaries
from ._training import TrainingSets


@jit("degree", "derivative", bandwidth=not_negative)
def estimate(
    summaries: Summaries, bandwidth: ArrayLike, *, degree: int = 1, derivative: int = 0
) -> Curves:
    """The curves on all subjects, with row means of 0 for each β and 1 for its α.

    It is `beta_step(summaries, alpha_step(summaries, h), h)`, with no further pass over the rows.

    Args:
        summaries: from `summarise`.
        bandwidth: the kernel's half-width for time, then for each column of x. Each may be a row,
            with a value for each node. Or there is such a row for each α and then each β, as
            `select_adaptive` gives.
        degree: 1 for local-linear fits, 2 for local-quadratic ones, and so on.
        derivative: return this derivative of the curves, at most `degree`.
    """
    return one_fit(_curves(summaries, summaries.full, bandwidth, degree, derivative))


@jit("degree", "derivative", bandwidth=not_negative)
def leave_subject_out(
    summaries: Summaries, bandwidth: ArrayLike, *, degree: int = 1, derivative: int = 0
) -> Curves:
    """`estimate` without each subject in turn, pilot included, on a leading axis of subjects.

    Nodes, knots, the penalty, windows and the rows that means are taken over stay fixed.
    A subject slot with no rows gets the curves on all subjects.
    """

    def block(training: TrainingSets) -> tuple[Array, Array]:
        curves = _curves(summaries, training, bandwidth, degree, derivative)
        return curves.alpha, curves.beta

    found = ops.map(block, summaries.left_out)
    if spare := summaries.blocks.n_subjects - found[0].shape[1]:
        found = tuple(
            xp.concatenate([own, xp.broadcast_to(full, (len(own), spare, *full.shape[1:]))], 1)
            for own, full in zip(found, block(summaries.full), strict=True)
        )
    alpha, beta = (part.reshape(math.prod(part.shape[:2]), *part.shape[2:]) for part in found)
    nodes = summaries.grid.nodes
    return Curves(nodes[0], alpha, nodes[1:], beta)


def _curves(
    summaries: Summaries, training: TrainingSets, bandwidth: ArrayLike, degree: int, derivative: int
) -> Curves:
    """Both steps on each training set, normalised and in the data's units."""
    if not 0 <= derivative <= degree:
        raise ValueError(f"derivative must be between 0 and degree ({degree}), not {derivative}")
    grid, windows = summaries.grid, summaries.windows
    if derivative:
        least = windows_for_derivatives(grid, degree)
        windows = windows._replace(narrowest=xp.maximum(windows.narrowest, least))
    bandwidth, own = by_axis(summaries, as_bandwidth(summaries, bandwidth))
    kernels, unit = kernel_weights(windows, bandwidth, degree, derivative == 1)
    alpha = alpha_fits(summaries, training, kernels[0], own, derivative, unit[0])
    beta = beta_fits(summaries, training, alpha[0], kernels[1:], derivative)
    alpha, beta = normalise(summaries, alpha, beta)
    factor = math.factorial(derivative) / unit[:, None] ** derivative
    alpha, beta = alpha[derivative] * factor[:1], beta[derivative] * factor[1:]
    return Curves(grid.nodes[0], alpha.swapaxes(0, 1), grid.nodes[1:], beta.swapaxes(0, 1))
