"""The problems that the regression refuses, and those in which it is biased."""

from collections.abc import Iterator

import numpy as np

from ...._design import Sample
from ....tables import DataError, free_memory, listing
from .._estimator import Bandwidths, kernel_options
from .._problem import Problem

_MOST_COEFFICIENTS = 2500
_ROWS_A_LEVEL = 20  # with fewer, a constant's own error biases a fit that is not linear in it


def bias_notes(problem: Problem) -> Iterator[str]:
    design, sample = problem.design, problem.sample
    if sample.absorbed and (each := _rows_a_level(problem)) < _ROWS_A_LEVEL:
        if design.formula.lags_response:
            yield (
                f"With {each:.2g} rows for each absorbed constant, the effect of a lagged "
                "response is biased downwards (Nickell's bias), and the other curves with it."
            )
        elif not (design.family.additive or design.family.link_name == "log"):
            yield (
                f"With {each:.2g} rows for each absorbed constant, effects on the "
                f"{design.family.link_name} scale are biased away from 0, by roughly "
                f"{1 / max(each - 1, 1):.0%}. The Gaussian and Poisson have no such bias."
            )


def within_subjects(sample: Sample) -> bool:
    """Whether each absorbed column has one level in each subject."""
    first = np.unique(sample.subject, return_index=True)[1][sample.subject]
    return sample.absorbed is not None and bool(
        (sample.absorbed.codes == sample.absorbed.codes[:, first]).all()
    )


def _rows_a_level(problem: Problem) -> float:
    absorbed = problem.sample.absorbed
    return len(problem.sample.y) / sum(map(len, absorbed.labels)) if absorbed else np.inf


def check_problem(problem: Problem, bandwidths: Bandwidths, size: int) -> None:
    design, sample, family = problem.design, problem.sample, problem.design.family
    option = "smooth=False" if design.free_times else "absorb"
    if given := kernel_options(problem.settings, bandwidths):
        raise DataError(f"With {option} the fit has no kernels. Leave out {' and '.join(given)}.")
    if size > _MOST_COEFFICIENTS:
        raise DataError(
            f"With {option} this model has {size:,} coefficients, and may have "
            f"{_MOST_COEFFICIENTS:,}. Use fewer terms or times, or hold some with const()."
        )
    each, names = _rows_a_level(problem), design.units.absorbed_with(design.time)
    if each < 1.01 + size / len(sample.y) * each:
        raise DataError(
            f"absorb gives about as many constants as there are rows, so nothing is left to fit. "
            f"Check that the levels of {listing(names)} repeat."
        )
    for name, codes in zip(names, sample.absorbed.codes if sample.absorbed else (), strict=True):
        if (sample.y == sample.y[np.unique(codes, return_index=True)[1]][codes]).all():
            raise DataError(
                f"{design.formula.response.name} never changes within a level of {name!r}, so "
                "absorbing it leaves nothing to fit. Leave it out of absorb."
            )
    if family.additive and not family.least_squares and each < _ROWS_A_LEVEL:
        raise DataError(
            f"family={family.name!r} needs {_ROWS_A_LEVEL} rows for each absorbed constant, and "
            f"there are {each:.2g}. Use family='gaussian', or within() in place of absorb."
        )
    curves, nodes = len(design.curves) + len(design.smooth), problem.settings.grid
    across = len(np.unique(sample.inputs.time)) if problem.correlation == "learned" else 1
    numbers = len(sample.y) * (curves * (10 + 3 * across) + 3 * size * max(1 / each, across > 1))
    needed = 8 * (numbers + 4 * len(sample.units[1]) * (size + curves * nodes))
    if needed > max(free := free_memory(), 1e9):
        raise DataError(
            f"This fit needs about {needed / 1e9:.2g} GB of memory, and {free / 1e9:.2g} GB are "
            "free. Use fewer terms or categories, or a sample of the subjects."
        )
