"""What the front asks of a fitted estimator."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np

from ... import core, inference
from ..._design import Extras
from ..._runtime import direct
from ...core._shared import Binned, Support
from ...report import Tuning
from ...tables import DataError, warn
from ._linear import linearised
from ._problem import Problem

LONE = 1.5  # in `units_behind`: with fewer, one unit has four fifths of the say
_LEAST_MEAN = 0.25  # of an α that is scaled to mean 1, relative to its root mean square


class Bandwidths(NamedTuple):
    """The options of `fit` that are about bandwidths."""

    fixed: np.ndarray  # NaN for those to tune
    shared: bool
    adaptive: bool = False


class Covariates(NamedTuple):
    """As `inference.additive_test` takes them, at the sample's rows."""

    values: np.ndarray
    levels: tuple[int, ...]
    free: tuple[tuple[int, ...], ...]


@dataclass(frozen=True)
class Estimator(ABC):
    """A fit of one method. The methods with a body here work from the curves of any."""

    method: ClassVar[str]
    subjects_alike: ClassVar[bool] = False  # each counts the same, however few its rows
    saved_a_subject: ClassVar[float] = 1.2e-4  # by compiling, in seconds as `Engine` counts them
    never_compiled: ClassVar[str] = ""  # the reason, if there is one

    problem: Problem
    curves: core.Curves
    support: Support
    scale_by: np.ndarray | None = field(default=None, kw_only=True)  # as in `Binned`

    @classmethod
    @abstractmethod
    def coefficients(cls, problem: Problem) -> int:
        """The size of the largest system that a fit would solve."""

    @classmethod
    @abstractmethod
    def fit(cls, problem: Problem, bandwidths: Bandwidths) -> Self:
        """Raises a `DataError` for an option that this method has no use for."""

    @classmethod
    @abstractmethod
    def restore(
        cls, problem: Problem, curves: core.Curves, support: Support, arrays: Mapping[str, Any]
    ) -> Self:
        """The inverse of `saved`, whose arrays are now named "group.name"."""

    @abstractmethod
    def saved(self) -> dict[str, dict[str, Any]]:
        """Groups of named arrays: all that the fit holds besides its curves and support."""

    @property
    @abstractmethod
    def rows(self) -> Binned:
        """The rows that the curves were fitted to."""

    @cached_property
    def binned(self) -> Any:
        """Those rows, set so that every refit is scaled as the curves are."""
        if self.scale_by is None:
            return self.rows
        return direct(replace, self.rows, scale_by=self.scale_by)

    def rescaled(self) -> Self:
        """Where an α averages near 0, give it mean square 1, and the sign that makes β rise."""
        mass, (_, alpha, x, beta) = np.asarray(self.support.mass), map(np.array, self.curves)
        own = alpha[self.problem.design.plain :]
        times = np.asarray(self.rows.grid.own_times) if self.problem.settings.partial else mass[0]
        size = np.sqrt((own**2 * times).sum(1))[:, None]
        if not (near_zero := _LEAST_MEAN * size > np.abs((own * times).sum(1))[:, None]).any():
            return self
        rises = (mass[1:] * beta * (x - x[:, :1])).sum(1, keepdims=True) >= 0
        scale = np.where(near_zero, np.where(rises, size, -size), 1)
        own /= scale
        curves = self.curves._replace(alpha=alpha, beta=beta * scale)  # type: ignore[arg-type]
        return replace(self, curves=curves, scale_by=np.where(near_zero, own, 1))

    def scaled(self, jack: inference.Jackknife) -> inference.Jackknife:
        """As `normalise` would have made it, had it known `scale_by`."""

        def scaled(curves: Any) -> core.Curves:
            alpha, plain = curves.alpha.copy(), self.problem.design.plain
            weighted = alpha[..., plain:, :] * self.scale_by * self.support.mass[0]
            alpha[..., plain:, :] /= (scale := weighted.sum(-1, keepdims=True))
            return curves._replace(alpha=alpha, beta=curves.beta * scale)

        if self.scale_by is None:
            return jack
        return jack._replace(centre=scaled(jack.centre), replicates=scaled(jack.replicates))

    def for_core(self) -> tuple[core.Data, core.Settings, dict[str, Any]]:
        """What the core needs to make this fit again: as in `Prepared`."""
        problem = self.problem
        return problem.trimmed(problem.by_unit[0], for_jax=True), problem.settings, {}

    @property
    def has_jackknife(self) -> bool:
        return True

    @abstractmethod
    def leave_out(self, derivative: int) -> inference.Jackknife:
        """The bias-corrected curves or slopes, with and without each subject."""

    @abstractmethod
    def slopes(self) -> core.Curves: ...

    @abstractmethod
    def cv_loss(self) -> float: ...

    @abstractmethod
    def losses(self, loss: core.Family) -> np.ndarray:
        """Each subject's or cluster's part of the CV loss, by this family's deviance."""

    @abstractmethod
    def tuning(self) -> Tuning: ...

    @abstractmethod
    def warnings(self) -> Iterator[str]:
        """What a user must hear at once."""

    @property
    def family(self) -> core.Family:
        """With the parameters that it learned."""
        return direct(self.problem.design.outcome.as_given)

    @property
    def unlevelled_terms(self) -> set[int]:
        """The places of those whose α is known only up to a constant."""
        return set()

    def units_behind(self, curve: int) -> float:
        """As how many subjects or clusters bear on an α's term, if its groups' sizes do not say."""
        return np.inf

    def started_from(self) -> Iterator[str]:
        """Warnings of the family's parameters that were given, and then learned."""
        outcome, learned = self.problem.design.outcome, vars(self.family)
        for name, given in () if outcome.foreign else outcome.start:
            if given != learned[name]:
                yield (
                    f"The {outcome.family.name} family learns its {name}, so {given:g} was only "
                    f"where it started. It ended at {float(learned[name]):.4g}."
                )

    def own_test(
        self, null: str, hypotheses: list[set[int]], draws: int, seed: int, whiten: bool
    ) -> inference.SeriesTest | None:
        """Of `null` for each set of terms, where the core's tests do not know the model."""
        return None

    def own_additive_test(
        self, covariates: Covariates, draws: int, seed: int, whiten: bool
    ) -> inference.AdditiveTest | None:
        """The same for the test of the model as a whole."""
        return None

    @abstractmethod
    def under_dropout(self) -> str:
        """What the curves describe when leaving depends on earlier responses, and the remedy."""

    def when_too_smooth(self, axis: int) -> tuple[str, bool]:
        """The remedy, and whether the user chose the smoothing along that axis."""
        design, remedies = self.problem.design, []
        if not design.beyond_paper:
            remedies.append("method='peblle'")
        if self.weights_across_visits:
            remedies.append("correlation='independent'")
        if not remedies:
            return f"Fit the stretches of {design.axes[axis]} on each side of it apart.", False
        return f"Pass {' or '.join(remedies)}.", False

    @property
    def weights_across_visits(self) -> bool:
        """Whether one row's residual bears on the fit at the subject's other rows."""
        return False

    def notes(self) -> Iterator[str]:
        """What can wait for the summary."""
        return iter(())

    def errors(self) -> core.ErrorModel:
        """The model that subjects' own curves are predicted under."""
        arguments = (inference.error_model, self._by_subject, self.curves)
        task, functions = "Learning the covariance", self.problem.own_functions
        found = self.problem.engine.run(task, *arguments, own_functions=functions)
        if not found.converged:
            message = "The covariance within subjects did not settle, so own curves may be off."
            warn(message)
        return core.ErrorModel(*found)

    def covariance(self) -> inference.Covariance:
        with self.problem.engine.waiting("Smoothing the covariance"):
            return direct(inference.covariance, self._by_subject, self.curves)

    @property
    def _by_subject(self) -> Binned:
        problem, sample = self.problem, self.problem.sample
        if problem.evened:
            rows = (sample.inputs, problem.y, sample.extras)
            y = linearised(problem, self.family, self.curves, *rows).y
            sample = sample._replace(y=y, extras=Extras())
            return replace(problem, sample=sample).binned
        plain = sample.clusters is None and problem.unweighted is problem
        return self.rows if plain else problem.unweighted.binned

    def plug_in(self, regime: str, level: float) -> inference.Intervals:
        raise DataError(
            f"The {regime!r} interval is the paper's formula for its kernel estimator. "
            "Use interval='jackknife', or method='peblle'."
        )


