"""A plain local-polynomial smoother, on the rows themselves."""

import math

import numpy as np
from jaxtyping import Float

from ._backend import Array, ArrayLike, jit, ops, xp
from ._bandwidths import not_negative
from ._kernels import Kernel, check_kernel, epanechnikov
from ._numerics import divide

_PAIRS_AT_ONCE = 1 << 20  # of a row and a point


@jit("degree", "kernel", bandwidth=not_negative)
def local_polynomial(
    x: ArrayLike,
    y: ArrayLike,
    at: ArrayLike,
    bandwidth: ArrayLike,
    *,
    weights: ArrayLike | None = None,
    degree: int = 1,
    kernel: Kernel = epanechnikov,
) -> Float[Array, "points degree+1"]:
    """The fit at each point a of `at`, then its derivatives: the b_r that minimise

        Σ w K((x - a) / h) [y - Σ_r b_r (x - a)^r / r!]²

    It takes no bins and no ridge. So a point whose window holds `degree` or fewer distinct x has no
    answer, and gets NaN. The other points, and their gradients, are unharmed.

    Args:
        x, y, at: flat arrays.
        bandwidth: the half-width h, one or one for each point.
        weights: each row's w.
        degree: of the polynomial.
        kernel: K, as in `Settings`.

    >>> import jax.numpy as jnp
    >>> x = jnp.linspace(0, 1, 11)
    >>> local_polynomial(x, x**2, jnp.array([0.5]), 0.3, degree=2).round(2).tolist()
    [[0.25, 1.0, 2.0]]
    """
    check_kernel(kernel)
    if degree < 0:
        raise ValueError(f"degree must be 0 or more, not {degree}")
    x, y, at, bandwidth = xp.asarray(x), xp.asarray(y), xp.atleast_1d(at), xp.asarray(bandwidth)
    weights = xp.ones(x.shape, bool) if weights is None else xp.asarray(weights)
    if not (x.ndim == at.ndim == 1 and x.shape == y.shape == weights.shape):
        raise ValueError("x, y and weights must be flat and of one length, and at must be flat")
    if bandwidth.shape not in ((), (1,), at.shape):
        raise ValueError(f"bandwidth must be one number or {len(at)}, not {bandwidth.shape}")
    dtype = xp.result_type(float, x, y, at)
    x, y, at, bandwidth, weights = (v.astype(dtype) for v in (x, y, at, bandwidth, weights))
    y = xp.where((weights == 0) & ~xp.isfinite(y), 0, y)

    def one(point: Array, width: Array) -> Array:
        weight = weights * kernel((x - point) / xp.where(width > 0, width, 1)) * (width > 0)
        return _derivatives(x - point, y, weight, degree)

    points, count = (at, xp.broadcast_to(bandwidth, at.shape)), max(_PAIRS_AT_ONCE // len(x), 1)
    return ops.in_batches(lambda pair: one(*pair), points, count)


def _derivatives(gap: Array, y: Array, weight: Array, degree: int) -> Array:
    """By polynomials that are orthogonal under the weights, which keeps single precision sound."""
    unit = ops.stop_gradient(xp.abs(gap).max(where=weight != 0, initial=0))
    unit, powers = xp.where(unit > 0, unit, 1), np.arange(degree + 1)
    u, tolerance = gap / unit, (100 * xp.finfo(y.dtype).eps) ** 2
    values, coefficients = xp.ones_like(y), xp.asarray(powers == 0, y.dtype)
    found, determined = 0 * coefficients, (weight >= 0).all()
    earlier: list[tuple[Array, ...]] = []
    for _ in powers:
        before = (weight * values**2).sum()
        for other, its_coefficients, dual in 2 * earlier:
            share = (dual * values).sum()
            values, coefficients = values - share * other, coefficients - share * its_coefficients
        enough = (square := (weight * values**2).sum()) > tolerance * before
        dual = divide(weight * values, square * enough)
        share, determined = (dual * y).sum(), determined & enough
        y, found = y - share * values, found + share * coefficients
        earlier.append((values, coefficients, dual))
        values, coefficients = u * values, xp.roll(coefficients, 1)
    scales = xp.stack([math.factorial(power) / unit**power for power in range(degree + 1)])
    return xp.where(determined, found * scales, xp.nan)
