"""Penalised Fisher scoring for the curves, the constants and the covariance together."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
from scipy import sparse

from .... import core
from ...._design import or_else
from ...._runtime import direct
from ....core._efficient import lightened, next_penalty, relative_spread
from ....core._shared import Rows
from ._aliases import Aliases
from ._mean import Mean
from ._system import System, Units, Weighting, indicators, inverse_root
from ._unstructured import Unstructured

_MOST_STEPS, _MEDIAN_STEPS, _LIGHTER_STEPS, _ROUNDS = 200, 8, 4, 4
# A last step's square in standard errors: with penalties, with a covariance, and else for each row.
_SETTLED, _CLOSE, _EXACT = 1e-3, 1e-7, 1e-15
_RANGE = (1e-7, 1e3)  # of a penalty, relative to its curve's information
_DAMPING, _SLOWEST = 4, 0.2
_SPENT = 1e-7  # events that a row is expected to have, under which it is pushed no further


class Study:
    """What stays the same from step to step."""

    def __init__(self, mean: Mean) -> None:
        problem, self.mean = mean.problem, mean
        sample, count = problem.sample, len(problem.sample.y)
        self.y, self.offset = problem.y, or_else(sample.extras.offset, 0, count)
        self.trials = or_else(sample.extras.trials, 1, count)
        self.counted = (
            sample.extras.represented(count) / or_else(sample.extras.weights, 1, 1).mean()
        )
        self.units, absorbed = Units(sample.units[0]), sample.absorbed
        self.levels = indicators(absorbed.codes) if absorbed else sparse.csr_array((count, 0))
        self.errors = None
        if problem.correlation == "learned":
            curves = len(mean.design.curves)
            self.errors = Unstructured(sample.subject, sample.inputs.time, curves)

    @cached_property
    def aliases(self) -> Aliases:
        live = self.mean.problem.sample.live(self.mean.design.family)
        alike = Weighting(sparse.diags_array(1.0 * live), self.levels)
        return Aliases(self.mean, System(self.mean.linearised(self.mean.start())[1], alike))

    @cached_property
    def shrinkage(self) -> float:
        """By how much the constants that several units share make the residuals too small."""
        absorbed, count = self.mean.problem.sample.absorbed, len(self.units.sizes)
        rows, shared = len(self.y), 0
        for codes in absorbed.codes if absorbed else ():
            owners = np.bincount(np.unique(codes * count + self.units.codes) // count)
            rows, shared = rows - np.sum(owners == 1), shared + max(int(np.sum(owners > 1)) - 1, 0)
        return float(1 + shared / max(rows - shared, 1)) ** 0.5

    def spread(self, residual: np.ndarray, window: Any) -> np.ndarray:
        mean, axes = self.mean, [self.mean.time, *self.mean.x]
        places = (np.array([[axis[k] for axis in axes]]) for k in (0, 1))
        rows: Any = (residual[None], mean.z[None], *places, self.counted[None], None, 1)
        binned = direct(replace, mean.problem.binned, blocks=direct(Rows, *rows))
        binned = direct(replace, binned, blocks=direct(replace, binned.blocks, trials=rows[4]))
        return direct(relative_spread, binned, residual[None], window)[0]


@dataclass(frozen=True)
class Point:
    """A fit, and the weighted linear model near it."""

    study: Study
    coefficients: np.ndarray
    link: np.ndarray  # where the family is linearised, with the offset and the constants
    family: core.Family
    penalties: np.ndarray | None = None
    spread: Any = 1.0  # if the family is `standardised`
    reused: Weighting | None = None

    @cached_property
    def working(self) -> tuple[np.ndarray, np.ndarray]:
        """Each row's response on the link's scale, less its offset, and its weight."""
        study, spread = self.study, self.spread
        evened = self.link + (study.y - self.link) / spread if self.family.additive else study.y
        residual, weight = direct(self.family.working, evened, self.link)
        return self.link - study.offset + residual * spread, weight / spread**2 * study.counted

    @cached_property
    def weighting(self) -> Weighting:
        root, errors = sparse.diags_array(self.working[1] ** 0.5), self.study.errors
        return self.reused or Weighting(errors.root() @ root if errors else root, self.study.levels)

    @cached_property
    def _linearised(self) -> Any:
        return self.study.mean.linearised(self.coefficients)

    @cached_property
    def residual(self) -> np.ndarray:
        """Before the constants."""
        return self.working[0] - self._linearised[0]

    @cached_property
    def system(self) -> System:
        return System(self._linearised[1], self.weighting)

    @cached_property
    def left(self) -> np.ndarray:
        return self.weighting.left(self.residual)

    @cached_property
    def noise(self) -> float:
        """That of a whitened row. Rounding stands in for it if the fit is exact."""
        least = 1e-16 * np.mean((self.weighting.root @ self.working[0]) ** 2)
        return float(np.mean(self.left**2) + least + np.finfo(float).tiny)

    @cached_property
    def dispersion(self) -> np.ndarray:
        """For each coefficient, the variance of its score among the units, over its information.

        A penalty that is multiplied by this smooths as if the working covariance were right.
        """
        if not len(self.study.mean.roughness):
            return np.full(self.study.mean.size, self.noise)
        scores = self.system.scores(self.study.units, self.left)
        information = np.maximum(np.diag(self.system.information), np.finfo(float).tiny)
        ratios = np.minimum(((scores - scores.mean(0)) ** 2).sum(0), 1e4 * self.noise * information)
        return np.maximum(ratios / information, self.noise / 100)

    @cached_property
    def strength(self) -> np.ndarray:
        """Each coefficient's information, in units of that dispersion."""
        return np.maximum(np.diag(self.system.information), 0) / self.dispersion

    def solved(self, penalties: np.ndarray, damping: float = _DAMPING / 400) -> tuple[Any, Any]:
        """The step, and a root of the inverse matrix. A weak β would swing an undamped α about."""
        mean, free = self.study.mean, self.study.aliases.free
        penalty = penalties @ mean.roughness * self.dispersion
        matrix = self.system.information + np.diag(penalty)
        slope = self.system.score(self.left) - penalty * self.coefficients
        for own in mean.multipliers:  # stretching an α and shrinking its β changes nothing
            along, ridge = self.coefficients[own], damping * self.dispersion[own]
            across = np.eye(len(along)) - np.outer(along, along)
            matrix[own] = across @ matrix[own]
            matrix[:, own] = matrix[:, own] @ across
            matrix[own, own] += across * ridge @ across
            barrier = 1e3 * (np.trace(matrix[own, own]) + self.strength.max() * ridge.sum())
            matrix[own, own] += barrier * np.outer(along, along)
            slope[own] = across @ slope[own]
        part = inverse_root(matrix[np.ix_(free, free)])
        half = np.zeros((mean.size, part.shape[1]))
        half[free] = part
        return half @ (slope @ half), half

    @cached_property
    def half(self) -> np.ndarray:
        """That root, under its own penalties."""
        return self.solved(self.tuned() if self.penalties is None else self.penalties)[1]

    def freedom(self, half: np.ndarray) -> np.ndarray:
        """Each coefficient's share of the degrees of freedom."""
        return (self.system.information @ half * half).sum(1)

    def tuned(self) -> np.ndarray:
        """The penalties after some Fellner-Schall steps towards REML's."""
        roughness, penalties = self.study.mean.roughness, self.penalties
        scale = np.where(roughness > 0, self.strength + 1, 1).max(1, initial=1)
        if penalties is None:  # light, since REML cannot find a wave that has been flattened
            return scale / [np.median(row[row > 0]) for row in roughness]
        for _ in range(_ROUNDS * bool(len(penalties))):
            (step, half), parts = self.solved(penalties, _DAMPING), penalties[:, None] * roughness
            freedom = parts / np.maximum(parts.sum(0), 1e-300) @ self.freedom(half)
            bends = roughness @ (self.coefficients + step) ** 2
            least = _RANGE[0] * scale / roughness.max(1) ** 0.5
            penalties = direct(next_penalty, freedom, bends, least, _RANGE[1] * scale)
        return penalties

    def lighter(self) -> np.ndarray:
        """As the efficient method's, which leave a curve's two gentlest bends nearly free."""
        roughness = self.study.mean.roughness
        halving = (self.strength + 1) / np.where(roughness > 0, roughness, np.inf)
        most = np.sort(np.pad(halving, ((0, 0), (0, 1))))[:, -2]
        return direct(lightened, self.penalties, most)

    def moved(self, step: Any, half: Any, penalties: np.ndarray, pace: float) -> tuple[Self, Any]:
        """After the step, and the whitened gap from this link to the fit that it gave."""
        study, family = self.study, self.family
        coefficients = study.mean.rescaled(self.coefficients + pace * step)
        fitted = self._linearised[0] + self.system.columns.times(step)
        fitted = fitted + study.levels @ self.weighting.constants(self.working[0] - fitted)
        gap = fitted + study.offset - self.link
        if not family.additive:
            gap = np.clip(gap, -family.reach, family.reach)
        if family.discrete:  # where events run out, the point stays, and holds the fit finite
            spent = self.working[1] / study.counted * study.trials < _SPENT
            gap = np.where(spent & (gap * self.link > 0), 0, gap)
        link = self.link + pace * gap
        spread = study.spread(study.y - link, family.window) if family.standardised else 1.0
        evened = link + (study.y - link) / spread if family.standardised else study.y
        freedom = self.freedom(half).sum() + study.levels.shape[1]
        family = direct(family.leveraged, np.clip(freedom / len(link), 0, 0.5))
        learned = direct(family.learned, evened, link, study.counted)
        reused = self.weighting if family.least_squares and not study.errors else None
        moved = type(self)(study, coefficients, link, learned, penalties, spread, reused)
        return moved, self.weighting.root @ gap


