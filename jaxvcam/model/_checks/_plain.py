"""The plain analysis that a fit is checked against: least squares, with a mean for each bin.

It is run on the fit's residuals, so what it finds is a gap: the plain result less the fit's. Its
errors come from the spread of the subjects or clusters, and rest on no model of the covariance.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import special

from .._fitting import State, half_rank, linearised, noticeable, sampled_rows

MATTERS = 1  # a gap's size, in the plain result's standard errors
_LEAST_GAP = 0.05  # and in standard deviations of the residuals, for one of the covariate
_GROUPS = 128  # of subjects or clusters
_MOST_BINS, _ROWS_EACH = 32, 12
_MOST_ROWS = 40_000
_TINY = 1e-150


class Doubt(NamedTuple):
    """What a check has to say. It is `urgent` unless it only follows from the user's own choice."""

    text: str
    urgent: bool = False
    allowed_for: bool = False  # by the fit, so that it is only information


class Gaps(NamedTuple):
    """Least-squares slopes of the residuals, in an array of any shape."""

    size: np.ndarray
    parts: np.ndarray  # how each group moves them, along a first axis
    freedom: np.ndarray
    reach: np.ndarray  # the root mean square of what each slope multiplies

    @classmethod
    def of(cls, scores: np.ndarray, information: np.ndarray, weight: np.ndarray) -> "Gaps":
        """From each group's sums of w·c·r and w·c², for a column c, and the total of w."""
        total = information.sum(0) + _TINY
        size = scores.sum(0) / total
        parts = (scores - information * size) / np.maximum(total - information, total / 10)
        freedom = 1 / np.maximum(((information / total) ** 2).sum(0), 1 / _GROUPS) - 1
        return cls(size, parts, freedom, np.sqrt(total / weight))

    @property
    def se(self) -> np.ndarray:
        return np.sqrt((self.parts**2).sum(0)) + _TINY


def chance(size: np.ndarray, variance: np.ndarray, freedom: np.ndarray) -> np.ndarray:
    """Two-sided p-values, which are given as 1 under two standard errors or degrees of freedom."""
    statistic, found = np.abs(size) / np.sqrt(variance + _TINY), np.ones(size.shape)
    far = (statistic > 2) & (freedom > 2)
    found[far] = 2 * special.stdtr(freedom[far], -statistic[far])
    return found


class Plain:
    """Enough of a fit's rows, with their residuals, weights, groups and bins of time."""

    def __init__(self, state: State) -> None:
        sample, self.state = state.sample, state
        if len(rows := sampled_rows(sample)[0]) > _MOST_ROWS:  # of a few long subjects
            rows = np.sort(np.random.default_rng(0).choice(rows, _MOST_ROWS // 2, replace=False))
        self.rows = rows
        self.inputs = sample.inputs.only(rows)
        self.subject, self.group = sample.subject[rows], sample.units[0][rows]
        self.whole = len(rows) == len(sample.y)
        if not self.whole:
            self.subject, self.group = map(_compact, (self.subject, self.group))
        self.groups = min(self.group.max() + 1, _GROUPS)
        self.group = self.group % self.groups
        self.bin = bins(self.inputs.time)

        extras, fit = sample.extras.only(rows), (state.estimator.family, state.curves)
        self.linear = linearised(state.problem, *fit, self.inputs, state.problem.y[rows], extras)
        self.residual, self.precision = self.linear.residual, self.linear.precision
        self.noise = np.mean(self.precision * self.residual**2)
        self.scale = noticeable(self.residual * self.precision**0.5, self.linear.link) ** 0.5

    @cached_property
    def by_visit(self) -> np.ndarray:
        """Weights that count a subject once in each bin."""
        visit = self.subject * _MOST_BINS + self.bin
        return self.precision / np.bincount(visit)[visit]

    @cached_property
    def weight(self) -> np.ndarray:
        """The fit's own, so that they cause no gap, unless it weights across visits."""
        estimator = self.state.estimator
        if estimator.weights_across_visits:
            return self.by_visit
        return self.state.problem.weight[self.rows] if estimator.subjects_alike else self.precision

    def relative(self, gaps: Gaps, least: float = _LEAST_GAP) -> np.ndarray:
        """Each gap in standard errors, or 0 if it is slight beside the residuals."""
        size = np.abs(gaps.size)
        return size / gaps.se * (size * gaps.reach > least * self.scale)

    def slopes(self, columns: np.ndarray, residual: np.ndarray) -> Gaps:
        """The gap along each column, over all times."""
        weighted = columns * self.weight
        parts = (sums(self.group, weighted * by, self.groups) for by in (residual, columns))
        return Gaps.of(next(parts), next(parts), self.weight.sum())


def sums(code: np.ndarray, columns: np.ndarray, count: int) -> np.ndarray:
    """An array (codes, columns) from one of (columns, rows)."""
    return np.array([np.bincount(code, column, count) for column in columns]).reshape(-1, count).T


def centred(columns: np.ndarray, code: np.ndarray, weight: np.ndarray) -> np.ndarray:
    """Less the weighted mean for each code. A column that follows from the code becomes 0."""
    total = np.bincount(code, weight) + _TINY
    left = columns - (sums(code, columns * weight, len(total)).T / total).take(code, 1)
    return left * ((left**2).sum(1) > 1e-20 * (columns**2).sum(1))[:, None]


def apart(columns: np.ndarray, weight: np.ndarray) -> np.ndarray:
    """Each column less what the others explain, so that its own slope is that of a joint fit."""
    if len(columns) < 2:
        return columns
    length = np.sqrt(columns**2 @ weight)[:, None]
    unit = columns / (length + _TINY)
    inverse = np.linalg.inv((unit * weight) @ unit.T + 1e-10 * np.eye(len(unit)))
    own = 1 / np.diag(inverse)[:, None]
    return (inverse * own * length * (own > 1e-7)) @ unit


def bins(values: np.ndarray) -> np.ndarray:
    """Each distinct value's own where they are few."""
    distinct, code = np.unique(values, return_inverse=True)
    if len(distinct) <= min(_MOST_BINS, len(values) // 4):
        return code
    count = np.clip(len(values) // _ROWS_EACH, 1, _MOST_BINS)
    return _compact(np.minimum(np.int_(half_rank(distinct) * count), count - 1))[code]


def _compact(codes: np.ndarray) -> np.ndarray:
    return (np.cumsum(np.bincount(codes) > 0) - 1)[codes]
