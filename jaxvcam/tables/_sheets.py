"""A workbook's sheets, as each format's reader gives them."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

Place = tuple[int, int]  # a row and a column, from 0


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
