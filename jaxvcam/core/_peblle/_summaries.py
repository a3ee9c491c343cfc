"""Everything about a data set that does not depend on the bandwidths."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from jaxtyping import Bool

from .._shared import (
    JOINED_ROWS,
    Array,
    Bases,
    Binned,
    Data,
    Rows,
    Settings,
    bin_rows,
    jit,
    occupied,
    ops,
    side_by_side,
    spline_bases,
)
from ._fits import Fits, start_fits
from ._moments import DesignMoments, ResponseMoments, design_moments, response_moments
from ._pilot import (
    Pilot,
    choose_pilot,
    coefficients,
    coefficients_without,
    leading_beta,
    loadings,
    unit_loadings,
)

_FOLDS = 32

# With more subject slots than this, one subject hardly moves the pilot, so that move is found less
# precisely. The CV loss is then also all but the same as the one that leaves out folds.
MANY_SUBJECTS = 512


@dataclass(frozen=True)
class Summaries(Binned):
    """The result of `summarise`: a pytree to hand to other functions.

    Its fields are not part of the interface, and may change in any release.
    """

    bases: Bases
    design: DesignMoments
    response: ResponseMoments
    pilot: Pilot
    lead: Array | None  # from `leading_beta`
    pilot_converged: Bool[Array, ""]
    full: Fits
    left_out: Fits  # with a leading axis of blocks, and the `occupied` slots of each
    second: Array | None = None  # for each α, the half-width of `second_step`, or 0 for none


@jit("settings", "differentiable")
def summarise(
    data: Data, settings: Settings = Settings(), *, differentiable: bool = False
) -> Summaries:
    """Bin the rows, sum their moments, and fit the pilot with and without each subject.

    Derivatives with respect to the data hold the nodes, the knots and the narrowest windows
    fixed, unless `differentiable`.
    """
    binned = bin_rows(data, settings, moving=differentiable)
    blocks, bases = occupied(binned.blocks), spline_bases(binned, settings)
    design, response = design_moments(blocks, bases.x), response_moments(blocks, bases.x)
    pilot = choose_pilot(blocks, bases, design, response, settings)
    full = coefficients(pilot, bases, response.cross)
    lead = leading_beta(full, bases, settings)
    start = partial(
        start_fits, grid=binned.grid, bases=bases, design=design, cross=response.cross[None]
    )
    error = 1e-2 if data.n_subjects > MANY_SUBJECTS else 1e-4

    def leave_out(rows: Rows) -> tuple[Fits, Array]:
        fits, converged = coefficients_without(rows, bases, pilot, full, error)
        return start(loadings(fits, bases, lead), rows=rows), converged

    left_out, converged = ops.map(leave_out, blocks)
    return Summaries(
        **vars(binned),
        bases=bases,
        design=design,
        response=response,
        pilot=pilot,
        lead=lead,
        pilot_converged=converged.all(),
        full=start(loadings(full[None], bases, lead), rows=None),
        left_out=left_out,
    )


def folds(summaries: Summaries, first: int | None = None) -> Fits:
    """The fits without each of a few groups of the subjects, or of those in the `first` blocks.

    The pilot without a group is found to first order, from those without its subjects.
    """
    blocks, left_out = ops.tree_map(
        lambda values: values[:first], (summaries.blocks, summaries.left_out.loadings)
    )
    full = summaries.full.loadings
    count = min(blocks.n_subjects, _FOLDS)
    # A slot holds subjects of like size in every block, and the shift spreads them over the folds.
    shift = np.arange(len(blocks.y), dtype=np.int32)[:, None]
    fold = (np.arange(left_out.shape[1], dtype=np.int32) + shift) % count
    moved = full + ops.deposit(count, fold.ravel(), (left_out - full).reshape(fold.size, -1).T).T
    rows = replace(blocks, subject=(blocks.subject + shift) % count, n_subjects=count)
    if rows.y.size <= JOINED_ROWS:
        rows = side_by_side(rows)
    bases, cross = summaries.bases, summaries.response.cross[None]
    return start_fits(
        unit_loadings(moved, bases), summaries.grid, bases, summaries.design, cross, rows
    )