def kernel_options(settings: core.Settings, bandwidths: Bandwidths) -> list[str]:
    """The options of `fit` that were given, among those that only PEBLLE has."""
    given = {
        "bandwidth": bandwidths.adaptive or not np.isnan(bandwidths.fixed).all(),
        "shared_bandwidth": bandwidths.shared,
        "kernel": settings.kernel is not core.epanechnikov,
        "knots": settings.knots != "auto",
        "pilot_penalty": settings.pilot_penalty != "auto",
    }
    return [name for name in given if given[name]]


def record(kind: Any, group: str, arrays: Mapping[str, Any]) -> Any:
    """A named tuple from the saved arrays of one group."""
    return kind(*(arrays[f"{group}.{name}"] for name in kind._fields))


def saved_jackknife(
    problem: Problem, curves: core.Curves, arrays: Mapping[str, Any]
) -> inference.Jackknife:
    data, slots = problem.by_unit
    owner = np.zeros(data.n_subjects, int)  # an empty slot's curves are never read
    owner[slots] = np.arange(len(slots))
    return inference.Jackknife(
        curves._replace(alpha=arrays["corrected.alpha"], beta=arrays["corrected.beta"]),
        curves._replace(alpha=arrays["left_out.alpha"][owner], beta=arrays["left_out.beta"][owner]),
        np.isin(np.arange(data.n_subjects), slots),  # type: ignore[arg-type]
    )


def saved_parameters(problem: Problem, arrays: Mapping[str, Any]) -> dict[str, Any]:
    """Those that the family learned."""
    later = ("lift", "leverage") if problem.vintage < 8 else ()
    names = vars(direct(problem.design.family)).keys() - later
    return {name: arrays[f"family.{name}"] for name in names}
