"""A study's results by scenario, with their Monte Carlo errors."""

from collections.abc import Mapping, Sequence
from typing import Any, Literal

import numpy as np
import pandas as pd

from ..tables import suggestion, warn
from ._comparing import covered, differences, errors
from ._frames import DECLARED, scenario_columns

Names = str | Sequence[str]


def summary(
    results: pd.DataFrame,
    by: Names | None = None,
    against: str | Mapping[str, Any] | None = None,
    *,
    truth: Any = None,
    limits: Mapping[str, tuple[str, str]] | None = None,
    drop: Literal["replicate", "result"] = "replicate",
) -> pd.DataFrame:
    """A row for each scenario and result of a study, over the replicates that did not fail.

    Args:
        results: from `run` or `load`.
        by: the columns that tell scenarios apart, by default all that `run` added. With fewer, the
            rest are pooled, and the errors allow for their shared keys.
        against: the result to take paired differences from. A part of the results' names, such as
            "b" for `b.error`, pairs each with its counterpart. A dict, such as {"method": "b"},
            takes each result's difference from itself in that scenario.
        truth: a number, an array or a column's name, or a dict of those by result. Without a dict,
            it is that of the results named `estimate`, or of all if there are none.
        limits: the names of the (lower, upper) limits of each result's interval. Those of a result
            named `estimate` are by default the `lower` and `upper` beside it.
        drop: what a failure removes. With "result", a value that is not finite is left out of its
            own column only, and a true `a.failed` leaves out the results in `a`.

    Returns:
        The `mean`, its Monte Carlo standard `error`, the replicates' `sd`, the number `used`, and
        the number that `failed`. `truth` adds `bias` and `rmse`, limits add `coverage`, and
        `against` adds `difference`. Each has its error beside it, as in `bias_error`, and is NaN
        for a result that it does not apply to. `intervals` and `pairs` count the replicates
        behind the last two. The index has the columns of `by`, then `result`.
    """
    if not {"replicate", "failed"} <= set(results):
        raise ValueError("results needs the columns 'replicate' and 'failed', as run returns them")
    results, scenarios = results.reset_index(drop=True), scenario_columns(results)
    intact = scenarios and len(scenarios) == len(results.attrs["scenarios"])
    if by is None and not intact and (unnamed := _like_scenarios(results)) not in ([], scenarios):
        warn(f"These rows seem to be of several scenarios, and were pooled. Pass by={unnamed}.")
    # Frames that were joined by hand may repeat an index under another seed.
    shared = results["replicate"] if scenarios or by is not None else np.arange(len(results))
    by = scenarios if by is None else named_columns(results, by, "by")
    scenarios = list(dict.fromkeys([*scenarios, *by]))
    values = usable_results(results, scenarios, drop)
    groups = _Groups(results[by], np.asarray(shared), values.columns)

    mean, error, used, sd = groups.averages(values)
    table = {"mean": mean, "error": error, "sd": sd, "used": used, "failed": groups.sizes - used}
    if truth is not None:
        known = values.join(results[scenarios])
        missed = errors(values, known, truth)
        table["bias"], table["bias_error"], *_ = groups.averages(missed)
        square, error, *_ = groups.averages(missed**2)
        table["rmse"] = root = np.sqrt(square)
        table["rmse_error"] = error / np.where(root > 0, 2 * root, 1)
        if len((held := covered(values, known, truth, limits)).columns):
            names = "coverage", "coverage_error", "intervals"
            table |= dict(zip(names, groups.averages(held), strict=False))
    elif limits is not None:
        raise ValueError("limits are for the coverage, which needs truth too")
    if against is not None:
        paired = differences(values, results[["replicate", *scenarios]], against)
        names = "difference", "difference_error", "pairs"
        table |= dict(zip(names, groups.averages(paired), strict=False))
    return pd.DataFrame(table, index=groups.index)


