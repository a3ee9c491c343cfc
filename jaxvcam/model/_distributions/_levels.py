"""The fit at any one level, for single measurements and for responses that are distributions."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar

import numpy as np

from ... import core
from ..._design import Outcome, Sample
from ..._runtime import direct, one_blas_thread
from ...tables import DataError, warn
from .._fitting import Bandwidths, Peblle, Problem, State
from .._support import check_reach, check_tail, tie_notes
from ._ladder import Ladder
from ._responses import Responses
from ._shapes import OPEN

CHART = (0.03, 0.1, 0.25, 0.5, 0.75, 0.9, 0.97)
_TAIL_ROWS, _TAIL_UNITS = 40, 10  # for a level of the chart to have curves of its own
_AT_A_LIMIT, _FEWEST_AT_A_LIMIT = 0.01, 5  # of the rows, for an end to be a floor or a ceiling
_LOWER = (0.005, 0.01, 0.02, 0.03, 0.05, 0.075, 0.1, 0.15, 0.2, 0.25, 0.3, 0.35, 0.4, 0.45)
_LEVELS = np.round([*_LOWER, 0.5, *(1 - p for p in _LOWER[::-1])], 3)
_PROBES = (0.1, 0.3, 0.5, 0.7, 0.9)  # the middles of five equal parts


@dataclass(frozen=True)
class Levels:
    """Every level has the rows, the design and the detail of one `base` fit."""

    kind: ClassVar[str]

    base: State
    _kept: dict[float, State] = field(default_factory=dict, init=False)

    def at(self, p: float) -> State:
        """For a caller, who hears of a level that the rows cannot support."""
        if p not in self._kept:
            self._kept[p] = self._checked(p)
        return self._kept[p]

    def ladder(self) -> tuple[Ladder, list[str]]:
        """With its warnings."""
        raise NotImplementedError

    def _checked(self, p: float) -> State:
        raise NotImplementedError

    def _fit(self, problem: Problem, fixed: Any = np.nan) -> State:
        bandwidths = Bandwidths(np.full(len(problem.design.axes), fixed), False)
        with problem.engine.waiting("Fitting the levels"), one_blas_thread():
            estimator = type(self.base.estimator).fit(problem, bandwidths)
        if not all(np.isfinite(values).all() for values in estimator.curves):
            raise DataError("The fit is not finite at some level. Use fewer terms.")
        return State(estimator.rescaled())


@dataclass(frozen=True)
class Centiles(Levels):
    """The base is the median, and each level is a quantile regression."""

    kind = "centiles"

    def ladder(self) -> tuple[Ladder, list[str]]:
        sample = self.base.sample
        rows, units = len(sample.y), len(sample.units[1])
        most = max(_TAIL_ROWS / rows, _TAIL_UNITS / min(rows, 10 * units))
        levels = np.array([p for p in CHART if min(p, 1 - p) + 1e-9 >= min(most, 0.25)])
        check_tail(_aimed(self.base.problem, levels[0]).design, sample)
        states = [self._quantile(self.base.problem, p) for p in levels]
        ladder = _chart(self.base.problem, levels, [state.curves for state in states])
        thin = (
            f"Too few of these {rows:,} rows reach the outer centiles. Below {ladder.knots[0]:.0%} "
            f"and above {ladder.knots[-1]:.0%}, the chart is extrapolated as if it were normal."
        )
        notes = [*tie_notes(states), *_unsettled(levels, states)]
        return ladder, notes + [thin] * bool(ladder.knots[0] > CHART[0])

    def without(self, rows: np.ndarray, levels: np.ndarray) -> Ladder:
        """As if these rows had not been seen."""
        problem = replace(self.base.problem, sample=_only(self.base.sample, ~rows))
        return _chart(problem, levels, [self._quantile(problem, p).curves for p in levels])

    def _checked(self, p: float) -> State:
        check_tail(_aimed(self.base.problem, p).design, self.base.sample)
        check_reach(state := self._quantile(self.base.problem, p))
        return state

    def _quantile(self, problem: Problem, p: float) -> State:
        return (
            self.base
            if problem is self.base.problem and p == 0.5
            else self._fit(_aimed(problem, p))
        )


@dataclass(frozen=True)
class Densities(Levels):
    """The base is each response's mean, and each level is a regression of their quantiles."""

    kind = "densities"

    responses: Responses  # one for each of the base's rows

    def shared(self) -> "Densities":
        """With one pilot, and the bandwidths that best predict all the levels among those tried.

        The sum of the levels' CV losses is the squared Wasserstein distance.
        """
        own = self.base.estimator
        if not isinstance(own, Peblle) or not (own.tuned.any() or self.base.design.smooth):
            return self
        fixed, problem = np.where(own.tuned, np.nan, own.bandwidth), self.base.problem
        settings, problems = problem.settings, self._probes(problem)
        if problem.design.smooth:  # a pilot that jumped between two levels would leave a spike
            pilots = [direct(core.diagnose, one.summaries, own.bandwidth) for one in problems]
            knots = tuple(np.max([one.knots for one in pilots], 0).tolist())
            penalty = float(np.median([one.pilot_penalty for one in pilots]))
            problem = replace(
                problem, settings=replace(settings, knots=knots, pilot_penalty=penalty)
            )
            problems = self._probes(problem)
        logs = [np.log(one.search(fixed, own.shared).bandwidth) for one in problems]
        logs += [np.log(own.bandwidth), np.mean(logs, 0), np.median(logs, 0)]
        losses = [sum(direct(core.cv_loss, h, one.summaries) for one in problems) for h in logs]
        best = np.where(own.tuned, np.exp(logs[int(np.nanargmin(losses))]), own.bandwidth)
        found: Any = self._fit(problem, best).estimator
        found = replace(found, tuned=own.tuned)
        return Densities(replace(self.base, estimator=found), self.responses)

    def ladder(self) -> tuple[Ladder, list[str]]:
        """Past a sample's ends its quantiles would bend back, and leave a spike in the density."""
        curves, levels = [], _LEVELS[[self._reached(p) or 0.25 <= p <= 0.75 for p in _LEVELS]]
        notes: list[str] = []
        for p in levels:
            curves.append((state := self._regression(p)).curves)
            notes += _unsettled([p], [state])
        return Ladder.of(levels, curves, self.base.sample, self.responses.bounds()), notes[:1]

    def _reached(self, p: float) -> bool:
        size = np.median(self.responses.sizes)
        return self.responses.counts is not None or size * min(p, 1 - p) + 1e-9 >= 0.5

    def _checked(self, p: float) -> State:
        if not self._reached(p):
            size = np.median(self.responses.sizes)
            warn(
                f"A sample has about {size:g} values, and few reach the {p:g} quantile. It is "
                "extrapolated from their ends, and its intervals do not allow for that."
            )
        return self._regression(p)

    def _regression(self, p: float) -> State:
        return self._fit(self._problem(self.base.problem, p), self.base.tuning.bandwidth or np.nan)

    def _probes(self, like: Problem) -> list[Problem]:
        return [one for p in _PROBES if np.ptp((one := self._problem(like, p)).sample.y)] or [like]

    def _problem(self, like: Problem, p: float) -> Problem:
        return replace(like, sample=like.sample._replace(y=self.responses.quantiles(p)))


