"""Figures of the curves and of the covariance."""

from itertools import chain, cycle
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, MaxNLocator

from ._panels import CENTRE
from ._records import AnyPanel, HeatMap, Lines, Panel, Scale, Slices, Twin, Widths
from ._style import (
    BLUE,
    GREEN,
    GREY,
    ORANGE,
    PALETTE,
    PLAIN,
    caption,
    fold,
    label,
    mark_dates,
    panel_grid,
)

_HISTOGRAM_HEIGHT = 0.1  # of a panel
_BINS, _MOST_BARS = 40, 100
STYLES = [(colour, dashes) for dashes in ("-", "--", "-.", ":") for colour in PALETTE]
_KEY: dict[str, Any] = {"loc": "upper center", "fontsize": 8, "columnspacing": 1, "frameon": False}


def plot_curves(groups: list[list[AnyPanel]], band: str) -> Figure:
    figure, grid = panel_grid(*map(len, groups))
    for axes, panel in zip(grid, chain(*groups), strict=True):
        draw_panel(axes, panel)
    caption(figure, legend(groups, band))
    return figure


def plot_lines(panel: Lines, legend: str) -> Figure:
    figure, axes = plt.subplots(figsize=(6, 3.9), layout="constrained")
    draw_panel(axes, panel)
    caption(figure, legend)
    return figure


def legend(groups: list[list[AnyPanel]], band: str) -> str:
    if not band:
        return "Where a bandwidth is wide, its curve is about straight."
    curves = [panel for panel in chain(*groups) if isinstance(panel, Panel)]
    doubtful = any((one.doubtful & ~one.unseen[1:] & ~one.unseen[:-1]).any() for one in curves)
    centre, dashes = f" {CENTRE}" * (not band.startswith("none")), " Dashed: not to be trusted."
    return f"Bands: {band}.{centre} Bars: where the rows lie.{dashes * doubtful}"


def draw_panel(axes: Axes, panel: AnyPanel) -> None:
    if isinstance(panel, HeatMap):
        _draw_heat_map(axes, panel)
        return
    if isinstance(panel, Widths):
        _draw_widths(axes, panel)
        return
    if isinstance(panel, Slices):
        _draw_slices(axes, panel)
    elif isinstance(panel, Lines):
        _draw_lines(axes, panel)
    else:
        _draw_curve(axes, panel)
    if panel.twin is not None:
        _draw_twin(axes, panel.twin)


def plot_covariance(
    time: np.ndarray, gamma: np.ndarray, noise: np.ndarray, scale: Scale, response: str
) -> Figure:
    time, time_label = scale.place(time), scale.label
    figure, (left, right) = plt.subplots(1, 2, figsize=(8, 3.3), layout="constrained")
    reach = np.abs(gamma).max() or 1
    surface = left.contourf(time, time, gamma, 12, cmap="RdBu", vmin=-reach, vmax=reach)
    figure.colorbar(surface).ax.tick_params(labelsize=8)
    label(left, "Covariance within a subject, γ(t, t′)", time_label, time_label)
    right.plot(time, np.diag(gamma), color=BLUE, label="a subject's own curve, γ(t, t)")
    right.plot(time, noise, color=ORANGE, linestyle="--", label="noise, σ²(t)")
    right.set_ylim(0, 1.35 * right.get_ylim()[1])
    right.legend(frameon=False, fontsize=8, loc="upper left")
    label(right, "Variance about the mean", time_label, f"variance of {response}")
    for axis in (left.xaxis, left.yaxis, right.xaxis):
        mark_dates(axis, scale)
    return figure


def _draw_twin(axes: Axes, twin: Twin) -> None:
    """Round values of the ratio or the mean, at their places on the link's scale."""
    low, high = np.clip(axes.get_ylim(), -200, 200)
    logit = twin.link == "logit"
    ends = 1 / (1 + np.exp([-low, -high])) if logit else np.exp([low, high])
    values = np.append(MaxNLocator(5).tick_values(*ends), [] if logit else [1])
    if high - low > (3 if logit else 1.5):
        powers = 10.0 ** np.arange(
            -4 if logit else np.floor(low / np.log(10)), 0 if logit else high
        )
        values = np.outer(powers, [1, 2, 5]).ravel() if high - low < 6 else powers
        values = np.r_[values, 0.5, 1 - values] if logit else values
    values = np.unique(values[(ends[0] < values) & (values < ends[1])].round(200 - 188 * logit))
    places = np.log(values) - (np.log1p(-values) if logit else 0)
    kept: list[int] = []
    for index in np.argsort(np.abs(places)):  # from no effect outwards, with room between
        if all(abs(places[index] - places[other]) > (high - low) / 9 for other in kept):
            kept.append(index)
    right = axes.secondary_yaxis("right")
    right.set_yticks(places[kept], [f"{value:.6g}" for value in values[kept]], size=8, color=GREY)
    right.set_ylabel(fold(twin.label, 32), size=9, color=GREY, **PLAIN)


