"""From the arguments of `fit` to a fitted `State`."""

from collections.abc import Mapping
from dataclasses import replace
from types import SimpleNamespace
from typing import Any, get_args

from .. import core
from .._audit import check_sample, examine, feedback
from .._design import DesignInfo, ModelSpec, Outcome, Units, clock_changes, with_period
from .._runtime import Engine, device_name, direct, one_blas_thread, waiting
from ..core._efficient import Correlation
from ..formula import parse
from ..tables import DataError
from . import _options
from ._checks import best_weighted
from ._fitting import (
    METHODS,
    Bandwidths,
    Estimator,
    Problem,
    Regression,
    Request,
    State,
    check_times,
    kernel_options,
    learns_covariance,
)
from ._support import check_reach, check_tail, tail_notes

_Plan = tuple[type[Estimator], Problem, list[str]]  # with its warnings
_AT_ODDS = ("peblle", "learned")


class Arguments(SimpleNamespace):
    """Those of `fit`, by name, as the caller gave them."""


def specified(formula: str, options: Mapping[str, Any]) -> ModelSpec:
    """The formula, and the columns that these options of `fit` name."""
    time, smooth = options["time"], options.get("smooth", True)
    _options.one_of("smooth", smooth, [True, False])
    parsed = parse(formula, time)
    units = Units.of(time, *map(options.get, ("subject", "cluster", "absorb")))
    if not (smooth or parsed.terms[0].constant):  # the intercept has a constant for each time
        units = units._replace(time_absorbed=False)
    outcome = Outcome.of(_family(options), *map(options.get, ("trials", "weights", "event")))
    return ModelSpec(parsed, time, units, outcome, free_times=not smooth)


def _family(options: Mapping[str, Any]) -> Any:
    family, p = options.get("family"), options.get("quantile")
    if p is None:
        return family
    p = _options.probability("quantile", p)
    if isinstance(family, core.Quantile):
        raise DataError("quantile and family both give the level. Leave out family.")
    if (kind := Outcome.of(family).family) not in (core.Gaussian, core.Quantile):
        raise DataError(
            f"family={kind.name!r} fits a {'centre' if kind.additive else 'mean'}, and has no "
            "quantiles. Leave out quantile, or else family: a quantile assumes none."
            + " For effects that are ratios, write log(y) as the response."
            * (kind.link_name == "log")
        )
    return direct(core.Quantile, p)


def fitted(given: Arguments, judged: bool = True) -> State:
    """Unless `judged`, a quantile gets no notes on its tail and its ties."""
    _options.one_of("method", given.method, [None, *METHODS])
    _options.one_of("correlation", given.correlation, [None, *get_args(Correlation)])
    _options.one_of("shared_bandwidth", given.shared_bandwidth, [False, True])
    _options.one_of("progress", given.progress, [None, False, True])
    progress, period = None if given.progress is None else bool(given.progress), given.period
    device = device_name(given.device)
    spec = specified(given.formula, vars(given))
    with waiting("Fitting", progress), one_blas_thread():
        with waiting("Reading the table"):
            design, sample, cautions = examine(given.data, spec, given.missing, period is not None)
            cautions += feedback(design) if given.correlation == "learned" else ()
            if period is not None:
                cautions += clock_changes(design, sample)
                length, doubts = _options.cycle(period, design, sample)
                design, sample = with_period(design, sample, length)
                cautions += doubts
            check_sample(design, sample)
            check_tail(design, sample)
        settings, bandwidths = _settings(given, design), _bandwidths(given, design)
        cautions += _options.unit_doubts(given.bandwidth, design, sample)
        engine = Engine(len(sample.y), progress, device)
        problem = Problem(design, sample, settings, engine, given.correlation or "learned")
        plan = _regression if design.free_times or design.units.absorbs else _smoothing
        kind, problem, doubts = plan(given, problem, bandwidths)
        cautions += doubts
        request = Request(kind, problem, bandwidths, fixed_grid=given.grid is not None)
        settled = given.correlation or kind is Regression
        state = (Request.refined if settled else best_weighted)(request, tuple(cautions))
        check_reach(state)
        unresolved = (*state.unresolved, *(tail_notes(state) if judged else ()))
    return replace(
        state, unresolved=unresolved, cautions=tuple(cautions), place=state.engine.place()
    )


def _smoothing(given: Arguments, problem: Problem, bandwidths: Bandwidths) -> _Plan:
    """The method that the model and the other options call for."""
    for_peblle = kernel_options(problem.settings, bandwidths)
    asked = given.correlation == "independent" or (given.correlation and not for_peblle)
    method = given.method or ("efficient" if problem.design.beyond_paper or asked else "peblle")
    ignored = (
        "correlation='learned' has no effect on PEBLLE, which weights each row alone. To "
        "use it, pass method='efficient', and none of PEBLLE's options."
    )
    return METHODS[method], problem, [ignored] * ((method, given.correlation) == _AT_ODDS)


def _regression(given: Arguments, problem: Problem, bandwidths: Bandwidths) -> _Plan:
    """Rows are weighted alone, unless an MMRM is asked for and would be unbiased."""
    design, sample, settings, doubts = problem.design, problem.sample, problem.settings, []
    if (given.method, given.correlation) == _AT_ODDS:
        raise DataError("method='peblle' weights each row alone. Leave out correlation.")
    if design.free_times:
        nodes = check_times(design, sample) + (design.cycle is not None)
        if (given.grid or nodes) < nodes:
            raise DataError(f"smooth=False needs a grid of {nodes} nodes here. Leave out grid.")
        settings = replace(settings, grid=max(settings.grid, nodes))
    if given.method == "peblle" and (design.smooth or (design.varies and not design.free_times)):
        doubts.append(
            "PEBLLE's kernels take neither smooth=False nor absorb, so the smooth curves are "
            "penalised splines. Each row is weighted alone all the same."
        )
    insisted = given.correlation == "learned"
    biased = sample.uneven_weights or design.formula.lags_response
    wanted = insisted or (given.method == "efficient" and not (given.correlation or biased))
    learned = wanted and learns_covariance(design, sample, insisted)
    problem = replace(problem, settings=settings)
    return Regression, replace(problem, correlation="learned" if learned else "independent"), doubts


def _settings(given: Arguments, design: DesignInfo) -> core.Settings:
    grid = given.grid
    return core.Settings(
        grid=core.Settings.grid if grid is None else _options.whole("grid", grid, 16, 1024),
        knots=_options.knots(given.knots),
        pilot_penalty=_options.pilot_penalty(given.pilot_penalty),
        period=design.cycle.period if design.cycle else None,
        kernel=_options.kernel(given.kernel),
        partial=design.formula.by_level,
    )


def _bandwidths(given: Arguments, design: DesignInfo) -> Bandwidths:
    rule = given.bandwidth if isinstance(given.bandwidth, str) else None
    if rule not in (None, "cv", "adaptive"):
        raise DataError(
            f"bandwidth must be 'cv', 'adaptive' or a dict of half-widths, not {rule!r}."
        )
    if rule == "adaptive" and given.shared_bandwidth:
        raise DataError(
            "bandwidth='adaptive' gives each curve its own. Leave out shared_bandwidth."
        )
    fixed = _options.widths("bandwidth", {} if rule else given.bandwidth, design)
    return Bandwidths(fixed, bool(given.shared_bandwidth), rule == "adaptive")
