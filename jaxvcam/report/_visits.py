"""The table by visit, as a paper would print it."""

import math

import numpy as np
import pandas as pd

from .._design import DesignInfo
from ._groups import pair_name, value_names
from ._records import ByVisit

_NONE = "–"


def visit_table(
    design: DesignInfo, label: dict[str, str], visits: ByVisit
) -> tuple[str, pd.DataFrame]:
    """Its title, and its cells as text."""
    groups, means = zip(*visits.lines, strict=True)
    main = means[0] if visits.difference is None else visits.difference
    digits = _decimals(main["se"].to_numpy())

    def cells(table: pd.DataFrame, form: str, *names: str) -> list[str]:
        rows = zip(table[list(names)].to_numpy(), np.isfinite(table["se"]), strict=True)
        return [
            form.format(*(f"{round(v, digits) + 0:.{digits}f}" for v in row)) if bounded else _NONE
            for row, bounded in rows
        ]

    times = [design.clock.text(time) for time in visits.times]
    columns = [(label[design.time], [*times, "average"])]
    if any(seen is None for seen in visits.seen):
        columns.append(("seen", [f"{count:,}" for count in visits.everyone]))
    for name, table, seen in zip(value_names(groups), means, visits.seen, strict=True):
        name = f"{name}: " * bool(name)
        if seen is not None:
            columns.append((f"{name}seen", [f"{count:,}" for count in seen]))
        columns.append(
            (
                f"{name}{'quantile' if design.quantile else 'mean'} (se)",
                cells(table, "{} ({})", "estimate", "se"),
            )
        )
    estimate, corrected = (cells(main, "{}", name) for name in ("estimate", "corrected"))
    if visits.difference is not None:
        columns.append(("difference", estimate))
    if corrected != estimate:
        columns.append(("corrected", corrected))
    limits = cells(main, "{} to {}", "lower", "upper")
    columns.append((f"{100 * visits.level:g}% interval", limits))
    mean = design.wording.average.format(label[design.formula.response.name])
    title = f"The {mean}"
    if visits.difference is not None:
        rows = zip(main["p_value"], limits, strict=True)
        columns.append(("p-value", [_NONE if text == _NONE else _p_value(p) for p, text in rows]))
        title += f", by {pair_name(groups, label)}"
    return title, pd.concat([pd.Series(values, name=name) for name, values in columns], axis=1)


def visit_legend(design: DesignInfo, visits: list[ByVisit]) -> str:
    if not visits:
        return ""
    near = "" if visits[0].exact else ", or about then"
    what = "quantiles" if design.quantile else "means"
    first, last = map(design.clock.text, visits[0].times[[0, -1]])
    tables = [table for one in visits for _, table in one.lines]
    return (
        f"“Seen” counts the subjects with a fitted row at that time{near}. The {what} are the "
        f"model's, and the last row is their average over {design.time} from {first} to {last}. "
        "Each interval and p-value is for its own row, with no allowance for the others. Where "
        "there is a column “corrected”, they rest on that: the estimate less its smoothing bias."
    ) + f" A {_NONE} marks too few data." * any(np.isinf(t["se"]).any() for t in tables)


def _decimals(se: np.ndarray) -> int:
    """Enough for two or three digits of the usual standard error."""
    usual = se[np.isfinite(se) & (se > 0)]
    return max(1 - math.floor(math.log10(np.median(usual) / 5)), 0) if len(usual) else 3


def _p_value(p: float) -> str:
    return "<0.001" if p < 0.001 else f"{p:.3f}"
