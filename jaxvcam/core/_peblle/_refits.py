"""Fits to many bootstrap responses at once.

`shares` holds each row's share of each node, as (axes, nodes, rows). For many responses, products
with it are several times faster than gathering and scattering each.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from .._shared import (
    Array,
    Rows,
    bin_linearly,
    jitter,
    kernel_weights,
    normalise,
    ops,
    xp,
)
from ._fits import entry_index, start_fits
from ._local import alpha_step, beta_moments, beta_step
from ._pilot import coefficients, loadings
from ._summaries import Summaries


class Shifts(NamedTuple):
    """Several responses: y, plus each subject's own multiple of `direction`."""

    direction: Float[Array, " rows"]
    multiples: Float[Array, "draws subjects"]

    def at(self, rows: Rows) -> Float[Array, "draws rows"]:
        """What is added to y."""
        return ops.stored(ops.take(self.multiples, rows.subject) * self.direction)


def full_fits(
    summaries: Summaries, rows: Rows, shares: Array, bandwidth: Array, shifts: Shifts
) -> tuple[Float[Array, "curves draws nodes"], Float[Array, "smooth draws rows"]]:
    """The unrestricted α and β for each response, with the same knots and penalty."""
    bases, size = summaries.bases, shares.shape[1]
    moved = rows.weight * shifts.direction * rows.design(bases.x)
    moved = bin_linearly(rows.n_subjects * size, rows.own_cell(size)[0], rows.share[0], moved).T
    moved = ops.einsum("ds,sge->dge", shifts.multiples, moved.reshape(rows.n_subjects, size, -1))
    cross = summaries.response.cross + moved
    pilots = ops.vmap(coefficients, (None, None, 0))(summaries.pilot, bases, cross)
    pilots = loadings(pilots, bases, summaries.lead)
    fits = start_fits(pilots, summaries.grid, bases, summaries.design, cross, None)

    kernels = kernel_weights(summaries.grid, summaries.narrowest, bandwidth, 1)[0]
    alpha = alpha_step(summaries, fits.moments, kernels[0])
    at_rows = ops.einsum("kdg,gr->kdr", alpha[0, len(rows.z) :], shares[0])
    moved = ops.einsum("kdr,kgr->kdg", at_rows * rows.weight * shifts.at(rows), shares[1:])
    moments = beta_moments(summaries, fits, alpha[0])
    beta = beta_step(ops.at(moments)[:, 1].add(moved), kernels[1:])
    alpha, beta = normalise(summaries, alpha, beta)
    return alpha[0], ops.einsum("kdg,kgr->kdr", beta[0], shares[1:])


def varying_fit(
    summaries: Summaries,
    rows: Rows,
    shares: Float[Array, "nodes rows"],
    kernel: Array,
    columns: Float[Array, "columns draws rows"],
    y: Float[Array, "draws rows"],
) -> Float[Array, "draws rows"]:
    """The fitted values of a varying-coefficient model. The draws may share their columns."""
    index = entry_index(len(columns))
    first, second = np.triu_indices(len(columns))
    gram = ops.einsum("edr,gr->edg", rows.weight * columns[first] * columns[second], shares)
    gram = gram + jitter(y.dtype) * gram[0] * (first == second)[:, None, None]
    cross = ops.einsum("cdr,gr->cdg", rows.weight * columns * y, shares)
    moments = xp.concatenate([xp.broadcast_to(gram, (len(gram), *cross.shape[1:])), cross])
    moments = moments[np.argsort(np.r_[index[first, second], index[:, -1]])]
    alpha = alpha_step(summaries, moments, kernel)[0]
    return ops.add_up(ops.einsum("cdg,gr->cdr", alpha, shares) * columns)
