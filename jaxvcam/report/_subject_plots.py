"""Figures of individual subjects, and of the residuals."""

from statistics import NormalDist

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ._records import SubjectPanel
from ._style import BLUE, GREY, ORANGE, PLAIN, caption, fold, label, panel_grid

_MOST_POINTS = 5000
_MOST_INFLUENTIAL = 10


def plot_subjects(panels: list[SubjectPanel], time: str, response: str, level: float) -> Figure:
    figure, grid = panel_grid(len(panels))
    for axes, panel in zip(grid, panels, strict=True):
        if axes is not grid[0]:
            axes.sharex(grid[0])
            axes.sharey(grid[0])
        estimate, _, lower, upper = panel.own
        axes.fill_between(panel.time, lower, upper, color=BLUE, alpha=0.18, lw=0)
        axes.plot(panel.time, estimate, color=BLUE, lw=1.8)
        axes.plot(panel.time, panel.population, color=GREY, lw=1.2, linestyle="--")
        axes.plot(*panel.observed, "o", color=ORANGE, markersize=3.5)
        label(axes, panel.title, time, response)
    caption(
        figure,
        f"Points: observed. Solid: the subject's mean, with a {100 * level:g}% band. "
        "Dashed: the population's at the same covariates, which are interpolated between visits.",
    )
    return figure


def plot_diagnostics(
    residuals: pd.DataFrame, influence: pd.DataFrame, time: str, response: str
) -> Figure:
    figure, grid = plt.subplots(2, 2, figsize=(8, 6), layout="constrained")
    (by_fitted, by_time), (normal, subjects) = grid
    errors, unit = residuals["standardised"].to_numpy(), "standardised residual"
    _scatter(by_fitted, residuals["fitted"].to_numpy(), errors)
    label(by_fitted, "Residuals against the fit", f"fitted {response}", unit)
    _scatter(by_time, residuals["time"].to_numpy(), errors)
    label(by_time, "Residuals against time", time, unit)

    ranks = _thinned(len(errors))
    expected = [NormalDist().inv_cdf((rank + 0.5) / len(errors)) for rank in ranks]
    normal.plot(expected, np.sort(errors)[ranks], ".", color=BLUE, markersize=3)
    normal.axline((0, 0), slope=1, color=GREY, lw=0.7, linestyle=":")
    label(normal, "Normal quantiles", "expected", unit)

    top = influence.head(_MOST_INFLUENTIAL)[::-1]
    subjects.barh(range(len(top)), top["influence"], color=BLUE)
    subjects.set_yticks(range(len(top)), [fold(str(s), 24) for s in top["subject"]], **PLAIN)
    subjects.axvline(1, color=GREY, lw=0.7, linestyle=":")
    label(subjects, "Most influential subjects", "influence on the curves (the mean is 1)", "")
    caption(figure, "Orange: the mean residual in equal groups of rows.")
    return figure


def _thinned(rows: int) -> np.ndarray:
    """Evenly spaced ranks, and all of the extreme ones."""
    ranks = np.arange(rows)
    return ranks[(ranks % (1 + rows // _MOST_POINTS) == 0) | (np.minimum(ranks, ranks[::-1]) < 200)]


def _scatter(axes: Axes, along: np.ndarray, errors: np.ndarray) -> None:
    shown = np.argsort(errors)[_thinned(len(errors))]
    axes.plot(along[shown], errors[shown], ".", color=BLUE, markersize=3, alpha=0.35, mew=0)
    edges = np.quantile(along, np.linspace(0, 1, int(np.clip(len(along) / 40, 2, 20)) + 1))
    means = pd.DataFrame({"at": along, "error": errors}).groupby(
        np.searchsorted(edges[1:-1], along)
    )
    axes.plot(*means.mean().to_numpy().T, color=ORANGE, lw=1.6)
    axes.axhline(0, color=GREY, lw=0.7, linestyle=":")
