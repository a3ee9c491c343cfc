"""Figures of a fitted distribution: charts of its quantiles, and its densities."""

from itertools import cycle
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from . import _style
from ._panels import time_scale
from ._plots import STYLES, draw_key
from ._records import Chart, Densities, Outline
from ._spread import AVERAGED, centile_name, chart_title, density_names, density_title
from ._style import BLUE, GREY, PALETTE, caption, mark_dates, panel_grid

_SPIKE = 0.05  # a density that is so narrow, as a share of the axis, may run off the top


def plot_charts(fit: Outline, label: dict[str, str], charts: list[Chart]) -> Figure:
    figure, grid = _grid(len(charts))
    for axes, chart in zip(grid, charts, strict=True):
        draw_chart(axes, fit, label, chart, shared_range(charts))
    covariates = set(fit.design.input_columns) - {fit.design.time, *charts[0].group}
    if covariates and charts[0].subjects:
        caption(figure, "Each chart is for its subjects' own covariates.")
    elif covariates:
        caption(figure, AVERAGED)
    return figure


def plot_densities(fit: Outline, label: dict[str, str], panels: list[Densities]) -> Figure:
    figure, grid = _grid(len(panels))
    for axes, panel in zip(grid, panels, strict=True):
        draw_densities(axes, fit, label, panel)
    if len(panels) > 1:
        caption(figure, AVERAGED)
    return figure


def _grid(count: int) -> tuple[Figure, list[Axes]]:
    figure, grid = panel_grid(*[1] * count)
    if count <= 2:
        figure.set_size_inches(2 + 4 * count, 4)
    return figure, grid


def shared_range(charts: list[Chart]) -> tuple[float, float]:
    drawn = [y for chart in charts for _, y in chart.subjects.values()]
    values = np.concatenate([each.ravel() for each in (*(c.values for c in charts), *drawn)])
    return values.min(), values.max()


def draw_chart(
    axes: Axes, fit: Outline, label: dict[str, str], panel: Chart, limits: tuple[float, float]
) -> None:
    scale, values = time_scale(fit, label), panel.values.T
    at, height = scale.place(panel.time), np.ptp(limits) or 1
    for low, high in zip(values[: len(values) // 2], values[::-1], strict=False):
        axes.fill_between(at, low, high, color=BLUE, alpha=0.08, lw=0)
    for p, line in zip(panel.p, values, strict=True):
        axes.plot(at, line, "_" * (len(at) == 1), color=BLUE, lw=1.8 if p == 0.5 else 0.8)
    named: list[float] = []
    for k in np.argsort(-np.abs(panel.p - 0.5) - (panel.p == 0.5)):  # as far as there is room
        if all(abs(values[k, -1] - other) > 0.04 * height for other in named):
            named.append(values[k, -1])
            axes.text(
                at[-1], named[-1], f" {centile_name(panel.p[k])}", size=7, color=GREY, va="center"
            )
    lines = []
    for (time, y), colour in zip(panel.subjects.values(), cycle(PALETTE[1:]), strict=False):
        joined = "none" if fit.design.cycle else "-"
        lines += axes.plot(scale.place(time), y, "o", color=colour, ms=3, lw=0.9, ls=joined)[:1]
    rows = draw_key(axes, lines, list(panel.subjects)) if len(lines) < len(PALETTE) else 0
    axes.set_ylim(limits[0] - 0.05 * height, limits[1] + (0.05 + 0.1 * rows) * height)
    left, right = axes.get_xlim()
    axes.set_xlim(left, right + 0.06 * (right - left))
    response = label[fit.design.formula.response.name]
    _style.label(axes, chart_title(fit, label, panel), scale.label, response)
    mark_dates(axes.xaxis, scale)


def draw_densities(axes: Axes, fit: Outline, label: dict[str, str], panel: Densities) -> None:
    styles: Any = cycle(STYLES)
    if panel.ordered:
        styles = (
            (shade, "-") for shade in colormaps["viridis"](np.linspace(0, 0.85, len(panel.groups)))
        )
    lines = []
    for heights, (colour, dashes) in zip(panel.heights, styles, strict=False):
        lines += axes.plot(panel.at, heights, color=colour, lw=1.5, linestyle=dashes)
    highest = panel.heights.max()
    top = min(highest, 1.5 * np.quantile(panel.heights, 1 - _SPIKE, axis=1).max()) or highest
    rows = draw_key(axes, lines, density_names(fit, panel))
    axes.set_ylim(0, top * (1.05 + 0.14 * rows))
    cut = f" (a spike reaches {highest:.2g})" * bool(highest > axes.get_ylim()[1])
    response = label[fit.design.formula.response.name]
    _style.label(axes, density_title(fit, label, panel), response, f"density{cut}")
