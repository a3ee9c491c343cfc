"""Refuse a fit that the free memory could not hold, before any of its work is done."""

import numpy as np

from ...core._shared import knot_ladders, largest_packing
from ...tables import DataError, free_memory
from ._problem import Problem

_FOR_THE_COMPILER = 0.6e9  # bytes


def check_memory(problem: Problem, splines: int = 0) -> None:
    """`splines` counts the coefficients of a fit that solves for all its curves at once."""
    needed, free = bytes_needed(problem, splines), free_memory()
    if needed > max(free, 1.5 * _FOR_THE_COMPILER):  # a small fit is always worth trying
        raise DataError(
            f"This fit needs about {needed / 1e9:.2g} GB of memory, and {free / 1e9:.2g} GB are "
            "free. Use a smaller grid, fewer terms or categories, or a sample of the subjects."
        )


def bytes_needed(problem: Problem, splines: int) -> float:
    """The largest arrays of a fit and its intervals, each times about how many are held at once."""
    curves, smooth = len(problem.design.curves), len(problem.design.smooth)
    sizes = np.bincount(problem.sample.subject if splines else problem.sample.units[0])
    nodes, (blocks, block_rows) = problem.settings.grid, largest_packing(sizes)
    in_time, in_x = (ladder[-1] + 4 for ladder in knot_ladders(problem.settings))
    columns, products = curves + smooth * (in_x - 2), curves * (curves + 3) / 2
    numbers = {
        "rows": blocks * block_rows * (10 + 3 * curves + 8 * smooth),
        "fits without each subject": 32 * blocks * nodes * (products + 4 * (curves + smooth)),
        "one block's rows": block_rows
        * (6 * columns + 4 * products + smooth * columns + 3 * splines),
        "one block's local fits": 32 * nodes * 4 * (3 * curves) ** 2,
        "planes of time by x": 6 * smooth * columns * nodes**2,
        "windows": 100 * (1 + smooth) * nodes**2,
        "pilot": 8 * (columns * in_time) ** 2,
        "joint fit": 100 * splines**2,
    }
    return _FOR_THE_COMPILER * problem.engine.compiles + 8.0 * sum(numbers.values())
