"""The penalties: those that REML chooses, and the lighter ones behind the intervals."""

import numpy as np
from jaxtyping import Float

from .._shared import Array, Binned, divide, ops, xp
from ._error_model import ErrorModel
from ._gauss_newton import Problem, Step, information_by_curve, solve
from ._products import Products
from ._smoothness import TIME_FUNCTIONS, X_FUNCTIONS, next_penalty

_ROUNDS = 4  # for each pass over the rows
_CLEARLY = 8  # in Akaike's criterion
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
    mean: Products, problem: Problem, penalties: Array, rounds: int = _ROUNDS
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


def second_opinion(mean: Products, problem: Problem, penalties: Array) -> Array:
    """These penalties, unless those that are tuned from the start fit clearly better.

    More rows can show a wave that these have flattened.
    """

    def tuned(start: Array) -> tuple[Array, Array]:
        found, step = tune(mean, problem, start, 2 * _ROUNDS)
        moved = ops.einsum("ij,j->i", problem.information, step.change)
        return found, (step.change * (moved - 2 * problem.score) + 2 * step.freedom).sum()

    found, criteria = ops.map(tuned, xp.stack([penalties, start_penalties(mean)]))
    return xp.where(criteria[1] < criteria[0] - _CLEARLY, found[1], found[0])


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
    return ops.stop_gradient(xp.minimum(penalties / _LIGHTER, _LOOSEST * most))
