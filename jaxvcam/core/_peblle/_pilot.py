"""The tensor-product spline pilot: its fit, its knots and penalty, and its fit without a subject.

Both bases are orthonormal over the rows and the first time function is 1. So a surface's
average over time is its first row of coefficients, and its mean square about that average is
the sum of the other rows' squares. Its nearest product is its coefficients' leading singular pair.
"""

from functools import partial
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from .._shared import (
    Array,
    Bases,
    Rows,
    Settings,
    design_owners,
    divide,
    jitter,
    knot_ladders,
    leading_vectors,
    ops,
    root,
    rungs,
    solve_each,
    xp,
)
from ._moments import DesignMoments, ResponseMoments

_PENALTIES = (0.03, 0.3, 3.0, 30.0)
_ROWS_PER_COEFFICIENT = 4
_POWER_STEPS = 2


class Pilot(NamedTuple):
    """The chosen least-squares problem. Coefficients are laid out as (design, time spline)."""

    knots: Int[Array, " 2"]
    penalty: Float[Array, ""]
    matrix: Float[Array, "coefficients coefficients"]  # penalised; the identity where unused
    inverse: Float[Array, "coefficients coefficients"]  # zero where unused


def choose_pilot(
    blocks: Rows, bases: Bases, design: DesignMoments, response: ResponseMoments, settings: Settings
) -> Pilot:
    """Pick the knots and the penalty, as far as `settings` leaves them open."""
    dtype = design.gram.dtype
    time_ladder, x_ladder = knot_ladders(settings)
    plain, (smooth, _, splines) = blocks.z.shape[1], bases.x.shape
    owners = design_owners(plain, smooth, splines)
    moves = np.arange(bases.time.shape[1]) > 0
    allowed = ~np.outer(np.isin(owners, settings.constant), moves).ravel()
    penalised = np.outer(owners >= plain, moves).ravel()
    time_rung = np.tile(rungs(time_ladder), len(owners))
    x_rung = np.repeat(np.r_[np.zeros(plain), np.repeat(rungs(x_ladder)[1:], smooth)], len(moves))
    by_time = allowed & (time_rung <= np.arange(len(time_ladder))[:, None])
    by_x = x_rung <= np.arange(len(x_ladder))[:, None]
    automatic = settings.pilot_penalty == "auto"
    penalties = xp.array(_PENALTIES if automatic else [settings.pilot_penalty], dtype)

    subjects = blocks.weight.sum()
    products = bases.time[:, :, None] * bases.time[:, None]
    gram = ops.einsum("gde,glm->dlem", design.gram, products).reshape(len(allowed), -1)
    right = _right_side(bases, response.cross)

    def ridge(penalty: Array) -> Array:
        return penalty * penalised + jitter(dtype) * subjects

    def pilot(time_index: Array | int, x_index: Array | int, penalty: Array) -> Pilot:
        used = xp.asarray(by_time)[time_index] & xp.asarray(by_x)[x_index]
        matrix = gram * (used[:, None] & used) + xp.diag(xp.where(used, ridge(penalty), 1))
        half = ops.inverse_factor(matrix) * used
        knots = xp.stack([xp.array(time_ladder)[time_index], xp.array(x_ladder)[x_index]])
        return Pilot(knots, penalty, matrix, ops.einsum("ki,kj->ij", half, half))

    smallest = pilot(0, 0, penalties[-1])
    if len(time_ladder) == len(penalties) == 1:
        return smallest

    # Cp needs the covariance of the subjects' scores. The smallest model's residuals give one
    # that no candidate has overfitted.
    start = coefficients(smallest, bases, response.cross)

    def score_products(rows: Rows) -> Array:
        scores = _scores(rows, rows.design(bases.x).T, bases.time, rows.y, start[None])
        return ops.einsum("bi,bj->ij", scores, scores)

    meat = ops.sum_blocks(score_products, blocks)
    total = (blocks.weight * blocks.y**2).sum()

    def assess(own: np.ndarray) -> tuple[Array, Array]:
        plain, noise = (whole[own][:, own] for whole in (gram, meat))
        side, within = right[own], by_x[:, own].astype(dtype)

        def at(penalty: Array) -> tuple[Array, Array]:
            # The covariates' rungs are leading blocks of one matrix, so one factor serves them all.
            half = ops.inverse_factor(plain + xp.diag(ridge(penalty)[own]))
            fits = ops.einsum("ck,ki->ci", within * ops.einsum("ki,i->k", half, side), half)
            squares = total + (fits * (ops.einsum("ci,ij->cj", fits, plain) - 2 * side)).sum(1)
            spread = ops.einsum("ki,ij->kj", half, noise) * half
            return squares, squares + 2 * ops.einsum("ck,kj->cj", within, spread).sum(1)

        return ops.map(at, penalties)

    by_rung = [assess(np.flatnonzero(used)) for used in by_time]
    squares, cp = (xp.stack(values, 1) for values in zip(*by_rung, strict=True))
    best = xp.argmin(xp.nan_to_num(cp, nan=xp.inf), axis=0)
    if settings.knots == "bic":
        count = np.outer(np.add(time_ladder, 4), plain + smooth * np.add(x_ladder, 4))
        squares = xp.take_along_axis(squares, best[None], axis=0)[0]
        criterion = xp.log(squares) + count.astype(dtype) * xp.log(subjects) / subjects
    else:
        criterion = xp.take_along_axis(cp, best[None], axis=0)[0]
    sizes = (by_time[:, None] & by_x).sum(-1)
    usable = (_ROWS_PER_COEFFICIENT * sizes <= (blocks.weight > 0).sum()) & ~xp.isnan(criterion)
    criterion = xp.where(usable, criterion, xp.inf)
    # Rungs that add only zero columns tie up to rounding, and the first of them wins.
    tied = criterion <= criterion.min() + jitter(dtype) * xp.abs(criterion.min())
    time_index, x_index = xp.divmod(xp.argmax(tied), len(x_ladder))
    return pilot(time_index, x_index, penalties[best[time_index, x_index]])


