"""Everything about a data set that does not depend on the bandwidths."""

from dataclasses import dataclass, replace
from functools import partial

from jaxtyping import Bool, Float

from .._shared import (
    Array,
    Bases,
    Binned,
    Curves,
    Data,
    Rows,
    Settings,
    at_nodes,
    bin_rows,
    divide,
    jit,
    normalised,
    occupied,
    on_own_nodes,
    ops,
    root,
    spline_bases,
    xp,
)
from ._moments import Moments, sum_moments
from ._pilot import Pilot, fit_pilot, pilot_alpha, pilot_beta, pilot_without, solve_pilot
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
    given: Curves | None = None  # to `with_pilot`


@jit("settings", "differentiable")
def summarise(
    data: Data, settings: Settings = Settings(), *, differentiable: bool = False
) -> Summaries:
    """Bin the rows, sum their moments, and fit the pilot with and without each subject.

    Derivatives with respect to the data hold the nodes, the knots and the narrowest windows
    fixed, unless `differentiable`.
    """
    binned = bin_rows(data, settings, moving=differentiable)
    second = (
        None if settings.second is None else xp.asarray(settings.second, binned.grid.nodes.dtype)
    )
    if second is not None and len(second) != 1 + data.z.shape[1] + data.x.shape[1]:
        raise ValueError(f"second must have a half-width for each α, unlike {settings.second}")
    blocks, bases = occupied(binned.blocks), spline_bases(binned, settings)
    moments = sum_moments(blocks, bases.x)
    fitted = fit_pilot(blocks, bases, moments, settings)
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
        second=second,
    )


@jit()
def pilot(summaries: Summaries) -> Curves:
    """The paper's first step, normalised as `estimate` is. The next steps read only its β.

    A spline surface g_k(t, x) stands in for each α_k(t) β_k(x), by least squares, and is then split
    into that product. After `with_pilot`, it is the curves that were given.
    """
    if summaries.given is not None:
        return summaries.given
    alpha = pilot_alpha(summaries.pilot, summaries.bases, summaries.full.pilot[0])
    return normalised(summaries, alpha, pilot_at_nodes(summaries))


@jit()
def with_pilot(summaries: Summaries, curves: Curves) -> Summaries:
    """Summaries whose pilot is the β of `curves`, at any nodes, level and scale.

    Every function that takes summaries takes these. They hold the pilot as it is when they leave a
    subject out. So if it was fitted to these rows, the jackknife does not count its error.
    """
    curves, blocks = at_nodes(summaries, curves), occupied(summaries.blocks)
    beta = standardised(summaries, curves)[1]
    # The first spline is x itself, which the kernel test of a linear β needs.
    bases = summaries.bases._replace(x=xp.stack([summaries.bases.x[..., 0], beta], -1))
    moments, picked = sum_moments(blocks, bases.x), xp.asarray([[0], [1]], beta.dtype)

    def training(rows: Rows | None = None) -> TrainingSets:
        each = xp.broadcast_to(picked, (1 if rows is None else rows.n_subjects, 2, len(beta)))
        return training_sets(summaries.grid, bases, moments, each, rows)

    sets = {"full": training(), "left_out": ops.map(training, blocks)}
    settled = xp.array(True)
    return replace(
        summaries, bases=bases, moments=moments, pilot_converged=settled, given=curves, **sets
    )


def pilot_at_nodes(summaries: Summaries) -> Float[Array, "smooth nodes"]:
    return ops.einsum("ik,kgi->kg", summaries.full.pilot[0], summaries.bases.x)


def standardised(summaries: Summaries, curves: Curves) -> tuple[Array, Array]:
    """The α and β of the same mean for standardised Y and Z, each β with mean 0 and variance 1."""
    mass, scaling, plain = (
        summaries.grid.mass[1:],
        summaries.scaling,
        len(curves.alpha) - len(curves.beta),
    )
    intercept, by_z, by_x = xp.split(curves.alpha, [1, plain])
    level = (mass * curves.beta).sum(1, keepdims=True)
    size = root((mass * (curves.beta - level) ** 2).sum(1, keepdims=True))
    intercept = intercept + (scaling.z_centre[:, None] * by_z).sum(0) + (level * by_x).sum(0)
    # Beside a flat β, an α has no scale to take over, and keeps its own.
    by_x = by_x * xp.where(size > 0, size, scaling.y_scale)
    alpha = xp.concatenate([intercept - scaling.y_centre, scaling.z_scale[:, None] * by_z, by_x])
    return alpha / scaling.y_scale, on_own_nodes(summaries.grid, divide(curves.beta - level, size))


def with_responses(summaries: Summaries, cross: Float[Array, "fits time design"]) -> TrainingSets:
    """All the rows, for other responses' `Moments.cross`. Pilots keep their knots and penalty."""
    fitted, bases = summaries.pilot, summaries.bases
    beta = xp.repeat(summaries.full.pilot, len(cross), 0)
    if summaries.given is None:
        found = ops.vmap(partial(solve_pilot, fitted.inverse, bases))(cross)
        beta = pilot_beta(fitted, bases, found)
    return training_sets(summaries.grid, bases, summaries.moments._replace(cross=cross), beta)
