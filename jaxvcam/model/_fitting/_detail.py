"""How much detail the data hold along each axis, whatever a fit has made of it.

A fit that is too coarse for a fast wave flattens it, and so looks smooth: its degrees of freedom
say nothing. So each curve's partial residuals are searched for what a set of splines cannot follow.
"""

from collections.abc import Iterator
from functools import cache
from typing import NamedTuple

import numpy as np

from ... import core
from ..._design import Sample, expanded_values, filled_in, interp
from ..._runtime import direct
from ...core._shared import MOST_DETAIL, harmonics, knot_ladder
from ._estimator import Estimator
from ._linear import linearised

GROUPS = 32
_BINS, _SAMPLED_ROWS = 1024, 20_000
_SURE = 5  # standard errors
_LEAST_SHARES = (1e-3, 5e-3)  # of the residuals' variance, for time and for a covariate


class Need(NamedTuple):
    """The least step of `Settings.detail` that follows a curve. It may be one past the most."""

    curve: str
    axis: int  # 0 for time, and 1 for a covariate
    step: int


def needs(estimator: Estimator) -> Iterator[Need]:
    problem, curves = estimator.problem, estimator.curves
    design, sample = problem.design, problem.sample
    rows, group = sampled_rows(sample)
    inputs, extras = sample.inputs.only(rows), sample.extras.only(rows)
    linear = linearised(problem, estimator.family, curves, inputs, problem.y[rows], extras)
    root_weight = np.sqrt(linear.precision)
    variance = noticeable(residual := linear.residual * root_weight, linear.link)

    def axis(values: np.ndarray, kind: int, period: float | None = None) -> _Axis:
        return _Axis(values, group, residual, root_weight, _LEAST_SHARES[kind] * variance, period)

    time = axis(inputs.time, 0, problem.settings.period)
    alpha = direct(core.interpolate, curves.time, curves.alpha, time.centre)
    centred = inputs.z - inputs.z.mean(0)
    if 0 not in design.constant:
        at_mean = alpha[0] + inputs.z.mean(0) @ alpha[1 : design.plain]
        yield Need("the intercept", 0, time.step(np.ones(len(rows)), at_mean))
    for index, curve in enumerate(design.curves[1 : design.plain], 1):
        if index not in design.constant:
            yield Need(f"α for {curve.name}", 0, time.step(centred[:, index - 1], alpha[index]))
    for k, name in enumerate(design.smooth):
        values, used = filled_in(inputs.x[:, k])
        x, own, beta = axis(values, 1), design.plain + k, (curves.x[k], curves.beta[k])
        if own not in design.constant:
            # A fit that missed α has no β to speak of, so a straight one is tried too.
            line = (x.place - x.place.mean()) * used
            tried = (interp(inputs.x[:, k], *beta), alpha[own]), (line, 0)
            yield Need(f"α for {name}", 0, max(time.step(*pair) for pair in tried))
        by_alpha = np.interp(inputs.time, curves.time, curves.alpha[own]) * used
        tried = (by_alpha, interp(x.centre, *beta)), (used, 0)  # and a flat α
        yield Need(f"β for {name}", 1, max(x.step(*pair) for pair in tried))
    for name, given in expanded_values(design, inputs).items():
        values, used = filled_in(given)
        yield Need(f"the shape of {name}", 1, axis(values, 1).step(used, 0))


