"""The paper's estimator, for the front."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pandas as pd

from ... import core, inference
from ..._runtime import direct
from ...core._peblle import cv_losses, leaves_out_subjects, second_widths
from ...core._shared import Support, by_axis, knot_ladders
from ...report import Tuning
from ...tables import DataError
from ._estimator import Bandwidths, Estimator, record
from ._memory import check_memory
from ._problem import Problem


@dataclass(frozen=True)
class Peblle(Estimator):
    method = "peblle"
    subjects_alike = True
    saved_a_subject = 2.4e-4

    bandwidth: np.ndarray
    tuned: np.ndarray  # which bandwidths the search chose
    search: core.Search | None
    diagnostics: core.Diagnostics
    second: np.ndarray | None  # as in `Summaries`
    widths: np.ndarray | None = None  # from `select_adaptive`, which `bandwidth` then sums up
    shared: bool = False

    @classmethod
    def coefficients(cls, problem: Problem) -> int:
        in_time, in_x = (ladder[-1] + 4 for ladder in knot_ladders(problem.settings))
        return in_time * (problem.design.plain + len(problem.design.smooth) * (in_x - 1))

    @classmethod
    def fit(cls, problem: Problem, bandwidths: Bandwidths) -> Self:
        if beyond := problem.design.beyond_paper:
            raise DataError(
                f"{beyond} needs method='efficient', so leave method out. PEBLLE fits only the "
                "Gaussian family, with plain and s() terms."
            )
        check_memory(problem)
        if bandwidths.adaptive:
            return cls._adaptive(problem)
        engine, bandwidth, search = problem.engine, bandwidths.fixed.copy(), None
        second = None
        if not problem.design.varies and np.isnan(bandwidth[0]):  # any value will do
            bandwidth[0] = np.ptp(problem.sample.inputs.time) / (2 if problem.design.cycle else 1)
        tuned = np.isnan(bandwidth)
        summaries = engine.expect(core.summarise, problem.unit_data, problem.settings)
        if tuned.any():
            engine.expect(core.select_bandwidth, summaries, bandwidth, shared=bandwidths.shared)
        engine.expect(inference.jackknife, summaries, bandwidth, derivative=0)

        if tuned.any():
            search = problem.search(bandwidth, bandwidths.shared)
            if tuned[0] and problem.settings.detail[0]:  # the curves may differ widely in detail
                arguments = (second_widths, problem.summaries, search.bandwidth)
                second = engine.run("Choosing bandwidths", *arguments)
                search = problem.search(bandwidth, bandwidths.shared, second)
            bandwidth = np.asarray(search.bandwidth)
        curves = direct(core.estimate, problem.with_second(second), bandwidth)
        found = direct(core.diagnose, problem.summaries, bandwidth)
        support = Support(found.mass, found.isolated, found.unsupported)
        return cls(
            problem,
            curves,
            support,
            bandwidth,
            tuned,
            search,
            found,
            second,
            None,
            bandwidths.shared,
        )

    @classmethod
    def _adaptive(cls, problem: Problem) -> Self:
        engine = problem.engine
        summaries = engine.expect(core.summarise, problem.unit_data, problem.settings)
        widths = getattr(engine.expect(core.select_adaptive, summaries), "bandwidth", None)
        engine.expect(inference.jackknife, summaries, widths, derivative=0)

        trained = engine.run("Training bandwidths", core.select_adaptive, problem.summaries)
        search = trained.start._replace(loss=trained.loss, converged=trained.converged)
        curves = direct(core.estimate, problem.summaries, widths := trained.bandwidth)
        found = direct(core.diagnose, problem.summaries, widths)
        support = Support(found.mass, found.isolated, found.unsupported)
        logs = np.log(direct(by_axis, problem.summaries, widths)[0])
        typical, tuned = np.exp((found.mass * logs).sum(1)), np.ones(len(logs), bool)
        return cls(problem, curves, support, typical, tuned, search, found, None, widths)

    @classmethod
    def restore(
        cls, problem: Problem, curves: core.Curves, support: Support, arrays: Mapping[str, Any]
    ) -> Self:
        bandwidth = arrays["fit.bandwidth"].reshape(len(problem.design.axes))
        search = record(core.Search, "search", arrays) if "search.loss" in arrays else None
        found = record(core.Diagnostics, "diagnostics", arrays)
        tuned, second = arrays["fit.tuned"], arrays.get("fit.second")
        tuning = bandwidth, tuned, search, found, second, arrays.get("fit.widths")
        return cls(problem, curves, support, *tuning)

    def saved(self) -> dict[str, dict[str, Any]]:
        more = {k: v for k in ("second", "widths") if (v := getattr(self, k)) is not None}
        return {
            "fit": {"bandwidth": self.bandwidth, "tuned": self.tuned, **more},
            "search": {} if self.search is None else self.search._asdict(),
            "diagnostics": self.diagnostics._asdict(),
        }

    @property
    def rows(self) -> core.Summaries:
        return self.problem.with_second(self.second)

    @property
    def used(self) -> np.ndarray:
        """The bandwidth that the core is given."""
        return self.bandwidth if self.widths is None else self.widths

    def for_core(self) -> tuple[core.Data, core.Settings, dict[str, Any]]:
        second = None if self.second is None else tuple(self.second.tolist())
        options = {"fixed": np.where(self.tuned, np.nan, self.bandwidth), "shared": self.shared}
        options = options if self.widths is None else {}
        return super().for_core()[0], replace(self.problem.settings, second=second), options

    def leave_out(self, derivative: int) -> inference.Jackknife:
        arguments = (inference.jackknife, self.binned, self.used)
        return self.problem.engine.run("Leaving out subjects", *arguments, derivative=derivative)

    def slopes(self) -> core.Curves:
        return direct(core.estimate, self.binned, self.used, degree=2, derivative=1)

    def cv_loss(self) -> float:
        if self.search is not None and leaves_out_subjects(self.binned):
            return float(self.search.loss)
        with self.problem.engine.waiting("Cross-validating"):
            return float(direct(core.cv_loss, np.log(self.used), self.binned))

    def losses(self, loss: core.Family) -> np.ndarray:
        """The family is Gaussian, since that of this fit is."""
        arguments = (cv_losses, np.log(self.used), self.binned)
        return self.problem.engine.run("Cross-validating", *arguments)[self.problem.by_unit[1]]

    def plug_in(self, regime: str, level: float) -> inference.Intervals:
        if self.problem.sample.clusters is not None:
            raise DataError(f"The {regime!r} interval ignores clusters. Use interval='jackknife'.")
        if self.problem.sample.extras.weights is not None:
            raise DataError(f"The {regime!r} interval ignores weights. Use interval='jackknife'.")
        if self.problem.settings.partial:
            raise DataError(f"The {regime!r} interval ignores by=. Use interval='jackknife'.")
        with self.problem.engine.waiting("Finding the plug-in intervals"):
            one_step = direct(replace, self.binned, second=None)  # the formulas know no other
            parts = direct(inference.asymptotics, one_step, self.used)
        return direct(inference.plug_in_intervals, parts, regime, level)

    def under_dropout(self) -> str:
        return (
            "This method gives their few rows a whole subject's weight, so its curves are biased, "
            "even at the first visit. Use method='efficient' and trust that: like an MMRM, it "
            "describes all who started. Add correlation='independent' for those who remain."
        )

    def when_too_smooth(self, axis: int) -> tuple[str, bool]:
        name = self.problem.design.axes[axis]
        if self.widths is not None:
            return "Pass method='efficient'.", False
        if not self.tuned[axis]:
            return f"Leave {name!r} out of bandwidth, so that it is tuned.", True
        narrower = {name: float(f"{self.bandwidth[axis] / 2:.2g}")}
        return f"Pass method='efficient', or bandwidth={narrower}.", False

    def tuning(self) -> Tuning:
        design, search, found = self.problem.design, self.search, self.diagnostics
        source = np.where(self.tuned, "CV", "given").tolist()
        kernel = getattr(self.problem.settings.kernel, "__name__", "your own")
        with_kernel = f" ({kernel} kernel)" * (kernel != core.epanechnikov.__name__)
        path = None
        if search is not None:
            points = np.column_stack([search.path, search.path_loss])[: int(search.steps)]
            path = pd.DataFrame(points, columns=[*design.axes, "cv_loss"])
        return Tuning(
            description=f"PEBLLE: local smoothing{with_kernel}, which counts each subject equally",
            converged=search is None or bool(search.converged),
            bandwidth=self.bandwidth.tolist(),
            chosen_by=source if design.varies else ["unused", *source[1:]],
            search_path=path,
            widths=self.widths,
            pilot=(*found.knots.tolist(), float(found.pilot_penalty)) if design.smooth else (),
        )

    def warnings(self) -> Iterator[str]:
        if self.search is not None and not self.search.converged:
            yield (
                "The bandwidth search did not converge. The curves are those of its last good step."
            )
        design, settings = self.problem.design, self.problem.settings
        if not design.smooth and (settings.knots, settings.pilot_penalty) != ("auto", "auto"):
            yield "knots and pilot_penalty have no effect here: only an s() term has a pilot."
        if (cycle := self.problem.design.cycle) and self.bandwidth[0] > 0.501 * cycle.period:
            yield "A window cannot pass half the period, so the bandwidth for time acts as that."
        if not self.diagnostics.pilot_converged:
            yield (
                "The pilot without some subject did not converge, so the CV loss and the intervals "
                "are approximate. Use fewer knots or a larger pilot_penalty."
            )

    def notes(self) -> Iterator[str]:
        if self.widths is not None:
            return
        yield from self._bounds()
        yield from self._widened()
        if self.second is not None and self.second.any():
            design, own = self.problem.design, np.flatnonzero(self.second)
            widths = (
                f"{design.curves[k].name} {design.clock.length(self.second[k], 3)}" for k in own
            )
            yield (
                f"Some α curves need less detail than the bandwidth for {design.time} gives, and "
                f"were smoothed again, with these half-widths: {', '.join(widths)}."
            )

    def _bounds(self) -> Iterator[str]:
        if (search := self.search) is None:
            return
        design = self.problem.design
        for axis, low, high in zip(design.axes, search.at_lower, search.at_upper, strict=True):
            start = f"The bandwidth for {axis} is at its"
            if high and axis == design.time and design.cycle:
                yield f"{start} upper bound, half the period: the curves are about one wave."
            elif high:
                yield f"{start} upper bound: the fit is about linear in it."
            elif low:
                yield (
                    f"{start} lower bound: the curves are as detailed as the data and the grid "
                    "allow."
                )

    def _widened(self) -> Iterator[str]:
        design, found = self.problem.design, self.diagnostics
        each = []
        for index, (axis, clock) in enumerate(zip(design.axes, design.clocks, strict=True)):
            widest, share = float(found.width[index].max()), found.widened[index]
            asked, used = (clock.length(width, 3) for width in (self.bandwidth[index], widest))
            if widest > self.bandwidth[index] and asked != used and (index or design.varies):
                rows = f"{share:.0%}" if share >= 0.01 else "under 1%"
                each.append(f"in {axis} ({rows} of the rows) from {asked} up to {used}")
        if each:
            yield f"Where the data are sparse, windows were widened: {'; '.join(each)}."
