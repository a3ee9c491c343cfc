"""The null fits of the series test, and the directions in which it looks."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from ...core._shared import Array, Scaling, ops, orthonormalise, xp
from ._bootstrap import Null
from ._series_design import LEVELS, Columns
from ._series_fits import half_inverse, inverse_within


class NullFits(NamedTuple):
    """The generalised least-squares fit of each hypothesis, as combinations of the columns."""

    coefficients: Float[Array, "hypotheses columns"]
    inverses: Float[Array, "hypotheses columns columns"]  # of the null model's Gram matrix
    directions: Float[Array, "directions columns"]  # orthonormal, and orthogonal to that model
    hypothesis: Int[np.ndarray, " directions"]
    level: Int[np.ndarray, " directions"]
    shape: Int[np.ndarray, " directions"]  # which functions of time and of the covariate


def fit_nulls(
    products: Array,
    columns: Columns,
    null: Null,
    restricted: np.ndarray,
    scaling: Scaling,
    by_shape: bool,
) -> NullFits:
    """Orthonormalise each null model's columns, then its directions from smooth to rough.

    With `by_shape`, directions of one shape come together, so that their span does not depend on
    how a category is coded.
    """
    removed = restricted[:, columns.owner] & columns.outside(null)
    rank = np.where(removed, columns.level(null), -1)
    shape = columns.order * (columns.time.max() + 1) + columns.time
    order = np.lexsort((shape * removed * by_shape, rank))
    rank = np.take_along_axis(rank, order, axis=1)
    # z is centred, but "the intercept is constant" is a claim about z = 0. Where the intercept
    # may not move, each z that may gets its mean back.
    offset = xp.pad(scaling.z_centre / scaling.z_scale, (1, restricted.shape[1]))[columns.owner]
    with_intercept = (columns.time[:, None] == columns.time) & (columns.owner == 0)

    def fit(hypothesis: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        order, kept, removed = hypothesis
        shift = offset[:, None] * (with_intercept & removed & ~removed[:, None])
        change = (xp.eye(len(order), dtype=products.dtype) + shift)[order]
        gram = ops.einsum("ic,jc->ij", ops.einsum("ic,ce->ie", change, products[:, :-1]), change)
        basis = ops.einsum("ki,ic->kc", half_inverse(gram), change)
        inverse = ops.einsum("kc,ke->ce", basis * kept[:, None], basis)
        return ops.einsum("ce,e->c", inverse, products[:, -1]), inverse, basis

    coefficients, inverses, bases = ops.map(fit, (order, rank < 0, removed))
    hypothesis, row = np.nonzero((rank >= 0) & (rank < LEVELS))
    return NullFits(
        coefficients,
        inverses,
        bases[hypothesis, row],
        hypothesis,
        rank[hypothesis, row],
        shape[order[hypothesis, row]],
    )


def with_averages(
    fits: NullFits, gram: Float[Array, "columns columns"], columns: Columns, restricted: np.ndarray
) -> NullFits:
    """With one more set of directions, at level `LEVELS`: each term's effect, averaged over rows.

    Whitening looks for a shift where the errors are least, and a real one may not be there. These
    take the whitened fit of the whole effect, which allows for dropout, and average it evenly by
    the unwhitened `gram`. With the same visits for all, that compares the subjects' plain means.
    """
    leads = np.flatnonzero((columns.owner > 0) & (columns.order == 0) & (columns.time == 0))
    removed = restricted[:, columns.owner]

    def averages(hypothesis: tuple[Array, Array]) -> Array:
        kept, own = hypothesis
        spanned = ops.einsum("lc,ce->le", gram[leads], inverse_within(gram, kept))
        left = gram[leads] - ops.einsum("lc,ce->le", spanned, gram)
        mix = ops.einsum("dc,lc->dl", fits.directions, left) * (own[:, None] & ~kept[leads])
        mix = orthonormalise(mix, xp.ones_like(mix[:, 0]))
        return ops.einsum("dl,dc->lc", mix, fits.directions)

    found = ops.map(averages, (~removed, fits.hypothesis == np.arange(len(removed))[:, None]))
    hypothesis, lead = np.nonzero(removed[:, leads])
    return fits._replace(
        directions=xp.concatenate([fits.directions, found[hypothesis, lead]]),
        hypothesis=np.r_[fits.hypothesis, hypothesis],
        level=np.r_[fits.level, np.full(len(lead), LEVELS)],
        shape=np.r_[fits.shape, np.full(len(lead), -1)],
    )