def _chart(problem: Problem, levels: np.ndarray, curves: list[core.Curves]) -> Ladder:
    """It is that of the untied rows, so a tied value's centile is the middle of its range."""
    sample, y = problem.sample._replace(y=problem.y), problem.sample.y
    ends, least = np.array([y.min(), y.max()]), max(_AT_A_LIMIT * len(y), _FEWEST_AT_A_LIMIT)
    limits = np.where((y[:, None] == ends).sum(0) >= least, ends, OPEN)
    return Ladder.of(levels, curves, sample).pooled(sample)._replace(limits=limits)


def _aimed(problem: Problem, p: float) -> Problem:
    outcome = Outcome.of(direct(core.Quantile, float(p)), weights=problem.design.outcome.weights)
    return replace(problem, design=replace(problem.design, outcome=outcome))


def _unsettled(levels: Any, states: list[State]) -> Iterator[str]:
    if failed := [
        f"{p:g}" for p, one in zip(levels, states, strict=True) if not one.tuning.converged
    ]:
        yield (
            f"The fit did not converge at p = {', '.join(failed)}. Its curves there are those of "
            "its last good step."
        )


def _only(sample: Sample, rows: np.ndarray) -> Sample:
    def renumbered(codes: np.ndarray, labels: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        kept, codes = np.unique(codes[rows], return_inverse=True)
        return codes, labels[kept]

    subjects, clusters = renumbered(sample.subject, sample.labels), sample.clusters
    own = (sample.inputs.only(rows), sample.y[rows], *subjects, sample.row_names[rows])
    return Sample(
        *own, 0, {}, clusters and renumbered(*clusters), sample.extras.only(rows)
    )._replace(unevenness=sample.unevenness, inequality=sample.inequality)
