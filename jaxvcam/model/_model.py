"""The fitted model that users hold. Each method hands its work to another module."""

import os
from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from .. import inference, report
from .._atomic import write_file
from .._printing import Printable, for_printing
from ..inference import Null
from ..report import Scale
from ..tables import Reading
from . import _describe, _options, _results
from ._checks import all_notes
from ._fitting import State
from ._results import NewRows, SpecificationTest, Tester, Verdict
from ._saving import as_bytes

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Interval = Literal["jackknife"] | inference.Regime
MeanScale = Literal["response", "link"]
ContrastScale = Literal["response", "link", "ratio"]
Columns = str | Sequence[str] | Mapping[str, Any] | None
Pair = tuple[Mapping[str, Any], Mapping[str, Any]]


class Model:
    """The result of `jaxvcam.fit`.

    Each β has mean 0 over the rows, and its α has mean 1. An α that averages near 0 has mean
    square 1, and a note says so.
    """

    def __init__(self, state: State) -> None:
        self._state = state

    def __repr__(self) -> str:
        visits = self._state.visits
        size = f"{visits.sum():,} rows, {len(visits):,} subjects"
        return for_printing(f"<Model {self.formula!r}: {size}>")

    def _repr_html_(self) -> str:
        return report.fragment("summary", _describe.overview(self._state))

    @property
    def formula(self) -> str:
        """The formula, with its operators expanded."""
        return self._state.design.formula.written()

    @property
    def family(self) -> str:
        """The family's name."""
        return self._state.design.family.name

    @property
    def family_parameters(self) -> dict[str, float]:
        """Pearson's `dispersion`, a negative binomial's `shape`, or a t's `freedom` and `scale`."""
        return self._state.parameters

    @property
    def references(self) -> dict[str, Any]:
        """For each category, the level that the curves of the others are differences from."""
        return report.references(self._state.design)

    @property
    def bandwidth(self) -> dict[str, float]:
        """The kernel's half-width for time and for each smooth term, in the data's units.

        For dates and durations that is days. If every α is constant, the one for time has no
        effect. The efficient method has none. Adaptive ones are averaged over the rows, with the
        narrowest α's for time: `bandwidths` has them all.
        """
        return dict(zip(self._state.design.axes, self._state.tuning.bandwidth, strict=False))

    @property
    def freedom(self) -> pd.DataFrame:
        """Each curve's effective degrees of freedom under the efficient method, or no rows."""
        return report.freedom_table(self._state.design, self._state.tuning)

    @property
    def cv_loss(self) -> float:
        """The subjects' mean squared error, or deviance, under the fit without each."""
        if np.isnan(self._state.cv_loss):
            self._state.estimator.losses(self._state.estimator.family)  # it says why
        return self._state.cv_loss

    @property
    def converged(self) -> bool:
        """Whether the bandwidth search, or the efficient method's iteration, converged."""
        return self._state.tuning.converged

    @property
    def search_path(self) -> pd.DataFrame:
        """The bandwidths tried after the coarse scan, with their `cv_loss`.

        With over 512 subjects, that column leaves out 32 folds of subjects and not single ones.
        """
        if (path := self._state.tuning.search_path) is None:
            return pd.DataFrame(columns=[*self._state.design.axes, "cv_loss"], dtype=float)
        return path.copy()

    @property
    def notes(self) -> list[str]:
        """What may make the answer wrong, with the worst first, and then what is information."""
        return list(map(Printable, all_notes(self._state)))

    def summary(self, *, level: float = 0.95, compare: Columns = None, seed: int = 0) -> str:
        """The data, the tuning, the curves and constants, when groups differ, and the notes.

        Args:
            level: of the constants' intervals, and of the bands that say when groups differ.
            compare: the columns whose groups are compared, or a dict of the values to use for
                each. By default, the categories whose effect may change with time, or else the
                first term if it is a category.
            seed: for those bands.
        """
        bands = _options.bands(level, "jackknife", False, 0, seed)
        return report.Text(report.summarise(_describe.overview(self._state, bands, compare)))

    def curves(
        self,
        at: Mapping[str, ArrayLike] | None = None,
        level: float = 0.95,
        interval: Interval = "jackknife",
        simultaneous: bool = False,
        *,
        derivative: int = 0,
        seed: int = 0,
        scale: Literal["link", "ratio"] = "link",
    ) -> pd.DataFrame:
        """Every curve: `term`, `kind`, `at`, `estimate`, `se`, `lower`, `upper` and `corrected`.

        The limits surround `corrected`, the estimate less its smoothing bias, whose standard
        error is `se`.

        Args:
            at: the points, keyed like `bandwidth`. An axis left out gets the fit's own nodes.
            level: the confidence level.
            interval: "jackknife", or one of the paper's plug-in intervals. For those, the frame's
                `attrs["density"]` says whether the data are sparse, dense or ultra dense.
            simultaneous: give bands that each hold a whole curve.
            derivative: 1 for the curves' slopes.
            seed: for the draws behind simultaneous bands.
            scale: "ratio" turns logits into odds ratios, and logs into ratios of means, or of
                geometric means if it is the response that is logged.
        """
        bands = _options.bands(level, interval, simultaneous, derivative, seed)
        return _results.curve_table(self._state, at, bands, scale)

    def bandwidths(self) -> pd.DataFrame:
        """Each curve's half-width along it: `term`, `kind`, `at` and `bandwidth`."""
        return _results.with_times(self._state, _results.bandwidth_table(self._state))

    def surface(
        self, term: str, at: Mapping[str, ArrayLike] | None = None, level: float = 0.95
    ) -> pd.DataFrame:
        """A `surface()` or `s()` term's effect: `time`, `x`, `estimate` and its interval.

        There is a row for each pair of the points in `at`, which is keyed by the time column and
        by `term`. An axis left out gets the fit's own nodes.
        """
        bands = _options.bands(level, "jackknife", False, 0, 0)
        return _results.surface_table(self._state, term, at, bands)

    def constants(
        self, level: float = 0.95, *, scale: Literal["link", "ratio"] = "link"
    ) -> pd.DataFrame:
        """Each plain `const()` term, as in `curves`, with the `p_value` of no effect."""
        return _results.on_scale(self._state, _results.constant_table(self._state, level), scale)

    def predict(self, data: Any, scale: MeanScale = "response") -> np.ndarray:
        """The population mean at each row, or NaN where an input is missing.

        Outside the fitted range, curves hold their end values, with a `DataWarning`. The mean
        includes any offset, and is that of one trial. `scale="link"` gives its logit or log.
        """
        return NewRows(self._state, data).means(scale)

    def predict_interval(
        self, data: Any, level: float = 0.95, scale: MeanScale = "response"
    ) -> pd.DataFrame:
        """`predict` as `estimate`, with the `se`, `lower` and `upper` of that mean."""
        return NewRows(self._state, data).mean_table(level, scale)

    def predict_terms(self, data: Any, level: float = 0.95) -> pd.DataFrame:
        """Each term's part of the link: `row` (from 0), `term`, `estimate` and its interval."""
        return NewRows(self._state, data).term_table(level)

    def means(
        self,
        by: Columns = None,
        at: ArrayLike | None = None,
        level: float = 0.95,
        simultaneous: bool = False,
        *,
        seed: int = 0,
        over: tuple[Any, Any] | None = None,
        area: bool = False,
        since: Any = None,
        derivative: int = 0,
    ) -> pd.DataFrame:
        """The mean over time if everyone had each level, averaged over the other covariates.

        In a model of a quantile it averages the rows' quantiles, which is not the quantile of
        their mixture.

        The columns are those of `by`, then `at`, `estimate`, `se`, `lower`, `upper` and
        `corrected`, as in `curves`. With dates or durations, areas and slopes count days.

        Args:
            by: columns, or a dict of the values to use for each. A number with over six values is
                taken at its 10%, 50% and 90% points. Left out, it gives the population's mean.
            at: times. By default the fit's own nodes.
            level, simultaneous, seed: as in `curves`.
            over: (start, end), for the average over that time. The columns `start` and `end` then
                take the place of `at`.
            area: give the area over that time, and not the average.
            since: give the change since this time.
            derivative: 1 for the slope in time.
        """
        bands = _options.bands(level, "jackknife", simultaneous, derivative, seed)
        found = _results.means_of(self._state, by, bands, at=at, over=over, area=area, since=since)
        return _results.means_table(self._state, found.lines)

    def contrast(
        self,
        a: Mapping[str, Any],
        b: Mapping[str, Any],
        at: ArrayLike | None = None,
        scale: ContrastScale = "response",
        level: float = 0.95,
        simultaneous: bool = True,
        *,
        seed: int = 0,
        over: tuple[Any, Any] | None = None,
        area: bool = False,
        since: Any = None,
        derivative: int = 0,
        versus: Pair | None = None,
    ) -> pd.DataFrame:
        """The mean if everyone had the column values `a`, less that under `b`, as in `means`.

        `p_value` is under 1 − `level` just where the interval excludes no difference. The column
        `simultaneous` says whether both allow for looking at all times.

        Args:
            scale: "link" gives the log odds ratio, or the log ratio, of the two means. "ratio"
                gives a over b, which for a logged response is the ratio of the geometric means.
            simultaneous: give a band that holds at all times, whichever are asked for. For one
                time that was chosen in advance, turn it off. `over` has no need of it.
            versus: (c, d), for (a − b) − (c − d), or for the ratio of the two ratios.
        """
        bands = _options.bands(level, "jackknife", simultaneous, derivative, seed)
        when = {"at": at, "over": over, "area": area, "since": since}
        found = _results.contrast_of(self._state, (a, b), versus, scale, bands, **when)
        return _results.shown(self._state, found.table).assign(simultaneous=found.simultaneous)

    def derive(
        self,
        function: Callable[[np.ndarray], Any],
        by: Columns = None,
        at: ArrayLike | None = None,
        level: float = 0.95,
        *,
        seed: int = 0,
    ) -> pd.DataFrame:
        """Any function of the means: `estimate`, `se`, `lower`, `upper`, `p_value`, `corrected`.

        Args:
            function: takes the means as an array (levels of `by`, times), in the order of `means`.
                It returns a number, a vector or a dict, and the result has a row for each.
            by, at, level: as in `means`.
            seed: for the draws that give the error of a function with corners or steps.
        """
        bands = _options.bands(level, "jackknife", False, 0, seed)
        return _results.derived_table(self._state, function, by, at, bands)

    def peak(
        self,
        by: Columns = None,
        level: float = 0.95,
        *,
        over: tuple[Any, Any] | None = None,
        seed: int = 0,
    ) -> pd.DataFrame:
        """When each of the `means` is highest: two rows, whose `what` is "time" and "height".

        The time's interval spans all the times that are not clearly lower than another. A mean
        that may be flat, or highest at an end, gets a `DataWarning`. `over` limits the search.
        """
        bands = _options.bands(level, "jackknife", False, 0, seed)
        return _results.peak_table(self._state, by, over, bands)

    def trajectories(
        self, subjects: Any = None, at: ArrayLike | None = None, level: float = 0.95
    ) -> pd.DataFrame:
        """Each subject's own curve ν_i(t): `subject`, `at`, `estimate` and its interval.

        `subjects` are labels of the fitted table, and `at` are times. Both default to all.
        """
        _results.require_own_curves(self._state, "trajectories()")
        return _results.trajectory_table(self._state, subjects, at, level)

    def forecast(
        self, data: Any, history: Any = None, level: float = 0.95, *, noise: bool = True
    ) -> pd.DataFrame:
        """The population mean plus the subject's own curve at each row, with an interval.

        The column `visits` counts the rows that the subject's curve is predicted from. With
        none, the forecast is the population mean.

        Args:
            data: the rows to forecast, with the subject column. No response is needed.
            history: visits so far, with the response. A subject who is not in it is predicted
                from their rows in the fitted table, if any.
            level: the interval's level.
            noise: give the interval for a new measurement, and not for the subject's mean.
        """
        _results.require_own_curves(self._state, "forecast()")
        rows = NewRows(self._state, data, history)
        return _results.forecast_table(rows, self._state, history, level, noise)

    def residuals(self, seed: int = 0) -> pd.DataFrame:
        """The fitted rows, under the table's index.

        `fitted` is the population mean, and `subject_fitted` adds the subject's own curve.
        `residual` is `observed` less `fitted`, and `standardised` divides it by its standard
        deviation at that `time`. Other families than the Gaussian add `pearson` and `quantile`,
        which is normal if the family holds, and for counts is drawn with `seed`. With a logit or
        log link there is no `subject_fitted`.
        """
        return _results.residual_table(self._state, seed)

    def influence(self) -> pd.DataFrame:
        """The subjects or clusters, by how far leaving each out moves the curves. The mean is 1."""
        return _results.influence_table(self._state)

    def covariance(self) -> inference.Covariance:
        """The within-subject covariance γ(t, t') and the noise variance σ²(t), as NumPy arrays."""
        found = _results.covariance(self._state)
        return found._replace(time=self._state.design.clock.show(found.time))

    def test(
        self,
        null: Null | Literal["additive"],
        terms: str | Sequence[str] | None = None,
        *,
        statistic: Literal["series", "kernel"] = "series",
        draws: int = 999,
        seed: int = 0,
        whiten: bool | None = None,
        window: Mapping[str, float] | None = None,
    ) -> SpecificationTest:
        """Test a simpler model, for all the terms together and for each, or this model itself.

        Args:
            null: "constant" (every α is), "linear" (every β is), "product" (α·β is enough,
                against a free surface), or "zero" (no effect, with a category's levels together).
                "additive" tests the model as a whole against any function of its covariates and
                time, and names the pair that is most to blame.
            terms: test only these, and leave the others free. For "additive", look only at
                functions of their covariates and time.
            statistic: "series" takes time linear in the rows. "kernel" is the paper's.
            draws, seed: for the wild bootstrap.
            whiten: weight the series statistic by the within-subject covariance. Turn this off
                if a covariate depends on earlier responses, as `correlation="independent"` does.
            window: the half-widths of the kernel statistic's weights, keyed like `bandwidth`.
        """
        tester = Tester(self._state, statistic, draws, seed, whiten, window)
        return tester.as_asked(null, terms)

    def verdict(
        self,
        significance: float = 0.05,
        *,
        statistic: Literal["series", "kernel"] = "series",
        draws: int = 999,
        seed: int = 0,
        whiten: bool | None = None,
        window: Mapping[str, float] | None = None,
    ) -> Verdict:
        """Run the tests, as `test` does, and name the simplest model that they allow."""
        state, significance = self._state, _options.probability("significance", significance)
        tester = Tester(state, statistic, _options.draws(draws, significance), seed, whiten, window)
        with state.engine.waiting("Testing"):
            tester.expect_all()
            model = state.design, state.sample.inputs
            return _results.decide(*model, tester, significance, state.estimator.unlevelled_terms)

    def power(
        self,
        subjects: int | Sequence[int],
        null: Null = "zero",
        terms: str | Sequence[str] | None = None,
        replicates: int = 200,
        *,
        significance: float = 0.05,
        whiten: bool | None = None,
        seed: int = 0,
    ) -> pd.DataFrame:
        """The chance that `test` rejects in a new study like this one, if the fit is the truth.

        The columns are `subjects`, `power`, its Monte Carlo `se`, `replicates`, the number of
        those that `failed`, and any `clusters`. `se` leaves out the fit's own error.

        Args:
            subjects: the sizes of study to try, counting all groups.
            null, terms, whiten: as in `test`.
            replicates: the studies to simulate of each size.
            significance: the test's level.
            seed: for those studies.
        """
        options = (null, terms, replicates, significance, whiten, seed)
        return _results.power_table(self._state, subjects, *options)

    def plot(
        self,
        *,
        level: float = 0.95,
        interval: Interval = "jackknife",
        simultaneous: bool = False,
        derivative: int = 0,
        seed: int = 0,
        labels: Mapping[str, str] | None = None,
        terms: str | Sequence[str] | None = None,
    ) -> "Figure":
        """One panel for each curve, with its band and a histogram of the data.

        A term that is too weak to split is shown at a few times. A surface gets a heat map too.
        `labels` replaces names, as in {"time": "Years since infection"}. `terms` picks some of the
        terms or curves, by name. The rest go to `curves`.
        """
        state, label = self._state, _describe.labeller(self._state, labels)
        bands = _options.bands(level, interval, simultaneous, derivative, seed)
        shown, drawn = _describe.picked(state, terms), _describe.drawn(state, bands)
        panels = report.curve_panels(_describe.outline(state), label, drawn, shown)
        return report.plot_curves(panels, report.band_name(drawn))

    def plot_means(
        self,
        by: Columns = None,
        *,
        level: float = 0.95,
        simultaneous: bool = False,
        seed: int = 0,
        labels: Mapping[str, str] | None = None,
        since: Any = None,
        derivative: int = 0,
    ) -> "Figure":
        """`means`, with a line and a band for each group."""
        bands = _options.bands(level, "jackknife", simultaneous, derivative, seed)
        found = _results.means_of(self._state, by, bands, since=since)
        return _describe.means_figure(self._state, found, labels)

    def plot_contrast(
        self,
        a: Mapping[str, Any],
        b: Mapping[str, Any],
        *,
        scale: ContrastScale = "response",
        level: float = 0.95,
        simultaneous: bool = True,
        seed: int = 0,
        labels: Mapping[str, str] | None = None,
        since: Any = None,
        derivative: int = 0,
        versus: Pair | None = None,
    ) -> "Figure":
        """`contrast`, with the times marked at which its band excludes no difference."""
        bands = _options.bands(level, "jackknife", simultaneous, derivative, seed)
        found = _results.contrast_of(self._state, (a, b), versus, scale, bands, since=since)
        return _describe.contrast_figure(self._state, found, labels)

    def plot_bandwidths(self, *, labels: Mapping[str, str] | None = None) -> "Figure":
        """`bandwidths`. If they are adaptive, `plot` and `report` show them too."""
        return _describe.bandwidth_figure(self._state, labels)

    def plot_covariance(self, *, labels: Mapping[str, str] | None = None) -> "Figure":
        """The surface γ(t, t'), and the variance split into γ(t, t) and σ²(t)."""
        time, gamma, noise = map(np.asarray, _results.covariance(self._state))
        scale, response = self._names(labels)
        on_link = self._state.design.wording.level.format(response)
        return report.plot_covariance(time, gamma, noise, scale, on_link)

    def plot_subjects(
        self, subjects: Any = None, *, level: float = 0.95, labels: Mapping[str, str] | None = None
    ) -> "Figure":
        """Observed points against the fitted curves, for the subjects given or for six others."""
        _results.require_own_curves(self._state, "plot_subjects()")
        names = self._names(labels)
        return report.plot_subjects(
            _describe.subject_panels(self._state, subjects, level), *names, level
        )

    def plot_diagnostics(self, *, labels: Mapping[str, str] | None = None) -> "Figure":
        """Residuals against the fit and time, their quantiles, and the influential subjects.

        With a logit or log link, a calibration plot takes the first place.
        """
        label = _describe.labeller(self._state, labels)
        return report.plot_diagnostics(_describe.checks(self._state, label, standardised=True))

    def report(
        self,
        path: str | os.PathLike[str],
        *,
        verdict: Verdict | bool = True,
        level: float = 0.95,
        interval: Interval = "jackknife",
        simultaneous: bool = False,
        seed: int = 0,
        labels: Mapping[str, str] | None = None,
        compare: Columns = None,
        additive: SpecificationTest | bool = False,
    ) -> None:
        """Write one self-contained web page: the groups by visit, curves, verdict and diagnostics.

        `verdict` is a result of `verdict()`, True to run it with this seed, or False to leave the
        tests out. `additive` is the same for `test("additive")`. `compare` is as in `summary`.
        The other options go to `plot`.
        """
        bands = (level, interval, simultaneous, seed)
        write_file(path, page_bytes(self, verdict, labels, *bands, compare, additive))

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the model for `jaxvcam.load`. It holds the fitted rows and subjects' labels."""
        write_file(path, saved_bytes(self))

    def _names(self, labels: Mapping[str, str] | None) -> tuple[Scale, str]:
        """The axis of time, and the label of the response."""
        state, label = self._state, _describe.labeller(self._state, labels)
        scale = report.time_scale(_describe.outline(state), label)
        return scale, label[state.design.formula.response.name]


