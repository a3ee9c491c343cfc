"""The mean as a function of its coefficients, and its derivative as sparse columns."""

from dataclasses import replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import linalg, sparse

from .... import core
from ...._runtime import direct
from ....core._efficient import TIME_FUNCTIONS, X_FUNCTIONS, cyclic_basis, smooth_basis
from ....core._shared import Scaling, locate, normalise, orthonormalise
from .._detail import cosines
from .._problem import Problem


class Axis(NamedTuple):
    """Time or a covariate: where the rows fall among its nodes, and its functions there."""

    cell: np.ndarray
    share: np.ndarray
    basis: np.ndarray  # (nodes, functions), from smooth to rough
    roughness: np.ndarray

    def read(self, values: np.ndarray) -> np.ndarray:
        """At the rows, from the nodes."""
        return (1 - self.share) * values[self.cell] + self.share * values[self.cell + 1]

    def only(self, functions: Any) -> "Axis":
        return self._replace(basis=self.basis[:, functions], roughness=self.roughness[functions])


class Columns(NamedTuple):
    """The design matrix is `rows @ basis`. A row meets two nodes of each curve, so is sparse."""

    rows: sparse.csr_array
    basis: np.ndarray

    @classmethod
    def of(cls, blocks: list[tuple[Axis, np.ndarray]]) -> "Columns":
        """A block is an axis's functions, each times one factor."""
        count, start = len(blocks[0][1]), 0
        values, places = np.empty((count, len(blocks), 2)), np.empty((count, len(blocks), 2), int)
        for k, (axis, factor) in enumerate(blocks):
            values[:, k, 1] = factor * axis.share
            values[:, k, 0] = factor - values[:, k, 1]
            places[:, k, 0], places[:, k, 1] = start + axis.cell, start + axis.cell + 1
            start += len(axis.basis)
        parts = values.ravel(), places.ravel(), 2 * len(blocks) * np.arange(count + 1)
        rows = sparse.csr_array(parts, (count, start))
        rows.eliminate_zeros()
        return cls(rows, linalg.block_diag(*(axis.basis for axis, _ in blocks)))

    def times(self, coefficients: np.ndarray) -> np.ndarray:
        return self.rows @ (self.basis @ coefficients)


class Mean:
    """Σ α_j(t) z_j + Σ α_k(t) β_k(x_k), with z standardised.

    Attributes:
        axes: that of each α, then of each β.
        own: where each of those curves' coefficients lie.
    """

    def __init__(self, problem: Problem) -> None:
        self.problem, self.design, binned = problem, problem.design, problem.binned
        inputs, scaling = problem.sample.inputs, binned.scaling
        self.z = np.vstack(
            [0 * inputs.time + 1, ((inputs.z - scaling.z_centre) / scaling.z_scale).T]
        )
        self.time, *self.x = (self._axis(*pair) for pair in enumerate([inputs.time, *inputs.x.T]))
        self.flat = self.time.only(slice(1))
        held = self.design.constant
        self.axes = [self.flat if k in held else self.time for k in range(len(self.design.curves))]
        self.axes += self.x
        ends = np.cumsum([0, *(len(axis.roughness) for axis in self.axes)])
        self.own, self.size = list(map(slice, ends[:-1], ends[1:])), int(ends[-1])
        self.multipliers = self.own[self.design.plain : len(self.design.curves)]
        self.shapes = self.own[len(self.design.curves) :]

    def _axis(self, index: int, values: np.ndarray) -> Axis:
        grid, (in_time, in_x) = self.problem.binned.grid, self.problem.settings.detail
        nodes, mass, cyclic = grid.nodes[index], grid.mass[index], grid.period is not None
        place = np.unique(nodes, return_inverse=True)[1]
        if not index and cyclic:  # the last node is the first one again
            place = place % place.max()
        count = place.max() + 1
        if not index and self.design.free_times:
            waves = cosines((place + 0.5) / count, count)
            basis, roughness = direct(orthonormalise, waves, mass), np.zeros(count)
        elif not index and cyclic:
            size = min(TIME_FUNCTIONS[in_time], count)
            basis, roughness = direct(cyclic_basis, nodes, grid.period, size)
        else:
            size = 1 + X_FUNCTIONS[in_x] if index else TIME_FUNCTIONS[in_time]
            basis, roughness = direct(smooth_basis, nodes, mass, grid.spread[index], size)
        if grid.own is not None:  # 0 for the rows that the term leaves out
            basis = basis * grid.own[index][:, None]
        used = np.flatnonzero(np.abs(basis).max(0) > 1e-6)[bool(index) :]
        cell, share = direct(locate, nodes, values)
        return Axis(cell, share, basis, roughness).only(used)

    @cached_property
    def roughness(self) -> np.ndarray:
        """(penalties, coefficients): one for each curve, and a surface has one for each axis."""
        found = np.zeros((len(self.own), self.size))
        for row, own, axis in zip(found, self.own, self.axes, strict=True):
            row[own] = axis.roughness
        for name, (first, second, *rest) in self.design.expanded.items():
            curves = [first, second, *rest]
            found[first], found[curves[1:]] = found[curves].sum(0), 0
            for k, in_x in zip(curves, self.design.bases[name].roughness, strict=True):
                found[second, self.own[k]] = in_x
        return found[found.any(1)]

    def start(self) -> np.ndarray:
        """A mean of 0 with each smooth term's α at 1, from which the first step is additive."""
        found = np.zeros(self.size)
        found[[own.start for own in self.multipliers]] = 1
        return found

    def at_nodes(self, coefficients: np.ndarray) -> list[np.ndarray]:
        pairs = zip(self.axes, self.own, strict=True)
        return [coefficients[..., own] @ axis.basis.T for axis, own in pairs]

    def blocks(self, coefficients: np.ndarray) -> list[tuple[Axis, np.ndarray]]:
        """For each curve, its functions and what they multiply."""
        smooth = slice(self.design.plain, None)
        values = list(map(Axis.read, self.axes[smooth], self.at_nodes(coefficients)[smooth]))
        factors = [*self.z, *values[len(self.x) :], *values[: len(self.x)]]
        return list(zip(self.axes, factors, strict=True))

    def linearised(self, coefficients: np.ndarray) -> tuple[np.ndarray, Columns]:
        """The mean at the rows, and its derivative."""
        columns, count = Columns.of(self.blocks(coefficients)), self.own[-1 - len(self.x)].stop
        return columns.times(coefficients * (np.arange(self.size) < count)), columns

    def rescaled(self, coefficients: np.ndarray) -> np.ndarray:
        """The same products, with each α of length 1."""
        found = coefficients.copy()
        for alpha, beta in zip(self.multipliers, self.shapes, strict=True):
            length = np.linalg.norm(found[alpha])
            found[alpha], found[beta] = found[alpha] / length, found[beta] * length
        return found

    def curves(self, fits: np.ndarray) -> core.Curves:
        """In the data's units, from coefficients (fits, size)."""
        binned, count = self.problem.binned, len(self.design.curves)
        scaling: Any = Scaling(0.0, 1.0, *binned.scaling[2:])  # type: ignore[arg-type]
        values = np.array(self.at_nodes(fits))[None]
        parts = direct(replace, binned, scaling=scaling), values[:, :count], values[:, count:]
        alpha, beta = (part[0].swapaxes(0, 1) for part in direct(normalise, *parts))
        return core.Curves(binned.grid.nodes[0], alpha, binned.grid.nodes[1:], beta)
