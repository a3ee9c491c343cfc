"""The paper's kernel tests, in memory linear in the rows."""

import math
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.scipy.special import ndtr
from jax.typing import ArrayLike
from jaxtyping import Float, Int, PRNGKeyArray

from ..core import Summaries
from ..core._binning import Grid, read
from ..core._curves import as_bandwidth
from ..core._numerics import divide, einsum, root
from ..core._rows import Rows, join_blocks
from ..core._windows import epanechnikov
from ._bootstrap import Null, p_values, restrictions, wild_bootstrap
from ._covariance import standard_deviations
from ._kernel_nulls import null_fit

_TILE = 128
_SUBJECTS_AT_ONCE = 64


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


class _Tiles(NamedTuple):
    """The rows in order of time, padding last, cut so that W is built a small square at a time."""

    order: Int[Array, "tiles tile"]
    points: Float[Array, "tiles axes tile"]  # in units of the window
    subject: Int[Array, "tiles tile"]
    first: Int[Array, " tiles"]  # the tiles within a window of each one run from first to stop
    stop: Int[Array, " tiles"]


@partial(jax.jit, static_argnames=("null", "terms", "draws", "chunk"))
def kernel_test(
    key: PRNGKeyArray,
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
        summaries, bandwidth: the fit under test.
        window: the half-widths of W. NaN stands for 2.34 sd n^(-1/(4 + axes)).
    """
    rows, grid = join_blocks(summaries._blocks), summaries._grid
    bandwidth, window = as_bandwidth(summaries, bandwidth), as_bandwidth(summaries, window)
    plain, smooth = len(rows.z), len(window) - 1
    restricted = restrictions(null, plain, smooth, summaries._settings.constant, terms)
    subjects = rows.weight.sum()
    default = 2.34 * standard_deviations(grid) * subjects ** (-1 / (5 + smooth))
    window = jnp.where(jnp.isnan(window), default, window)
    tiles = _cut(rows, grid, window)
    refit = null_fit(summaries, rows, bandwidth, null, by_term=len(restricted) > 1)

    def test(hypothesis: tuple[Array, Array]) -> tuple[Array, ...]:
        restricted, overall = hypothesis
        residual, errors, columns = refit(rows.y, restricted)
        # W ignores z. Weighting by its own regressor points a term's test at that term.
        marks = jnp.where(overall, 1, (columns * restricted[:, None]).sum(0))

        def statistics(signs: Array) -> Array:
            responses = rows.y + (signs[:, rows.subject] - 1) * errors
            redrawn = jax.vmap(refit, (0, None))(responses, restricted).values
            return _studentise(tiles, marks * redrawn)[1][:, None]

        (total,), (studentised,) = _studentise(tiles, (marks * residual)[None])
        drawn = wild_bootstrap(key, statistics, rows.n_subjects, draws, chunk)[:, 0]
        spread = root(2 * _squares_by_pair(tiles, marks * residual, rows.n_subjects))
        return total, divide(total, spread), studentised, drawn

    hypotheses = (restricted, np.arange(len(restricted)) == 0)
    total, statistic, studentised, drawn = lax.map(test, hypotheses)
    harmonic_mean = subjects / (rows.weight**2).sum()
    unit = (summaries._scaling.y_scale / subjects / harmonic_mean) ** 2 / window.prod()
    p_value = p_values(studentised, drawn.T)
    return KernelTest(
        statistic, p_value, ndtr(-statistic), total * unit, studentised, drawn.T, window
    )


def _cut(rows: Rows, grid: Grid, window: Float[Array, " axes"]) -> _Tiles:
    points = read(grid.nodes - grid.nodes[:, :1], rows.cell, rows.share) / window[:, None]
    count = math.ceil(len(rows.y) / _TILE)
    spare = count * _TILE - len(rows.y)
    time = jnp.pad(
        jnp.where(rows.weight > 0, points[0], jnp.inf), (0, spare), constant_values=jnp.inf
    )
    order = jnp.argsort(time).reshape(count, _TILE)
    time = time[order]
    start, end = time[:, 0], jnp.where(jnp.isinf(time), -jnp.inf, time).max(1)
    first = (time[:, -1] <= start[:, None] - 1).sum(1)
    stop = (start < end[:, None] + 1).sum(1)
    points = jnp.pad(points, ((0, 0), (0, spare)))[:, order].swapaxes(0, 1)
    return _Tiles(order, points, jnp.pad(rows.subject, (0, spare))[order], first, stop)


def _tiled(
    tiles: _Tiles, values: Float[Array, "columns rows"]
) -> Float[Array, "tiles tile columns"]:
    return values.T.at[tiles.order].get(mode="fill", fill_value=0)


def _weights(tiles: _Tiles, one: Array, other: Array) -> Float[Array, "2 tile tile"]:
    """A square of W, split into the pairs of rows from two subjects and those from one."""
    same = tiles.subject[one][:, None] == tiles.subject[other]
    weights = jnp.stack([~same, same])
    for here, there in zip(tiles.points[one], tiles.points[other], strict=True):
        weights *= epanechnikov(here[:, None] - there)
    return weights


def _studentise(tiles: _Tiles, residuals: Float[Array, "columns rows"]) -> tuple[Array, Array]:
    """Σ U_ij over i ≠ j for each column, and its ratio to Σ U_ii."""
    values = _tiled(tiles, residuals)

    def row_of_tiles(one: Array) -> Array:
        def add(other: Array, sums: Array) -> Array:
            weights = _weights(tiles, one, other) * jnp.where(one == other, 1, 2)
            return sums + einsum("kij,jc->kic", weights, values[other])

        sums = lax.fori_loop(one, tiles.stop[one], add, jnp.zeros_like(values[np.zeros(2, int)]))
        return (sums * values[one]).sum(1)

    total, own = lax.map(row_of_tiles, jnp.arange(len(values), dtype=tiles.stop.dtype)).sum(0)
    return total, divide(total, jnp.abs(own))


def _squares_by_pair(tiles: _Tiles, residual: Float[Array, " rows"], subjects: int) -> Array:
    """Σ U_ij², for a few subjects j at a time."""
    values = _tiled(tiles, residual[None])

    def some(start: Array) -> Array:
        own = values * (tiles.subject[..., None] == start + np.arange(_SUBJECTS_AT_ONCE))

        def row_of_tiles(one: Array, pairs: Array) -> Array:
            def add(other: Array, sums: Array) -> Array:
                return sums + einsum("ij,jc->ic", _weights(tiles, one, other)[0], own[other])

            sums = lax.fori_loop(tiles.first[one], tiles.stop[one], add, jnp.zeros_like(own[0]))
            return pairs.at[tiles.subject[one]].add(values[one] * sums)

        pairs = jnp.zeros((subjects, _SUBJECTS_AT_ONCE), own.dtype)
        return (lax.fori_loop(0, len(values), row_of_tiles, pairs) ** 2).sum()

    return lax.map(some, np.arange(0, subjects, _SUBJECTS_AT_ONCE, dtype=np.int32)).sum()
