"""The efficient estimator, for the front."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np

from ... import core, inference
from ..._runtime import direct
from ...core._efficient import TIME_FUNCTIONS, X_FUNCTIONS, held_out_losses
from ...core._families import EARLIER
from ...core._shared import Binned, Support, bin_rows, support_nearby
from ...report import Tuning
from ...tables import DataError
from ._estimator import Bandwidths, Estimator, kernel_options, record, saved_parameters
from ._memory import check_memory
from ._problem import Problem


@dataclass(frozen=True)
class _Work:
    """The whole fit. A saved model keeps only its results, and does it again if more is asked."""

    problem: Problem

    @cached_property
    def options(self) -> dict[str, Any]:
        problem, design, sample = self.problem, self.problem.design, self.problem.sample
        found: dict[str, Any] = {"own_functions": problem.own_functions}
        found |= {"correlation": problem.correlation, "family": direct(design.outcome.as_given)}
        if problem.vintage < 8 and design.family in EARLIER:
            found["family"] = direct(EARLIER[design.family], **vars(found["family"]))
        if problem.vintage < 7:
            found |= {"sample": False, "retune": False}
        if problem.vintage < 5:
            found["legacy"] = True
        elif sample.fixed_effects:  # they distort the residuals' variance at each time
            found["even"] = True
        if sample.extras.weights is not None and sample.unevenness < 1:
            found |= {"apart": float(problem.apart), "unequal": sample.inequality}
        if sample.clusters is not None:  # numbered by their slots, as the other estimator has them
            (by_subject, slots), (by_cluster, numbers) = problem.packed, problem.by_unit
            cluster = np.zeros(by_subject.n_subjects, np.int32)
            cluster[slots[sample.subject]] = numbers[sample.clusters[0]]
            found |= {"cluster": cluster, "n_clusters": by_cluster.n_subjects}
        if design.bases:
            found["surfaces"] = design.roughness
        return found

    @cached_property
    def fit(self) -> core.EfficientFit:
        arguments = (core.efficient_fit, self.problem.binned)
        return self.problem.engine.run("Fitting the curves", *arguments, **self.options)


@dataclass(frozen=True)
class Efficient(Estimator):
    method = "efficient"

    work: _Work
    error_model: core.ErrorModel
    freedom: np.ndarray
    converged: bool
    parameters: dict[str, Any]  # of the family

    @classmethod
    def coefficients(cls, problem: Problem) -> int:
        design, (in_time, in_x) = problem.design, problem.settings.detail
        return TIME_FUNCTIONS[in_time] * len(design.curves) + X_FUNCTIONS[in_x] * len(design.smooth)

    @classmethod
    def fit(cls, problem: Problem, bandwidths: Bandwidths) -> Self:
        _refuse_kernel_options(problem.settings, bandwidths, problem.design.beyond_paper)
        engine, work = problem.engine, _Work(problem)
        check_memory(problem, cls.coefficients(problem))
        binned = engine.expect(bin_rows, problem.data, problem.settings)
        found = engine.expect(core.efficient_fit, binned, **work.options)
        engine.expect(inference.efficient_jackknife, binned, found, derivative=0)

        found = work.fit
        support = direct(support_nearby, problem.binned, found.curves)
        results = (found.errors, np.asarray(found.freedom), bool(found.converged))
        return cls(problem, found.curves, support, work, *results, vars(found.family))

    @classmethod
    def restore(
        cls, problem: Problem, curves: core.Curves, support: Support, arrays: Mapping[str, Any]
    ) -> Self:
        errors = record(core.ErrorModel, "efficient", arrays)
        results = (errors, arrays["efficient.freedom"], bool(arrays["efficient.converged"]))
        return cls(
            problem, curves, support, _Work(problem), *results, saved_parameters(problem, arrays)
        )

    def saved(self) -> dict[str, dict[str, Any]]:
        results = {"freedom": self.freedom, "converged": self.converged}
        return {"efficient": self.error_model._asdict() | results, "family": self.parameters}

    @property
    def rows(self) -> Binned:
        return self.problem.binned

    @property
    def family(self) -> core.Family:
        return direct(self.problem.design.family, **self.parameters)

    def for_core(self) -> tuple[core.Data, core.Settings, dict[str, Any]]:
        data = self.problem.trimmed(self.problem.packed[0], joined=True, for_jax=True)
        return data, self.problem.settings, dict(self.work.options)

    def under_dropout(self) -> str:
        if self.weights_across_visits:
            return (
                "These curves describe all who started, as if no one had left, so they miss the "
                "mean of those who remain. For that, use correlation='independent'."
            )
        return (
            "These curves describe those who remain at each time. For all who started, use "
            "correlation='learned'."
        )

    @property
    def weights_across_visits(self) -> bool:
        return self.problem.correlation == "learned"

    def leave_out(self, derivative: int) -> inference.Jackknife:
        arguments = (inference.efficient_jackknife, self.binned, self.work.fit)
        return self.problem.engine.run("Leaving out subjects", *arguments, derivative=derivative)

    def slopes(self) -> core.Curves:
        return direct(core.efficient_slopes, self.binned, self.work.fit)

    def cv_loss(self) -> float:
        arguments = (core.efficient_cv_loss, self.binned, self.work.fit)
        return float(self.problem.engine.run("Cross-validating", *arguments))

    def losses(self, loss: core.Family) -> np.ndarray:
        problem, arguments = self.problem, (held_out_losses, self.binned, self.work.fit, loss)
        by_subject = problem.engine.run("Cross-validating", *arguments)[problem.packed[1]]
        unit = np.zeros(len(by_subject), int)
        unit[problem.sample.subject] = problem.sample.units[0]
        return np.bincount(unit, by_subject)

    def errors(self) -> core.ErrorModel:
        """An evened fit's own noise leaves out how the spread changes with time."""
        return super().errors() if self.problem.evened else self.error_model

    def covariance(self) -> inference.Covariance:
        factor, noise = self.errors()
        return inference.Covariance(self.curves.time, factor @ factor.T, noise)

    def tuning(self) -> Tuning:
        description = "efficient: smooth splines, " + (
            "allowing for the correlation of a subject's visits"
            if self.weights_across_visits
            else "with each row weighted alone (correlation='independent')"
        )
        return Tuning(description, self.converged, freedom=self.freedom.tolist())

    def warnings(self) -> Iterator[str]:
        yield from self.started_from()
        if not self.converged:
            yield "The efficient fit did not converge. The curves are those of its last good step."


def _refuse_kernel_options(settings: core.Settings, bandwidths: Bandwidths, needs: str) -> None:
    if given := kernel_options(settings, bandwidths):
        raise DataError(
            "method='efficient' chooses each curve's smoothness itself. Leave out "
            + " and ".join(given)
            + (f": {needs} needs it." if needs else ", or use method='peblle'.")
        )
