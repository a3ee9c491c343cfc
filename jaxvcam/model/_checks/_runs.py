"""The plain analysis along one axis: each curve's gap in runs of 1, 2, 4, ... bins."""

from functools import cache
from typing import NamedTuple

import numpy as np

from ..._design import Clock, filled_in, interp
from ._plain import Gaps, Plain, apart, bins, centred, chance, sums


class Axis(NamedTuple):
    """The curves along it, as arrays (curves, rows)."""

    name: str
    clock: Clock
    values: np.ndarray
    bin: np.ndarray
    curves: list[str]
    columns: np.ndarray  # what each curve multiplies
    fitted: np.ndarray


def along_time(plain: Plain, weight: np.ndarray) -> Axis:
    """The mean at the rows, which stands for the intercept, then each α in `DesignInfo.single`."""
    design, curves, (time, z, x) = plain.state.design, plain.state.curves, plain.inputs
    columns = np.array([*z.T, *map(interp, x.T, curves.x, curves.beta)]).reshape(-1, len(time))
    single = design.single[1:]
    columns = apart(centred(columns, plain.bin, weight), weight)[[k - 1 for k in single]]
    mean = f"the {plain.state.aim}"
    mean += f" on the {design.family.link_name} scale" * (not design.family.additive)
    names = [mean, *(f"α for {design.curves[k].name}" for k in single)]
    fitted = [plain.linear.link, *(np.interp(time, curves.time, curves.alpha[k]) for k in single)]
    columns = np.vstack([np.ones(len(time)), columns])
    return Axis(design.time, design.clock, time, plain.bin, names, columns, np.array(fitted))


def along_covariate(plain: Plain, k: int) -> Axis:
    design, curves, x = plain.state.design, plain.state.curves, plain.inputs.x[:, k]
    x, used = filled_in(x)
    alpha = np.interp(plain.inputs.time, curves.time, curves.alpha[design.plain + k]) * used
    beta, name = interp(x, curves.x[k], curves.beta[k]), design.smooth[k]
    return Axis(name, Clock(), x, bins(x), [f"β for {name}"], alpha[None], beta[None])


class Stretches:
    """`gaps` is (stretches, curves). The second half of them follow on from the first half."""

    def __init__(self, plain: Plain, axis: Axis, weight: np.ndarray) -> None:
        self._plain, self.axis, self._weight = plain, axis, weight
        count = axis.bin.max() + 1
        self._inside, self._length = _runs(count)
        weighted, cell = axis.columns * weight, plain.group * count + axis.bin
        scores, self._information = (
            self._inside @ sums(cell, values, plain.groups * count).reshape(plain.groups, count, -1)
            for values in (weighted * plain.residual, weighted * axis.columns)
        )
        total = self._inside @ np.bincount(axis.bin, weight)
        self.gaps = Gaps.of(scores, self._information, total[:, None])

    def steps(self) -> np.ndarray:
        """For each stretch and curve, the chance of such a step in the gap to its neighbour.

        What a subject's rows share drops out of a step. The chances allow for the number of steps.
        """
        gaps, half, length = self.gaps, len(self._length), self._length
        information = self._information.sum(0) + 1e-100
        variance = ((gaps.parts[:, :half] - gaps.parts[:, half:]) ** 2).sum(0)
        # A stretch's rows may agree by luck, as when the tail of a skewed response misses it.
        unit = 1 / information[:half] + 1 / information[half:]
        for own in (length == value for value in range(length[-1] + 1)):
            typical = np.sort(variance[own] / unit[own], 0)[(own.sum() - 1) // 2]
            variance[own] = np.maximum(variance[own], typical * unit[own])
        if self._plain.state.estimator.family.discrete:
            squares = (self.axis.columns * self._weight) ** 2 / self._plain.linear.trials
            least = self._inside @ sums(self.axis.bin, squares, self._inside.shape[1])
            variance = np.maximum(variance, sum(np.split(least / information**2, 2)))
        freedom = np.minimum(gaps.freedom[:half], gaps.freedom[half:])
        found = chance(gaps.size[:half] - gaps.size[half:], variance, freedom)
        return np.tile(found * (length[-1] + 1) * np.bincount(length)[length, None], (2, 1))

    def sentence(self, stretch: int, curve: int) -> str:
        """The fit beside the plain result."""
        axis, rows = self.axis, self._inside[stretch][self.axis.bin] > 0
        first, last = map(axis.clock.text, (axis.values[rows].min(), axis.values[rows].max()))
        weight = rows * self._weight * axis.columns[curve] ** 2
        fitted = np.average(axis.fitted[curve], weights=weight)
        both = compared(fitted, self.gaps.size[stretch, curve], self.gaps.se[stretch, curve])
        span = f"At {axis.name} {first}" + f" to {last}" * (first != last)
        return f"{span}, {axis.curves[curve]} is {both}."


def compared(fitted: float, gap: float, se: float) -> str:
    digits = int(np.clip(1 - np.floor(np.log10(max(se, abs(gap) / 100))), 0, 15))
    numbers = (f"{value:.{digits}f}" for value in (fitted, fitted + gap, se))
    return "{} in this fit, and {} (standard error {}) by plain least squares".format(*numbers)


@cache
def _runs(count: int) -> tuple[np.ndarray, np.ndarray]:
    """Which bins lie before each cut, then after each, and log₂ of the most that do."""
    cuts = [
        (cut, power)
        for power in range(int(count - 1).bit_length())
        for cut in range(0, count, max(2**power // 2, 1))[1:]
    ]
    cut, power = np.transpose(cuts)
    distance, length = np.arange(count) - cut[:, None], 2 ** power[:, None]
    sides = [(-length <= distance) & (distance < 0), (distance >= 0) & (distance < length)]
    return np.vstack(sides).astype(float), power
