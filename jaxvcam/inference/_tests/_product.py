"""The series test that a term's surface is a product α(t) β(x).

In tensor splines, a product's coefficients are a matrix of rank one, and so is each leading block
of them. A block's χ² is the score of the directions that its nearest product's tangent space
leaves over. One linear fit of all the surfaces serves every term and block.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from ...core import Data, Settings
from ...core._efficient import Weighted, apply_inverse
from ...core._shared import Array, Rows, divide, occupied, ops, root, xp
from ._bootstrap import p_values, restrictions, wild_bootstrap
from ._series_design import Columns, affordable, all_columns
from ._series_fits import (
    PENALTY,
    SeriesTest,
    by_slot,
    half_inverse,
    least_squares,
    prepare,
    sum_leverage,
    weighted_products,
    whitened,
)
from ._series_units import balance, capped, tempered

_BLOCKS = ((2, 3), (3, 5), (5, 11))  # functions of x, and of time
_STARTS, _SWEEPS = 24, 10
_POINTS = (np.arange(100) + 0.5) / 100
_PUSH, _WEAK_PUSH, _RANK_OFFSET = 0.2, 0.57, 4  # experiments/tuning/strength.py moves each


class _Block(NamedTuple):
    directions: Float[Array, "directions columns"]  # orthonormal under the weighted products
    explained: Float[Array, ""]  # the χ² of the nearest product against no effect


def product_test(
    key: Array,
    data: Data,
    settings: Settings,
    terms: tuple[int, ...] | None,
    whiten: bool,
    draws: int,
    chunk: int,
    adjust: bool,
) -> SeriesTest:
    """`series_test` for this null. A hypothesis on several terms adds up their statistics."""
    plain = 1 + data.z.shape[1]
    restricted = restrictions("product", plain, data.x.shape[1], settings.constant, terms)
    tested = np.flatnonzero(restricted[0]).tolist()
    binned, bases = prepare(data, settings)
    shapes = [*_BLOCKS, *[(3, bases.time.shape[1])] * (settings.detail[0] > 0)]
    rows, own_functions = occupied(binned.blocks), bases.time
    columns = all_columns(plain, bases, settings.constant, full=_BLOCKS[-1][0])
    bases = affordable(bases, columns, (data.weight > 0).sum())
    counted = capped(rows) if adjust else rows
    # The blocks would take too much out of the residuals that the covariance is learned from.
    residuals = least_squares(counted, bases, all_columns(plain, bases, settings.constant))[1]
    errors, weighted = whitened(rows, counted, own_functions, residuals, whiten)
    products = weighted_products(errors, weighted, bases, columns)
    half, gram = half_inverse(products[:, :-1]), products[:, :-1]
    inverse = ops.einsum("ki,kj->ij", half, half)
    fit = ops.einsum("ij,j->i", inverse, products[:, -1])

    blocks = [_block(fit, inverse, _places(columns, k, shape)) for k in tested for shape in shapes]
    directions = xp.concatenate([block.directions for block in blocks])
    owner = np.repeat(np.arange(len(blocks)), [len(block.directions) for block in blocks])
    member = xp.asarray(owner == np.arange(len(blocks))[:, None], fit.dtype)
    scores = ops.einsum("dc,c->d", directions, products[:, -1])
    nulls = fit - ops.einsum("hd,dc->hc", member * scores, directions)

    def refit() -> tuple[Array, Array]:
        again = weighted_products(errors, tempered(weighted, say), bases, columns)
        return _fits_within(again, ops.einsum("de,ec->dc", directions, gram), member)

    def at_rows(rows: Rows) -> Array:
        return ops.einsum("dc,cr->dr", directions, columns.at(rows, bases))

    hypotheses = xp.asarray(restricted[:, tested], fit.dtype)
    say, units = balance(counted, residuals, at_rows, hypotheses[:, owner // len(shapes)], adjust)
    fits, half = ops.cond(
        (say < 1).any(), refit, lambda: (xp.concatenate([nulls, fit[None]]), half)
    )

    def score(block: Weighted) -> Array:
        """Of each null fit's residuals along its directions, and then of the whole fit's."""
        design = columns.at(block.rows, bases)
        left = apply_inverse(errors, *block, block.rows.y - ops.einsum("hc,cr->hr", fits, design))
        along = ops.einsum("dc,cr->dr", directions, design)
        return block.rows.by_subject(xp.concatenate([along * left[owner], along * left[-1]])).T

    def leverage(block: Weighted, say: Array) -> Array:
        """Of the whole fit, and of a block's directions alone. Two sums of those stand for all."""
        design = columns.at(block.rows, bases)
        signs = np.array([np.ones(len(owner)), (-1) ** np.arange(len(owner))], fit.dtype)
        probes = ops.einsum("phd,dc->phc", signs[:, None] * member, directions)
        along = ops.einsum("pc,cr->pr", probes.reshape(-1, len(fit)), design)

        def one(probe: tuple[Array, Array]) -> Array:
            overlap = block.rows.by_subject(design * probe[0]) * root(say)
            tested = probe[1][:, None] * ops.einsum("dc,cs->ds", directions, overlap)
            return xp.stack(
                [(ops.einsum("kc,cs->ks", half, overlap) ** 2).sum(), (tested**2).sum()]
            )

        found = ops.map(one, (apply_inverse(errors, *block, along), xp.tile(member, (2, 1))))
        return found.reshape(2, -1, 2).mean(0).T

    def by_block(values: Array) -> Array:
        return ops.einsum("...d,hd->...h", values, member)

    values, noise = xp.split(by_slot(ops.map(score, weighted), data), 2, axis=1)
    information = by_block((ops.einsum("dc,ce->de", directions, gram) * directions).sum(1))
    left, due = information - sum_leverage(leverage, weighted, say)
    usable = left > 0.05 * xp.maximum(information, 1)
    # The nuisance columns shrink only the part of the scores that adds up to 0.
    values = values + noise * (root(divide(due, left * usable)) - 1)[owner]
    variance = divide(by_block((values**2).sum(0)), information * usable)
    explained = divide(xp.stack([block.explained for block in blocks]), variance)
    squares = divide(by_block(values.sum(0) ** 2), variance)
    ranks = np.array([shape[0] - 1 for shape in shapes] * len(tested), fit.dtype)
    observed = usable * _given_strength(squares, explained, information, ranks)
    information = information.reshape(len(tested), -1)

    def penalised(squares: Array) -> Array:
        squares = squares.reshape(*squares.shape[:-1], *information.shape)
        return squares - PENALTY * (information - information[:, :1])

    def statistics(signs: Array) -> Array:
        sums = ops.einsum("bs,sd->bd", signs.astype(fit.dtype), values)
        squares = divide(by_block(sums**2), variance)
        return ops.einsum("bk,hk->bh", penalised(squares).max(-1), hypotheses)

    drawn = wild_bootstrap(key, statistics, data.n_subjects, draws, chunk)
    chosen = xp.take_along_axis(information, penalised(observed).argmax(1, keepdims=True), axis=1)
    statistic = (hypotheses * penalised(observed).max(1)).sum(1)
    count = xp.round((hypotheses * chosen[:, 0]).sum(1)).astype(int)
    return SeriesTest(statistic, p_values(statistic, drawn), count, drawn, units)


