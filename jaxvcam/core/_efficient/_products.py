"""The mean as sums and products of penalised splines, and its linearisation."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property, partial

import numpy as np
from jaxtyping import Bool, Float

from .._shared import (
    Array,
    Binned,
    Curves,
    Record,
    Rows,
    bin_linearly,
    divide,
    normalise,
    on_own_nodes,
    ops,
    read,
    read_rows,
    root,
    xp,
)
from ._smoothness import TIME_FUNCTIONS, X_FUNCTIONS, Basis, cyclic_basis, slopes, smooth_basis

_Linear = Callable[[Array], Array]


@dataclass(frozen=True)
class Products(Record):
    """The coefficients are one vector: those of each α, then those of each β.

    A smooth term's α has coefficients of length 1, which fixes its split from β.
    """

    time: Basis
    x: Basis  # one for each smooth term, without the constant
    origin: Float[Array, " plain"]  # the standardised z at which the intercept curve is penalised
    surfaces: Float[Array, "surfaces plain"]  # as `efficient_fit` takes them, with the intercept
    inflation: Float[Array, " coefficients"]  # each penalty is multiplied by this
    constant: tuple[int, ...] = field(metadata={"static": True})
    legacy: bool = field(metadata={"static": True})  # as `efficient_fit` takes it

    @property
    def plain(self) -> int:
        return len(self.origin)

    @property
    def smooth(self) -> int:
        return len(self.x.values)

    @property
    def ridges(self) -> int:
        """How many α curves, from the first, have a ridge."""
        return 0 if self.legacy else self.plain

    @property
    def sizes(self) -> tuple[int, int]:
        """The coefficients of an α, and of a β."""
        return self.time.values.shape[-1], self.x.values.shape[-1]

    @cached_property
    def owners(self) -> Bool[np.ndarray, "curves coefficients"]:
        """Which coefficients belong to each α, then to each β."""
        sizes = (self.plain + self.smooth) * [self.sizes[0]] + self.smooth * [self.sizes[1]]
        return np.repeat(np.eye(len(sizes), dtype=bool), sizes, axis=1)

    @property
    def roughness(self) -> Float[Array, "penalties coefficients"]:
        """What each penalty charges for a coefficient's square: curves', surfaces', then ridges.

        A surface has one for its average over time. The rest of it has one for bends in time, one
        for bends in x, and one for both at once.

        A ridge charges all the bends of an α alike. Under roughness alone, REML can free the sharp
        bends of a peak or a wave only by expecting huge gentle ones, and would rather flatten it.
        """
        in_time, member = self.time.roughness, self.surfaces[..., None] >= 0
        alone = xp.concatenate([~member.any(0), np.ones((self.smooth, 1), bool)])
        curves = self.owners * xp.concatenate([(alone * in_time).ravel(), self.x.roughness.ravel()])
        surfaces = [self._of_surfaces(member)] if len(member) else []
        return xp.concatenate([curves, *surfaces, curves[: self.ridges] > 0]) * self.inflation

    def _of_surfaces(self, member: Array) -> Array:
        in_time, in_x = self.time.roughness, xp.maximum(self.surfaces, 0)[..., None]
        moves = np.arange(len(in_time)) > 0
        parts = xp.concatenate([in_x * ~moves, member * in_time, in_x * moves, in_x * in_time])
        parts = parts.reshape(len(parts), -1)
        return xp.pad(parts, ((0, 0), (0, len(self.inflation) - parts.shape[1])))

    @cached_property
    def free(self) -> Bool[np.ndarray, " coefficients"]:
        """The coefficients that a fit may move."""
        alphas = np.ones((self.plain + self.smooth, self.sizes[0]), bool)
        alphas[list(self.constant), 1:] = False
        return np.r_[alphas.ravel(), np.ones(self.smooth * self.sizes[1], bool)]

    def split(self, coefficients: Array) -> tuple[Array, Array]:
        """The coefficients as (curves, functions), for α and for β."""
        curves, batch = self.plain + self.smooth, coefficients.shape[:-1]
        first_beta = curves * self.sizes[0]
        alpha, beta = coefficients[..., :first_beta], coefficients[..., first_beta:]
        return alpha.reshape(*batch, curves, -1), beta.reshape(*batch, self.smooth, self.sizes[1])

    def rescale(self, coefficients: Array) -> Array:
        """The same mean, with each smooth term's α back at length 1."""
        alpha, beta = self.split(coefficients)
        length = root((alpha[self.plain :] ** 2).sum(1, keepdims=True))
        alpha = ops.at(alpha)[self.plain :].set(alpha[self.plain :] / length)
        return xp.concatenate([alpha.ravel(), (beta * length).ravel()])

    def turn(self, old: Array, new: Array) -> Array:
        """The largest relative change in a factor of a product."""
        squares = ((self.owners[self.plain :] * v**2).sum(1) for v in (new - old, new))
        return root(divide(*squares).max(initial=0))

    def at_nodes(self, coefficients: Array) -> tuple[Array, Array]:
        alpha, beta = self.split(coefficients)
        alpha = ops.einsum("...cj,gj->...cg", alpha, self.time.values)
        return alpha, ops.einsum("...kj,kgj->...kg", beta, self.x.values)

    def residual(self, rows: Rows, coefficients: Array) -> Float[Array, " rows"]:
        return residual_of(rows, *self.at_rows(rows, coefficients))

    def at_rows(self, rows: Rows, coefficients: Array) -> tuple[Array, Array]:
        """Each α at the rows, and what it multiplies."""
        alpha, beta = self.at_nodes(coefficients)
        z = rows.z - self.origin[:, None]
        factors = xp.concatenate([z, read(beta, rows.cell[1:], rows.share[1:])])
        return read(alpha, rows.cell[0], rows.share[0]), ops.stored(factors)

    def by_beta(self, rows: Rows, alpha: Array) -> Float[Array, "rows beta_coefficients"]:
        """The derivative of each row's mean by the coefficients of each β, given α at the rows."""
        splines = ops.vmap(read_rows, out_axes=1)(self.x.values, rows.cell[1:], rows.share[1:])
        return (ops.stored(alpha[self.plain :]).T[..., None] * splines).reshape(len(rows.y), -1)

    def linearised(self, rows: Rows, coefficients: Array) -> tuple[_Linear, _Linear]:
        """J and J' for each subject of a block, with J the derivative of the mean at its rows.

        The first takes (subjects, coefficients) to the rows, and the second takes them back.
        """
        (alpha, factors), size = self.at_rows(rows, coefficients), len(self.time.values)
        cell, entries, alpha = rows.own_cell(size), rows.n_subjects * size, alpha[self.plain :]

        def moved(changes: Array) -> Array:
            by_time, by_x = (
                part.swapaxes(0, 1).reshape(part.shape[1], entries)
                for part in self.at_nodes(changes * self.free)
            )
            by_time = ops.add_up(read(by_time, cell[0], rows.share[0]) * factors)
            return by_time + ops.add_up(read(by_x, cell[1:], rows.share[1:]) * alpha)

        def gathered(values: Array) -> Array:
            add, shape = partial(bin_linearly, entries), (rows.n_subjects, size)
            by_time = add(cell[0], rows.share[0], values * factors).reshape(-1, *shape)
            by_x = ops.vmap(add)(cell[1:], rows.share[1:], values * alpha)
            parts = (
                ops.einsum("csg,gj->scj", by_time, self.time.values),
                ops.einsum("ksg,kgj->skj", by_x.reshape(self.smooth, *shape), self.x.values),
            )
            return xp.hstack([part.reshape(rows.n_subjects, -1) for part in parts]) * self.free

        return moved, gathered


