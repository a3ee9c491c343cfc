"""The penalties: those that REML chooses, and the lighter ones behind the intervals."""

import numpy as np
from jaxtyping import Float

from .._shared import Array, Binned, divide, ops, xp
from ._error_model import ErrorModel
from ._gauss_newton import Problem, Step, information_by_curve, solve
from ._products import Products
from ._smoothness import TIME_FUNCTIONS, X_FUNCTIONS, next_penalty

ROUNDS = 4  # for each pass over the rows
_CLEARLY = 8  # in Akaike's criterion. experiments/tuning/retune.py varies it.
_RANGE = (1e-7, 1e3)  # relative to a curve's information

# A ridge has to earn its place: its prior is (1 + ridge / roughness penalty) to the minus this.
_RELUCTANCE = 0.25

# The fit behind the intervals divides each penalty by the first of these. It also keeps the
# penalty on some bends below the second times their information.
_LIGHTER, _LOOSEST = 20, 0.1
_OWN = 1  # those include the bends in which subjects differ by this many times their noise


def start_penalties(mean: Products) -> Float[Array, " penalties"]:
    """How much lighter than in the plain basis a penalty must be to reach the last functions.

    REML's steps cannot find a fast wave from a penalty that has already flattened it.
    """
    in_time, in_x = np.divide(mean.sizes, (TIME_FUNCTIONS[0], X_FUNCTIONS[0])) ** -8
    curves = (mean.plain + mean.smooth) * [in_time] + mean.smooth * [in_x]
    surfaces = np.repeat([1, in_time, 1, in_time], len(mean.surfaces))
    return xp.asarray(np.r_[curves, surfaces, np.ones(mean.ridges)], mean.origin.dtype)


def tune(
    mean: Products, problem: Problem, penalties: Array, rounds: int = ROUNDS
) -> tuple[Array, Step]:
    """Improve the penalties on the linearised problem, which needs no pass over the rows."""
    roughness, others = mean.roughness, len(penalties) - mean.ridges
    scale = xp.where(roughness > 0, information_by_curve(mean, problem), 1).max(1)
    least, most = _RANGE[0] * scale * start_penalties(mean), _RANGE[1] * scale

    def improve(_: Array, penalties: Array) -> Array:
        step, parts = solve(mean, problem, penalties), penalties[:, None] * roughness
        freedom = (divide(parts, parts.sum(0)) * step.freedom).sum(1)
        bends = (roughness / mean.inflation * (problem.coefficients + step.change) ** 2).sum(1)
        ridge = penalties[others:]
        prior = 2 * _RELUCTANCE * (freedom[others:] > 0) / (penalties[: mean.ridges] + ridge)
        freedom = freedom + xp.pad(prior * ridge, (0, others))
        return next_penalty(freedom, bends + xp.pad(prior, (others, 0)), least, most)

    penalties = ops.fori_loop(0, rounds, improve, penalties)
    return penalties, solve(mean, problem, penalties)


def tune_again(
    mean: Products, coefficients: Array, information: Array, penalties: Array
) -> tuple[Array, Array]:
    """At a settled fit, the penalties tuned from their start, and whether they fit clearly better.

    REML has a second optimum, at which a faint wave is flat. The first steps can fall into it,
    since they take most of the response for noise, and so can a sample.
    """
    score = (penalties[:, None] * mean.roughness).sum(0) * coefficients  # as nothing moves
    problem = Problem(coefficients, information, score)
    found, step = tune(mean, problem, start_penalties(mean), 2 * ROUNDS)
    gain = (step.change * (2 * score - ops.einsum("ij,j->i", information, step.change))).sum()
    sizes = xp.diag(information) * step.change**2
    gain = gain * divide(sizes.sum(), (sizes * mean.inflation).sum())
    added = (step.freedom - solve(mean, problem, penalties).freedom).sum()
    return found, (gain - 2 * added > _CLEARLY) & (added > 1)


def lighter(
    mean: Products, problem: Problem, penalties: Array, errors: ErrorModel, binned: Binned
) -> Float[Array, " penalties"]:
    """Penalties that leave little bias.

    REML flattens a bend that the data cannot tell from chance. So each curve's two gentlest bends
    are left free, and so are the bends in which subjects clearly differ, since groups may too.
    """
    halving = divide(xp.diag(problem.information) + 1, mean.roughness)
    most = xp.sort(halving)[:, -2]
    if not mean.legacy:
        mass, rows = binned.grid.mass[0], (binned.blocks.weight > 0).sum(dtype=halving.dtype)
        own = (ops.einsum("gj,gk->jk", mean.time.values, mass[:, None] * errors.factor) ** 2).sum(1)
        differ = own * rows > _OWN * (mass * errors.noise).sum() * binned.present.sum()
        differ = xp.pad(xp.tile(differ, mean.plain + mean.smooth), (0, mean.x.roughness.size))
        differ = differ & (halving > 0) & mean.roughness[: len(mean.owners)].any(0)  # no surface
        most = xp.minimum(most, halving.min(1, where=differ, initial=xp.inf))
    return lightened(penalties, most)


def lightened(penalties: Array, most: Array) -> Array:
    """`most` is the penalty that would halve the roughest bend that is to stay free."""
    return ops.stop_gradient(xp.minimum(penalties / _LIGHTER, _LOOSEST * most))
