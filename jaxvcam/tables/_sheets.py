"""A workbook's sheets, as each format's reader gives them."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

Place = tuple[int, int]  # a row and a column, from 0
_SMALL_AREA, _PLACES_FOR_A_CELL = 500_000, 8


class Fault(NamedTuple):
    """A cell that should have a value, and what it has instead."""

    text: str


UNCALCULATED = Fault("a formula that was never calculated")


@dataclass
class Grid:
    """The rows of a sheet that hold something. An empty cell is "".

    Attributes:
        lines, columns: where in the sheet the rows and their cells are, from 0.
        merged: the first and last place of each merged range.
    """

    rows: list[list[Any]]
    lines: list[int]
    columns: list[int]
    merged: Sequence[tuple[Place, Place]]


class Sheet(NamedTuple):
    """`shape` spans its cells. Its `grid` is made only if it is needed."""

    visible: bool
    shape: tuple[int, int]
    grid: Callable[[], Grid]


class Squeezed(NamedTuple):
    """A workbook with a sheet's empty rows and columns taken out, and where the others were."""

    content: bytes
    lines: list[int]
    columns: list[int]


def is_dense(height: int, width: int, cells: int) -> bool:
    """Whether the library may fill the whole rectangle around the cells, at 32 bytes a place."""
    return height * width <= max(_SMALL_AREA, _PLACES_FOR_A_CELL * cells)
