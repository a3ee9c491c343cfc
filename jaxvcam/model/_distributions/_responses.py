"""Responses that are distributions, and the quantiles of each."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from scipy.special import ndtri

from ._cubics import Piece, pieces

_FEWEST_FOR_BENDS = 8
_SHARED = 0.25  # of the responses must end at one value, for that to be a bound on them all


@dataclass(frozen=True)
class Responses:
    """The values or bins of one visit follow each other, in order."""

    sizes: np.ndarray  # of each visit
    lower: np.ndarray  # a sample's values, or the bins' lower edges
    upper: np.ndarray | None = None
    counts: np.ndarray | None = None

    def only(self, visits: np.ndarray) -> Self:
        sizes = self.sizes[visits]
        rows = np.repeat(self._first[visits] - np.cumsum(sizes) + sizes, sizes)
        rows += np.arange(len(rows))
        bins = (None if part is None else part[rows] for part in (self.upper, self.counts))
        return type(self)(sizes, self.lower[rows], *bins)

    def means(self) -> np.ndarray:
        if self.upper is None or self.counts is None:
            return self._sums(self.lower) / self.sizes
        return self._sums(self.counts * (self.lower + self.upper) / 2) / self._sums(self.counts)

    def bounds(self) -> np.ndarray:
        """Values that no response can pass, or infinities."""
        highs = (self.lower if self.upper is None else self.upper)[self._first + self.sizes - 1]
        ends = (-self.lower[self._first], highs)
        shared = [end.max() if np.mean(end == end.max()) >= _SHARED else np.inf for end in ends]
        return np.multiply(shared, [-1, 1])

    def vary(self) -> bool:
        """Whether some sample holds two different values."""
        return bool((self.lower[self._first] < self.lower[self._first + self.sizes - 1]).any())

    def quantiles(self, p: float) -> np.ndarray:
        return self._of_samples(p) if self.counts is None else self._of_histograms(p)

    @cached_property
    def _first(self) -> np.ndarray:
        return np.cumsum(self.sizes) - self.sizes

    @cached_property
    def _visit(self) -> np.ndarray:
        return np.repeat(np.arange(len(self.sizes)), self.sizes)

    def _sums(self, values: np.ndarray) -> np.ndarray:
        return np.add.reduceat(values, self._first)

    def _of_samples(self, p: float) -> np.ndarray:
        """A bias that every sample shares would not average out, so it is taken off.

        With X = g(Z), an order statistic has about the mean g(E Z) + g'' var(Z) / 2.
        """
        size, score = self.sizes, ndtri(p)
        rank = np.clip(np.floor(p * (size + 0.25) + 0.375).astype(int), 1, size - 1)
        below, above = (_score(rank + step, size) for step in (0, 1))
        share = (score - below) / (above - below)
        low, high = (self.lower[self._first + rank + step] for step in (-1, 0))
        near = np.clip(score, below, above)
        spread = (1 - share) * _variance(rank, size) + share * _variance(rank + 1, size)
        spread += (score - below) * (above - score)
        bend = 2 * self._cubics[:, 2] + 6 * self._cubics[:, 3] * near
        found = low + share * (high - low) - bend * spread / 2 * (low < high)
        return np.clip(found, *self.bounds())

    @cached_property
    def _cubics(self) -> np.ndarray:
        """Of each sample's values in their normal scores, but for its two extremes."""
        found = np.zeros((len(self.sizes), 4))
        for size in np.unique(self.sizes[self.sizes >= _FEWEST_FOR_BENDS]):
            own, cut = self.sizes == size, max(size // 50, 1)
            ranks = np.arange(cut, size - cut)
            powers = np.vander(_score(ranks + 1, size), 4, increasing=True)
            found[own] = self.lower[self._first[own, None] + ranks] @ np.linalg.pinv(powers).T
        return found

    def _of_histograms(self, p: float) -> np.ndarray:
        """The distribution function is a smooth curve through the bins' edges."""
        widths, shares, totals, slopes = self._bins
        row = self._first + np.minimum(self._sums(1 * (totals < p)), self.sizes - 1)
        within = 1 - (totals[row] - p) / np.where(shares[row] > 0, shares[row], 1)
        return self.lower[row] + widths[row] * Piece(*(s[row] for s in slopes)).inverse(within)

    @cached_property
    def _bins(self) -> tuple[np.ndarray, np.ndarray, np.ndarray, Piece]:
        assert self.upper is not None
        assert self.counts is not None
        widths, shares = self.upper - self.lower, self.counts / self._sums(self.counts)[self._visit]
        totals = np.cumsum(shares)
        totals -= (totals - shares)[self._first][self._visit]
        touching = self.lower[1:] - self.upper[:-1] < 1e-6 * widths[1:]
        joined = (np.diff(self._visit) == 0) & touching
        return widths, shares, totals, pieces(widths, shares, joined, 3)


def _score(rank: np.ndarray, size: np.ndarray) -> np.ndarray:
    """The mean of a normal sample's order statistic, by Blom's rule."""
    return ndtri((rank - 0.375) / (size + 0.25))


def _variance(rank: np.ndarray, size: np.ndarray) -> np.ndarray:
    """Its variance, by the delta method."""
    p = rank / (size + 1)
    return p * (1 - p) / (size + 2) * 2 * np.pi * np.exp(ndtri(p) ** 2)
