"""From a settled `Point` to curves, constants, a jackknife and the CV loss."""

from typing import Any, NamedTuple

import numpy as np

from .... import core, inference
from ...._runtime import direct
from ._iteration import Point, undersmoothed
from ._system import changes_without, inverse_root

_LEVELLING_STEPS = 30


class Levelled(NamedTuple):
    """A fit whose curves have taken from the constants whatever they can.

    Without the constants, the means would still add up to the same total, overall and in each
    group. That much of the curves is a comparison between the absorbed levels.
    """

    coefficients: np.ndarray
    constants: np.ndarray
    changes: np.ndarray  # of the coefficients without each unit, for the constants' variation


def levelled(point: Point) -> Levelled:
    study, family, along = point.study, point.family, point.study.aliases.absorbed
    coefficients = study.aliases.settled(point.coefficients)
    if not along.size:
        return Levelled(coefficients, np.zeros(0), np.zeros(1))
    fitted, columns = study.mean.linearised(coefficients)
    whole = fitted + study.levels @ point.weighting.constants(point.working[0] - fitted)
    goal, shifts = direct(family.mean, whole + study.offset), columns.times(along)

    def solve(weight: np.ndarray, scores: np.ndarray) -> np.ndarray:
        half = inverse_root(shifts.T * weight @ shifts)
        return scores @ half @ half.T

    moves = solve(point.working[1], point.working[1] * (whole - fitted) @ shifts)
    for _ in range(_LEVELLING_STEPS):
        mean, slope = direct(family.linearised, fitted + shifts @ moves + study.offset)
        weight, left = study.counted * slope, study.counted * (goal - mean)
        step = solve(weight, left @ shifts)
        if (size := np.abs(shifts @ step).max()) <= 1e-12 * np.ptp(whole):
            break
        moves += step / max(1, size / family.reach)
    constants = point.weighting.constants(point.working[0] - fitted - shifts @ moves)
    changes = -solve(weight, study.units.members @ (left[:, None] * shifts)) @ along.T
    # The constants' own average is left to the means, which take it over the rows.
    share, members = study.mean.problem.weight, study.units.members
    own = (goal - mean) / np.maximum(slope, np.finfo(float).tiny)
    changes[:, 0] += members @ (share * (own - np.average(own, weights=share))) / share.sum()
    return Levelled(coefficients + along @ moves, constants, changes)


def jackknife(point: Point) -> inference.Jackknife:
    """With a slot for each unit, as `Problem.by_unit` has them."""
    point = undersmoothed(point)
    study, system, half, centre = point.study, point.system, point.half, levelled(point)
    # A covariance that was learned from the residuals has shrunk them, so they need more.
    changes = changes_without(system, study.units, point.left, half, 1 if study.errors else 0.5)
    count = len(changes)  # the jackknife will take (n - 1) / n of their squares
    changes *= study.shrinkage * (1 if study.errors else count / (count - 1)) ** 0.5
    changes = study.aliases.settled(changes)
    if (along := study.aliases.absorbed).size:
        own = system.scores(study.units, point.left, absorbed=False) + changes @ system.unabsorbed
        half = along @ inverse_root(along.T @ system.unabsorbed @ along)
        changes = changes - own @ half @ half.T + centre.changes * count / (count - 1)
    data, slots = study.mean.problem.by_unit
    fits = np.tile(centre.coefficients, (data.n_subjects + 1, 1))
    fits[slots] += changes
    curves = study.mean.curves(fits)
    whole, each = (
        curves._replace(alpha=curves.alpha[k], beta=curves.beta[k]) for k in (-1, slice(-1))
    )
    present: Any = np.isin(np.arange(data.n_subjects), slots)
    return inference.Jackknife(whole, each, present)


def units_behind(point: Point) -> np.ndarray:
    """For each α, as how many equal units the rows determine its term, once constants are absorbed.

    That is 1 / Σ share² of the variance of its first coefficient, if V is right.
    """
    study, mean = point.study, point.study.mean
    free = (np.flatnonzero(study.aliases.free[own]) + own.start for own in mean.own)
    first = [own[0] if len(own) else 0 for own in free]
    first = first[: mean.design.plain] + first[len(mean.design.curves) :]
    along, parts = point.half @ point.half[first].T, np.zeros((len(study.units.sizes), len(first)))
    for units, rows in study.units.pieces(mean.size):
        parts[units] = ((point.system.dense(rows) @ along) ** 2).sum(1)
    shares = parts / np.where(parts.any(0), parts.sum(0), 1)
    return np.r_[np.inf, 1 / np.maximum((shares**2).sum(0), 1e-12)[1:]]


def held_out_losses(point: Point, loss: core.Family) -> np.ndarray:
    """Each unit's part of the CV loss. A unit that is left out keeps its own constants."""
    study, system, half = point.study, point.system, point.half
    changes = changes_without(system, study.units, point.left, half, 1)
    link = point.link.copy()
    for units, rows in study.units.pieces(len(half)):
        link[rows] += (system.dense(rows, whitened=False) @ changes[units, :, None])[..., 0]
    if not point.family.additive:
        link = np.clip(link, point.link.min() - 5, point.link.max() + 5)
    weight = study.mean.problem.weight
    losses = study.trials * direct(loss.deviance, study.y, direct(point.family.mean, link))
    return np.bincount(study.units.codes, weight * losses) / weight.sum()
