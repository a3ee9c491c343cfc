"""From a formula and a table to a fitted model."""

from collections.abc import Mapping, Sequence
from datetime import timedelta
from typing import Any, Literal

from .. import core
from .._runtime import one_blas_thread
from ..core._efficient import Correlation
from ..core._shared import Kernel
from ..tables import warn
from . import _options
from ._arguments import Arguments, fitted
from ._checks import doubts, urgent_notes
from ._model import Model


@_options.naming_counterparts
def fit(
    formula: str,
    data: Any,
    *,
    time: str,
    subject: str | Sequence[str],
    family: str | core.Family = "gaussian",
    trials: str | None = None,
    weights: str | None = None,
    cluster: str | None = None,
    period: float | str | timedelta | None = None,
    bandwidth: Literal["cv", "adaptive"] | Mapping[str, float] = "cv",
    knots: Literal["auto", "bic"] | tuple[int, int] | None = "auto",
    pilot_penalty: Literal["auto"] | float = "auto",
    method: Literal["peblle", "efficient"] | None = None,
    correlation: Correlation | None = None,
    grid: int | None = None,
    shared_bandwidth: bool = False,
    missing: Any = (),
    progress: bool | None = None,
    kernel: Literal["epanechnikov", "tricube"] | Kernel = "epanechnikov",
    device: Any = None,
    smooth: bool = True,
    absorb: str | Sequence[str] | None = None,
    event: Any = None,
    quantile: float | None = None,
) -> Model:
    """Fit E[y] = α_0(t) + Σ α_j(t) z_j + Σ α_k(t) β_k(x_k) to repeated measurements.

    Rows with a missing value in a used column are dropped, with a `DataWarning`.

    Args:
        formula: such as "y ~ z + s(x) + const(w)". A plain term is α(t) · z, `s(x)` is
            α(t) · β(x), `surface(x)` is a free f(t, x), and `const(...)` holds an α constant.
            `offset(...)` is added to the link, with no coefficient.
        data: a pandas or polars frame, a dict of columns, or a path for `read_table`.
        time, subject: the columns that say when and on whom each row was measured. Time may
            hold numbers, dates, datetimes or durations. A list of columns may name a subject.
        family: "gaussian", "binomial", "poisson", "negative_binomial", "gamma", "student" or
            "huber". The curves then describe the logit of the population's mean for the second, and
            its log for the next three. Or any `core.Family`, such as `core.Quantile(0.9)`.
        trials: the column that a binomial count is out of.
        weights: the column of each row's sampling weight.
        cluster: a column that subjects are nested in. Cross-validation, intervals and tests then
            leave out whole clusters.
        period: makes time cyclic with this length, in the units of `bandwidth`. For dates and
            durations, it is safest with its unit, as in "24 hours" or "1 year".
        bandwidth: kernel half-widths in the data's units, keyed by the time column and the
            smooth terms' names. Those left out minimise the leave-subject-out CV loss. For dates
            and durations, give a number of days or a timedelta. "adaptive" gives each curve its
            own, which varies along it.
        knots: the pilot's interior knots for (time, covariates), or the rule that picks them.
            "bic" is the paper's, and None means "auto".
        pilot_penalty: the pull of the pilot towards being constant in time. 0 is the paper's.
        method: "peblle" is the paper's kernel estimator. "efficient" fits penalised splines
            under the within-subject covariance, and has no bandwidths, knots or pilot. Left out, it
            is "peblle" unless the family, a surface or `correlation` needs the other.
        correlation: "independent" makes the efficient method weight each row alone, as PEBLLE
            does. Use it when a covariate reacts to earlier responses. Left out, it is "learned",
            unless the response is lagged, `weights` vary within subjects, or a logit or log fit
            finds that biased.
        grid: the number of nodes that time and each smooth covariate are binned on. Left out, it
            is 64, and grows if the data hold finer detail.
        shared_bandwidth: tune one bandwidth for all smooth terms, as the paper does.
        missing: more values that mean missing, as in `read_table`, or a dict of them by column.
        progress: whether a wait of over a second, here or in the model's methods, says what it is
            for. By default it does on a terminal and in a notebook.
        kernel: PEBLLE's, by name or as a function that `core.Settings` takes.
        device: where to compile and run the fit: a JAX platform such as "cuda", one of its devices
            such as "cuda:1", or a `jax.Device`. Left out, it is the way that is expected to be
            quickest, which is NumPy for all but huge tables. "cpu" is the quickest on the CPU.
        smooth: False leaves each α free at each distinct time. The fit is then least squares, or
            with `method="efficient"` an MMRM, whose covariance is unstructured.
        absorb: columns whose levels each get a constant that is not reported: fixed effects.
        event: the label of a binomial response that counts as 1. Left out, it is the one that says
            yes, as "case" does beside "control", or else the second.
        quantile: a level such as 0.9, for the curves to describe that quantile and not the mean.

    Raises:
        DataError: if the table, the formula or an option cannot be used.
    """
    state = fitted(Arguments(**locals()))
    with state.engine.waiting("Checking the fit"), one_blas_thread():
        notes = list(urgent_notes(state))
        notes += [doubt.text for doubt in doubts(state, correlation is not None) if doubt.urgent]
    for note in notes:
        warn(note)
    return Model(state)
