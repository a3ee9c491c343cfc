"""The linear model for the error of fitted curves, which the additive test projects out."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from ...core import Curves
from ...core._shared import Array, Binned, Rows, at_nodes, divide, ops, read, root, xp
from ._additive_axes import Axes
from ._series_fits import half_inverse


class Tangent(NamedTuple):
    """The smooth changes of the curves: δα · z, δα · β and α · δβ, and one product δα · δβ."""

    table: Array  # as in `Axes`
    varies: np.ndarray  # whether each α does
    alpha: Float[Array, "smooth nodes"]  # these two have mean square 1
    beta: Float[Array, "smooth nodes"]
    along: Float[Array, "smooth functions"]  # α among the functions of time, with length 1 or 0
    step: Float[Array, "2 smooth functions"]  # δα and δβ

    @classmethod
    def of(cls, binned: Binned, curves: Curves, table: Array, blocks: tuple) -> "Tangent":
        curves, mass = at_nodes(binned, curves), binned.grid.mass
        alpha, beta = (
            divide(own, root((own**2 * share).sum(1, keepdims=True)))
            for own, share in [
                (curves.alpha[binned.blocks.z.shape[1] :], mass[0]),
                (curves.beta, mass[1:]),
            ]
        )

        def sums(block: tuple[Rows, Array]) -> Array:
            rows, time = block[0], Axes(block[1], table).polynomials(0)
            return ops.einsum("kr,jr->kj", read(alpha, rows.cell[0], rows.share[0]), time)

        # α · δβ already stretches the product, unless α is too rough for these functions.
        along = ops.sum_blocks(sums, blocks) / (blocks[0].weight > 0).sum(dtype=alpha.dtype)
        length = root((along**2).sum(1, keepdims=True))
        along = divide(along, length) * (length > 0.95)
        varies = ~np.isin(np.arange(len(curves.alpha)), binned.constant)
        return cls(table, varies, alpha, beta, along, xp.zeros((2, *along.shape), along.dtype))

    def at(self, rows: Rows, cell: Array) -> Float[Array, "columns rows"]:
        axes, (smooth, size), plain = Axes(cell, self.table), self.along.shape, len(rows.z)
        time, own = axes.polynomials(0), np.arange(len(cell) - smooth, len(cell))
        shapes = (
            ops.take(self.table[own, :size], cell[own][:, None]) * (np.arange(size) > 0)[:, None]
        )
        alpha = read(self.alpha, rows.cell[0], rows.share[0])
        beta = read(self.beta, rows.cell[1:], rows.share[1:]) * self.varies[plain:, None]
        across = time - self.along[..., None] * ops.einsum("kj,jr->kr", self.along, time)[:, None]
        second = (self.step[0][..., None] * across).sum(1) * (self.step[1][..., None] * shapes).sum(
            1
        )
        curve, function = np.nonzero(self.varies[:plain, None] | (np.arange(size) == 0))
        first = xp.stack([beta[:, None] * across, alpha[:, None] * shapes]).reshape(-1, len(rows.y))
        return xp.concatenate([first, second, rows.z[curve] * time[function]])

    def refitted(self, blocks: tuple[Rows, Array]) -> tuple["Tangent", Array]:
        """With a step of least squares, and its residuals.

        The curves' own errors multiply into a function that is no smooth change of either. With
        the product of their steps among the columns, what is left is of the third order.
        """

        def gram(block: tuple[Rows, Array]) -> Array:
            design = block[0].sampled(xp.concatenate([self.at(*block), block[0].y[None]]))
            return ops.einsum("ir,jr->ij", design[:-1], design * block[0].counted)

        half, fit = solved(ops.sum_blocks(gram, blocks))
        fit = ops.einsum("ki,k->i", half, fit)
        left = ops.map(lambda b: b[0].y - ops.einsum("c,cr->r", fit, self.at(*b)), blocks)
        step = fit[: self.step.size].reshape(self.step.shape)
        return self._replace(step=divide(step, root((step**2).sum(-1, keepdims=True)))), left


def solved(products: Float[Array, "columns columns+1"]) -> tuple[Array, Array]:
    """What makes the columns orthonormal, and the fit's coefficients on those."""
    gram = products[:, :-1]
    half = half_inverse(gram + xp.diag(xp.where(xp.diag(gram) > 0, 0, xp.diag(gram).max())))
    return half, ops.einsum("kc,c->k", half, products[:, -1])
