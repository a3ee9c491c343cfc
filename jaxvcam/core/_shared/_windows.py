"""Kernel windows: how narrow they may be, and the equations of a local polynomial."""

import math
from functools import cache
from itertools import accumulate
from operator import mul
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float

from ._backend import Array, ops, xp
from ._binning import Grid, signed_gaps
from ._kernels import Kernel
from ._numerics import divide, jitter
from ._rows import Rows, occupied

# Every window borrows this share of its weight from the whole data set. That settles what the
# window alone leaves open, such as the effect of a category that is absent from it.
RIDGE = 1e-5

# A window stretched far past its bandwidth is mostly empty, and a slope carried across it is
# wild. The ridge on slopes grows towards this value with the stretch.
_STRETCH_RIDGE = 1e-2

# A window reaches this far past the last subject it needs, so that the subject has some weight.
_MARGIN = 1.25

# A row counts as present at a node that gets more than this share of it. Regularly spaced data
# do not land on this value, so rounding cannot change the count.
_PRESENT = 0.3183


def narrowest_windows(
    blocks: Rows, grid: Grid, subjects: Float[Array, " axes"]
) -> Float[Array, "axes nodes"]:
    """The least half-width at each node that holds `subjects` subjects and one grid step."""
    size = grid.nodes.shape[1]
    distance = xp.abs(signed_gaps(grid)).swapaxes(1, 2)
    bins = np.arange(size, dtype=np.int32)
    # One more bin, infinitely far, stands for none.
    far = xp.pad(distance, ((0, 0), (0, 0), (0, 1)), constant_values=xp.inf).ravel()

    def count(rows: Rows) -> Array:
        """How many subjects have each bin as their nearest to each node."""
        real = (rows.weight > 0).astype(distance.dtype)

        def visits(cell: Array, share: Array) -> Array:
            sides = (1 - share > _PRESENT, share > _PRESENT)
            return ops.deposit(rows.n_subjects * size, cell, real, sides)

        seen = ops.vmap(visits)(rows.own_cell(size), rows.share)
        seen = seen.reshape(-1, rows.n_subjects, size) > 0
        seen = seen if grid.own is None else seen & grid.own[:, None]
        below = ops.cummax(xp.where(seen, bins, -1), axis=2)
        above = ops.cummin(xp.where(seen, bins, size), axis=2, reverse=True)
        if grid.period is not None:  # past one end of time lies the other
            below = ops.at(below)[0].set(xp.where(below[0] < 0, below[0, :, -1:], below[0]))
            above = ops.at(above)[0].set(xp.where(above[0] == size, above[0, :, :1], above[0]))
        start = (np.arange(len(seen), dtype=np.int32)[:, None, None] * size + bins) * (size + 1)
        below = xp.where(below < 0, size, below)
        closer = ops.take(far, start + below) < ops.take(far, start + above)
        nearest = (start + xp.where(closer, below, above)).ravel()
        counts = ops.deposit(len(far), nearest, xp.ones(len(nearest), far.dtype))
        return counts.reshape(-1, size, size + 1)[..., :-1]

    order = xp.argsort(distance)
    counts = xp.take_along_axis(ops.sum_blocks(count, occupied(blocks)), order, -1)
    ordered = xp.take_along_axis(distance, order, -1)
    enough = xp.cumsum(counts, -1) >= subjects[:, None, None]
    reach = xp.where(enough, ordered, ordered[..., -1:]).min(-1)
    step = xp.abs(xp.asarray(xp.gradient(grid.nodes, axis=1)))
    least = xp.maximum(_MARGIN * reach, step * grid.binned[:, None])
    if grid.period is None:
        return least
    return ops.at(least)[0].set(xp.where(grid.nodes[0] == grid.nodes[0, -1], least[0, 0], least[0]))


def windows_for_derivatives(grid: Grid, degree: int) -> Float[Array, "axes nodes"]:
    """The least half-width with enough nodes to fix a whole polynomial, not just its level."""
    distance = xp.abs(signed_gaps(grid)).swapaxes(1, 2)
    distance = xp.where(grid.weight[:, None, :] > 0, distance, distance.max(-1, keepdims=True))
    return _MARGIN * xp.sort(distance, axis=-1)[..., degree]


