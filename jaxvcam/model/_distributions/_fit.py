"""From a formula and a table to a `Distribution`."""

import inspect
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import pandas as pd

from ..._design import learn_design
from ..._runtime import one_blas_thread, waiting
from ...tables import MISSING, DataError, Reading, as_missing, check_missing, warn
from .. import _options
from .._arguments import Arguments, fitted, specified
from .._checks import doubts, sorted_notes, table_notes, urgent_notes
from .._fit import fit
from .._support import check_nearby, thin_groups
from ._distribution import Distribution
from ._levels import CHART, Centiles, Densities, Levels
from ._visits import check_bins, collapsed, visit_table

_NO_FAMILY = "It fits quantiles, and assumes no family. For a mean, use fit."
_REFUSED = {
    **dict.fromkeys(["family", "trials", "event"], _NO_FAMILY),
    "quantile": "It fits all the levels. Choose among them with p, in the result's methods.",
    "absorb": "A new subject would have no constant. Put a column with few levels in the formula.",
}
_KERNELS = ["method", "bandwidth", "shared_bandwidth", "kernel", "knots", "pilot_penalty"]
_NO_KERNELS = dict.fromkeys(_KERNELS, "Its curves are splines that choose their own smoothness.")
_HARMLESS = {"method": ["efficient"], "knots": ["None"], "bandwidth": ["{}"]}


def fit_centiles(
    formula: str, data: Any, *, time: str, subject: str | Sequence[str], **options: Any
) -> Distribution:
    """Fit the distribution of single measurements, as a growth chart does.

    The centiles 3, 10, 25, 50, 75, 90 and 97 each get the curves of `fit(quantile=)`, as far as
    the rows reach. The shape between and beyond them is learned from all the rows together.

    Args:
        formula, data, time, subject: as in `fit`.
        options: those of `fit` that a quantile takes, but for `absorb`. `correlation` is
            "independent" unless it is given, so that the chart describes those who are seen.
    """
    given = _arguments(fit_centiles, formula, data, time, subject, options)
    given.quantile = 0.5
    given.correlation = "independent" if given.correlation is None else given.correlation
    with waiting("Fitting", bool(given.progress) if given.progress is not None else None):
        return _finished(Centiles(fitted(given, judged=False)), given)


def fit_densities(
    formula: str,
    data: Any,
    *,
    time: str,
    subject: str | Sequence[str],
    counts: str | None = None,
    upper: str | float | None = None,
    **options: Any,
) -> Distribution:
    """Fit the Wasserstein mean of responses that are distributions: the mean of their quantiles.

    The rows of one subject and time are a sample of the response, or with `counts` a histogram.
    Each such visit counts the same, whatever its size.

    Args:
        formula, data, time, subject: as in `fit`. A histogram's response is each bin's lower edge.
        counts: the column of each bin's count or share.
        upper: the column of each bin's upper edge. If all histograms have the same bins, and each
            ends where the next starts, it may be the number at which the last one ends.
        options: those of `fit` for the Gaussian family, but for `absorb` and adaptive bandwidths.
    """
    given = _arguments(fit_densities, formula, data, time, subject, options)
    check_bins(counts, upper)
    if isinstance(given.bandwidth, str) and given.bandwidth == "adaptive":
        raise DataError("All the levels share one bandwidth, so leave out bandwidth='adaptive'.")
    spec, bins = specified(formula, vars(given)), {"counts": counts, "upper": upper}
    with waiting("Fitting", bool(given.progress) if given.progress is not None else None):
        table = visit_table(
            formula, data, Reading(missing=as_missing(given.missing)), vars(given) | bins
        )
        check_missing(table, given.missing)
        given.data, responses, cautions = collapsed(table, spec, counts, upper)
        # A visit's mean may equal a code for missing, so from here the codes are only remembered.
        given.data.attrs[MISSING] = (*table.attrs.get(MISSING, ()), *as_missing(given.missing))
        given.missing = ()
        try:
            base = fitted(given)
        except DataError as error:
            if " in row " in str(error):  # the same fault, with the row of the caller's table
                learn_design(spec, table)
            raise
        responses = responses.only(pd.Index(given.data.index).get_indexer(base.sample.row_names))
        base = replace(base, unresolved=(*cautions, *base.unresolved))
        with one_blas_thread():
            return _finished(Densities(base, responses).shared(), given)


def _arguments(
    function: Callable[..., Any], formula: str, data: Any, time: Any, subject: Any, options: Any
) -> Arguments:
    signature = inspect.signature(fit)
    _options.check_names(function.__name__, options, signature)
    (given := signature.bind(formula, data, time=time, subject=subject, **options)).apply_defaults()
    for name, reason in (_REFUSED | (_NO_KERNELS if function is fit_centiles else {})).items():
        usual = [str(signature.parameters[name].default), *_HARMLESS.get(name, ())]
        if name in options and str(options[name]) not in usual:
            raise DataError(f"{function.__name__} takes no {name}, so leave it out. {reason}")
    return Arguments(**given.arguments)


def _finished(levels: Levels, given: Arguments) -> Distribution:
    base, (ladder, warnings) = levels.base, levels.ladder()
    with base.engine.waiting("Checking the fit"), one_blas_thread():
        urgent = [one.text for one in doubts(base, given.correlation is not None) if one.urgent]
        notes = list(dict.fromkeys([*table_notes(base), *warnings, *sorted_notes(base).doubts]))
        urgent += [*warnings, *urgent_notes(base)]
    if isinstance(levels, Centiles):
        values = ladder.fitted(base.sample.inputs, base.sample.extras.offset)
        for p, own in zip(ladder.levels, values.T, strict=True):
            check_nearby(base, p, own)
        notes += thin_groups(base, CHART[0])
    rows = "visits" if isinstance(levels, Densities) else "rows"
    renamed = {note: note.replace("rows", rows, 1) for note in table_notes(base)}
    for note in notes:
        if note in urgent:
            warn(renamed.get(note, note))
    return Distribution(levels, ladder, [renamed.get(note, note) for note in notes])
