"""The CV loss as a function of every curve's bandwidth at every node, near one fit.

A bandwidth at a node moves its own curve there, and hardly anything else. So each held-out curve is
tabulated at a few bandwidths with the others held. The loss is a quadratic in the curves' changes,
whose sums over the rows are taken once. It then costs the same for any number of rows.
"""

from functools import partial
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from ..._shared import Array, Rows, bin_linearly, by_axis, divide, kernel_weights, ops, xp
from .._alpha_step import alpha_fits, second_smoothing, widening
from .._beta_step import beta_moments, solve_beta
from .._cv_loss import at_rows, errors, less_plain, linear_kernels
from .._summaries import Summaries
from .._training import TrainingSets

_BLUR = 0.55  # of `shares`, in steps


class HeldLoss(NamedTuple):
    """With δ the curves' changes, the loss changes by Σ δ' (A δ - 2 b) over nodes and fits."""

    changes: Float[Array, "all nodes candidates fits"]  # δ, at each candidate
    scores: Float[Array, "all nodes fits"]  # b
    among_alpha: Float[Array, "curves curves nodes fits"]  # A among the α
    squares: Float[Array, "all nodes fits"]  # the diagonal of A, which is all that a β has
    variances: Float[Array, "all nodes candidates"]  # the loss that each curve's variance brings

    def __call__(self, place: Float[Array, "all nodes"]) -> tuple[Array, Array]:
        """The change and its gradient, for bandwidths at these places among the candidates."""
        both = self._shares(place)
        change, slope = ops.einsum("wagc,agcf->wagf", both, self.changes)
        curves = len(self.among_alpha)
        by_alpha = (self.among_alpha * change[:curves]).sum(1)
        pull = xp.concatenate([by_alpha, self.squares[curves:] * change[curves:]]) - self.scores
        return (change * (pull - self.scores)).sum(), 2 * (pull * slope).sum(-1)

    def variance(self, place: Float[Array, "all nodes"]) -> tuple[Array, Array]:
        """The part of the loss that the curves' variance brings, and its gradient."""
        value, slope = (self._shares(place) * self.variances).sum(-1)
        return value.sum(), slope

    def _shares(self, place: Array) -> Float[Array, "2 all nodes candidates"]:
        """Each candidate's, and their slopes."""
        gaps = np.arange(self.changes.shape[2], dtype=place.dtype) - place[..., None]
        share = shares(gaps)
        return xp.stack([share, share * (gaps - (share * gaps).sum(-1, keepdims=True)) / _BLUR**2])

    def noise(self, place: Float[Array, " all"]) -> Float[Array, " all"]:
        """What one more degree of freedom in each curve adds to the loss, near these candidates.

        It is the variance of the folds' scores along a change of bandwidth, over the curvature.
        """
        steps = xp.diff(self.changes, axis=2)
        scores = ops.einsum("agcf,agf->acf", steps, self.scores)
        curvature = ops.einsum("agcf,agf->ac", steps**2, self.squares)
        gaps = np.arange(steps.shape[2], dtype=place.dtype) + 0.5 - place[:, None]
        share = shares(gaps / 3) * (curvature > 0)
        return divide((share * divide((scores**2).sum(-1), curvature)).sum(1), share.sum(1))


def shares(gaps: Array) -> Array:
    """Smooth weights for the points that lie this many steps away. They add up to 1."""
    bell = xp.exp(-((gaps / _BLUR) ** 2) / 2)
    return bell / bell.sum(-1, keepdims=True)


def joint_fits(
    summaries: Summaries, training: TrainingSets, candidates: Float[Array, "candidates axes"]
) -> tuple[Array, Array]:
    """At each log bandwidth, the α step with all α at it, and the covariates' kernels."""

    def one(candidate: Array) -> tuple[Array, Array]:
        kernels = linear_kernels(summaries, candidate)
        return alpha_fits(summaries, training, kernels[0])[0], kernels[1:]

    return ops.map(one, candidates)


def held_loss(
    summaries: Summaries,
    training: TrainingSets,
    candidates: Float[Array, "candidates axes"],
    joint: tuple[Array, Array],
    bandwidth: Float[Array, "all nodes"],
) -> HeldLoss:
    """Near the fit at `bandwidth`. `joint` is from `joint_fits`."""
    on_axes, own = by_axis(summaries, bandwidth)
    kernels = kernel_weights(summaries.windows, on_axes, 1)[0]
    first, alpha = (alpha_fits(summaries, training, kernels[0], each) for each in (None, own))
    alpha, moments = alpha[0], beta_moments(summaries, training, alpha[0])
    beta, (curves, fits, size) = solve_beta(moments, kernels[1:])[0], alpha.shape
    varies = ~np.isin(np.arange(curves), summaries.constant)[:, None, None]

    def changes(candidate: tuple[Array, tuple[Array, Array]]) -> Array:
        log_width, (together, in_x) = candidate
        width = xp.full((curves, size), xp.exp(log_width[0]))
        again = second_smoothing(summaries, training, first, width) - first
        wider = (first + widening(summaries, on_axes[0], width)[:, None] * again)[0]
        tried = xp.where((width > on_axes[0])[:, None], wider, together)
        return xp.concatenate([(tried - alpha) * varies, solve_beta(moments, in_x)[0] - beta])

    def sums(rows: Rows) -> tuple[Array, Array]:
        error, cell = errors(rows, alpha, beta), rows.own_cell(size)
        in_time, in_x = xp.concatenate([rows.z, at_rows(beta, rows)]), less_plain(rows, alpha)[1]
        by_time = rows.weight * in_time[:, None] * xp.concatenate([in_time, error[None]])
        by_x = (rows.weight * in_x)[:, None] * xp.stack(
            [in_x, xp.broadcast_to(error, in_x.shape)], 1
        )
        add = partial(bin_linearly, fits * size)
        return add(cell[0], rows.share[0], by_time), ops.vmap(add)(cell[1:], rows.share[1:], by_x)

    by_time, by_x = (
        part.reshape(*part.shape[:2], fits, size).swapaxes(2, 3)
        for part in training.sum_held_out(sums)
    )
    squares = xp.concatenate([by_time[np.arange(curves), np.arange(curves)], by_x[:, 0]])
    table = ops.stored(ops.map(changes, (candidates, joint)).transpose(1, 3, 0, 2))
    tried = table + xp.concatenate([alpha, beta]).swapaxes(1, 2)[:, :, None]
    jackknife = ((tried - tried.mean(-1, keepdims=True)) ** 2).sum(-1) * (1 - 1 / fits)
    scores, weight = xp.concatenate([by_time[:, -1], by_x[:, 1]]), squares.sum(-1, keepdims=True)
    return HeldLoss(table, scores, by_time[:, :-1], squares, weight * jackknife)
