"""Learning an `ErrorModel` from residuals, by EM."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from .._shared import Array, Rows, bin_linearly, jitter, ops, read, xp
from ._error_model import ErrorModel, by_block, curves_at_nodes, invert_sum, joined, subject_sums
from ._smoothness import TIME_FUNCTIONS, Basis, next_penalty

OWN_FUNCTIONS = 8
_NOISE_FUNCTIONS = 6
_MOST_PASSES = 200
_TOLERANCE = 1e-6  # on `ErrorState.distance`
_CURVE_STEPS = 3  # of EM, for each pass over the rows
_EVEN_STEPS = 14  # of EM under an even noise, which all share one pass

# The curves' covariance is pulled, with the weight of this many subjects, towards a diagonal
# that favours smooth curves. With few subjects that costs less than leaving every entry free.
_PRIOR_SUBJECTS = 5


class ErrorState(NamedTuple):
    """An `ErrorModel` as coefficients of the basis of time."""

    root: Float[Array, "functions functions"]  # of the covariance of a subject's coefficients
    log_noise: Float[Array, " noise_functions"]
    penalty: Float[Array, ""]  # on the noise's change over time

    def model(self, basis: Basis) -> ErrorModel:
        factor = ops.einsum("gj,jk->gk", basis.values[:, : len(self.root)], self.root)
        log_noise = ops.einsum("gj,j->g", basis.values[:, :_NOISE_FUNCTIONS], self.log_noise)
        return ErrorModel(factor, xp.exp(log_noise))

    def untied(self, basis: Basis) -> "ErrorState":
        """With the same variances, and no correlation but that of the level and the slope.

        A penalty shrinks the mean's bends, and leaves the rest of them in every subject's
        residuals. Weights that tie a bend to the level would then move the level to make up for it.
        """
        straight = basis.roughness[: len(self.root)] == 0
        sizes = xp.sqrt((self.root**2).sum(1))
        return self._replace(root=xp.where(straight[:, None], self.root, xp.diag(sizes)))

    def levelled(self, least: Array | None) -> "ErrorState":
        """If `least` is given, with the same noise at all times, and no less than that."""
        if least is None:
            return self
        level = xp.maximum(self.log_noise[0], xp.log(least))
        return self._replace(log_noise=level * (np.arange(_NOISE_FUNCTIONS) == 0))

    def distance(self, other: "ErrorState", basis: Basis) -> Array:
        """The largest squared change in either part of the variance, relative to their sum."""
        new, old = (
            xp.stack([(m.factor**2).sum(1), m.noise])
            for m in (self.model(basis), other.model(basis))
        )
        return (((new - old) / new.sum(0)) ** 2).max()


def start_errors(variance: Array, functions: int) -> ErrorState:
    """Half of the variance to the curves, and half to the noise."""
    if not 1 <= functions <= TIME_FUNCTIONS[0]:
        raise ValueError(f"own_functions must be from 1 to {TIME_FUNCTIONS[0]}, not {functions}")
    variance = variance + jitter(variance.dtype)
    root = xp.diag(xp.sqrt(variance / 2 * _prior(functions, variance.dtype)))
    log_noise = ops.at(xp.zeros(_NOISE_FUNCTIONS, variance.dtype))[0].set(xp.log(variance / 2))
    return ErrorState(root, log_noise, xp.ones_like(variance))


def update_errors(
    state: ErrorState,
    basis: Basis,
    blocks: Rows,
    residuals: Float[Array, "blocks rows"],
    inflation: Array | float = 1,
    steps: int = _CURVE_STEPS,
) -> ErrorState:
    """A few steps of EM. `inflation` makes up for the noise that the mean's fit absorbed."""
    dtype, size = residuals.dtype, len(basis.values)
    plain = state.model(basis)._replace(factor=basis.values[:, : len(state.root)])
    gram, cross = _all_subject_sums(plain, blocks, residuals)
    shape = xp.diag(_prior(len(state.root), dtype))

    def step(_: Array, state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        return _update_curves(
            state[0], gram, cross, lambda average: shape * (xp.trace(average) + jitter(dtype) ** 2)
        )

    root, mean, posterior = ops.fori_loop(0, steps, step, (state.root, cross, gram))

    def noise_sums(block: tuple[Rows, Array, Array, Array]) -> Array:
        rows, residual, mean, posterior = block
        own, share = rows.own_cell(size)[0], rows.share[0]
        fitted, variance = (
            read(v.ravel(), own, share) for v in curves_at_nodes(plain, mean, posterior)
        )
        squares = rows.counted * ((residual - fitted) ** 2 + variance)
        return bin_linearly(size, rows.cell[0], share, xp.stack([rows.weight > 0, squares]))

    own = (by_block(part, len(residuals)) for part in (mean, posterior))
    count, squares = ops.sum_blocks(noise_sums, (blocks, residuals, *own))
    squares = inflation * squares + jitter(dtype) * count
    return ErrorState(root, *_update_noise(state, basis, count, squares / plain.noise))


def fit_errors(
    basis: Basis, blocks: Rows, residuals: Float[Array, "blocks rows"], functions: int
) -> tuple[ErrorModel, Array]:
    """Run `update_errors` on fixed residuals until it settles, and say whether it did."""

    def advance(state: tuple[Array, Array, ErrorState]) -> tuple[Array, Array, ErrorState]:
        new = update_errors(state[2], basis, blocks, residuals)
        return state[0] + 1, new.distance(state[2], basis), new

    variance = (residuals**2).sum() / (blocks.weight > 0).sum(dtype=residuals.dtype)
    start = start_errors(variance, functions)
    _, distance, state = ops.while_loop(
        lambda state: (state[0] < _MOST_PASSES) & (state[1] >= _TOLERANCE),
        advance,
        (xp.array(0), xp.ones_like(start.penalty), start),
    )
    return state.model(basis), distance < _TOLERANCE


def fit_even_errors(
    functions: Float[Array, "nodes functions"], blocks: Rows, residuals: Float[Array, "blocks rows"]
) -> ErrorModel:
    """The model whose noise is the same at all times, in units of that noise.

    Such a noise follows from the subjects' sums, so the fit takes one pass over the rows.
    """
    plain, dtype = ErrorModel(functions, xp.ones_like(functions[:, 0])), residuals.dtype
    gram, cross = _all_subject_sums(plain, blocks, residuals)
    rows, squares = (blocks.weight > 0).sum(dtype=dtype), (blocks.counted * residuals**2).sum()
    least = jitter(dtype) * (squares / rows + jitter(dtype))
    noise = squares / rows / 2 + least
    prior = xp.diag(noise / 2 / (1 + np.arange(len(gram), dtype=dtype)) ** 2)

    def step(_: Array, state: tuple[Array, Array]) -> tuple[Array, Array]:
        root, noise = state
        root, mean, posterior = _update_curves(root, gram / noise, cross / noise, lambda _: prior)
        left = (
            squares - 2 * (mean * cross).sum() + ((mean[:, None] * mean + posterior) * gram).sum()
        )
        return root, xp.maximum(left / rows, least)

    root, noise = ops.fori_loop(0, _EVEN_STEPS, step, (xp.sqrt(prior), noise))
    return plain._replace(factor=ops.einsum("gj,jk->gk", functions, root / xp.sqrt(noise)))


def _update_curves(
    root: Float[Array, "functions functions"],
    gram: Float[Array, "functions functions subjects"],
    cross: Float[Array, "functions subjects"],
    prior: Callable[[Array], Array],
) -> tuple[Array, Array, Array]:
    """One step of EM on the Cholesky `root` of the covariance of a subject's coefficients.

    `prior` maps the unshrunk estimate to the covariance that it is pulled towards. Returns the new
    root, and each subject's posterior mean and covariance under the old one.
    """
    identity, half = xp.eye(len(root), dtype=root.dtype), ops.invert_lower(root)
    posterior = invert_sum(ops.einsum("ki,kj->ij", half, half), gram)
    mean, present = (
        ops.stored(ops.add_up(posterior * cross[:, None])),
        (gram[0, 0] > 0).astype(root.dtype),
    )
    second = ops.einsum("js,ks->jk", mean * present, mean) + ops.einsum(
        "jks,s->jk", posterior, present
    )
    pull = _PRIOR_SUBJECTS * prior(second / present.sum())
    covariance = (second + pull) / (present.sum() + _PRIOR_SUBJECTS)
    return ops.cholesky(covariance * (1 + jitter(root.dtype) * identity)), mean, posterior


def _all_subject_sums(errors: ErrorModel, blocks: Rows, residuals: Array) -> tuple[Array, Array]:
    """`subject_sums` of every block, joined along the subjects."""
    sums = ops.map(lambda block: subject_sums(errors, *block), (blocks, residuals))
    return joined(sums[0]), joined(sums[1])


def _prior(functions: int, dtype: np.dtype) -> np.ndarray:
    decay = 1 / (1 + np.arange(functions)) ** 3
    return (decay / decay.sum()).astype(dtype)


def _update_noise(
    state: ErrorState, basis: Basis, count: Array, ratio: Array
) -> tuple[Array, Array]:
    """A scoring step on log σ²(t), shrunk towards a constant. `ratio` sums the squares over σ²."""
    functions = basis.values[:, :_NOISE_FUNCTIONS]
    roughness = np.arange(_NOISE_FUNCTIONS, dtype=count.dtype) ** 2
    level = ratio.sum() / count.sum()
    information = ops.einsum("gj,gk->jk", functions, count[:, None] / 2 * functions)
    half = ops.inverse_factor(information + xp.diag(state.penalty * roughness))
    score = ops.einsum("gj,g->j", functions, xp.minimum(ratio / level, 20 * count) - count) / 2
    score = score - state.penalty * roughness * state.log_noise
    step = ops.einsum("ki,k->i", half, ops.einsum("kj,j->k", half, score))
    log_noise = state.log_noise + step / xp.maximum(xp.abs(step).sum(), 1)
    freedom = (1 - state.penalty * roughness * (half**2).sum(0))[1:].sum()
    penalty = next_penalty(freedom, (roughness * log_noise**2).sum(), 1, 1e3 * count.sum())
    return ops.at(log_noise)[0].add(xp.log(level)), penalty
