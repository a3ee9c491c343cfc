"""A result across scenarios, gathered for `report` to draw."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, Literal, get_args

import pandas as pd

from .. import report
from ..tables import listing, suggestion
from ._frames import cells, scenario_columns
from ._summary import Names, named_columns, summary

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Statistic = Literal["mean", "bias", "rmse", "coverage", "difference"]
_MOST_PANELS = 24


def plot(
    results: pd.DataFrame,
    result: Names,
    x: str | None = None,
    *,
    statistic: Statistic = "mean",
    labels: Mapping[str, str] | None = None,
    **options: Any,
) -> "Figure":
    """Results across scenarios, with bars of 1.96 Monte Carlo errors.

    One result has a line for each value of the other scenario columns. Several have a line each,
    and a panel for each such value.

    Args:
        results: from `run` or `load`.
        result: a result's name, or a list of them.
        x: the scenarios' column along the horizontal axis, by default that with the most values.
        statistic: the column of `summary` to show.
        labels: replaces the names of columns and results.
        options: for `summary`, such as the `truth` that a bias needs.
    """
    if statistic not in get_args(Statistic):
        raise ValueError(f"statistic must be one of {get_args(Statistic)}, not {statistic!r}")
    by = options.pop("by", None)
    by = scenario_columns(results) if by is None else named_columns(results, by, "by")
    if x is None and not by:
        raise ValueError("the results have no scenarios: name their columns with x and by")
    x = max(by, key=lambda name: results[name].nunique()) if x is None else x
    others = [name for name in by if name != named_columns(results, x, "x")[0]]
    table = summary(results, [*others, x], **options)
    known = table.index.unique("result")
    names = [
        cell
        for name in ([result] if isinstance(result, str) else result)
        for cell in cells(known, name)
    ]
    table = table[table.index.get_level_values("result").isin(names)]
    if statistic not in table or table[statistic].isna().all():
        raise ValueError(
            f"there is no {statistic} of {listing(names)}. A bias, an rmse and a coverage need "
            "truth, the last needs limits too, and a difference needs against"
        )
    label = {name: name for name in [*others, x, *known]}
    for name in labels or {}:
        if name not in label:
            raise ValueError(f"labels has the unknown key {name!r}. {suggestion(name, label)}")
    label |= labels or {}

    panels: dict[str, dict[str, list[tuple[Any, float, float]]]] = {}
    error = "error" if statistic == "mean" else f"{statistic}_error"
    for (*rest, at, name), *point in zip(table.index, table[statistic], table[error], strict=True):
        where = ", ".join(f"{label[k]} = {_shown(v)}" for k, v in zip(others, rest, strict=True))
        panel, line = (where, label[name]) if len(names) > 1 else (label[name], where)
        panels.setdefault(panel, {}).setdefault(line, []).append((at, point[0], point[1]))
    if len(panels) > _MOST_PANELS:
        raise ValueError(f"that makes {len(panels)} panels: pass fewer scenarios, or one result")
    return report.plot_study(panels, label[x], statistic)


def _shown(value: Any) -> str:
    return f"{value:.10g}" if isinstance(value, float) else getattr(value, "__name__", str(value))