def _like_scenarios(results: pd.DataFrame) -> list[str]:
    """The last columns, if they change only where the replicates start again, as in a CSV file."""
    runs = results.groupby((results["replicate"].diff() <= 0).cumsum())
    found: list[str] = []
    for name in results.columns[:1:-1] if 1 < runs.ngroups <= len(results) / 2 else ():
        if runs[name].nunique().max() > 1:
            break
        found += [name] * (results[name].nunique() > 1 and name != DECLARED)
    return found[::-1]


def named_columns(frame: pd.DataFrame, names: Names, option: str) -> list[str]:
    found = [names] if isinstance(names, str) else list(dict.fromkeys(names))
    for name in found:
        if name not in frame:
            hint = suggestion(name, scenario_columns(frame) or frame)
            raise ValueError(f"{option} names no column {name!r}. {hint}")
    return found


def usable_results(results: pd.DataFrame, scenarios: list[str], drop: str) -> pd.DataFrame:
    """The results as floats, with NaN for those that are left out."""
    if drop not in ("replicate", "result"):
        raise ValueError(f"drop must be 'replicate' or 'result', not {drop!r}")
    values = results.drop(columns=["replicate", "failed", DECLARED, *scenarios], errors="ignore")
    try:
        numbers = values.to_numpy(float, copy=True, na_value=np.nan)
    except (TypeError, ValueError):
        name = values.select_dtypes(exclude=["number", "bool"]).columns[0]
        raise ValueError(f"the column {name!r} does not hold numbers: list it in by") from None
    bad, failed = ~np.isfinite(numbers), results["failed"].to_numpy(bool)
    if drop == "result":
        declared = results[DECLARED].eq(True).to_numpy() if DECLARED in results else False
        failed = failed & (declared | ~bad.any(1))
        labels = values.columns.astype(str)
        for flag in np.flatnonzero(labels.str.endswith(".failed")).tolist():
            own = labels.str.startswith(labels[flag].removesuffix("failed"))
            bad |= np.outer(numbers[:, flag] != 0, own & (labels != labels[flag]))
    return pd.DataFrame(np.where(bad | failed[:, None], np.nan, numbers), columns=values.columns)


class _Groups:
    """The rows of each scenario. What it gives has an entry for each scenario and result."""

    def __init__(self, by: pd.DataFrame, replicate: np.ndarray, names: pd.Index) -> None:
        # Levels keep the study's own order, since not all values can be sorted.
        coded = [pd.factorize(values, use_na_sentinel=False) for _, values in by.items()]
        codes = np.column_stack([np.zeros(len(by), int), *(own for own, _ in coded)])
        distinct, self._group = np.unique(codes, axis=0, return_inverse=True)
        self._group, self._replicate, self._names = self._group.ravel(), replicate, names
        self._count = len(distinct) if coded else 1
        self.sizes = np.repeat(np.bincount(self._group, minlength=self._count), len(names))
        self.index = names.rename("result")
        if coded:
            places = np.repeat(distinct[:, 1:], len(names), axis=0).T
            levels: list[Any] = [*(own for _, own in coded), names]
            entries: list[Any] = [*places, np.tile(np.arange(len(names)), len(distinct))]
            self.index = pd.MultiIndex(levels, entries, names=[*by, "result"])

    def averages(self, values: pd.DataFrame) -> list[np.ndarray]:
        """The mean, its error, the count and the sd. Rows with one index make one observation."""
        values = values.reindex(columns=self._names)
        grouped, keys = values.groupby(self._group), [self._group, self._replicate]
        totals = (values - grouped.transform("mean")).groupby(keys).sum(min_count=1)
        squares, count = (totals**2).groupby(level=0), grouped.count()
        draws = squares.count().where(squares.count() > 1)
        error = (squares.sum() * draws / (draws - 1)) ** 0.5 / count
        parts = (grouped.mean(), np.nan), (error, np.nan), (count, 0), (grouped.std(), np.nan)
        every = range(self._count)
        return [part.reindex(every, fill_value=none).to_numpy().ravel() for part, none in parts]
