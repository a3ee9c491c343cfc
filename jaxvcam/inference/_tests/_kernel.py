"""The paper's kernel tests, in memory linear in the rows."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from ...core import Summaries
from ...core._shared import (
    Array,
    ArrayLike,
    as_bandwidth,
    by_axis,
    divide,
    jit,
    join_blocks,
    not_negative,
    ops,
    read,
    root,
    xp,
)
from .._subjects import standard_deviations
from ._bootstrap import Null, p_values, restrictions, wild_bootstrap
from ._kernel_batches import Batch, Batches, Shifts
from ._kernel_nulls import NullFit
from ._kernel_weights import pair_tiles, quadratic_forms, squares_by_pair


class KernelTest(NamedTuple):
    """The result of `kernel_test`. The overall hypothesis is first, then one for each term.

    Attributes:
        statistic: Σ U_ij / sqrt(2 Σ U_ij²) over pairs of subjects, with U_ij = e_i' W_ij e_j.
        p_value: from the bootstrap.
        asymptotic_p_value: the normal tail beyond `statistic`.
        quadratic_form: the paper's Ĵ_n or Î_n, in the data's units.
        studentised, drawn: what the bootstrap compares, as observed and in each draw. It is
            Σ U_ij over Σ U_ii. A refit shrinks both alike, so the level holds on dense data.
        window: the half-widths of the weights W, for time and then each column of x.
    """

    statistic: Float[Array, " hypotheses"]
    p_value: Float[Array, " hypotheses"]
    asymptotic_p_value: Float[Array, " hypotheses"]
    quadratic_form: Float[Array, " hypotheses"]
    studentised: Float[Array, " hypotheses"]
    drawn: Float[Array, "draws hypotheses"]
    window: Float[Array, " axes"]


@jit("null", "terms", "draws", "chunk", bandwidth=not_negative, window=not_negative)
def kernel_test(
    key: Array,
    summaries: Summaries,
    bandwidth: ArrayLike,
    null: Null,
    *,
    window: ArrayLike = np.nan,
    terms: tuple[int, ...] | None = None,
    draws: int = 999,
    chunk: int = 128,
) -> KernelTest:
    """Test `null` by whether null residuals of different subjects agree where (t, x) are close.

    The time grows with the square of the rows. A draw flips each subject's null residuals at
    random and refits the null model, with the bandwidths, knots and penalty held fixed.

    Args:
        key, null, terms, draws, chunk: as in `series_test`.
        summaries, bandwidth: the fit under test. If each α has its own, the refits take the least.
        window: the half-widths of W. NaN stands for 2.34 sd n^(-1/(4 + axes)).
    """
    if null in ("product", "zero"):
        raise ValueError("there is no kernel statistic for 'product': use series_test")
    grid = summaries.grid
    batches = Batches.of(join_blocks(summaries.blocks), grid.nodes.shape[1])
    rows = batches.rows
    bandwidth, window = as_bandwidth(summaries, bandwidth), as_bandwidth(summaries, window)
    bandwidth = by_axis(summaries, bandwidth)[0]
    plain, smooth = len(rows.z), len(window) - 1
    restricted = restrictions(null, plain, smooth, summaries.constant, terms)
    subjects = rows.weight.sum()
    default = 2.34 * standard_deviations(grid) * subjects ** (-1 / (5 + smooth))
    window = xp.where(xp.isnan(window), default, window)
    points = read(grid.nodes - grid.nodes[:, :1], rows.cell, rows.share) / window[:, None]
    between, within = pair_tiles(rows, points)
    refit = NullFit(summaries, batches, bandwidth, null, by_term=len(restricted) > 1)

    def studentise(residuals: Float[Array, "rows draws"]) -> tuple[Array, Array]:
        total = quadratic_forms(between, residuals)
        return total, divide(total, xp.abs(quadratic_forms(within, residuals)))

    def test(hypothesis: tuple[Array, Array]) -> tuple[Array, ...]:
        restricted, overall = hypothesis
        unmoved = Shifts(xp.zeros_like(rows.y), xp.zeros((1, rows.n_subjects), rows.y.dtype))
        fitted = refit(unmoved, restricted)

        def observed(batch: Batch) -> Array:
            residual, errors, columns = fitted(batch)
            # W ignores z. Weighting by its own regressor points a term's test at that term.
            marks = xp.where(overall, 1, (columns * restricted[:, None, None]).sum(0))
            return xp.concatenate([marks * residual, errors, marks])

        marked, errors, marks = batches.joined(observed, 3).T

        def statistics(signs: Array) -> Array:
            left = refit(Shifts(errors, signs.astype(errors.dtype) - 1), restricted)
            redrawn = batches.joined(
                lambda batch: marks[batch.place] * left(batch).values, len(signs)
            )
            return studentise(redrawn)[1][:, None]

        (total,), (studentised,) = studentise(marked[:, None])
        drawn = wild_bootstrap(key, statistics, rows.n_subjects, draws, chunk)[:, 0]
        sd = root(2 * squares_by_pair(between, marked, rows.n_subjects))
        return total, divide(total, sd), studentised, drawn

    hypotheses = (restricted, np.arange(len(restricted)) == 0)
    total, statistic, studentised, drawn = ops.map(test, hypotheses)
    harmonic_mean = subjects / (rows.weight**2).sum()
    scale = (summaries.scaling.y_scale / subjects / harmonic_mean) ** 2 / window.prod()
    p_value = p_values(studentised, drawn.T)
    return KernelTest(
        statistic, p_value, ops.ndtr(-statistic), total * scale, studentised, drawn.T, window
    )
