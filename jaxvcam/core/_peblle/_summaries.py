"""Everything about a data set that does not depend on the bandwidths."""

from dataclasses import dataclass
from functools import partial

from jaxtyping import Bool, Float

from .._shared import (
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
    spline_bases,
)
from ._moments import Moments, sum_moments
from ._pilot import Pilot, pilot, pilot_beta, pilot_without, solve_pilot
from ._training import TrainingSets, training_sets

# With more subject slots than this, one subject hardly moves the pilot, so that move is found less
# precisely. The CV loss is then also all but the same as the one that leaves out folds.
MANY_SUBJECTS = 512


@dataclass(frozen=True)
class Summaries(Binned):
    """The result of `summarise`: a pytree to hand to other functions.

    Its fields are not part of the interface, and may change in any release.
    """

    bases: Bases
    moments: Moments
    pilot: Pilot
    pilot_converged: Bool[Array, ""]
    full: TrainingSets
    left_out: TrainingSets  # with a leading axis of blocks, and the `occupied` slots of each
    second: Array | None = None  # for each α, the half-width of `second_smoothing`, or 0 for none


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
    moments = sum_moments(blocks, bases.x)
    fitted = pilot(blocks, bases, moments, settings)
    training = partial(training_sets, binned.grid, bases, moments)
    error = 1e-2 if data.n_subjects > MANY_SUBJECTS else 1e-4

    def leave_out(rows: Rows) -> tuple[TrainingSets, Array]:
        beta, converged = pilot_without(fitted, bases, rows, error)
        return training(beta, rows), converged

    left_out, converged = ops.map(leave_out, blocks)
    return Summaries(
        **vars(binned),
        bases=bases,
        moments=moments,
        pilot=fitted,
        pilot_converged=converged.all(),
        full=training(pilot_beta(fitted, bases, fitted.coefficients[None])),
        left_out=left_out,
    )


def with_responses(summaries: Summaries, cross: Float[Array, "fits time design"]) -> TrainingSets:
    """All the rows, for other responses' `Moments.cross`. Pilots keep their knots and penalty."""
    fitted, bases = summaries.pilot, summaries.bases
    beta = pilot_beta(fitted, bases, ops.vmap(partial(solve_pilot, fitted.inverse, bases))(cross))
    return training_sets(summaries.grid, bases, summaries.moments._replace(cross=cross), beta)
