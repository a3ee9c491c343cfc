"""From quantiles at a few levels to whole distributions, one for each row."""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri

from ._cubics import Piece, pieces

OPEN = np.array([-np.inf, np.inf])
_LEAST_GAP = 0.05  # between two knots, as a share of the usual one
_TAIL = np.linspace(0, 1, 11)[1:]
_FARTHEST = 6.5  # normal scores
_STEEPEST = 2  # times a piece's average slope. At 3 a density could be infinite.


class Shapes(NamedTuple):
    """Each row's quantile function is an increasing cubic spline of the level's normal score."""

    scores: np.ndarray  # (knots,)
    values: np.ndarray  # (rows, knots)
    limits: np.ndarray = OPEN  # what lies past one is a mass at it, which `quantiles` alone shows

    def quantiles(self, p: np.ndarray) -> np.ndarray:
        score = np.clip(ndtri(p), *self.scores[[0, -1]])
        cell = np.minimum(np.searchsorted(self.scores, score, "right"), len(self.scores) - 1) - 1
        start, rise, piece = self._at(cell[None])
        within = piece.value((score - self.scores[cell]) / np.diff(self.scores)[cell])
        return np.clip(start + rise * within, *self.limits)

    def centiles(self, y: np.ndarray) -> np.ndarray:
        """For y as (rows, points), or with one row for all."""
        return ndtr(self._inverse(y)[0])

    def densities(self, y: np.ndarray) -> np.ndarray:
        score, slope = self._inverse(y)
        inside = (self.values[:, :1] < y) & (y < self.values[:, -1:]) & (slope > 0)
        return inside * np.exp(-(score**2) / 2) / np.sqrt(2 * np.pi) / np.where(inside, slope, 1)

    def _inverse(self, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The normal scores, and the quantile function's slope in them."""
        cell = np.sum([y > knot[:, None] for knot in self.values.T[1:-1]], 0)
        (start, rise, piece), width = self._at(cell), np.diff(self.scores)[cell]
        u = piece.inverse(np.clip(y - start, 0, rise) / np.where(rise > 0, rise, 1))
        return self.scores[cell] + width * u, rise / width * piece.slope(u)

    def _at(self, cell: np.ndarray) -> tuple[np.ndarray, np.ndarray, Piece]:
        parts = (self.values, rises := np.diff(self.values))
        parts += pieces(np.diff(self.scores), rises, True, _STEEPEST)  # type: ignore[assignment]
        start, rise, *slopes = (np.take_along_axis(part, cell, 1) for part in parts)
        return start, rise, Piece(*slopes)


def increasing(values: np.ndarray, gaps: np.ndarray, bounds: np.ndarray) -> np.ndarray:
    """The nearest rows that rise, and stay within the bounds. `gaps` are the usual rises.

    A flat stretch would have no density, so each rise is at least a share of its usual one.
    """
    size = np.clip(np.ptp(values, axis=1, keepdims=True) / gaps.sum(), 1e-3, None)
    size = np.minimum(size, np.ptp(bounds) / gaps.sum())
    least = _LEAST_GAP * size * np.cumsum(np.r_[gaps[0], gaps, gaps[-1]])
    free = values - least[:, :-1]
    if len(crossed := np.flatnonzero((np.diff(free) < 0).any(1))):
        from scipy.optimize import isotonic_regression  # it is slow to import

        free[crossed] = [isotonic_regression(row).x for row in free[crossed]]
    return np.clip(free, bounds[0], bounds[1] - least[:, -1:]) + least[:, :-1]


def with_tails(levels: np.ndarray, values: np.ndarray, bounds: np.ndarray) -> Shapes:
    """Beyond the outer knots a tail is a normal's, unless that would run into a bound."""
    scores, sides = ndtri(levels), []
    for sign, bound in zip((-1, 1), bounds, strict=True):
        inner, own = sign * scores[::sign], sign * values[:, ::sign]
        outer = inner[-1] + (_FARTHEST - inner[-1]) * _TAIL
        slope = (own[:, -1:] - own[:, -3:-2]) / (inner[-1] - inner[-3])
        room = (sign * bound - own[:, -1:]) * (1 - ndtr(-outer) / ndtr(-inner[-1]))
        tail = own[:, -1:] + np.minimum(slope * (outer - inner[-1]), room)
        sides.append((sign * outer[::sign], sign * tail[:, ::sign]))
    parts = zip(sides[0], (scores, values), sides[1], strict=True)
    return Shapes(*map(np.hstack, parts))