def coefficients(pilot: Pilot, bases: Bases, cross: Float[Array, "time design"]) -> Array:
    """The pilot's coefficients on all subjects, from `ResponseMoments.cross`."""
    return ops.einsum("ij,j->i", pilot.inverse, _right_side(bases, cross))


def coefficients_without(
    rows: Rows, bases: Bases, pilot: Pilot, full: Float[Array, " coefficients"], error: float
) -> tuple[Float[Array, "subjects coefficients"], Bool[Array, ""]]:
    """The pilot's coefficients without each subject of a block, and whether all converged.

    With A the full matrix, A_i a subject's share of it and g_i the subject's score, the change
    solves (A - A_i) δ = -g_i. Conjugate gradients preconditioned by A need a few passes over
    the rows to reach a relative `error` in δ, and never form A_i.
    """
    used = xp.diag(pilot.inverse) > 0
    scores = partial(_scores, rows, ops.stored(rows.design(bases.x).T), bases.time)

    def multiply(change: Array) -> Array:
        own = scores(xp.zeros_like(rows.y), change * used)
        return ops.einsum("bi,ij->bj", change, pilot.matrix) + own * used

    right = -scores(rows.y, full[None]) * used
    change, converged = solve_each(multiply, right, pilot.inverse, error)
    return full + change, converged


def leading_beta(
    full: Float[Array, " coefficients"], bases: Bases, settings: Settings
) -> Float[Array, "smooth splines"] | None:
    """Near each surface's leading singular vector in x, or None if surfaces are to be averaged."""
    if settings.pilot_average or settings.pilot_penalty == 0:
        return None
    return leading_vectors(_surfaces(full[None], bases)[0])


def loadings(
    fits: Float[Array, "fits coefficients"], bases: Bases, lead: Array | None
) -> Float[Array, "fits design"]:
    """The weight of each design column in the α step's regressors.

    An average over time cancels an effect that changes sign. So each fit's β comes from a few
    steps of power iteration from `lead`, which also give all the fits one sign.
    """
    averages = fits[:, :: bases.time.shape[1]]
    if lead is None:
        return unit_loadings(averages, bases)
    surfaces, beta = _surfaces(fits, bases), lead[None]
    surfaces = divide(surfaces, root((surfaces**2).sum((2, 3), keepdims=True)))
    for _ in range(_POWER_STEPS):
        beta = (surfaces * (surfaces * beta[..., None]).sum(2, keepdims=True)).sum(3)
    beta = beta.swapaxes(1, 2).reshape(len(fits), lead.size)
    return unit_loadings(xp.hstack([averages[:, : averages.shape[1] - lead.size], beta]), bases)


def _surfaces(fits: Array, bases: Bases) -> Float[Array, "fits smooth splines time_splines"]:
    (smooth, _, splines), times = bases.x.shape, bases.time.shape[1]
    own = fits[:, fits.shape[1] - smooth * splines * times :]
    return own.reshape(len(fits), splines, smooth, times).swapaxes(1, 2)


def unit_loadings(averages: Float[Array, "fits design"], bases: Bases) -> Array:
    """1 for z, and for each covariate the pilot β, scaled to a mean square of 1."""
    smooth, _, splines = bases.x.shape
    fits, plain = len(averages), averages.shape[1] - smooth * splines
    beta = averages[:, plain:].reshape(fits, splines, smooth)
    beta = divide(beta, root((beta**2).sum(1, keepdims=True))).reshape(fits, -1)
    return xp.concatenate([xp.ones_like(averages[:, :plain]), beta], axis=1)


def _right_side(bases: Bases, cross: Array) -> Array:
    return ops.einsum("gd,gl->dl", cross, bases.time).ravel()


def _scores(
    rows: Rows, design: Float[Array, "rows design"], time: Array, y: Array, fits: Array
) -> Float[Array, "subjects coefficients"]:
    """Each subject's Σ w (design ⊗ time splines) (y - fit), for one fit or one a subject."""
    (size, splines), columns = time.shape, design.shape[1]
    surfaces = ops.einsum("gl,scl->sgc", time, fits.reshape(-1, columns, splines))
    surfaces = surfaces.reshape(-1, columns)

    def residual(side: int, share: Array) -> Array:
        node = side + (rows.own_cell(size)[0] if len(fits) > 1 else rows.cell[0])
        fitted = ops.add_up(ops.take_rows(surfaces, node) * design, axis=1)
        return ops.stored(rows.weight * share * (y - fitted))

    sides = (residual(0, 1 - rows.share[0]), residual(1, rows.share[0]))
    sums = ops.deposit(rows.n_subjects * size, rows.own_cell(size)[0], design.T, sides)
    sums = ops.einsum("sgc,gl->scl", sums.T.reshape(-1, size, columns), time)
    return sums.reshape(rows.n_subjects, -1)
