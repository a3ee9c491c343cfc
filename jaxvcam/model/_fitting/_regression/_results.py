"""From a settled `Point` to curves, constants, a jackknife and the CV loss."""

import numpy as np

from .... import core, inference
from ...._runtime import direct
from ._iteration import Point, undersmoothed
from ._system import changes_without, inverse_root

_LEVELLING_STEPS = 30


def levelled(point: Point) -> tuple[np.ndarray, np.ndarray]:
    """The coefficients, and the absorbed constants.

    The intercept takes from the constants whatever it can, so that without them the means would
    still add up to the same total.
    """
    study, family, along = point.study, point.family, point.study.aliases.of_intercept
    coefficients = study.aliases.settled(point.coefficients)
    if not along.size:
        return coefficients, np.zeros(0)
    fitted, columns = study.mean.linearised(coefficients)
    whole = fitted + study.levels @ point.weighting.constants(point.working[0] - fitted)
    goal, shifts = direct(family.mean, whole + study.offset), columns.times(along)

    def solve(weight: np.ndarray, values: np.ndarray) -> np.ndarray:
        half = inverse_root(shifts.T * weight @ shifts)
        return half @ (values @ shifts @ half)

    moves = solve(point.working[1], point.working[1] * (whole - fitted))
    for _ in range(0 if family.additive else _LEVELLING_STEPS):
        mean, slope = direct(family.linearised, fitted + shifts @ moves + study.offset)
        step = solve(study.counted * slope, study.counted * (goal - mean))
        moves += step / max(1, size := np.abs(shifts @ step).max())
        if size < 1e-10:
            break
    constants = point.weighting.constants(point.working[0] - fitted - shifts @ moves)
    return coefficients + along @ moves, constants


def jackknife(point: Point) -> inference.Jackknife:
    """With a slot for each unit, as `Problem.by_unit` has them."""
    point = undersmoothed(point)
    study, system, half = point.study, point.system, point.solved(point.penalties)[1]  # type: ignore[arg-type]
    # A covariance that was learned from the residuals has shrunk them, so they need more.
    changes = changes_without(system, study.units, point.left, half, 1 if study.errors else 0.5)
    count = len(changes)  # the jackknife will take (n - 1) / n of their squares
    changes *= study.shrinkage * (1 if study.errors else count / (count - 1)) ** 0.5
    changes = study.aliases.settled(changes)
    if (along := study.aliases.of_intercept).size:
        own = system.scores(study.units, point.left, absorbed=False) + changes @ system.unabsorbed
        half = along @ inverse_root(along.T @ system.unabsorbed @ along)
        changes = changes - own @ half @ half.T
    (data, slots), centre = study.mean.problem.by_unit, levelled(point)[0]
    fits = np.tile(centre, (data.n_subjects + 1, 1))
    fits[slots] += changes
    curves = study.mean.curves(fits)
    parts = (curves._replace(alpha=curves.alpha[k], beta=curves.beta[k]) for k in (-1, slice(-1)))
    return inference.Jackknife(*parts, np.isin(np.arange(data.n_subjects), slots))  # type: ignore[arg-type, call-arg]


def held_out_losses(point: Point, loss: core.Family) -> np.ndarray:
    """Each unit's part of the CV loss. A unit that is left out keeps its own constants."""
    study, system, half = point.study, point.system, point.solved(point.penalties)[1]  # type: ignore[arg-type]
    changes = changes_without(system, study.units, point.left, half, 1)
    link = point.link.copy()
    for units, rows in study.units.pieces(len(half)):
        link[rows] += (system.dense(rows, whitened=False) @ changes[units, :, None])[..., 0]
    if not point.family.additive:
        link = np.clip(link, point.link.min() - 5, point.link.max() + 5)
    weight = study.mean.problem.weight
    losses = study.trials * direct(loss.deviance, study.y, direct(point.family.mean, link))
    return np.bincount(study.units.codes, weight * losses) / weight.sum()
