"""The regression, for the front."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from .... import core, inference
from ...._runtime import direct, one_blas_thread
from ....core._efficient import TIME_FUNCTIONS, X_FUNCTIONS, slopes
from ....core._shared import Binned, Support, support_nearby
from ....report import Tuning
from ....tables import DataError, listing
from .._estimator import (
    LONE,
    Bandwidths,
    Covariates,
    Estimator,
    saved_jackknife,
    saved_parameters,
)
from .._problem import Problem
from ._additive_test import additive_test
from ._iteration import Point, Study, iterate
from ._limits import bias_notes, check_problem, within_subjects
from ._mean import Mean
from ._results import held_out_losses, jackknife, levelled, units_behind
from ._score_test import score_test

_SAVED = ("freedom", "converged", "unstructured", "unlevelled", "units")


@dataclass(frozen=True)
class _Work:
    """A saved model keeps its results, and does the fit again for a test or a comparison."""

    problem: Problem

    @cached_property
    def fit(self) -> tuple[Point, bool]:
        with self.problem.engine.waiting("Fitting the curves"), one_blas_thread():
            return iterate(Study(Mean(self.problem)))

    @cached_property
    def jack(self) -> inference.Jackknife:
        with self.problem.engine.waiting("Leaving out subjects"), one_blas_thread():
            return jackknife(self.fit[0])


@dataclass(frozen=True)
class Regression(Estimator):
    """Its `problem` has the absorbed constants in the rows' offsets."""

    method = "regression"
    never_compiled = "smooth=False and absorb are fitted with NumPy"

    work: _Work
    freedom: np.ndarray
    converged: bool
    parameters: dict[str, Any]  # of the family
    unstructured: np.ndarray  # the covariance between the distinct times, or empty
    unlevelled: (
        np.ndarray
    )  # whether the constants leave each α's level unknown, or the intercept's steps
    units: np.ndarray  # from `units_behind`

    @classmethod
    def coefficients(cls, problem: Problem) -> int:
        design, (in_time, in_x) = problem.design, problem.settings.detail
        times = len(np.unique(problem.sample.inputs.time))
        times = times if design.free_times else min(times, TIME_FUNCTIONS[in_time])
        varying = len(design.curves) - len(design.constant)
        return times * varying + len(design.constant) + X_FUNCTIONS[in_x] * len(design.smooth)

    @classmethod
    def fit(cls, problem: Problem, bandwidths: Bandwidths) -> Self:
        check_problem(problem, bandwidths, cls.coefficients(problem))
        point, converged = (work := _Work(problem)).fit
        study, (coefficients, constants, _) = point.study, levelled(point)
        fits = study.mean.curves(coefficients[None])
        curves = fits._replace(alpha=fits.alpha[0], beta=fits.beta[0])
        support = direct(support_nearby, problem.binned, curves)
        each = point.freedom(point.half)
        freedom = np.array([each[own].sum() for own in study.mean.own])
        freedom[0] += study.aliases.of_intercept
        covariance = study.errors.covariance if study.errors else np.zeros((0, 0))
        design, names = problem.design, study.aliases.unlevelled
        unlevelled = np.array([design.formula.terms[c.term].name in names for c in design.curves])
        units = np.full(len(design.curves), np.inf)
        if problem.sample.absorbed:
            unlevelled[0] = study.aliases.of_intercept > 1 and within_subjects(problem.sample)
            units = units_behind(point)
            problem = replace(problem, sample=problem.sample.with_constants(constants))
        results = (freedom, converged, vars(point.family), covariance, unlevelled, units)
        return cls(problem, curves, support, work, *results)

    @classmethod
    def restore(
        cls, problem: Problem, curves: core.Curves, support: Support, arrays: Mapping[str, Any]
    ) -> Self:
        freedom, converged, *rest = (arrays[f"regression.{name}"] for name in _SAVED)
        work = _Work(replace(problem, sample=problem.sample.with_constants(None)))
        vars(work)["jack"] = saved_jackknife(problem, curves, arrays)
        results: Any = (freedom, bool(converged), saved_parameters(problem, arrays), *rest)
        return cls(problem, curves, support, work, *results)

    def saved(self) -> dict[str, dict[str, Any]]:
        own = {name: getattr(self, name) for name in _SAVED}
        return {"regression": own, "family": self.parameters}

    @property
    def rows(self) -> Binned:
        return self.problem.binned

    @property
    def family(self) -> core.Family:
        return direct(self.problem.design.family, **self.parameters)

    @property
    def weights_across_visits(self) -> bool:
        return self.problem.correlation == "learned"

    @property
    def unlevelled_terms(self) -> set[int]:
        return {self.problem.design.curves[k].term for k in np.flatnonzero(self.unlevelled) if k}

    def units_behind(self, curve: int) -> float:
        return float(self.units[curve])

    def for_core(self) -> tuple[core.Data, core.Settings, dict[str, Any]]:
        raise DataError("The core has neither smooth=False nor absorb. Use fit for those.")

    def leave_out(self, derivative: int) -> inference.Jackknife:
        jack = self.scaled(self.work.jack)
        if not derivative:
            return jack
        return jack._replace(
            centre=self._slopes(jack.centre), replicates=self._slopes(jack.replicates)
        )

    def slopes(self) -> core.Curves:
        return self._slopes(self.curves)

    def _slopes(self, curves: Any) -> core.Curves:
        alpha = direct(slopes, curves.time, curves.alpha, self.problem.design.cycle is not None)
        beta = np.zeros(curves.beta.shape)
        for k, nodes in enumerate(curves.x):
            beta[..., k, :] = direct(slopes, nodes, curves.beta[..., k, :])
        return curves._replace(alpha=alpha, beta=beta)

    def cv_loss(self) -> float:
        return float(self.losses(self.family).sum())

    def losses(self, loss: core.Family) -> np.ndarray:
        with self.problem.engine.waiting("Cross-validating"), one_blas_thread():
            return held_out_losses(self.work.fit[0], loss)

    def own_test(
        self, null: str, hypotheses: list[set[int]], draws: int, seed: int, whiten: bool
    ) -> inference.SeriesTest:
        with self.problem.engine.waiting(f"Testing for {null!r}"), one_blas_thread():
            return score_test(self.work.fit[0], null, hypotheses, draws, seed, whiten)

    def own_additive_test(
        self, covariates: Covariates, draws: int, seed: int, whiten: bool
    ) -> inference.AdditiveTest:
        with self.problem.engine.waiting("Testing for 'additive'"), one_blas_thread():
            return additive_test(self.work.fit[0], covariates, draws, seed, whiten)

    def covariance(self) -> inference.Covariance:
        if not (self.unstructured.size and self.problem.design.family.least_squares):
            return super().covariance()
        place = np.unique(self.curves.time, return_inverse=True)[1] % len(self.unstructured)
        gamma: Any = self.unstructured[np.ix_(place, place)]
        return inference.Covariance(self.curves.time, gamma, 0 * gamma[0])

    def under_dropout(self) -> str:
        if self.weights_across_visits:
            return "These curves describe all who started, as if no one had left."
        if self.problem.design.units.absorbs:
            return "The constants allow for who leaves, but not for leaving after a change."
        return (
            "These curves describe those who remain at each time. For all who started, use "
            "method='efficient'."
        )

    def when_too_smooth(self, axis: int) -> tuple[str, bool]:
        if axis:
            return (
                f"Fit the stretches of {self.problem.design.axes[axis]} on each side apart.",
                False,
            )
        return "If the times are few, pass smooth=False.", False

    def tuning(self) -> Tuning:
        design, absorbed = self.problem.design, self.problem.sample.absorbed
        times = len(np.unique(self.problem.sample.inputs.time))
        text = f"α free at each of {times} times (smooth=False)" if design.free_times else "splines"
        text = f"regression: {text}, with " + (
            "an unstructured covariance (an MMRM)"
            if self.weights_across_visits
            else "each row weighted alone"
        )
        if absorbed:
            pairs = zip(design.units.absorbed_with(design.time), absorbed.labels, strict=True)
            each = " and ".join(f"{name} ({len(labels):,})" for name, labels in pairs)
            text += f". It absorbs a constant for each {each}"
        return Tuning(text, self.converged, freedom=self.freedom.tolist())

    def warnings(self) -> Iterator[str]:
        design = self.problem.design
        yield from self.started_from()
        if places := sorted(self.unlevelled_terms):
            names = listing(design.formula.terms[place].name for place in places)
            yield (
                f"absorb leaves the level of α for {names} unidentified, so that is taken from "
                "comparing subjects, as it would be without absorb. Only its changes are free of "
                "the constants: read them with since= in contrast()."
            )
        if self.unlevelled[0]:
            yield (
                f"No subject links some values of {design.time} to the others, so absorb leaves "
                "the change between them unidentified. It is taken from comparing subjects."
            )
        if lone := [c.name for c, n in zip(design.curves, self.units, strict=True) if n < LONE]:
            kind = design.units.kind
            yield (
                f"With the constants absorbed, the effect of {listing(lone)} rests on 1 {kind}. It "
                f"cannot be told from that {kind}'s own course, so its intervals claim nothing."
            )
        yield from bias_notes(self.problem)
        if not self.converged:
            yield "The regression did not converge. The curves are those of its last step."