def _draw_heat_map(axes: Axes, panel: HeatMap) -> None:
    reach = np.nanmax(np.abs(panel.effect), initial=0) or 1
    places = (panel.across.place(panel.time), panel.x, panel.effect.T)
    mesh = axes.pcolormesh(*places, cmap="RdBu_r", vmin=-reach, vmax=reach, rasterized=True)
    axes.set_facecolor("#d9d9d9")
    bar = axes.figure.colorbar(mesh, ax=axes, pad=0.02)
    bar.set_label(fold(panel.unit, 32), size=8, **PLAIN)
    bar.ax.tick_params(labelsize=8)
    label(axes, panel.title, panel.across.label, panel.y_label)
    mark_dates(axes.xaxis, panel.across)


def _draw_band(axes: Axes, at: np.ndarray, line: Any, colour: str, alpha: float) -> np.ndarray:
    """Only where the data cover it. Returns the limits there, and elsewhere the estimate."""
    covered, estimate = line["covered"].to_numpy(), line["estimate"].to_numpy()
    limits = np.where(covered, line[["lower", "upper"]].to_numpy().T, estimate)
    axes.fill_between(
        at, limits[0], limits[1], where=covered.tolist(), color=colour, alpha=alpha, lw=0
    )
    if (alone := covered & ~np.r_[False, covered[:-1]] & ~np.r_[covered[1:], False]).any():
        axes.vlines(at[alone], *limits[:, alone], color=colour, alpha=3 * alpha, lw=4)
        axes.scatter(at[alone], estimate[alone], 12, colour)
    centre = np.column_stack([at, line["corrected"]])
    runs = np.split(np.arange(len(at)), 1 + np.flatnonzero(np.diff(covered)))
    parts = [centre[run] for run in runs if covered[run].any()]
    dots = LineCollection(parts, colors=colour, linewidths=1, linestyles=":")
    axes.add_collection(dots, autolim=False)
    return limits


def _draw_lines(axes: Axes, panel: Lines) -> None:
    lines, limits = [], [] if panel.marked is None else [panel.null]
    for line, (colour, dashes) in zip(panel.lines.values(), cycle(STYLES), strict=False):
        at, alpha = panel.across.place(line["at"]), 0.16 if len(panel.lines) <= 3 else 0.08
        covered, estimate = line["covered"].to_numpy(), line["estimate"].to_numpy()
        band = _draw_band(axes, at, line, colour, alpha)
        drawn, width = (covered, 1.8) if covered.any() else (~covered, 0.6)
        shown = np.where(drawn, estimate, np.nan)
        lines += axes.plot(at, shown, color=colour, lw=width, linestyle=dashes)
        limits += [*band[:, drawn].ravel(), *estimate[drawn]]
    if panel.marked is not None:
        axes.axhline(panel.null, color=GREY, lw=0.7, linestyle=":")
        for span in map(panel.across.place, panel.marked):
            axes.axvspan(*span, color=ORANGE, alpha=0.1, lw=0)
            axes.plot(span, 2 * [panel.null], color=ORANGE, lw=3, marker="|", solid_capstyle="butt")
    rows = draw_key(axes, lines, list(panel.lines))
    height, room = np.ptp(limits) or 1, 0.05 + 0.13 * rows
    axes.set_ylim(min(limits) - 2 * _HISTOGRAM_HEIGHT * height, max(limits) + room * height)
    if panel.marked is None and min(limits) >= 0:  # no negative chance beside the bars
        low, high = axes.get_ylim()
        axes.set_yticks([tick for tick in axes.get_yticks() if max(low, 0) <= tick <= high])
    _histogram(axes, panel.across.place(panel.data), (at.min(), at.max()))
    label(axes, panel.title, panel.across.label, panel.y_label)
    mark_dates(axes.xaxis, panel.across)