class Windows(NamedTuple):
    """A kernel on some axes, and the least half-width that it may have at each node."""

    kernel: Kernel
    grid: Grid
    narrowest: Float[Array, "axes nodes"]

    def in_time(self) -> "Windows":
        grid = Grid(*(part[:1] for part in self.grid[:6]), self.grid.period)  # type: ignore[call-arg]
        return Windows(self.kernel, grid, self.narrowest[:1])

    def at(self, bandwidth: Array) -> tuple[Array, Array, Float[Array, "axes bins nodes"]]:
        """Each node's half-width, then the signed distance and the kernel from each bin to it."""
        width = xp.maximum(_at_nodes(self.grid, bandwidth), self.narrowest)
        gaps = signed_gaps(self.grid)
        return width, gaps, self.kernel(gaps / width[:, None, :]).astype(width.dtype)


def _at_nodes(grid: Grid, bandwidth: Array) -> Array:
    """From one bandwidth an axis, or one a node. A window on a circle must not overlap itself."""
    bandwidth = bandwidth.reshape(len(bandwidth), -1)
    if grid.period is None:
        return bandwidth
    return ops.at(bandwidth)[0].set(xp.minimum(bandwidth[0], grid.period / 2))


def kernel_weights(
    windows: Windows, bandwidth: Array, degree: int, for_slopes: bool = False
) -> tuple[Float[Array, "axes bins pairs nodes"], Float[Array, "axes nodes"]]:
    """K(u) u^(r + s) from each bin to each node, for the pairs r ≤ s ≤ `degree`.

    Also returns the unit of the powers of u at each node. That is the window's half-width, cut
    to a few times the range so that a huge bandwidth cannot shrink the powers below the ridge.
    """
    grid, (width, gaps, kernel) = windows.grid, windows.at(bandwidth)
    unit = xp.minimum(width, 4 * (grid.nodes[:, -1:] - grid.nodes[:, :1]))
    u = xp.where(kernel > 0, gaps / unit[:, None, :], 0)
    kernel = divide(kernel, (grid.weight[:, :, None] * kernel).sum(1, keepdims=True))
    stretch = (1 - _at_nodes(grid, bandwidth) / width)[:, None, :]
    ridges: list[Array | float] = [RIDGE, *degree * [RIDGE + _STRETCH_RIDGE * stretch**2]]
    if for_slopes:
        # A slope must not be shrunk. Where nodes are too few, the highest powers give way.
        ridges[1:] = [
            max(RIDGE / 100 ** (degree - r), jitter(u.dtype)) for r in range(1, degree + 1)
        ]
    pairs = zip(*np.triu_indices(degree + 1), strict=True)
    moments = list(accumulate(2 * degree * [u], mul, initial=kernel))
    weights = [moments[r + s] + ridges[r] if r == s else moments[r + s] for r, s in pairs]
    if grid.own is not None:  # a term's own rows and those that it leaves out share no window
        weights = [each * (grid.own[:, :, None] == grid.own[:, None]) for each in weights]
    return xp.stack(weights, axis=2), unit


def local_fit(
    moments: Float[Array, "entries fits bins"], kernel: Array, index: np.ndarray | None = None
) -> Float[Array, "powers regressors responses fits nodes"]:
    """The local polynomial of every fit at every node, for one axis's `kernel_weights`.

    `index[i, j]` is the entry of `moments` that holds regressor i times column j, with the
    regressors first and then the responses. By default there is one of each.
    """
    index = np.array([[0, 1]]) if index is None else index
    solution = ops.solve_picked(*local_system(moments, kernel, index))
    return solution.reshape(count_powers(kernel), len(index), -1, *solution.shape[2:])


def local_system(moments: Array, kernel: Array, index: np.ndarray) -> tuple[Array, Any, Any]:
    """Its normal equations, as `ops.solve_picked` takes them. Unknowns are (power, regressor)."""
    powers, (left, right) = count_powers(kernel), np.hsplit(index, [len(index)])
    pair = pair_index(powers).repeat(len(left), 0)
    matrix = np.tile(left, (powers, powers)), pair.repeat(len(left), 1)
    sides = np.tile(right, (powers, 1)), pair[:, :1].repeat(right.shape[1], 1)
    return ops.einsum("efb,bpg->efpg", moments, kernel), matrix, sides


def count_powers(kernel: Array) -> int:
    """The degree, plus 1, that these `kernel_weights` are for."""
    return math.isqrt(2 * kernel.shape[-2])


@cache
def pair_index(size: int) -> np.ndarray:
    """Where each entry of a symmetric matrix is, when its upper triangle is stored row by row."""
    pair, upper = np.zeros((size, size), np.int32), np.triu_indices(size)
    pair[upper] = pair.T[upper] = np.arange(len(upper[0]))
    return pair
