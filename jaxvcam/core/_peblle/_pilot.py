"""Step 1: the pilot, its fit without a subject, and the choice of its knots and penalty.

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
from ._moments import Moments

_PENALTIES = (0.03, 0.3, 3.0, 30.0)
_ROWS_PER_COEFFICIENT = 4
_POWER_STEPS = 2


class Pilot(NamedTuple):
    """The pilot on all subjects. Coefficients are laid out as (design, time spline)."""

    knots: Int[Array, " 2"]
    penalty: Float[Array, ""]
    matrix: Float[Array, "coefficients coefficients"]  # penalised; the identity where unused
    inverse: Float[Array, "coefficients coefficients"]  # zero where unused
    coefficients: Float[Array, " coefficients"]
    leading: Float[Array, "smooth splines"] | None  # each surface's singular vector, or to average


def fit_pilot(blocks: Rows, bases: Bases, moments: Moments, settings: Settings) -> Pilot:
    """Fit a surface g_k(t, x) = γ_k' (B_k(x) ⊗ b(t)) in place of each α_k β_k. The γ minimise

        Σ w [Y - γ_0' (Z ⊗ b(T)) - Σ_k g_k(T, X_k)]² + λ Σ_k mean (g_k(t, x) - ḡ_k(x))²

    b is `bases.time`, B_k is `bases.x[k]`, and λ is the penalty, which the paper lacks. ḡ_k is the
    average over the rows' times, and the mean pairs every row's t with every row's x.
    """
    knots, penalty, matrix, inverse = _choose(blocks, bases, moments, settings)
    found = solve_pilot(inverse, bases, moments.cross)
    averaged = settings.pilot_average or settings.pilot_penalty == 0
    leading = None if averaged else leading_vectors(_surfaces(found[None], bases)[0])
    return Pilot(knots, penalty, matrix, inverse, found, leading)


def solve_pilot(inverse: Array, bases: Bases, cross: Float[Array, "time design"]) -> Array:
    """γ, from `Pilot.inverse` and a response's `Moments.cross`."""
    return ops.einsum("ij,j->i", inverse, _right_side(bases, cross))


def pilot_beta(
    pilot: Pilot, bases: Bases, coefficients: Float[Array, "fits coefficients"]
) -> Float[Array, "fits splines smooth"]:
    """Each fit's pilot β̃_k in the basis B_k, with a mean square of 1.

    The paper's is ḡ_k, but an average cancels an effect that changes sign. So by default it is the
    surface's leading singular vector, by power iteration from `Pilot.leading`, which sets its sign.
    """
    surfaces = _surfaces(coefficients, bases)
    if pilot.leading is None:
        return rescaled(surfaces[..., 0].swapaxes(1, 2))
    surfaces = divide(surfaces, root((surfaces**2).sum((2, 3), keepdims=True)))
    beta = pilot.leading[None]
    for _ in range(_POWER_STEPS):
        beta = (surfaces * (surfaces * beta[..., None]).sum(2, keepdims=True)).sum(3)
    return rescaled(beta.swapaxes(1, 2))


def pilot_alpha(pilot: Pilot, bases: Bases, beta: Float[Array, "splines smooth"]) -> Array:
    """The α at the nodes: γ_0' b for Z, and for each surface its projection on that β̃."""
    surfaces = _surfaces(pilot.coefficients[None], bases)[0]
    by_z = pilot.coefficients[: len(pilot.coefficients) - surfaces.size]
    by_x = ops.einsum("kil,ik->kl", surfaces, beta)
    return ops.einsum("cl,gl->cg", xp.vstack([by_z.reshape(-1, by_x.shape[1]), by_x]), bases.time)


def rescaled(beta: Float[Array, "fits splines smooth"]) -> Array:
    """To a mean square of 1 over the rows."""
    return divide(beta, root((beta**2).sum(1, keepdims=True)))


def pilot_without(
    pilot: Pilot, bases: Bases, rows: Rows, error: float
) -> tuple[Float[Array, "subjects splines smooth"], Bool[Array, ""]]:
    """`pilot_beta` without each subject of a block, and whether all converged.

    With A the pilot's matrix, A_i a subject's share of it and s_i its score, the change in γ
    solves (A - A_i) δ = -s_i. Conjugate gradients preconditioned by A need a few passes over
    the rows to reach a relative `error` in δ, and never form A_i.
    """
    used = xp.diag(pilot.inverse) > 0
    scores = partial(_scores, rows, ops.stored(rows.design(bases.x).T), bases.time)

    def multiply(change: Array) -> Array:
        own = scores(xp.zeros_like(rows.y), change * used)
        return ops.einsum("bi,ij->bj", change, pilot.matrix) + own * used

    right = -scores(rows.y, pilot.coefficients[None]) * used
    change, converged = solve_each(multiply, right, pilot.inverse, error)
    return pilot_beta(pilot, bases, pilot.coefficients + change), converged


def _choose(blocks: Rows, bases: Bases, moments: Moments, settings: Settings) -> tuple[Array, ...]:
    """The first four fields of `Pilot`. What `settings` leaves open minimises Mallows'

        Cp = RSS + 2 tr(A⁻¹ Σ_i s_i s_i')

    among the models with enough rows. A is the model's penalised matrix, and s_i is subject i's
    score at the smallest and stiffest model, which has not overfitted. "bic" picks only the knots.
    """
    dtype = moments.gram.dtype
    time_ladder, x_ladder = knot_ladders(settings)
    plain, (smooth, _, splines) = blocks.z.shape[1], bases.x.shape
    owners = design_owners(plain, smooth, splines)
    varies = np.arange(bases.time.shape[1]) > 0
    allowed = ~np.outer(np.isin(owners, settings.constant), varies).ravel()
    penalised = np.outer(owners >= plain, varies).ravel()
    time_rung = np.tile(rungs(time_ladder), len(owners))
    x_rung = np.repeat(np.r_[np.zeros(plain), np.repeat(rungs(x_ladder)[1:], smooth)], len(varies))
    by_time = allowed & (time_rung <= np.arange(len(time_ladder))[:, None])
    by_x = x_rung <= np.arange(len(x_ladder))[:, None]
    automatic = settings.pilot_penalty == "auto"
    penalties = xp.array(_PENALTIES if automatic else [settings.pilot_penalty], dtype)

    subjects = blocks.weight.sum()
    products = bases.time[:, :, None] * bases.time[:, None]
    gram = ops.einsum("gde,glm->dlem", moments.gram, products).reshape(len(allowed), -1)
    right = _right_side(bases, moments.cross)

    def ridge(penalty: Array) -> Array:
        return penalty * penalised + jitter(dtype) * subjects

    def model(time_index: Array | int, x_index: Array | int, penalty: Array) -> tuple[Array, ...]:
        used = xp.asarray(by_time)[time_index] & xp.asarray(by_x)[x_index]
        matrix = gram * (used[:, None] & used) + xp.diag(xp.where(used, ridge(penalty), 1))
        half = ops.inverse_factor(matrix) * used
        knots = xp.stack([xp.array(time_ladder)[time_index], xp.array(x_ladder)[x_index]])
        return knots, penalty, matrix, ops.einsum("ki,kj->ij", half, half)

    smallest = model(0, 0, penalties[-1])
    if len(time_ladder) == len(penalties) == 1:
        return smallest
    start = solve_pilot(smallest[-1], bases, moments.cross)

    def score_products(rows: Rows) -> Array:
        scores = _scores(rows, rows.design(bases.x).T, bases.time, rows.y, start[None])
        return ops.einsum("bi,bj->ij", scores, scores)

    meat = ops.sum_blocks(score_products, blocks)
    total = (blocks.weight * blocks.y**2).sum()

    def assess(own: np.ndarray, penalty: Array) -> tuple[Array, Array]:
        # The covariates' rungs are leading blocks of one matrix, so one factor serves them all.
        own_gram, own_meat = (whole[own][:, own] for whole in (gram, meat))
        side, within = right[own], by_x[:, own].astype(dtype)
        half = ops.inverse_factor(own_gram + xp.diag(ridge(penalty)[own]))
        found = ops.einsum("ck,ki->ci", within * ops.einsum("ki,i->k", half, side), half)
        rss = total + (found * (ops.einsum("ci,ij->cj", found, own_gram) - 2 * side)).sum(1)
        trace = ops.einsum("ck,kj->cj", within, ops.einsum("ki,ij->kj", half, own_meat) * half)
        return rss, rss + 2 * trace.sum(1)

    by_rung = [ops.map(partial(assess, np.flatnonzero(used)), penalties) for used in by_time]
    rss, cp = (xp.stack(values, 1) for values in zip(*by_rung, strict=True))
    best = xp.argmin(xp.nan_to_num(cp, nan=xp.inf), axis=0)
    rss, criterion = (xp.take_along_axis(values, best[None], axis=0)[0] for values in (rss, cp))
    if settings.knots == "bic":
        count = np.outer(np.add(time_ladder, 4), plain + smooth * np.add(x_ladder, 4))
        criterion = xp.log(rss) + count.astype(dtype) * xp.log(subjects) / subjects
    sizes = (by_time[:, None] & by_x).sum(-1)
    usable = (_ROWS_PER_COEFFICIENT * sizes <= (blocks.weight > 0).sum()) & ~xp.isnan(criterion)
    criterion = xp.where(usable, criterion, xp.inf)
    # Rungs that add only zero columns tie up to rounding, and the first of them wins.
    tied = criterion <= criterion.min() + jitter(dtype) * xp.abs(criterion.min())
    time_index, x_index = xp.divmod(xp.argmax(tied), len(x_ladder))
    return model(time_index, x_index, penalties[best[time_index, x_index]])


def _surfaces(coefficients: Array, bases: Bases) -> Float[Array, "fits smooth splines in_time"]:
    (smooth, _, splines), in_time = bases.x.shape, bases.time.shape[1]
    own = coefficients[:, coefficients.shape[1] - smooth * splines * in_time :]
    return own.reshape(len(own), splines, smooth, in_time).swapaxes(1, 2)


def _right_side(bases: Bases, cross: Array) -> Array:
    return ops.einsum("gd,gl->dl", cross, bases.time).ravel()


def _scores(
    rows: Rows, design: Float[Array, "rows design"], time: Array, y: Array, coefficients: Array
) -> Float[Array, "subjects coefficients"]:
    """Each subject's Σ w (design ⊗ time splines) (y - fit), for one fit or one a subject."""
    (size, splines), columns = time.shape, design.shape[1]
    surfaces = ops.einsum("gl,scl->sgc", time, coefficients.reshape(-1, columns, splines))
    surfaces = surfaces.reshape(-1, columns)

    def residual(side: int, share: Array) -> Array:
        node = side + (rows.own_cell(size)[0] if len(coefficients) > 1 else rows.cell[0])
        fitted = ops.add_up(ops.take_rows(surfaces, node) * design, axis=1)
        return ops.stored(rows.weight * share * (y - fitted))

    sides = (residual(0, 1 - rows.share[0]), residual(1, rows.share[0]))
    sums = ops.deposit(rows.n_subjects * size, rows.own_cell(size)[0], design.T, sides)
    sums = ops.einsum("sgc,gl->scl", sums.T.reshape(-1, size, columns), time)
    return sums.reshape(rows.n_subjects, -1)