def draw_key(axes: Axes, lines: list[Any], names: list[str]) -> int:
    """If there are several lines. Returns its number of rows."""
    if len(lines) < 2:
        return 0
    columns = 3 if max(map(len, names)) <= 12 else 2
    key = axes.legend(lines, len(lines) * ["line"], ncols=columns, **_KEY)
    for text, name in zip(key.get_texts(), names, strict=True):  # it would hide a name in _
        text.set(text=fold(name, 24), **PLAIN)
    return -(-len(lines) // columns)


def _draw_widths(axes: Axes, panel: Widths) -> None:
    lines = []
    for line, (colour, dashes) in zip(panel.lines.values(), cycle(STYLES), strict=False):
        at = panel.across.place(line["at"])
        lines += axes.semilogy(at, line["bandwidth"], color=colour, lw=1.8, linestyle=dashes)
    low, high = np.multiply(axes.get_ylim(), [0.7, 1.4])
    axes.set_ylim(low, high * (high / low) ** (0.15 * draw_key(axes, lines, list(panel.lines))))
    axes.yaxis.set(
        major_locator=LogLocator(subs=(1, 2, 5)), major_formatter="{x:g}", minor_formatter=""
    )
    label(axes, panel.title, panel.across.label, panel.y_label)
    mark_dates(axes.xaxis, panel.across)


def _draw_slices(axes: Axes, panel: Slices) -> None:
    styles = zip((BLUE, ORANGE, GREEN), ("-", "--", "-."), strict=True)
    lines, limits = [], [0]
    for line, (colour, dashes) in zip(panel.lines.values(), styles, strict=False):
        band = _draw_band(axes, line["x"].to_numpy(), line, colour, 0.13)
        limits += [*band.ravel(), *line["estimate"]]
        lines += axes.plot(line["x"], line["estimate"], color=colour, lw=1.6, linestyle=dashes)
    axes.axhline(0, color=GREY, lw=0.7, linestyle=":")
    title = fold(panel.legend, 40)
    key = axes.legend(lines, panel.lines, title=title, title_fontsize=8, ncols=3, **_KEY)
    for text in (key.get_title(), *key.get_texts()):
        text.set(**PLAIN)
    height = np.ptp(limits) or 1
    axes.set_ylim(
        min(limits) - (0.06 + 1.6 * _HISTOGRAM_HEIGHT) * height, max(limits) + 0.3 * height
    )
    _histogram(axes, panel.data, (panel.data.min(), panel.data.max()))
    title = panel.title + f", {panel.remark}" * bool(panel.remark)
    label(axes, title, panel.x_label, panel.y_label)


def _draw_curve(axes: Axes, panel: Panel) -> None:
    at, data = panel.across.place(panel.curve["at"]), panel.across.place(panel.data)
    estimate = panel.curve["estimate"].to_numpy()
    limits = _draw_band(axes, at, panel.curve, BLUE, 0.18)
    breaks = 1 + np.flatnonzero(panel.doubtful)
    axes.plot(*np.insert([at, estimate], breaks, np.nan, axis=1), color=BLUE, lw=1.8)
    if panel.doubtful.any():
        axes.plot(at, np.where(panel.unseen, np.nan, estimate), color=BLUE, lw=1, linestyle="--")
    if panel.reference is not None:
        axes.axhline(panel.reference, color=GREY, lw=0.7, linestyle=":")
    if panel.remark:
        place: dict[str, Any] = {"transform": axes.transAxes, "ha": "center", "va": "top"}
        axes.text(0.5, 0.98, panel.remark, size=8, color=ORANGE, **place, **PLAIN)

    # Stretches that cannot be trusted must not squeeze the rest out of sight.
    trusted = np.append(~panel.doubtful, False) | np.append(False, ~panel.doubtful)
    trusted |= not trusted.any()
    across, heights = _view(at, at[trusted | panel.unseen]), np.vstack([limits, estimate])
    low, high = _view(heights[:, ~panel.unseen], heights[:, trusted & ~panel.unseen])
    if panel.reference is not None:
        low, high = min(low, panel.reference), max(high, panel.reference)
    height = (high - low) or abs(high) or 1
    top = high + height * (0.2 if panel.remark else 0.05)
    axes.set_ylim(low - (0.06 + 1.3 * _HISTOGRAM_HEIGHT) * height, top)
    shown = (across[0] - 1e-9 * np.ptp(at) <= data) & (data <= across[1] + 1e-9 * np.ptp(at))
    _histogram(axes, data[shown], across)
    farthest = f", to {data[np.abs(data - np.mean(across)).argmax()]:.4g}" * (
        not panel.across.dates
    )
    beyond = "" if shown.all() else f" ({(~shown).sum():,} off the scale{farthest})"
    label(axes, panel.title, panel.across.label + beyond, panel.y_label)
    mark_dates(axes.xaxis, panel.across)


def _view(every: np.ndarray, trusted: np.ndarray) -> tuple[float, float]:
    """The range of all the values, cut to within one range of the trusted ones."""
    reach = np.ptp(trusted) or np.inf
    return max(every.min(), trusted.min() - reach), min(every.max(), trusted.max() + reach)


def _histogram(axes: Axes, values: np.ndarray, across: tuple[float, float]) -> None:
    """Bars along the bottom: one for each value if they are few, and none too low to see."""
    centres, counts = np.unique(values, return_counts=True)
    low, high = across
    if len(centres) <= _MOST_BARS:
        width = np.clip(np.diff(centres).min(initial=np.inf), (high - low) / 150, (high - low) / 60)
    else:
        counts, edges = np.histogram(values, _BINS, across)
        centres, width = (edges[1:] + edges[:-1]) / 2, edges[1] - edges[0]
    heights = _HISTOGRAM_HEIGHT * np.maximum(counts / counts.max(), 0.08 * (counts > 0))
    # One polygon draws many times faster than a patch for each bar.
    corners = (centres[:, None] + width / 2 * np.array([-1, -1, 1, 1])).ravel()
    tops = (heights[:, None] * np.array([0, 1, 1, 0])).ravel()
    axes.fill(corners, tops, transform=axes.get_xaxis_transform(), color="#bbbbbb", lw=0)
    axes.set_xlim(low - width / 2, high + width / 2)