def _fits_within(
    products: Array, barred: Float[Array, "directions columns"], member: Array
) -> tuple[Array, Array]:
    """Fits with each block's `barred` contrasts at 0, then the whole fit; and `half_inverse`."""
    half = half_inverse(products[:, :-1])
    whole, barred = (
        ops.einsum("kc,c->k", half, products[:, -1]),
        ops.einsum("dc,kc->dk", barred, half),
    )
    overlap = ops.einsum("dk,ek->de", barred, barred) * ops.einsum("hd,he->de", member, member)
    barred = ops.einsum("de,ek->dk", ops.inverse_factor(_guarded(overlap)), barred)
    taken = ops.einsum("hd,dk->hk", member * ops.einsum("dk,k->d", barred, whole), barred)
    return ops.einsum("hk,kc->hc", xp.concatenate([whole - taken, whole[None]]), half), half


def _places(columns: Columns, curve: int, shape: tuple[int, int]) -> np.ndarray:
    """Where a term's leading block is among the columns, as (x, time)."""
    own = (columns.owner == curve) & (columns.order < shape[0]) & (columns.time < shape[1])
    return np.flatnonzero(own).reshape(shape)


def _nearest_product(
    estimate: Float[Array, "x time"], precision: Float[Array, "x time x time"]
) -> tuple[Array, Array, Array]:
    """Its β and α, and the χ² that it explains, by alternating least squares.

    Where x moves with time there are local minima, so several starts run side by side.
    """
    score = ops.einsum("ijkl,kl->ij", precision, estimate)

    def regress(given: Array, score: Array, precision: Array) -> Array:
        given = divide(given, root((given**2).sum(0)))
        matrix = ops.einsum("ijkl,iks->jls", precision, given[:, None] * given)
        return ops.solve_many(matrix, ops.einsum("ij,is->js", score, given)[:, None])[:, 0]

    def sweep(_: Array, pair: tuple[Array, Array]) -> tuple[Array, Array]:
        alpha = regress(pair[0], score, precision)
        return regress(alpha, score.T, precision.transpose(1, 0, 3, 2)), alpha

    # A sunflower's angles spread the starts over the directions.
    starts = np.cos(2.4 * np.outer(np.sqrt(1 + np.arange(len(score))), 1 + np.arange(_STARTS)))
    pair = (xp.asarray(starts, score.dtype), xp.zeros((score.shape[1], _STARTS), score.dtype))
    beta, alpha = ops.fori_loop(0, _SWEEPS, sweep, pair)
    explained = divide(
        (ops.einsum("ij,is->js", score, beta) * alpha).sum(0), root((alpha**2).sum(0))
    )
    best = xp.argmax(explained)
    return beta[:, best], alpha[:, best], explained[best]


