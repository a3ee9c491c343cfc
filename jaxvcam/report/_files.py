"""Tables and figures as the bytes of a file."""

import io
import re
from typing import TYPE_CHECKING, Any

import pandas as pd

from ._drawing import DRAWING

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def as_csv(frame: pd.DataFrame) -> bytes:
    """UTF-8 CSV. Text that a spreadsheet would run as a formula gets a leading apostrophe."""
    guarded = frame.rename(columns=_as_text)
    for place, (_, column) in enumerate(frame.items()):
        if column.dtype.kind == "O":
            guarded.isetitem(place, column.astype(object).map(_as_text).array)
    return guarded.to_csv(index=False, lineterminator="\n").encode()


def _as_text(cell: Any) -> Any:
    if not isinstance(cell, str) or re.fullmatch(r"[-+]?[0-9.,]+([eE][-+]?[0-9]+)?", cell):
        return cell
    # Some spreadsheets also start a cell after a semicolon or a carriage return.
    return re.sub(r"^(?=[\t\r])|(?:^|(?<=[;\r]))(?=\s*[=+\-@])", "'", cell)


def as_png(figure: "Figure") -> bytes:
    buffer = io.BytesIO()
    with DRAWING:
        figure.savefig(buffer, format="png", dpi=200)
    return buffer.getvalue()
