"""The linear fits that the series tests start from."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from ...core import Data, ErrorModel, Settings
from ...core._efficient import Weighted, apply_inverse, fit_even_errors, weigh
from ...core._shared import Array, Bases, Binned, Rows, bin_rows, jitter, ops, spline_bases, xp
from ._series_design import Columns

_RANDOM_FUNCTIONS = 7
PENALTY = 2  # for each direction past the smallest set, as in Akaike's criterion
_CLEAR = 7  # times the sum of squares that chance explains, which a χ² passes in under 1%

# Leverage falls as 1/n and is costly to find, so a sample of this many blocks stands for all.
_LEVERAGE_BLOCKS = 12


class SeriesTest(NamedTuple):
    """The result of `series_test`. The overall hypothesis is first, then one for each term.

    Attributes:
        statistic, p_value: the largest of the sets' penalised χ², and its bootstrap p-value.
        directions: the number of directions at which the statistic is reached.
        drawn: the statistic in each draw.
        units: the effective number of subjects that inform the hypothesis. With under 5 the test
            has little power, whatever the effect.
    """

    statistic: Float[Array, " hypotheses"]
    p_value: Float[Array, " hypotheses"]
    directions: Int[Array, " hypotheses"]
    drawn: Float[Array, "draws hypotheses"]
    units: Float[Array, " hypotheses"]


def prepare(data: Data, settings: Settings) -> tuple[Binned, Bases]:
    """The rows and splines, whatever `settings` says of the pilot."""
    names = ("grid", "constant", "period", "detail", "partial")
    kept = {name: getattr(settings, name) for name in names}
    binned = bin_rows(data, Settings(**kept), windows=False)
    if (blocks := binned.blocks).trials is not None:  # the noise is then that of an average row
        typical = blocks.counted.sum() / (blocks.weight > 0).sum(dtype=blocks.y.dtype)
        binned = replace(binned, blocks=replace(blocks, trials=blocks.trials / typical))
    return binned, spline_bases(binned, Settings(**kept))


def least_squares(blocks: Rows, bases: Bases, columns: Columns) -> tuple[Array, Array, Array]:
    """The coefficients, residuals and Gram matrix of an ordinary fit."""

    def gram(rows: Rows) -> Array:
        design = xp.concatenate([columns.at(rows, bases), rows.y[None]])
        design = rows.sampled(design)
        return ops.einsum("ir,jr->ij", design[:-1], design * rows.counted)

    products = ops.sum_blocks(gram, blocks)
    half = half_inverse(products[:, :-1])
    fit = ops.einsum("ki,k->i", half, ops.einsum("kj,j->k", half, products[:, -1]))
    return fit, _residuals(fit, blocks, bases, columns), products[:, :-1]


def less_clear_effects(
    blocks: Rows, bases: Bases, columns: Columns, terms: tuple[int, ...] | None
) -> tuple[Array, Array]:
    """The residuals of the intercept and the terms that clearly act, and all terms' Gram matrix.

    A covariance that is learned without a term's chance effect understates the errors in just that
    shape, which then looks real. One that is learned with a strong effect takes it for errors.
    """
    fit, residuals, gram = least_squares(blocks, bases, columns)

    def squares(block: tuple[Rows, Array]) -> Array:
        rows, residual = block
        weighted = rows.sampled(rows.sampled(residual)) * rows.counted
        scores = rows.by_subject(columns.at(rows, bases) * weighted)
        return ops.einsum("is,js->ij", scores, scores)

    inverse = inverse_within(gram, xp.ones_like(fit) > 0)
    chance = ops.einsum("ij,jk->ik", inverse, ops.sum_blocks(squares, (blocks, residuals)))
    excess = fit[:, None] * fit - _CLEAR * ops.einsum("ij,jk->ik", chance, inverse)
    labels = columns.owner if terms is None else np.array(terms or [0])[columns.owner * bool(terms)]
    same = (labels[:, None] == labels) & (columns.owner[:, None] * columns.owner > 0)
    clear = (((excess * gram * same).sum(1) * same).sum(1) > 0) | (columns.owner == 0)
    fit = ops.einsum("ij,j->i", inverse_within(gram, clear), ops.einsum("ij,j->i", gram, fit))
    return _residuals(fit, blocks, bases, columns), gram


def _residuals(fit: Array, blocks: Rows, bases: Bases, columns: Columns) -> Array:
    return ops.map(
        lambda rows: rows.y - ops.einsum("c,cr->r", fit, columns.at(rows, bases)), blocks
    )


def whitened(
    blocks: Rows, capped: Rows, time: Float[Array, "nodes splines"], residuals: Array, whiten: bool
) -> tuple[ErrorModel, Weighted]:
    """The residuals' covariance (the identity without `whiten`), and `capped` rows under it."""
    errors = fit_even_errors(time[:, :_RANDOM_FUNCTIONS], blocks, residuals)
    errors = errors._replace(factor=errors.factor * whiten)
    return errors, weigh(errors, capped)


def weighted_products(
    errors: ErrorModel, blocks: Weighted, bases: Bases, columns: Columns
) -> Float[Array, "columns columns+1"]:
    """X'V⁻¹[X, y]."""

    def gram(block: Weighted) -> Array:
        rows, posterior = block
        design = xp.concatenate([columns.at(rows, bases), rows.y[None]])
        return ops.einsum("ir,jr->ij", design[:-1], apply_inverse(errors, rows, posterior, design))

    return ops.sum_blocks(gram, blocks)


def sum_leverage(
    function: Callable[[Weighted, Array], Array], blocks: Weighted, say: Array
) -> Array:
    """The sum of a function of each block and its subjects' say in the null fit."""
    sample = ops.tree_map(lambda values: values[:_LEVERAGE_BLOCKS], (blocks, say))
    total = ops.sum_blocks(lambda block: function(*block), sample)
    return total * blocks.rows.weight.sum() / sample[0].rows.weight.sum()


def by_slot(values: Float[Array, "blocks occupied columns"], data: Data) -> Array:
    """With a row for each of the data's subject slots."""
    spare = data.n_subjects // data.n_blocks - values.shape[1]
    return xp.pad(values, ((0, 0), (0, spare), (0, 0))).reshape(data.n_subjects, -1)


def half_inverse(gram: Array) -> Array:
    """`inverse_factor`, with a ridge that mutes the columns that earlier ones span."""
    diagonal = xp.diag(gram)
    ridge = 10 * jitter(gram.dtype) * (diagonal + 1e-3 * xp.median(diagonal) + 1e-3 * diagonal[0])
    return ops.inverse_factor(gram + xp.diag(ridge))


def inverse_within(gram: Array, kept: Bool[Array, " columns"]) -> Array:
    """The inverse of the `kept` columns' Gram matrix, with 0 for the others."""
    half = half_inverse(xp.where(kept & kept[:, None], gram, xp.diag(xp.diag(gram)))) * kept
    return ops.einsum("ki,kj->ij", half, half)