class _Axis:
    """Rows in fine bins, by groups of subjects."""

    def __init__(
        self,
        values: np.ndarray,
        group: np.ndarray,
        residual: np.ndarray,
        root_weight: np.ndarray,
        least: float,
        period: float | None,
    ) -> None:
        self.place = half_rank(values)
        fine = np.int_(self.place * (_BINS - 1))
        used = np.bincount(fine) > 0
        self._bins, self._bin = np.flatnonzero(used), (np.cumsum(used) - 1)[fine]
        self.centre = np.bincount(self._bin, values) / np.bincount(self._bin)
        self._cell, self._groups = group * len(self._bins) + self._bin, group.max() + 1
        self._values, self._residual, self._least, self._period = values, residual, least, period
        self._root_weight = root_weight
        self._waves = _cosines()[:, : len(self._bins) + 1].take(self._bins, 0)
        self._splines: dict[int, np.ndarray] = {}

    def step(self, factor: np.ndarray, curve: np.ndarray | int) -> int:
        """The first step whose splines follow what multiplies `factor`, now fitted as `curve`."""
        factor = factor * self._root_weight
        weight, sums = (
            np.bincount(self._cell, factor * by, self._groups * len(self._bins))
            for by in (factor, self._residual)
        )
        weight = weight.reshape(self._groups, -1)
        sums, total = sums.reshape(self._groups, -1) + weight * curve, weight.sum(0)
        for step in range(MOST_DETAIL + 1):
            if (size := knot_ladder(step)[-1] + 4) >= len(self._bins) or not total.any():
                return step
            splines = self._basis(size)
            gram = splines.T @ (total[:, None] * splines)
            gram += 1e-10 * np.trace(gram) / size * np.eye(size)
            left = sums - weight * (splines @ np.linalg.solve(gram, sums.sum(0) @ splines))
            if not self._holds_waves(left, size, total.sum()):
                return step
        return MOST_DETAIL + 1

    def _basis(self, size: int) -> np.ndarray:
        if size not in self._splines:
            if self._period:
                nodes = np.append(self.centre, self.centre[0] + self._period)
                self._splines[size] = direct(harmonics, nodes, self._period, size)[:-1]
            else:
                knots = np.quantile(self._values, np.linspace(0, 1, size - 2))
                self._splines[size] = direct(core.bspline_basis, self.centre, knots)
        return self._splines[size]

    def _holds_waves(self, left: np.ndarray, size: int, weight: float) -> bool:
        """Whether the groups agree on the cosines of some octave, by more than is worth a refit."""
        waves = left @ self._waves
        first, worth = size // 2, self._least * weight * len(self._bin)
        while first < waves.shape[1]:
            if agree(waves[:, first : 5 * first // 2], worth):
                return True
            first = 3 * first // 2
        return False


def sampled_rows(sample: Sample) -> tuple[np.ndarray, np.ndarray]:
    """Enough of the rows, and for each its group of subjects or clusters."""
    # Subjects are numbered by their data, so every k-th is a fair sample.
    every = max(min(len(sample.y) // _SAMPLED_ROWS, len(sample.labels) // (2 * GROUPS)), 1)
    rows = np.flatnonzero(sample.subject % every == 0)
    return rows, np.unique(sample.units[0][rows], return_inverse=True)[1] % GROUPS


def noticeable(residual: np.ndarray, fitted: np.ndarray) -> float:
    """The variance that a misfit is weighed against. 0.3% of the fit's spread never counts."""
    return 1.01 * residual.var() + 0.01 * fitted.var()


def half_rank(values: np.ndarray) -> np.ndarray:
    """The values from 0 to 1, on a scale that is half rank and half distance."""
    distinct, code = np.unique(values, return_inverse=True)
    distance = (distinct - distinct[0]) / (np.ptp(distinct) or 1)
    return (np.linspace(0, 1, len(distinct)) + distance)[code] / 2


def agree(scores: np.ndarray, least: float) -> bool:
    """Whether the products of different groups' scores add up to more than chance and `least`."""
    pairs = scores @ scores.T
    np.fill_diagonal(pairs, 0)
    # With few groups, even perfect agreement is only so many standard errors.
    sure = min(_SURE, 0.6 * (max(int(scores.any(1).sum()), 5) - 1))
    return bool(pairs.sum() > max(sure * np.sqrt(2 * (pairs**2).sum()), least))


def cosines(places: np.ndarray, count: int) -> np.ndarray:
    return np.sqrt(2) * np.cos(np.pi * np.outer(places, np.arange(count)))


@cache
def _cosines() -> np.ndarray:
    return cosines(np.linspace(0, 1, _BINS), _BINS // 3)
