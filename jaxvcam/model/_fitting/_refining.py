"""Refit with more splines and nodes until they no longer bind."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ... import core
from ..._design import shaped_values, with_bases
from ..._runtime import direct
from ..._terms import Splines
from ...core._efficient import X_FUNCTIONS, smooth_basis
from ...core._shared import MOST_DETAIL, bin_rows, knot_ladder
from ...tables import DataError
from ._cost import with_engine
from ._detail import Need, needs
from ._estimator import Bandwidths, Estimator
from ._problem import Problem
from ._state import State

_GRIDS = (64, 64, 128, 256, 512)  # for each step of detail
_MOST_STEPS = (MOST_DETAIL, 2)  # in time, and in a covariate
_MOST_COEFFICIENTS = 2500
TOO_FINE = "The data hold finer detail than the fit can follow"


@dataclass(frozen=True)
class Request:
    """What `fit` was asked for. Its expanded terms have no basis yet."""

    kind: type[Estimator]
    problem: Problem
    bandwidths: Bandwidths
    fixed_grid: bool

    def refined(self, cautions: tuple[str, ...]) -> State:
        problem = self._at((0, 0))
        while True:
            estimator = self.kind.fit(problem, self.bandwidths)
            if not all(np.isfinite(values).all() for values in estimator.curves):
                raise DataError(
                    "The fit is not finite: the data cannot tell the terms apart. Use fewer terms "
                    "or knots, a larger pilot_penalty, or wider bandwidths."
                )
            detail = problem.settings.detail
            short = [need for need in needs(estimator) if need.step > detail[need.axis]]
            short = [need for need in short if need.axis or not problem.design.free_times]
            if (finer := self._finer(problem, short)) is None:
                return State(estimator.rescaled(), (*cautions, *self._notes(problem, short)))
            problem = finer

    def _finer(self, problem: Problem, short: list[Need]) -> Problem | None:
        """Time goes first, since a wave in time that is missed can pass for detail in x."""
        for axis in (0, 1):
            wanted = max((need.step for need in short if need.axis == axis), default=0)
            for step in range(min(wanted, _MOST_STEPS[axis]), problem.settings.detail[axis], -1):
                in_time, in_x = problem.settings.detail
                finer = self._at((in_time, step) if axis else (step, in_x))
                small = self.kind.coefficients(finer) <= _MOST_COEFFICIENTS
                if small and self._has_nodes(finer.settings.grid, axis, step):
                    return finer
        return None

    def _has_nodes(self, grid: int, axis: int, step: int) -> bool:
        return grid >= min(1.5 * (knot_ladder(step)[-1] + 4), self._distinct(axis))

    def _distinct(self, axis: int) -> int:
        """The most nodes that time, or any covariate, could use."""
        design, inputs = self.problem.design, self.problem.sample.inputs
        axes = shaped_values(design, inputs).values() if axis else [inputs.time]
        return max(len(np.unique(values)) for values in axes) + (design.cycle is not None)

    def _at(self, detail: tuple[int, int]) -> Problem:
        design, sample, grid = self.problem.design, self.problem.sample, self.problem.settings.grid
        for axis, step in enumerate(detail):
            if step and not self.fixed_grid:
                grid = max(grid, min(_GRIDS[step], self._distinct(axis)))
        design, sample = with_bases(design, sample, partial(_splines, X_FUNCTIONS[detail[1]], grid))
        settings = replace(
            self.problem.settings, grid=grid, detail=detail, constant=design.constant
        )
        problem = replace(self.problem, design=design, sample=sample, settings=settings)
        return with_engine(self.kind, problem, shared=True)

    def _notes(self, problem: Problem, short: list[Need]) -> Iterator[str]:
        for axis in (0, 1):
            if not (names := list(dict.fromkeys(n.curve for n in short if n.axis == axis))):
                continue
            step = problem.settings.detail[axis]
            if step < _MOST_STEPS[axis] and not self._has_nodes(
                problem.settings.grid, axis, step + 1
            ):
                remedy = "Raise grid, or leave it out."
            elif step < _MOST_STEPS[axis]:
                remedy = "More splines would be too many for this model: use fewer terms."
            elif axis:
                remedy = (
                    "Give a special value, such as 0, a term of its own. If subjects who share a "
                    "value belong to one site or family, pass cluster=."
                )
            else:
                remedy = "Fit a shorter stretch of time, or if the pattern repeats, pass period=."
            yield (
                f"{TOO_FINE} in {' and '.join(names)}, "
                f"so intervals and tests may not hold there. {remedy}"
            )


def _splines(size: int, nodes: int, x: np.ndarray) -> Splines:
    """The functions that the efficient method would give a β of this covariate."""
    alone = direct(core.pack, x, x, np.zeros(len(x), int), block_size=1)[0]
    grid = direct(bin_rows, alone, core.Settings(nodes)).grid
    values, roughness = direct(smooth_basis, grid.nodes[0], grid.mass[0], grid.spread[0], size + 1)
    at, first = np.unique(grid.nodes[0], return_index=True)
    used = 1 + np.flatnonzero(np.abs(values[:, 1:]).max(0) > 1e-6)
    return Splines(at, values[first][:, used], roughness[used])
