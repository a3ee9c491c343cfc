"""A subject's errors as a random curve plus noise: their inverse covariance.

With B the curve's factor at a subject's rows and W the noise's precision, V = B B' + W⁻¹. By
Woodbury's identity V⁻¹ = W - W B (I + B'WB)⁻¹ B'W, which takes time linear in the rows.

W is a row's trials over σ²(t). Sampling weights S make V⁻¹ into √S V⁻¹ √S.
"""

from functools import partial
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float

from .._shared import Array, Rows, bin_linearly, bin_pairs, jitter, ops, read, read_rows, xp


class ErrorModel(NamedTuple):
    """A subject's errors are factor(t)'u + noise, with u standard normal.

    Attributes:
        factor: at the nodes of time. The covariance γ(t, t') is `factor @ factor.T`.
        noise: the noise's variance σ²(t) at those nodes.
    """

    factor: Float[Array, "nodes functions"]
    noise: Float[Array, " nodes"]

    def scaled(self, by: Array) -> "ErrorModel":
        """The model of the errors times `by`."""
        return ErrorModel(by * self.factor, by**2 * self.noise)


class Weighted(NamedTuple):
    """Rows, in one block or several, with what V⁻¹ needs of their subjects."""

    rows: Rows
    posterior: Float[Array, "*blocks functions functions subjects"]  # from `weigh`


def weigh(errors: ErrorModel, blocks: Rows) -> Weighted:
    """The posterior is (I + B'WB)⁻¹: the covariance of each subject's u, given its rows."""
    gram = joined(ops.map(partial(_subject_gram, errors), blocks))
    return Weighted(blocks, by_block(_plus_identity_inverse(gram), len(blocks.y)))


def joined(values: Float[Array, "blocks ... subjects"]) -> Float[Array, "... all_subjects"]:
    return xp.moveaxis(values, 0, -2).reshape(*values.shape[1:-1], -1)


def by_block(values: Float[Array, "... all_subjects"], blocks: int) -> Array:
    """The inverse of `joined`."""
    return xp.moveaxis(values.reshape(*values.shape[:-1], blocks, -1), -2, 0)


def predict_curves(
    errors: ErrorModel, rows: Rows, residual: Float[Array, " rows"]
) -> tuple[Float[Array, "subjects nodes"], Float[Array, "subjects nodes"]]:
    """The mean and the variance of each subject's curve, given the subject's residuals."""
    gram, cross = subject_sums(errors, rows, residual)
    posterior = _plus_identity_inverse(gram)
    return curves_at_nodes(errors, (posterior * cross).sum(1), posterior)


def apply_inverse(
    errors: ErrorModel,
    rows: Rows,
    posterior: Float[Array, "functions functions subjects"],
    values: Float[Array, "columns rows"],
) -> Float[Array, "columns rows"]:
    """V⁻¹ times each column, with 0 for padding."""
    factor = errors.factor[_reached(errors, rows)]
    values = rows.sampled(values)
    effects = ops.einsum("jks,skc->sjc", posterior, project(errors, rows, values))
    curves = ops.einsum("gj,sjc->sgc", factor, effects).reshape(-1, len(values))
    own = read_rows(curves, rows.own_cell(len(factor))[0], rows.share[0]).T
    return rows.sampled((values - own) * precision(errors, rows))


def precision(errors: ErrorModel, rows: Rows) -> Float[Array, " rows"]:
    """W, with 0 for padding."""
    return ops.stored(rows.counted / read(errors.noise, rows.cell[0], rows.share[0]))


def project(errors: ErrorModel, rows: Rows, values: Array) -> Float[Array, "subjects functions c"]:
    """Each subject's B'W times each column."""
    factor = errors.factor[_reached(errors, rows)]
    size, weighted = len(factor), values * precision(errors, rows)
    sums = bin_linearly(rows.n_subjects * size, rows.own_cell(size)[0], rows.share[0], weighted)
    return ops.einsum("sgc,gk->skc", sums.T.reshape(-1, size, len(values)), factor)


def project_curves(
    errors: ErrorModel, rows: Rows, values: Array, curves: Float[Array, "nodes curves"]
) -> Float[Array, "subjects functions columns curves"]:
    """`project` of each column times each curve of time, without forming their products."""
    factor, curves = (table[_reached(errors, rows)] for table in (errors.factor, curves))
    size, weighted = len(factor), values * precision(errors, rows)
    sums = bin_pairs(rows.n_subjects * size, rows.own_cell(size)[0], rows.share[0], weighted)
    sums = ops.sum_pairs(sums.reshape(2, len(values), -1, size), factor, curves)
    return sums.transpose(1, 2, 0, 3)


def subject_sums(errors: ErrorModel, rows: Rows, residual: Array) -> tuple[Array, Array]:
    """Each subject's B'WB and B'W times the residual."""
    return _subject_gram(errors, rows), project(errors, rows, residual[None])[..., 0].T


def _reached(errors: ErrorModel, rows: Rows) -> Any:
    """The nodes of time that the rows lie between. Visits in waves leave most nodes unused."""
    return ops.needed(np.arange(len(errors.noise)) <= rows.cell[0].max() + 1)


def _subject_gram(errors: ErrorModel, rows: Rows) -> Float[Array, "functions functions subjects"]:
    return project_curves(errors, rows, xp.ones_like(rows.y)[None], errors.factor)[:, :, 0].T


def invert_sum(prior: Array, gram: Array) -> Float[Array, "functions functions subjects"]:
    identity = xp.eye(len(gram), dtype=gram.dtype)[..., None]
    return ops.invert_many((prior[..., None] + gram) * (1 + jitter(gram.dtype) * identity))


def _plus_identity_inverse(gram: Array) -> Array:
    return invert_sum(xp.eye(len(gram), dtype=gram.dtype), gram)


def curves_at_nodes(errors: ErrorModel, mean: Array, posterior: Array) -> tuple[Array, Array]:
    products = errors.factor[:, :, None] * errors.factor[:, None]
    return ops.einsum("js,gj->sg", mean, errors.factor), ops.einsum(
        "jks,gjk->sg", posterior, products
    )
