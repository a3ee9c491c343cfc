"""The look that figures share. Users' text is never parsed as mathematics or TeX."""

import math
import textwrap
import unicodedata
from typing import Any

import matplotlib.pyplot as plt
from matplotlib import dates
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure

from ._records import Scale
from ._summary import printable

BLUE, ORANGE, GREEN, GREY = "#0b5394", "#d55e00", "#007a5a", "#666666"
PALETTE = (BLUE, ORANGE, GREEN, "#b0408f", "#b58900", GREY)
PLAIN: dict[str, Any] = {"parse_math": False, "usetex": False}


def panel_grid(*groups: int) -> tuple[Figure, list[Axes]]:
    """Axes for groups of this many panels. A pair is never split over two rows."""

    def places(columns: int) -> list[int]:
        found: list[int] = []
        for size in groups:
            start = found[-1] + 1 if found else 0
            start += size == 2 and (start + 1) % columns == 0
            found += range(start, start + size)
        return found

    def cells(columns: int) -> int:
        return math.ceil((places(columns)[-1] + 1) / columns) * columns

    count = sum(groups)
    choices = (count,) if count <= 3 else (3, 2) if count <= 6 else (3, 4) if count <= 9 else (4,)
    columns = min(choices, key=cells)
    rows = cells(columns) // columns
    figure = plt.figure(figsize=(max(3.4 * columns, 4.6), 2.7 * rows + 0.3), layout="constrained")
    return figure, [figure.add_subplot(rows, columns, place + 1) for place in places(columns)]


def caption(figure: Figure, text: str) -> None:
    figure.supxlabel(fold(text, 15 * figure.get_figwidth()), size=8, color=GREY, **PLAIN)


def label(axes: Axes, title: str, x_label: str, y_label: str) -> None:
    axes.set_title(fold(title, 40), loc="left", size=10, **PLAIN)
    axes.set_xlabel(fold(x_label, 44), size=9, **PLAIN)
    axes.set_ylabel(fold(y_label, 32), size=9, **PLAIN)
    axes.tick_params(labelsize=8)
    axes.spines[["top", "right"]].set_visible(False)


def mark_dates(axis: Axis, scale: Scale) -> None:
    if scale.dates:
        locator = dates.AutoDateLocator(scale.zone, minticks=3, maxticks=7)
        axis.set_major_locator(locator)
        axis.set_major_formatter(dates.ConciseDateFormatter(locator, scale.zone))
        axis.get_offset_text().set_fontsize(8)


def fold(text: str, width: float) -> str:
    text = printable(text)
    wide = sum(unicodedata.east_asian_width(character) in "WF" for character in text)
    return textwrap.fill(text, max(int(width / (1 + wide / max(len(text), 1))), 1))
