"""matplotlib's settings, its figures and its parser of mathematics belong to the process."""

import threading
from collections.abc import Callable
from functools import wraps
from typing import Any

from ..tables import warn

DRAWING = threading.RLock()  # so one thread draws at a time


def finished(plot: Callable[..., Any]) -> Callable[..., Any]:
    """A function that makes a figure, made safe for threads and for labels in any script."""

    @wraps(plot)
    def draw(*arguments: Any, **options: Any) -> Any:
        from ._fonts import add_fonts

        with DRAWING:
            boxed = add_fonts(figure := plot(*arguments, **options))
        if boxed:
            warn(
                f"No installed font has all the characters of {boxed[0][:40]!r}, so the figure "
                "shows boxes for them. Install one that has, such as Noto Sans CJK for Chinese, "
                "Japanese and Korean, or use other labels."
            )
        return figure

    return draw
