"""Where the data can bear the curves, whichever estimator fitted them."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float

from ._backend import Array, ops, xp
from ._binned import Binned
from ._binning import bin_linearly
from ._curves import Curves
from ._numerics import divide, jitter, root
from ._residuals import regressors
from ._rows import Rows
from ._windows import RIDGE, kernel_weights, local_system

_NEAR = 1 / 4  # of time's range


class Support(NamedTuple):
    """The fields of `Diagnostics` that are about the data. Axes are time, then each of x."""

    mass: Float[Array, "axes nodes"]
    isolated: Bool[Array, "axes nodes"]
    unsupported: Bool[Array, "curves nodes"]


def support_in_windows(
    binned: Binned, products: Float[Array, "curves curves bins"], bandwidth: Array
) -> Support:
    """From the binned products of what each α multiplies, and the windows to look in."""
    grid = binned.grid
    kernel = kernel_weights(binned.windows, bandwidth, 1)[0][0]
    varying = np.setdiff1d(np.arange(len(products)), binned.constant)
    borrowed = xp.zeros_like(products[0])
    if len(varying):
        # The products are of centred z, but the intercept that is shown is the one at z = 0.
        zero = -binned.scaling.z_centre / binned.scaling.z_scale
        shown = ops.at(xp.eye(len(products), dtype=kernel.dtype))[1 : 1 + len(zero), 0].set(zero)
        among = np.ix_(varying, varying)
        share = _borrowed_share(products[among], shown[among], kernel)
        borrowed = ops.at(borrowed)[varying].set(share)
    return Support(grid.mass, binned.narrowest > grid.spread[:, None], borrowed > 0.5)


def support_nearby(binned: Binned, curves: Curves) -> Support:
    """For an estimator with no windows: the rows within a quarter of time's range count."""
    grid = binned.grid
    rms = root((grid.mass[1:] * curves.beta**2).sum(1, keepdims=True))
    curves = curves._replace(beta=divide(curves.beta, rms))

    def sums(rows: Rows) -> Array:
        values = regressors(rows, curves)
        products = rows.weight * values[:, None] * values
        return bin_linearly(len(curves.time), rows.cell[0], rows.share[0], products)

    products = ops.sum_blocks(sums, binned.blocks)
    ridge = jitter(rms.dtype) * xp.eye(len(products), dtype=rms.dtype)[..., None]
    products = products + ridge * (products + ridge * products[0, 0])
    return support_in_windows(binned, products, _NEAR * (grid.nodes[:, -1] - grid.nodes[:, 0]))


def _borrowed_share(products: Array, shown: Array, kernel: Array) -> Float[Array, "curves nodes"]:
    """How much of each α's inverse information comes from the ridge and not from the window.

    Each column of `shown` makes one α from the coefficients that `products` belong to.
    """
    count, _, size = products.shape
    index = np.arange(count**2).reshape(count, count)
    table, (entry, pair), _ = local_system(products.reshape(-1, 1, size), kernel, index)
    matrix = table[entry, 0, pair]
    levels = xp.pad(shown, ((0, len(matrix) - count), (0, 0)))[..., None]
    inverse = ops.solve_many(matrix, xp.broadcast_to(levels, (len(matrix), count, size)))[:count]
    borrowed = ops.einsum("ik,kjg->ijg", RIDGE * products.sum(-1), inverse) * inverse
    return borrowed.sum(0) / (shown[..., None] * inverse).sum(0)