def saved_bytes(model: Model) -> bytes:
    """What `Model.save` writes."""
    with model._state.engine.waiting("Saving"):
        return as_bytes(model._state)


def page_bytes(
    model: Model,
    verdict: Verdict | bool,
    labels: Mapping[str, str] | None,
    level: Any,
    interval: Any,
    simultaneous: Any,
    seed: Any,
    compare: Columns = None,
    additive: SpecificationTest | bool = False,
) -> bytes:
    """What `Model.report` writes."""
    state, label = model._state, _describe.labeller(model._state, labels)
    bands = _options.bands(level, interval, simultaneous, 0, seed)
    with state.engine.waiting("Drawing the report"):
        overview = _describe.overview(state, bands, compare)
        if not isinstance(verdict, Verdict):
            _options.one_of("verdict", verdict, (True, False))
            verdict = bool(verdict) and model.verdict(seed=seed)
        finding = _results.as_finding(verdict) if isinstance(verdict, Verdict) else None
        if not (isinstance(additive, SpecificationTest) and additive.null == "additive"):
            _options.one_of("additive", getattr(additive, "null", additive), (True, False))
            additive = bool(additive) and model.test("additive", seed=seed)
        whole = vars(additive) if isinstance(additive, SpecificationTest) else None
        drawn, tables = (
            _describe.drawn(state, bands),
            _results.by_visit(state, overview.comparisons, bands),
        )
        checks = _describe.checks(state, label, standardised=False)
        parts = (drawn, finding, checks, tables, bands.seed, whole)
        return report.page(overview, label, *parts).encode()


def table_for(model: Model, data: Any, reading: Reading) -> pd.DataFrame:
    """The table that `Model.predict` would make of `data`."""
    return _results.new_table(model._state, data, reading)
