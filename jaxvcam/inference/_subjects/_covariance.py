"""Kernel estimates of the within-subject covariance γ(t, t') and the noise variance σ²(t)."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from ...core import Curves
from ...core._shared import (
    RIDGE,
    Array,
    Binned,
    Grid,
    Rows,
    bin_linearly,
    bin_pairs,
    divide,
    epanechnikov,
    jit,
    ops,
    residuals,
    root,
    signed_gaps,
    windows_for_derivatives,
    xp,
)

# The powers of (t, t') in a local quadratic surface, and the ridge on all but its level.
_POWERS = np.array([(0, 0), (1, 0), (0, 1), (2, 0), (1, 1), (0, 2)])
_SHAPE_RIDGE = 1e-3


class Covariance(NamedTuple):
    """The errors' second moments at the nodes of time, in the units of y².

    Attributes:
        time: the nodes.
        gamma: γ(t, t'), the covariance of a subject's own curve. It is positive semi-definite,
            and 0 if no subject has two rows.
        noise: σ²(t), what is left of the variance, or 0 if nothing is.
    """

    time: Float[Array, " nodes"]
    gamma: Float[Array, "nodes nodes"]
    noise: Float[Array, " nodes"]


@jit()
def covariance(summaries: Binned, curves: Curves) -> Covariance:
    """Smooth the products of each subject's residuals with local quadratics.

    γ comes from the products of different rows, each subject weighing the same, and the
    variance γ(t, t) + σ²(t) from the squares. The bandwidth is 2.34 sd(T) N^(-1/6).
    """
    grid = summaries.grid
    size = grid.nodes.shape[1]

    def sums(rows: Rows) -> tuple[Array, Array]:
        values = xp.stack([xp.ones_like(rows.y), residuals(summaries, rows, curves)])
        tables, repeats = pair_parts(rows, values, values**2, size)
        squares = bin_linearly(size, rows.cell[0], rows.share[0], rows.weight * values**2)
        same = ops.vmap(_tridiagonal)(*repeats)
        return ops.einsum("csg,csh->cgh", tables, tables) - same, squares

    pairs, squares = ops.sum_blocks(sums, summaries.blocks)
    offsets = _offsets(summaries)[:, None]
    powers = epanechnikov(offsets) * offsets ** np.arange(5)[:, None]
    surface = ops.einsum("gpa,cgqb->cpqab", powers, ops.einsum("cgh,hqb->cgqb", pairs, powers))
    gamma = _level(surface.reshape(2, 5, 5, -1), _POWERS, pairs.sum((1, 2))).reshape(size, size)
    gamma = _positive_part((gamma + gamma.T) / 2, grid.nodes[0])
    line = ops.einsum("cg,gpa->cpa", squares, powers)[:, :, None]
    variance = _level(line, _POWERS[_POWERS[:, 1] == 0], squares.sum(1))
    return Covariance(grid.nodes[0], gamma, xp.maximum(variance - xp.diag(gamma), 0))


def pair_parts(
    rows: Rows, values: Float[Array, "columns rows"], products: Float[Array, "... rows"], size: int
) -> tuple[Float[Array, "columns subjects nodes"], Float[Array, "2 ... nodes"]]:
    """What sums over pairs of a subject's rows need, with weight 1 / (m (m - 1)) for each pair.

    Products of a subject's binned `values` count all pairs, each row with itself too. The
    second result is what that adds of `products`: at one node, and between it and the next.
    """
    weight = divide(rows.weight**2, 1 - rows.weight)
    own, cell, share = rows.own_cell(size)[0], rows.cell[0], rows.share[0]
    tables = bin_linearly(rows.n_subjects * size, own, share, root(weight) * values)
    return tables.reshape(len(values), -1, size), bin_pairs(size, cell, share, weight * products)


def moment_kernel(summaries: Binned) -> Float[Array, "bins nodes"]:
    """The kernel weight of each bin of time at each node, for smoothing second moments."""
    return epanechnikov(_offsets(summaries))


def standard_deviations(grid: Grid) -> Float[Array, " axes"]:
    """Each axis's standard deviation, or less where a long tail inflates it."""
    centred = grid.nodes - (grid.mass * grid.nodes).sum(1, keepdims=True)
    return xp.minimum(root((grid.mass * centred**2).sum(1)), grid.spread / 2.56)


def _offsets(summaries: Binned) -> Float[Array, "bins nodes"]:
    grid = summaries.grid
    rows = (summaries.blocks.weight > 0).sum(dtype=grid.nodes.dtype)
    least = xp.maximum(summaries.narrowest, windows_for_derivatives(grid, 3))[0]
    width = xp.maximum(2.34 * standard_deviations(grid)[0] * rows ** (-1 / 6), least)
    return xp.clip(signed_gaps(grid)[0] / width, -1, 1)


def _tridiagonal(at: Array, between: Array) -> Array:
    return xp.diag(at) + xp.diag(between[:-1], 1) + xp.diag(between[:-1], -1)


def _level(
    moments: Float[Array, "2 t_power s_power points"], powers: np.ndarray, totals: Array
) -> Array:
    """The local polynomial's value, from the moments of the weights and of the products.

    A window with no data gets the overall mean.
    """
    both = powers[:, None] + powers
    share = divide(moments, totals[0])
    borrowed = RIDGE**2 + RIDGE * share[0, 0, 0]
    level = (np.arange(len(powers)) == 0)[:, None]
    ridge = borrowed + _SHAPE_RIDGE * share[0, 0, 0] * ~level
    identity = np.eye(len(powers), dtype=bool)[..., None]
    matrix = share[0][both[..., 0], both[..., 1]] + ridge * identity
    right = share[1][powers[:, 0], powers[:, 1]] + level * borrowed * divide(totals[1], totals[0])
    return ops.solve_many(matrix, right[:, None])[0, 0]


def _positive_part(matrix: Array, nodes: Array) -> Array:
    """The nearest positive semi-definite matrix, counting a repeated node once."""
    weight = 1 / xp.sqrt((nodes[:, None] == nodes).sum(1, dtype=nodes.dtype))
    values, vectors = xp.linalg.eigh(matrix * weight[:, None] * weight)
    vectors = vectors / weight[:, None]
    return ops.einsum("gk,hk->gh", vectors * xp.maximum(values, 0), vectors)
