"""From a table of samples or histograms to one with a row for each visit."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..._audit import fit_table
from ..._design import Columns, ModelSpec, Tally, grouped
from ...tables import LINES, DataError, Reading, find
from .._arguments import specified
from ._doubts import bin_doubts, sample_doubts
from ._responses import Responses


class Visits(NamedTuple):
    table: pd.DataFrame  # its response is each visit's mean, and its index the visit's first row
    responses: Responses
    cautions: list[str]


@dataclass(frozen=True)
class _Spec(ModelSpec):
    bins: tuple[str, ...] = ()

    @property
    def needed_columns(self) -> tuple[str, ...]:
        return (*super().needed_columns, *self.bins)


def visit_table(formula: str, data: Any, reading: Reading, options: Mapping[str, Any]) -> Any:
    """The table that a distribution would be fitted to, given these options."""
    bins = tuple(name for key in ("counts", "upper") if isinstance(name := options.get(key), str))
    return fit_table(data, reading, _Spec(**vars(specified(formula, options)), bins=bins))


def check_bins(counts: Any, upper: Any) -> None:
    if not isinstance(counts, str | None):
        raise DataError("counts must name a column. Add its values to the table as one.")
    if not isinstance(upper, str | Real | None) or isinstance(upper, bool):
        raise DataError("upper must name a column, or be the number at which the last bin ends.")
    if counts is None and upper is not None:
        raise DataError("upper is for histograms, so name the column of their counts too.")
    if counts is not None and upper is None:
        raise DataError(
            "A histogram's last bin is open until it has an end. Pass upper: the column of the "
            "bins' upper edges, or if each bin ends where the next starts, the end of the last."
        )


def collapsed(table: pd.DataFrame, spec: ModelSpec, counts: Any, upper: Any) -> Visits:
    name, keys = _response_column(spec), [spec.time, *spec.units.subject]
    rows = Columns(table, [*keys, name, *filter(None, [counts])], spec.time)
    if not len(table):
        raise DataError("The table has no rows.")
    cautions = list(_dropped(table, spec, rows, counts is not None))
    visit, raw = _numbered(rows, spec), rows.numbers(name)
    places = np.flatnonzero(rows.complete)
    first = places[np.unique(visit, return_index=True)[1]]
    covariates, kept = list(_covariates(table, spec, rows, visit)), np.arange(len(first))
    y = rows.evaluate(spec.formula.response)
    order, sizes = np.lexsort((y, visit)), np.bincount(visit)
    if counts is None:
        _check_samples(rows, sizes[visit] == 1, spec)
        plain, responses = Responses(sizes, raw[order]), Responses(sizes, y[order])
        cautions += sample_doubts(table, spec.formula.response, Tally.of(raw, visit), responses)
    else:
        weights = rows.numbers(counts)
        _refuse(rows, counts, weights, weights < 0, "A count cannot be negative.")
        ends = _ends(table, rows, name, visit, upper)
        cautions += [*_gaps(rows, name, visit, ends), *bin_doubts(raw, ends, weights)]
        edges = spec.formula.response.evaluate(lambda _: ends)
        _refuse(rows, name, raw, ~(edges > y), "A histogram's response must rise with its edges.")
        plain = Responses(sizes, raw[order], ends[order], weights[order])
        responses = replace(plain, lower=y[order], upper=edges[order])
        if not len(kept := np.flatnonzero(np.bincount(visit, weights) > 0)):
            raise DataError(f"Every row has 0 in {counts!r}.")
        empty = len(first) - len(kept)
        cautions += [f"Left out {empty:,} histograms whose counts are all 0."] * bool(empty)
        plain, responses, first = plain.only(kept), responses.only(kept), first[kept]
    visits = table.iloc[first].copy()
    means, high = plain.means(), plain.quantiles(0.9)
    # Samples that were centred differ only in their shapes, so a tail must stand for them.
    visits[find(table, name).name] = means if np.ptp(means) > 1e-9 * np.ptp(high) else high
    for column in covariates:
        visits[column.name] = column.array[kept]
    visits.attrs = {key: value for key, value in table.attrs.items() if key != LINES}
    if {*visits.index.names} - {None} - {*visits.columns}:
        visits = visits.reset_index()
    return Visits(visits.set_axis(first + 1), responses, cautions)


def _response_column(spec: ModelSpec) -> str:
    response, others = spec.formula.response, (*spec.input_columns, *spec.outcome.columns)
    if len(response.columns) != 1 or response.by_subject:
        raise DataError(f"The response must be made from one column. Add {response.name} as one.")
    if response.columns[0] in others:
        raise DataError(
            f"{response.columns[0]!r} has many values at each visit, so it cannot be a covariate "
            "too. Add a column with one number for each visit, such as its mean."
        )
    return response.columns[0]


def _numbered(rows: Columns, spec: ModelSpec) -> np.ndarray:
    return grouped([*(rows[name] for name in spec.units.subject), rows.numbers(spec.time)])


def _covariates(
    table: pd.DataFrame, spec: ModelSpec, rows: Columns, visit: np.ndarray
) -> Iterator[pd.Series]:
    """Each one's value at each visit. It may be given in only some of the visit's rows."""
    for name in dict.fromkeys([*spec.input_columns, *spec.units.columns, *spec.outcome.columns]):
        if name in (spec.time, *spec.units.subject):
            continue
        codes = pd.factorize(column := find(table, name)[rows.complete])[0]
        order = np.argsort(codes < 0, kind="stable")
        first = order[np.unique(visit[order], return_index=True)[1]]
        remedy = f"If they are separate responses, pass subject={[*spec.units.subject, name]}."
        if name in spec.outcome.columns:
            remedy = "If it says how often each value occurs, pass it as counts, with upper."
        rule = (
            f"That differs from an earlier row of the same {spec.units.name} and {spec.time}, "
            f"and those rows are one response. Give them one value, such as their mean. {remedy}"
        )
        _refuse(rows, name, column, (codes >= 0) & (codes != codes[first][visit]), rule)
        yield column.iloc[first]


def _dropped(table: pd.DataFrame, spec: ModelSpec, rows: Columns, binned: bool) -> Iterator[str]:
    """Drop what missing values leave of a histogram, or of a sample if that is one value."""
    if not rows.missing:
        return
    known = Columns(table, [spec.time, *spec.units.subject], spec.time)
    visit, whole = _numbered(known, spec), rows.complete[known.complete]
    broken = np.isin(visit, visit[~whole])
    broken &= binned | (np.bincount(visit, whole)[visit] == 1)
    rows.drop(broken[whole])
    missing = ", ".join(f"{count:,} in {column!r}" for column, count in rows.missing.items())
    if not rows.complete.any():
        raise DataError(f"The table has no complete rows ({missing}).")
    rest = "the rest of their histograms" if binned else "the samples that were left with one value"
    yield (
        f"Dropped {(~rows.complete).sum():,} of {len(table):,} rows for missing values ({missing})."
        + f" That includes {rest}." * bool(broken[whole].any())
        + f" A histogram whose bin has no {spec.time} or {spec.units.name} is fitted without it."
        * (binned and not known.complete.all())
    )


def _check_samples(rows: Columns, alone: np.ndarray, spec: ModelSpec) -> None:
    keys = [*spec.units.subject, spec.time]
    if alone.mean() > 0.5:
        raise DataError(
            f"{alone.mean():.0%} of the rows are alone at their {' and '.join(keys)}, and a sample "
            "of one value has no spread. For single measurements, use fit_centiles."
        )
    rule = (
        f"It is alone at its {spec.time}, and a sample of one value has no spread. Remove such "
        f"rows, in pandas with data = data[data.duplicated({keys}, keep=False)]"
    )
    _refuse(rows, keys[0], rows[keys[0]], alone, rule)


def _ends(table: Any, rows: Columns, name: str, visit: np.ndarray, upper: Any) -> np.ndarray:
    """Each bin's upper edge."""
    lower = rows.numbers(name)
    if isinstance(upper, str):
        given = find(table, upper)[rows.complete]
        ends = pd.to_numeric(given, errors="coerce").to_numpy(float, na_value=np.nan)
        rule = "An open bin needs an end. Give it the greatest value that is plausible."
        _refuse(rows, upper, given, ~np.isfinite(ends), rule)
        _refuse(rows, upper, ends, ends <= lower, f"A bin must end above its start in {name!r}.")
        return ends
    edges, place = np.unique(lower, return_inverse=True)
    if not edges[-1] < upper < np.inf:
        raise DataError(
            f"upper is {upper:g}, and the open last bin needs a finite end above {edges[-1]:g}."
        )
    if (np.bincount(visit) < len(edges)).any():
        raise DataError(
            f"The histograms do not all have the same values of {name!r}, so a bin need not end "
            "where the next starts. Add a column of upper edges, and name it with upper."
        )
    return np.append(edges[1:], upper)[place]


def _gaps(rows: Columns, name: str, visit: np.ndarray, ends: np.ndarray) -> Iterator[str]:
    """Refuse bins that overlap, and warn if none of them touch."""
    lower = rows.numbers(name)
    order, gap = np.lexsort((lower, visit)), np.full(len(lower), np.nan)
    follows = np.diff(visit[order]) == 0
    before, after = order[:-1][follows], order[1:][follows]
    gap[after] = (lower[after] - ends[before]) / (ends - lower)[before]
    rule = (
        "That bin overlaps another of the same subject and time. Correct its edges, or add up the "
        "counts of a bin that is repeated."
    )
    _refuse(rows, name, lower, gap < -1e-6, rule)
    if not len(after):
        raise DataError("Each histogram has one bin. Check that time and subject name a visit.")
    if np.mean(gap[after] > 1e-6) > 0.9:
        yield (
            "The bins do not touch, so no values are taken to lie between them. If an edge is "
            "inclusive, as in 0 to 4 and 5 to 9, give each bin the next one's start as its end."
        )


def _refuse(rows: Columns, name: str, values: Any, bad: np.ndarray, rule: str) -> None:
    if bad.any():
        raise DataError(f"Column {name!r} has {rows.first(bad, values)}. {rule}")
