"""A model's curves at several levels, and the distributions that they give at any rows."""

from collections.abc import Sequence
from functools import partial
from itertools import pairwise
from typing import NamedTuple, Self

import numpy as np

from ... import core
from ..._design import Inputs, Sample, or_else
from ..._runtime import direct
from ._shapes import OPEN, Shapes, increasing, with_tails

_TAILS, _TAIL_ROWS = (0.1, 0.03, 0.01, 0.003, 0.001), 4
_STEP, _STEP_ROWS = 0.025, 120  # the least between two knots


class Ladder(NamedTuple):
    """A row's quantile at each knot is a fixed mixture of those that are fitted."""

    levels: np.ndarray  # that are fitted
    curves: Sequence[core.Curves]  # for each
    gaps: np.ndarray  # the usual rise from one to the next
    bounds: np.ndarray
    knots: np.ndarray
    mixture: np.ndarray  # (levels, knots)
    limits: np.ndarray = OPEN  # as in `Shapes`

    @classmethod
    def of(
        cls,
        levels: np.ndarray,
        curves: list[core.Curves],
        sample: Sample,
        bounds: np.ndarray = OPEN,
    ) -> Self:
        """With a knot at each level."""
        found = cls(levels, curves, levels, bounds, levels, np.eye(len(levels)))
        values = np.clip(np.sort(found.fitted(sample.inputs, sample.extras.offset)), *bounds)
        gaps = np.diff(values).mean(0)
        return found._replace(gaps=gaps + 1e-4 * (gaps.mean() or sample.y.std()))

    def pooled(self, sample: Sample) -> Self:
        """With more knots between the levels and beyond them, where all the rows would put them."""
        values = self._increasing(self.fitted(sample.inputs, sample.extras.offset))
        weights, rows = or_else(sample.extras.weights, 1, len(sample.y)), len(sample.y)
        cell, last = (sample.y[:, None] > values).sum(1), len(self.levels) - 1
        edges, columns = np.r_[0, self.levels, 1], np.eye(last + 1)
        found = dict(zip(self.levels, columns, strict=True))
        for index, (low, high) in enumerate(pairwise(edges)):
            if 0 < index <= last:
                start, end = index - 1, index
                count = int(min(rows / _STEP_ROWS, 1 / _STEP) * (high - low) + 0.5)
                knots = np.linspace(low, high, count + 1)[1:-1]
            else:  # measured in the distance from the median
                start, end = (last // 2, last) if index else (0, last // 2)
                tails = [t for t in _TAILS if _TAIL_ROWS / rows <= t < high - low - 1e-9]
                knots = np.abs(bool(index) - np.array(tails))
            if not len(knots) or (own := cell == index).sum() < 2 * _TAIL_ROWS:
                continue
            places = (sample.y - values[:, start])[own] / (values[:, end] - values[:, start])[own]
            shares = (knots - low) / (high - low)
            places = np.quantile(places, shares, weights=weights[own], method="inverted_cdf")
            mixed = np.outer(1 - places, columns[start]) + np.outer(places, columns[end])
            found |= dict(zip(knots, mixed, strict=True))
        knots = np.array(sorted(found))
        return self._replace(knots=knots, mixture=np.transpose([found[knot] for knot in knots]))

    def fitted(self, inputs: Inputs, offset: np.ndarray | None) -> np.ndarray:
        """As (rows, levels). They may cross."""
        each = map(partial(_predicted, inputs), self.curves)
        return np.column_stack(list(each)) + or_else(offset, 0, len(inputs.time))[:, None]

    def shapes(self, fitted: np.ndarray) -> Shapes:
        values = np.maximum.accumulate(self._increasing(fitted) @ self.mixture, 1)
        return with_tails(self.knots, values, self.bounds)._replace(limits=self.limits)

    def _increasing(self, fitted: np.ndarray) -> np.ndarray:
        return increasing(fitted, self.gaps, self.bounds)


def _predicted(inputs: Inputs, curves: core.Curves) -> np.ndarray:
    return direct(core.predict, curves, *inputs)
