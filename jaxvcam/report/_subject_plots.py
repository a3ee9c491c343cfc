"""Figures of individual subjects, and of the residuals."""

from collections.abc import Callable
from functools import partial
from statistics import NormalDist
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ._records import Checks, Scale, SubjectPanel
from ._style import BLUE, GREY, ORANGE, PLAIN, caption, label, mark_dates, panel_grid
from ._summary import printable

_MOST_POINTS = 5000
_MOST_INFLUENTIAL = 10
_DOTS: dict[str, Any] = {"marker": ".", "ls": "", "color": BLUE, "ms": 3, "rasterized": True}


def plot_subjects(panels: list[SubjectPanel], time: Scale, response: str, level: float) -> Figure:
    figure, grid = panel_grid(*len(panels) * [1])
    for axes, panel in zip(grid, panels, strict=True):
        if axes is not grid[0]:
            axes.sharex(grid[0])
            axes.sharey(grid[0])
        (estimate, _, lower, upper), at = panel.own, time.place(panel.time)
        axes.fill_between(at, lower, upper, color=BLUE, alpha=0.18, lw=0)
        axes.plot(at, estimate, color=BLUE, lw=1.8)
        axes.plot(at, panel.population, color=GREY, lw=1.2, linestyle="--")
        axes.plot(
            time.place(panel.observed[0]), panel.observed[1], "o", color=ORANGE, markersize=3.5
        )
        label(axes, panel.title, time.label, response)
        mark_dates(axes.xaxis, time)
    caption(
        figure,
        f"Points: observed. Solid: the subject's mean, with a {100 * level:g}% band. "
        "Dashed: the population's at the same covariates, which are interpolated between visits.",
    )
    return figure


def plot_diagnostics(checks: Checks) -> Figure:
    figure, grid = plt.subplots(2, 2, figsize=(8, 6), layout="constrained")
    for axes, (title, draw) in zip(grid.flat, diagnostics(checks).items(), strict=True):
        draw(axes, checks)
        axes.set_title(title, loc="left", size=10)
    caption(figure, legend(checks))
    return figure


def _against_fit(axes: Axes, checks: Checks) -> None:
    _scatter(axes, checks.fitted, checks)
    label(axes, "", f"fitted {checks.response}", checks.unit)


def _calibration(axes: Axes, checks: Checks, groups: pd.DataFrame) -> None:
    look: dict[str, Any] = {"fmt": "o", "color": BLUE, "markersize": 3.5, "elinewidth": 1}
    axes.errorbar(groups["fitted"], groups["observed"], 2 * groups["se"], **look)
    ends = groups["fitted"].iloc[[0, -1]]
    axes.plot(ends, ends, color=GREY, lw=0.7, linestyle=":")
    if ends.iloc[1] > 100 * ends.iloc[0] and (groups["observed"] > 0).all():
        axes.set(xscale="log", yscale="log")
        for axis in (axes.xaxis, axes.yaxis):
            axis.set_major_formatter("{x:g}")
    label(axes, "", f"fitted {checks.response}", f"observed {checks.response}")


def _against_time(axes: Axes, checks: Checks) -> None:
    _scatter(axes, checks.scale.place(checks.time), checks)
    label(axes, "", checks.scale.label, checks.unit)
    mark_dates(axes.xaxis, checks.scale)


def _quantiles(axes: Axes, checks: Checks) -> None:
    errors, ranks = checks.errors, _thinned(len(checks.errors))
    expected = [NormalDist().inv_cdf((rank + 0.5) / len(errors)) for rank in ranks]
    axes.plot(expected, np.sort(errors)[ranks], **_DOTS)
    centre = 0 if checks.quantile is None else errors.mean()
    axes.axline((0, centre), slope=errors.std(), color=GREY, lw=0.7, linestyle=":")
    label(axes, "", "expected", checks.unit)


def _influential(axes: Axes, checks: Checks) -> None:
    top = checks.influence.head(_MOST_INFLUENTIAL)[::-1]
    axes.barh(range(len(top)), top["influence"], color=BLUE)
    names = [printable(str(subject)) for subject in top["label"]]
    axes.set_yticks(
        range(len(top)), [n if len(n) < 20 else f"{n[:9]}…{n[-9:]}" for n in names], **PLAIN
    )
    axes.axvline(1, color=GREY, lw=0.7, linestyle=":")
    label(axes, "", "influence (the mean is 1)", "")


def diagnostics(checks: Checks) -> dict[str, Callable[..., None]]:
    """What draws each panel, by its title."""
    first: dict[str, Any] = {"Residuals against the fit": _against_fit}
    if checks.calibration is not None:
        first = {"Calibration": partial(_calibration, groups=checks.calibration)}
    return first | {
        "Residuals against time": _against_time,
        "Normal quantiles": _quantiles,
        f"Most influential {checks.units}": _influential,
    }


def legend(checks: Checks) -> str:
    calibration = "Calibration: means in groups of rows, ± 2 standard errors. "
    centre = "mean residual" if (p := checks.quantile) is None else f"residuals' {p:g} quantile"
    residuals = f"Orange: the {centre} in equal groups of rows."
    return calibration * (checks.calibration is not None) + residuals


def _thinned(rows: int) -> np.ndarray:
    """Evenly spaced ranks, and all of the extreme ones."""
    ranks = np.arange(rows)
    return ranks[(ranks % (1 + rows // _MOST_POINTS) == 0) | (np.minimum(ranks, ranks[::-1]) < 200)]


def _scatter(axes: Axes, along: np.ndarray, checks: Checks) -> None:
    errors, p = checks.errors, checks.quantile
    rows = 40 if p is None else max(40, 10 / min(p, 1 - p))  # in a group
    shown = np.argsort(errors)[_thinned(len(errors))]
    axes.plot(along[shown], errors[shown], **_DOTS, alpha=0.35, mew=0)
    edges = np.quantile(along, np.linspace(0, 1, int(np.clip(len(along) / rows, 2, 20)) + 1))
    groups = pd.DataFrame({"at": along, "error": errors}).groupby(
        np.searchsorted(edges[1:-1], along)
    )
    centres = groups["error"].mean() if p is None else groups["error"].quantile(p)
    axes.plot(groups["at"].mean().to_numpy(), centres.to_numpy(), color=ORANGE, lw=1.6)
    axes.axhline(0, color=GREY, lw=0.7, linestyle=":")
