"""The leave-subject-out cross-validation loss."""

from functools import partial

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.typing import ArrayLike
from jaxtyping import Float

from ._binning import read
from ._curves import as_bandwidth
from ._local import alpha_step, beta_moments, beta_step
from ._numerics import add_up, einsum
from ._rows import Rows, sum_blocks
from ._summaries import Fits, Summaries
from ._windows import kernel_weights


@jax.jit
def cv_loss(log_bandwidth: ArrayLike, summaries: Summaries) -> Float[Array, ""]:
    """The mean over subjects of the mean squared error of the fit without them.

        CV(h) = (1/n) Σ_i (1/m_i) Σ_j (Y_ij - fit without i at row ij)²

    `log_bandwidth` holds log h for time, then for each column of x. The loss is in the units
    of y², and is differentiable in both modes.
    """
    kernels = _kernels(as_bandwidth(summaries, log_bandwidth), summaries)
    # Reverse mode redoes each block's work, and so holds one block at a time.
    loss = jax.checkpoint(partial(_block_loss, kernels, summaries), prevent_cse=False)
    return sum_blocks(loss, summaries._left_out) * _unit(summaries)


def loss_and_gradient(log_bandwidth: Array, summaries: Summaries) -> tuple[Array, Array]:
    """`jax.value_and_grad(cv_loss)` in two forward passes, however many the bandwidths.

    One pass moves the bandwidth for time. The other moves all the rest at once, which is
    enough because each of them changes its own term alone.
    """
    ones = jnp.ones_like(log_bandwidth)
    kernels, slopes = jax.jvp(partial(_kernels, summaries=summaries), [log_bandwidth], [ones])

    def block(fits: Fits) -> Array:
        rows = _rows(fits)

        def held_out(kernel: Array) -> tuple[Array, tuple[Array, Array]]:
            residual, alpha, moments = _time_part(kernel, summaries, fits)
            beta, by_x = jax.jvp(partial(_x_part, moments, rows), [kernels[1:]], [slopes[1:]])
            return residual - add_up(alpha * beta), (alpha, by_x)

        error, by_time, (alpha, by_x) = jax.jvp(held_out, [kernels[0]], [slopes[0]], has_aux=True)
        parts = jnp.concatenate([error[None], 2 * by_time[None], -2 * alpha * by_x])
        return einsum("r,ir->i", rows.weight * error, parts)

    sums = sum_blocks(block, summaries._left_out) * _unit(summaries)
    return sums[0], sums[1:]


def error_products(
    log_bandwidths: Float[Array, "candidates axes"], summaries: Summaries
) -> Float[Array, "candidates parts parts"]:
    """What gives the loss at every combination of the candidates, for few α steps.

    For each candidate for time, the parts of a held-out error are the residual of the plain
    terms, then minus each smooth term at each of its candidates, ordered (candidate, term).
    The loss of a combination is the sum of the products of the parts that it uses.
    """
    kernels = jax.vmap(_kernels, (0, None))(log_bandwidths, summaries)

    def block(fits: Fits) -> Array:
        rows = _rows(fits)

        def at_time(kernel: Array) -> Array:
            residual, alpha, moments = _time_part(kernel, summaries, fits)
            terms = -alpha * lax.map(partial(_x_part, moments, rows), kernels[:, 1:])
            parts = jnp.concatenate([residual[None], terms.reshape(-1, len(residual))])
            return einsum("ir,jr->ij", rows.weight * parts, parts)

        return lax.map(at_time, kernels[:, 0])

    return sum_blocks(block, summaries._left_out) * _unit(summaries)


def _unit(summaries: Summaries) -> Array:
    return summaries._scaling.y_scale**2 / summaries._blocks.weight.sum()


def _kernels(log_bandwidth: Array, summaries: Summaries) -> Array:
    return kernel_weights(summaries._grid, summaries._narrowest, jnp.exp(log_bandwidth), 1)[0]


def _rows(fits: Fits) -> Rows:
    assert fits.rows is not None
    return fits.rows


def _block_loss(kernels: Array, summaries: Summaries, fits: Fits) -> Array:
    rows = _rows(fits)
    residual, alpha, moments = _time_part(kernels[0], summaries, fits)
    error = residual - add_up(alpha * _x_part(moments, rows, kernels[1:]))
    return (rows.weight * error**2).sum()


def _time_part(kernel: Array, summaries: Summaries, fits: Fits) -> tuple[Array, Array, Array]:
    """At the left-out rows, y less the plain terms and each smooth term's α; and β's moments."""
    rows = _rows(fits)
    alpha = alpha_step(fits.moments, kernel, summaries._settings.constant)[0]
    at_rows = _at_rows(alpha, rows, 0)
    plain = len(rows.z)
    residual = rows.y - add_up(at_rows[:plain] * rows.z)
    return residual, at_rows[plain:], beta_moments(summaries, fits, alpha)


def _x_part(moments: Array, rows: Rows, kernels: Array) -> Float[Array, "smooth rows"]:
    """Each β at the left-out rows."""
    return _at_rows(beta_step(moments, kernels)[0], rows, slice(1, None))


def _at_rows(curves: Float[Array, "curves fits nodes"], rows: Rows, axes: int | slice) -> Array:
    count, fits, nodes = curves.shape
    return read(curves.reshape(count, fits * nodes), rows.own_cell(nodes)[axes], rows.share[axes])
