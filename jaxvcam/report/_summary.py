"""The summary and the tests as plain text."""

import textwrap

import numpy as np
import pandas as pd

from ._records import Overview

_WIDTH = 88
_NULLS = {"constant": "every α is constant in time", "linear": "every β is linear"}


class Text(str):
    """A string that a prompt or a notebook shows as it would print."""

    def __repr__(self) -> str:
        return str(self)


def printable(text: str) -> str:
    """Spell out control characters, so that a name cannot steer a terminal."""
    return "".join(c if c.isprintable() else repr(c)[1:-1] for c in text)


def wrap(text: str, first: str = "") -> str:
    indent = " " * len(first)
    return textwrap.fill(printable(text), _WIDTH, initial_indent=first, subsequent_indent=indent)


def summarise(fit: Overview) -> str:
    visits = fit.visits
    each = f"{visits.min():,}" + (f" to {visits.max():,}" if np.ptp(visits) else "")
    facts = {
        "Data": f"{visits.sum():,} rows of {len(visits):,} subjects ({fit.subject}), {each} each",
        "Density": f"{fit.regime}: N̄_H = {fit.harmonic_mean:.1f} rows a subject (harmonic mean), "
        f"{fit.density:.1f} times n^¼",
        "Method": fit.estimator,
        "CV loss": f"{fit.cv_loss:.5g}, leaving out one subject at a time",
    }
    if fit.knots is not None:
        knots = "interior knots: {} in time and {} in each covariate".format(*fit.knots)
        facts["Pilot"] = f"{knots}, penalty {fit.pilot_penalty:g}"
    parts = [
        f"Semi varying-coefficient additive model\n{printable(fit.formula)}",
        "\n".join(wrap(text, f"{name:<9}") for name, text in facts.items()),
    ]
    if fit.axes is not None:
        parts.append("Bandwidths\n" + _table(fit.axes))
    if len(fit.curves):
        extents = _extents(fit.curves)
        parts.append(
            "Curves\n" + _table(extents.merge(fit.freedom) if len(fit.freedom) else extents)
        )
    if len(fit.constants):
        parts.append("Constants, with 95% jackknife intervals\n" + _table(fit.constants))
    if fit.notes:
        parts.append("Notes\n" + "\n".join(wrap(note, "  - ") for note in fit.notes))
    return "\n\n".join(parts)


def describe_test(
    null: str,
    kind: str,
    draws: int,
    seed: int,
    statistic: float,
    p_value: float,
    asymptotic_p_value: float | None,
    table: pd.DataFrame,
) -> str:
    normal = "" if asymptotic_p_value is None else f" (asymptotic {asymptotic_p_value:.3g})"
    return (
        f"Test that {_NULLS[null]}: p = {p_value:.3g}{normal}\n"
        f"  {kind} statistic {statistic:.4g}, {draws:,} bootstrap draws, seed {seed}\n"
        + _table(table)
    )


def _extents(curves: pd.DataFrame) -> pd.DataFrame:
    groups = curves.groupby(["term", "kind"], sort=False)
    columns = {
        "at start": groups["estimate"].first(),
        "at end": groups["estimate"].last(),
        "least": groups["estimate"].min(),
        "greatest": groups["estimate"].max(),
        "median se": groups["se"].median(),
    }
    return pd.DataFrame(columns).reset_index()


def _table(frame: pd.DataFrame) -> str:
    """Indented columns, with text to the left and numbers to the right."""
    columns = []
    for name, values in frame.items():
        numeric = pd.api.types.is_numeric_dtype(values)
        cells = [str(name), *(_number(v) if numeric else printable(v) for v in values)]
        width = max(map(len, cells))
        columns.append([cell.rjust(width) if numeric else cell.ljust(width) for cell in cells])
    return "\n".join(("  " + "  ".join(row)).rstrip() for row in zip(*columns, strict=True))


def _number(value: float) -> str:
    return f"{value:.0f}" if 1e4 <= abs(value) < 1e12 else f"{value:.4g}"
