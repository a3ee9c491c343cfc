"""How the size of the residuals changes with time and the covariates."""

from jaxtyping import Float

from .._shared import Array, Binned, divide, ops, xp

_STEPS, _PRIOR_ROWS = 5, 20
_SLOPE = 1 / 3  # of u² / (1 + u²) in log u, on average
_FARTHEST = 2.5  # on the log scale


def relative_spread(binned: Binned, residual: Float[Array, "blocks rows"]) -> Array:
    """Each row's typical absolute residual, over the geometric mean of them all.

    Its log is a cubic in time, a quadratic in each x, and linear in z and in z times time. An
    outlier counts no more than any large residual.
    """
    blocks, nodes, dtype = binned.blocks, binned.grid.nodes, residual.dtype
    last = (nodes < nodes[:, -1:]).sum(1, keepdims=True, dtype=dtype)
    place = 3**0.5 * (2 * divide(blocks.cell.astype(dtype) + blocks.share, last) - 1)
    if binned.grid.own is not None:  # the rows that a term leaves out have no place along it
        place = place * (blocks.cell.astype(dtype) + blocks.share <= last)
    time, bends = place[:, :1], (place**2 - 1) * 1.1
    parts = [blocks.z, time * blocks.z, place[:, 1:], bends, time * (time**2 - 1.8) * 1.1]
    columns, weight = xp.concatenate(parts, 1), blocks.sampled(blocks.sampled(blocks.counted))
    weighted, identity = weight[:, None] * columns, xp.eye(columns.shape[1], dtype=dtype)
    prior = _PRIOR_ROWS * ops.at(identity)[0, 0].set(0)
    half = ops.inverse_factor(ops.einsum("bir,bjr->ij", weighted, columns) + prior)
    squares, share = residual**2, weight / weight.sum()
    squares = squares + 1e-12 * (share * squares).sum() + xp.finfo(dtype).tiny ** 0.5
    logs = xp.log(squares)

    def step(_: Array, found: Array) -> Array:
        excess = ops.expit(logs - 2 * ops.einsum("bir,i->br", columns, found)) - 0.5
        score = ops.einsum("bir,br->i", weighted, excess / _SLOPE) - (prior * found).sum(1)
        return found + ops.einsum("ki,k->i", half, ops.einsum("kj,j->k", half, score))

    found = ops.fori_loop(0, _STEPS, step, identity[0] * (share * logs).sum() / 2)
    fitted = ops.einsum("bir,i->br", columns, found)
    return xp.exp(xp.clip(fitted - (share * fitted).sum(), -_FARTHEST, _FARTHEST))
