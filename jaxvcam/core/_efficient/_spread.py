"""Rough models, in time and the covariates, of where the rows lie and of how far they spread."""

from jaxtyping import Float

from .._shared import Array, ArrayLike, Binned, divide, jitter, ops, xp

_STEPS, _QUANTILE_STEPS, _PRIOR_ROWS = 5, 10, 20
_SLOPE = 1 / 3  # of u² / (1 + u²) in log u, on average
_FARTHEST = 2.5  # on the log scale
_CLEAR = 3  # standard errors, at which half of a change in the density is believed


def relative_spread(
    binned: Binned, residual: Float[Array, "blocks rows"], window: ArrayLike | None = None
) -> Array:
    """Each row's typical absolute residual, over the geometric mean of them all.

    Its log is a cubic in time, a quadratic in each x, and linear in z and in z times time. An
    outlier counts no more than any large residual.

    A quantile's precision follows the residuals' density at 0, which changes with their shape too.
    So where that density, in a `window` of the evened residuals, clearly differs, it is evened out.
    """
    (columns, weight), dtype = _columns(binned), residual.dtype
    weighted, identity = weight[:, None] * columns, xp.eye(columns.shape[1], dtype=dtype)
    prior = _PRIOR_ROWS * ops.at(identity)[0, 0].set(0)
    half = ops.inverse_factor(ops.einsum("bir,bjr->ij", weighted, columns) + prior)
    squares, share = residual**2, weight / weight.sum()
    squares = squares + 1e-12 * (share * squares).sum() + xp.finfo(dtype).tiny ** 0.5
    logs = xp.log(squares)

    def step(_: Array, found: Array) -> Array:
        excess = ops.expit(logs - 2 * ops.einsum("bir,i->br", columns, found)) - 0.5
        score = ops.einsum("bir,br->i", weighted, excess / _SLOPE) - (prior * found).sum(1)
        return found + solved(score)

    def solved(score: Array) -> Array:
        return ops.einsum("ki,k->i", half, ops.einsum("kj,j->k", half, score))

    def spread(found: Array) -> Array:
        fitted = ops.einsum("bir,i->br", columns, found)
        return xp.exp(xp.clip(fitted - (share * fitted).sum(), -_FARTHEST, _FARTHEST))

    found = ops.fori_loop(0, _STEPS, step, identity[0] * (share * logs).sum() / 2)
    if window is None:
        return spread(found)

    def crowding(change: Array) -> Array:
        above = ops.expit(3 * residual / spread(found + change) / window)
        return divide(above * (1 - above), (share * above * (1 - above)).sum()) - 1

    def even_out(_: Array, change: Array) -> Array:
        score = -ops.einsum("bir,br->i", weighted, crowding(change)) - (prior * change).sum(1)
        return change + xp.clip(solved(score), -0.5, 0.5)

    change = ops.fori_loop(0, _STEPS - 1, even_out, 0 * found)
    chance = _CLEAR**2 * (half**2).sum(0) * (share * crowding(change) ** 2).sum()
    return spread(found + change * divide(change**4, change**4 + chance**2))


def rough_quantile(binned: Binned, y: Array, start: Array, p: ArrayLike) -> Array:
    """y's quantile in the same columns, by Weiszfeld's steps, which no distance or outlier upsets.

    A bounded score is flat far from the rows, so scoring from there would crawl or run away.
    """
    (columns, weight), limits = _columns(binned), xp.finfo(y.dtype)
    share, level = weight / weight.sum(), (start * weight).sum() / weight.sum()

    def step(_: Array, fitted: Array) -> Array:
        size = xp.abs(y - fitted)
        size = size + limits.eps * (share * size).sum() + limits.tiny**0.25
        typical = xp.exp((share * xp.log(size)).sum())
        own = weight * xp.where(y > fitted, p, 1 - p) / (size / typical + 0.2)
        gram = ops.einsum("bir,bjr->ij", own[:, None] * columns, columns)
        ridge = jitter(y.dtype) * gram[0, 0] * xp.eye(len(gram), dtype=y.dtype)
        half = ops.inverse_factor(gram + ridge)
        score = ops.einsum("kj,j->k", half, ops.einsum("bir,br->i", columns, own * (y - level)))
        return level + ops.einsum("bir,i->br", columns, ops.einsum("ki,k->i", half, score))

    return ops.fori_loop(0, _QUANTILE_STEPS, step, start)


def _columns(binned: Binned) -> tuple[Float[Array, "blocks columns rows"], Array]:
    """And the rows' weights."""
    blocks, nodes, dtype = binned.blocks, binned.grid.nodes, binned.blocks.y.dtype
    last = (nodes < nodes[:, -1:]).sum(1, keepdims=True, dtype=dtype)
    place = 3**0.5 * (2 * divide(blocks.cell.astype(dtype) + blocks.share, last) - 1)
    if binned.grid.own is not None:  # the rows that a term leaves out have no place along it
        place = place * (blocks.cell.astype(dtype) + blocks.share <= last)
    time, bends = place[:, :1], (place**2 - 1) * 1.1
    parts = [blocks.z, time * blocks.z, place[:, 1:], bends, time * (time**2 - 1.8) * 1.1]
    return xp.concatenate(parts, 1), blocks.sampled(blocks.sampled(blocks.counted))
