"""Intervals for the mean at new rows, and for each term's part of it."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from ...core import predict_terms
from ...core._shared import Array, ArrayLike, divide, jit, locate, ops, read, root, xp
from ._jackknife import Jackknife, deviations_of
from ._limits import Adjust, pointwise_quantile
from ._record import stacked

_ROWS_AT_ONCE = 1024
_LARGEST_COVARIANCE = 3000  # nodes of all the curves together
_LEADING, _LEADING_A_CURVE = 64, 8  # the subjects that degrees of freedom are found from


class MeanIntervals(NamedTuple):
    """One row for each term, in the order of the α curves, and a last one for their sum."""

    se: Float[Array, "terms+1 rows"]
    lower: Float[Array, "terms+1 rows"]
    upper: Float[Array, "terms+1 rows"]


@jit("terms", "adjust")
def mean_intervals(
    jack: Jackknife,
    time: Float[Array, " rows"],
    z: Float[Array, "rows plain"],
    x: Float[Array, "rows smooth"],
    level: ArrayLike = 0.95,
    *,
    terms: tuple[int, ...] | None = None,
    adjust: Adjust = True,
    freedom: ArrayLike = np.inf,
) -> MeanIntervals:
    """Pointwise intervals for each term's part of the mean, and for the mean.

    Each product α·β is linearised, so the cost of a row need not grow with the subjects. `terms`
    labels the α curves, and those of one label make one term. `()` asks for the mean alone.
    `adjust` and `freedom` are as in `pointwise_intervals`, and the second broadcasts to the result.
    """
    centre, smooth = jack.centre, x.shape[1]
    curves, size = centre.alpha.shape
    plain = curves - smooth
    # How a product is split does not matter here. Matching each replicate's α to the centre's
    # keeps the linearisation accurate where the usual split is unstable.
    own = centre.alpha[plain:]
    scale = divide((jack.replicates.alpha[:, plain:] * own).sum(-1), (own**2).sum(-1))[..., None]
    alpha, beta = jack.replicates.alpha, jack.replicates.beta
    aligned = xp.hstack([alpha[:, :plain], divide(alpha[:, plain:], scale), beta * scale])
    deviations = deviations_of(aligned, jack.present).reshape(len(aligned), -1)
    leading, covariance = max(_LEADING, _LEADING_A_CURVE * curves), None
    if len(deviations) > leading and deviations.shape[1] <= _LARGEST_COVARIANCE:
        covariance = ops.einsum("si,sj->ij", deviations, deviations)
        # Only the subjects with the largest shares of a variance can lower its degrees of freedom.
        shares = ops.stop_gradient(divide(deviations**2, xp.diagonal(covariance)))
        deviations = deviations[xp.argsort(-(shares**2).sum(1))[:leading]]
    by_node = ops.stored(deviations.T.copy())

    nodes = xp.concatenate([centre.time[None], centre.x])
    cell, share = ops.vmap(locate)(nodes, xp.concatenate([time[None], x.T]))
    axis = np.r_[np.zeros(curves, int), 1 + np.arange(smooth)]
    cell, share = cell[axis], share[axis]
    values = read(stacked(centre), cell, share)
    slopes = xp.concatenate([xp.ones_like(time)[None], z.T, values[curves:], values[plain:curves]])
    labels = np.arange(curves) if terms is None else np.array(terms, int)
    summed = np.array([*(labels == label for label in np.unique(labels)), np.ones(curves, bool)])
    member = np.tile(np.hstack([summed, summed[:, plain:]]), 2)

    def variances(row: tuple[Array, Array, Array]) -> tuple[Array, Array]:
        cell, share, slope = row
        left = size * np.arange(len(axis)) + cell
        index = xp.concatenate([left, left + 1], -1)
        gradient = member * xp.concatenate([(1 - share) * slope, share * slope], -1)[..., None, :]
        parts = ops.einsum("...ti,...is->...ts", gradient, by_node[index]) ** 2
        if covariance is None:
            total = parts.sum(-1)
        else:
            own = covariance[index[..., None], index[..., None, :]]
            total = (ops.einsum("...ti,...ij->...tj", gradient, own) * gradient).sum(-1)
        return total, ((parts * divide(1, total)[..., None]) ** 2).sum(-1)

    batch = max(_ROWS_AT_ONCE // (1 + len(deviations) // 256), 1)
    squares, fourths = ops.map(variances, (cell.T, share.T, slopes.T), batch_size=batch)
    se = root(squares.T)
    middle = ops.einsum("tc,cr->tr", summed.astype(se.dtype), predict_terms(centre, time, z, x))
    half = pointwise_quantile(jack, level, fourths.T, adjust, freedom) * se
    return MeanIntervals(se, middle - half, middle + half)