def iterate(study: Study) -> tuple[Point, bool]:
    """The fit, and whether it settled."""
    family, mean = direct(study.mean.design.outcome.as_given), study.mean
    link = direct(family.start, study.y, study.offset, study.counted / study.counted.sum())
    robust = family.additive and not family.least_squares
    coefficients, link = _near_median(study) if robust else (mean.start(), link)
    point = Point(study, coefficients, link, direct(family.learned, study.y, link, study.counted))
    rough = len(mean.roughness) or mean.x or robust
    tolerance = _SETTLED if rough else _CLOSE if study.errors else _EXACT * len(link)
    pace, before = 1.0, 0 * link
    for index in range(_MOST_STEPS):
        penalties = point.tuned()
        step, half = point.solved(penalties, _DAMPING)
        noise, (after, gap) = point.noise, point.moved(step, half, penalties, pace)
        length = gap @ gap / noise
        if study.errors and index == 1:
            study.errors.start(point.left)
            length = np.inf
        elif study.errors and index:
            left = point.weighting.left(point.residual - point.system.columns.times(step))
            length += study.errors.improve(point.system, left, half) ** 2
        if index > 1 and length < tolerance:
            return after, True
        # Scoring can swing to and fro for ever. The secant rule then shortens its steps.
        rate = min(before @ gap / (before @ before), 0.2) if index > 1 and before.any() else 0
        point, before, pace = after, gap, float(np.clip(pace / (1 - rate), _SLOWEST, 1))
    return point, False


def _near_median(study: Study) -> tuple[np.ndarray, np.ndarray]:
    """Coefficients and their link, by Weiszfeld's steps, which no distance or outlier upsets.

    A bounded score is flat far from the rows, so scoring from there would crawl or run away.
    """
    link = study.offset + np.median(study.y - study.offset)
    point = Point(study, study.mean.start(), link, direct(core.Gaussian))
    for _ in range(_MEDIAN_STEPS):
        size = np.abs(study.y - point.link)
        size = size + np.median(size) / 2 + 1e-9 * size.mean() + 1e-100
        point = replace(point, spread=np.sqrt(size / np.median(size)), reused=None)
        penalties = point.tuned()
        point = point.moved(*point.solved(penalties, _DAMPING), penalties, 1)[0]
    return point.coefficients, point.link


def undersmoothed(point: Point) -> Point:
    """The fit behind the intervals."""
    penalties = point.lighter()
    for _ in range(_LIGHTER_STEPS * bool(len(penalties))):
        point = point.moved(*point.solved(penalties, _DAMPING), penalties, 1)[0]
    return replace(point, penalties=penalties)