def residual_of(rows: Rows, alpha: Array, factors: Array) -> Float[Array, " rows"]:
    """y less the mean, from `Products.at_rows`, and 0 for padding."""
    return (rows.y - ops.add_up(alpha * factors)) * (rows.weight > 0)


def time_basis(binned: Binned) -> Basis:
    grid, size = binned.grid, TIME_FUNCTIONS[binned.detail[0]]
    if grid.period is not None:
        return cyclic_basis(grid.nodes[0], grid.period, size)
    return smooth_basis(grid.nodes[0], grid.mass[0], grid.spread[0], size)


def products_of(binned: Binned, surfaces: Array | None = None, legacy: bool = False) -> Products:
    grid = binned.grid
    build = ops.vmap(partial(smooth_basis, size=1 + X_FUNCTIONS[binned.detail[1]]))
    x = build(grid.nodes[1:], grid.mass[1:], grid.spread[1:])
    x = Basis(on_own_nodes(grid, x.values[..., 1:]), x.roughness[:, 1:])
    # The intercept curve is that of a dummy's baseline, and of any other covariate's mean.
    constant, blocks = binned.constant, ops.stop_gradient(binned.blocks)
    z, real = blocks.z, blocks.weight[:, None] > 0
    low = z.min((0, 2), where=real, initial=xp.inf, keepdims=True)
    high = z.max((0, 2), where=real, initial=-xp.inf, keepdims=True)
    dummy = ((z == low) | (z == high)).all((0, 2), where=real) & (0 not in constant)
    origin = ops.at(xp.where(dummy, low.ravel(), 0))[0].set(0)
    surfaces = xp.zeros((0, len(origin) - 1)) if surfaces is None else ops.stop_gradient(surfaces)
    surfaces = xp.pad(surfaces.astype(origin.dtype), ((0, 0), (1, 0)), constant_values=-1)
    time = time_basis(binned)
    count = (len(origin) + len(x.values)) * len(time.roughness) + x.roughness.size
    return Products(time, x, origin, surfaces, xp.ones(count, origin.dtype), constant, legacy)


def as_curves(
    binned: Binned, mean: Products, fits: Float[Array, "fits coefficients"], derivative: int
) -> Curves:
    """Each fit's curves, or their slopes, normalised and in the data's units."""
    if derivative not in (0, 1):
        raise ValueError(f"derivative must be 0 or 1, not {derivative}")
    nodes = binned.grid.nodes
    alpha, beta = (values.swapaxes(0, 1) for values in mean.at_nodes(fits))
    alpha = ops.at(alpha)[0].add(-ops.einsum("c,cfg->fg", mean.origin, alpha[: mean.plain]))
    alpha, beta = (values[0] for values in normalise(binned, alpha[None], beta[None]))
    if derivative:
        alpha = slopes(nodes[0], alpha, cyclic=binned.grid.period is not None)
        beta = ops.vmap(slopes)(nodes[1:], beta)
    return Curves(nodes[0], alpha.swapaxes(0, 1), nodes[1:], beta.swapaxes(0, 1))
