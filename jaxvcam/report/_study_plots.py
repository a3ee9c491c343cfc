"""A simulation study's results across its scenarios."""

from collections.abc import Mapping, Sequence
from numbers import Real
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from ._style import PALETTE, PLAIN, caption, fold, label, panel_grid

Points = Sequence[tuple[Any, float, float]]  # where along the axis, a value and its error
_DASHES, _MARKERS = ("-", "--", ":", "-."), "os^Dv"
_BAR = 1.96


def plot_study(panels: Mapping[str, Mapping[str, Points]], x_label: str, y_label: str) -> Figure:
    """A panel for each title, with a line for each name in it."""
    figure, grid = panel_grid(*[1] * len(panels))
    names = list(dict.fromkeys(name for lines in panels.values() for name in lines))
    every = (point for lines in panels.values() for points in lines.values() for point in points)
    levels = list(dict.fromkeys(point[0] for point in every))
    numeric = all(isinstance(level, Real) and not isinstance(level, bool) for level in levels)
    numeric = numeric and bool(np.isfinite(levels).all())
    handles: dict[str, Any] = {}
    for axes, (title, lines) in zip(grid, panels.items(), strict=True):
        for name, points in lines.items():
            placed = [(at if numeric else levels.index(at), *rest) for at, *rest in points]
            (at, value, error), k = np.array(sorted(placed), float).T, names.index(name)
            handles[name] = axes.errorbar(
                at,
                value,
                _BAR * error,
                color=PALETTE[k % len(PALETTE)],
                linestyle=_DASHES[k // len(PALETTE) % len(_DASHES)],
                marker=_MARKERS[k % len(_MARKERS)],
                markersize=4,
                capsize=2,
            )
        if not numeric:
            texts = [fold(getattr(level, "__name__", str(level)), 14) for level in levels]
            axes.set_xticks(range(len(levels)), texts, **PLAIN)
        if axes is not grid[0]:
            axes.sharey(grid[0])
        label(axes, title, x_label, y_label)
    grid[0].autoscale(axis="y")
    if any(names):
        blank = ["."] * len(handles)  # a legend would skip a name that starts with "_"
        legend = figure.legend(handles.values(), blank, loc="outside right upper", frameon=False)
        for text, name in zip(legend.get_texts(), handles, strict=True):
            text.set(text=fold(name, 28), size=8, **PLAIN)
        figure.set_figwidth(figure.get_figwidth() + 1.2)
    caption(figure, f"Bars: {_BAR} Monte Carlo errors.")
    return figure
