"""Fits to many bootstrap responses at once."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from .._shared import Array, bin_linearly, jitter, kernel_weights, normalise, ops, xp
from ._fits import entry_index, start_fits
from ._local import alpha_step, beta_moments, beta_step
from ._parts import Part, Parts
from ._pilot import coefficients, loadings
from ._summaries import Summaries

ByRow = Callable[[Part], Array]  # values whose last axis is the part's rows


class Shifts(NamedTuple):
    """Several responses: y, plus each subject's own multiple of `direction`."""

    direction: Float[Array, " rows"]
    multiples: Float[Array, "draws subjects"]

    def at(self, part: Part) -> Float[Array, "draws rows"]:
        """What is added to y."""
        return ops.stored(ops.take(self.multiples, part.rows.subject) * self.direction[part.place])


def full_fits(
    summaries: Summaries, parts: Parts, bandwidth: Array, shifts: Shifts
) -> tuple[Float[Array, "curves draws nodes"], Float[Array, "smooth draws nodes"]]:
    """The unrestricted α and β for each response, with the same knots and penalty."""
    bases, rows, size = summaries.bases, parts.rows, parts.nodes
    moved = rows.weight * shifts.direction * rows.design(bases.x)
    moved = bin_linearly(rows.n_subjects * size, rows.own_cell(size)[0], rows.share[0], moved).T
    moved = ops.einsum("ds,sge->dge", shifts.multiples, moved.reshape(rows.n_subjects, size, -1))
    cross = summaries.response.cross + moved
    pilots = ops.vmap(coefficients, (None, None, 0))(summaries.pilot, bases, cross)
    pilots = loadings(pilots, bases, summaries.lead)
    fits = start_fits(pilots, summaries.grid, bases, summaries.design, cross, None)

    kernels = kernel_weights(summaries.grid, summaries.narrowest, bandwidth, 1)[0]
    alpha = alpha_step(summaries, fits.moments, kernels[0])

    def by_x(part: Part) -> Array:
        values = in_time(alpha[0, len(rows.z) :], part) * part.rows.weight * shifts.at(part)
        return ops.einsum("kdr,kgr->kdg", values, part.shares[1:])

    moments = beta_moments(summaries, fits, alpha[0])
    beta = beta_step(ops.at(moments)[:, 1].add(parts.total(by_x)), kernels[1:])
    scaled = normalise(summaries, alpha, beta)
    return scaled[0][0], scaled[1][0]


def varying_fit(
    summaries: Summaries, parts: Parts, kernel: Array, columns: ByRow, y: ByRow
) -> ByRow:
    """The fitted values of a varying-coefficient model.

    `columns` gives (columns, draws, rows), with 1 for the draws if they share them.
    """

    def sums(part: Part) -> tuple[Array, Array]:
        design, weighted = columns(part), part.rows.weight * part.shares[0]
        first, second = np.triu_indices(len(design))
        products = design[first] * design[second], design * y(part)
        gram, cross = (ops.einsum("edr,gr->edg", each, weighted) for each in products)
        return gram, cross

    gram, cross = parts.total(sums)
    index, (first, second) = entry_index(len(cross)), np.triu_indices(len(cross))
    gram = gram + jitter(gram.dtype) * gram[0] * (first == second)[:, None, None]
    moments = xp.concatenate([xp.broadcast_to(gram, (len(gram), *cross.shape[1:])), cross])
    moments = moments[np.argsort(np.r_[index[first, second], index[:, -1]])]
    alpha = alpha_step(summaries, moments, kernel)[0]
    return lambda part: ops.add_up(in_time(alpha, part) * columns(part))


def in_time(alpha: Float[Array, "curves draws nodes"], part: Part) -> Array:
    return ops.einsum("cdg,gr->cdr", alpha, part.shares[0])


def in_x(beta: Float[Array, "smooth draws nodes"], part: Part) -> Array:
    return ops.einsum("kdg,kgr->kdr", beta, part.shares[1:])