def _block(fit: Array, inverse: Array, places: np.ndarray) -> _Block:
    """What the nearest product to a block of the coefficients leaves over."""
    flat = places.ravel()
    covariance = inverse[np.ix_(flat, flat)]
    half = ops.inverse_factor(_guarded(covariance))
    precision = ops.einsum("ki,kj->ij", half, half).reshape(2 * places.shape)
    beta, alpha, explained = _nearest_product(fit[places], precision)
    contrasts = xp.kron(_complement(_unit(beta)), _complement(_unit(alpha)))
    variance = ops.einsum("di,ei->de", ops.einsum("di,ij->dj", contrasts, covariance), contrasts)
    contrasts = ops.einsum("de,ei->di", ops.inverse_factor(_guarded(variance)), contrasts)
    return _Block(ops.einsum("di,ic->dc", contrasts, inverse[flat]), explained)


def _guarded(matrix: Array) -> Array:
    diagonal, tiny = xp.diag(matrix), xp.finfo(matrix.dtype).tiny ** 0.5
    return matrix + xp.diag(30 * xp.finfo(matrix.dtype).eps * diagonal + tiny)


def _unit(vector: Array) -> Array:
    return divide(vector, root((vector**2).sum()))


def _complement(unit: Array) -> Float[Array, "size-1 size"]:
    """Orthonormal rows that are orthogonal to a unit vector, from a reflection."""
    normal = ops.at(unit)[0].add(xp.where(unit[0] < 0, -1, 1))
    return (xp.eye(len(unit), dtype=unit.dtype) - 2 * normal[:, None] * normal / (normal**2).sum())[
        1:
    ]


def _given_strength(squares: Array, explained: Array, freedom: Array, ranks: np.ndarray) -> Array:
    """The χ² with the tail that `squares` has, given how much the product explains.

    Where a term has next to no effect, its nearest product is the largest part of the noise, and
    what is left is smaller than a χ². Each of the `ranks` eigenvalues that are left lies below
    `explained`, and is pushed away from it: the χ² density is multiplied by (1 - χ² / top)^power.
    """
    freedom, top = xp.maximum(freedom, 1), xp.maximum(ranks * explained, 1.001 * squares) + 1e-6
    noise = (xp.sqrt(ranks) + xp.sqrt(freedom / ranks)) ** 2  # about what noise alone explains
    by_rank = ranks * (_RANK_OFFSET + ranks) / (_RANK_OFFSET + 1)
    power = by_rank * (_PUSH + _WEAK_PUSH * divide(noise, explained))
    points = _POINTS.astype(squares.dtype)[:, None]

    def log_mass(low: Array, high: Array) -> Array:
        at = low + (high - low) * points
        log = (freedom / 2 - 1) * xp.log(at) - at / 2 + power * xp.log1p(-at / top)
        return log.max(0) + xp.log(xp.exp(log - log.max(0)).sum(0) * (high - low))

    middle = squares + 1e-7
    odds = log_mass(0 * middle, middle) - log_mass(middle, xp.minimum(top, middle + freedom + 60))
    normal = -ops.ndtri(1 / (1 + xp.exp(xp.clip(odds, -15, 30))))
    variance = 2 / (9 * freedom)  # Wilson and Hilferty's cube
    return xp.maximum(squares, freedom * (1 - variance + normal * xp.sqrt(variance)) ** 3)
