"""The efficient fit, and what is read from it: slopes, the CV loss and the lighter refit."""

from dataclasses import dataclass, replace
from typing import Literal, get_args

from jaxtyping import Bool, Float, Int

from .._families import Family, Gaussian, check_family
from .._shared import Array, ArrayLike, Binned, Curves, Record, Rows, jit, jitter, one_fit, ops, xp
from ._dormant import dormant_score
from ._error_fit import OWN_FUNCTIONS
from ._error_model import ErrorModel, Weighted, weigh
from ._gauss_newton import DRIFT, Problem, linearise, relinearise, solve
from ._iteration import TOLERANCE, Rules, Weighting, iterate, with_gradient
from ._leave_out import Clusters, changes_without, held_out_means
from ._penalties import lighter
from ._products import Products, as_curves, products_of
from ._response import Response
from ._sampled import iterate_sampled, thinning

Correlation = Literal["learned", "independent"]

_LIGHTER_STEPS = 2


@dataclass(frozen=True)
class EfficientFit(Record):
    """The result of `efficient_fit`.

    Attributes:
        curves: normalised as `estimate` normalises them.
        errors: the within-subject covariance that the fit learned, on the link's scale. Its
            noise is that of a row of average weight.
        freedom: the effective degrees of freedom of each α, then of each β. A smooth term's
            α has none for its level, which is fixed.
        converged, steps: whether the iteration settled on finite curves, and its length.
    """

    curves: Curves
    errors: ErrorModel
    freedom: Float[Array, " curves"]
    converged: Bool[Array, ""]
    steps: Int[Array, ""]
    _mean: Products
    _coefficients: Float[Array, " coefficients"]
    _penalties: Float[Array, " penalties"]
    _problem: Problem  # of the last step
    _pull: Float[Array, "blocks rows"]  # added to the working response
    _working: ErrorModel  # what the rows were weighted by, in the working rows' units
    _clusters: Clusters | None
    _response: Response

    @property
    def family(self) -> Family:
        """The family, with the parameters that it learned."""
        return self._response.family


_STATIC = (
    "own_functions",
    "max_steps",
    "correlation",
    "n_clusters",
    "differentiable",
    "legacy",
    "even",
    "sample",
    "retune",
)


@jit(*_STATIC, family=check_family)
def efficient_fit(
    summaries: Binned,
    *,
    family: Family | None = None,
    own_functions: int = OWN_FUNCTIONS,
    max_steps: int | None = None,
    correlation: Correlation = "learned",
    cluster: ArrayLike | None = None,
    n_clusters: int = 0,
    surfaces: Float[Array, "surfaces z"] | None = None,
    differentiable: bool = False,
    legacy: bool = False,
    even: bool = False,
    apart: ArrayLike | None = None,
    unequal: ArrayLike = 1.0,
    sample: bool = True,
    retune: bool = True,
) -> EfficientFit:
    """Fit each curve as a penalised spline, weighting by the estimated error covariance.

    Each step updates the covariance by EM, each curve's penalty by REML, and the curves by
    Fisher scoring, so the result solves a penalised GEE.

    Args:
        summaries: from `summarise`. Only its binned rows are read.
        family: by default `Gaussian()`. The curves are on the scale of its link.
        own_functions: the number of splines in a subject's own curve, up to 24. Dense data with
            little noise need more than the default.
        max_steps: the most steps. By default 200, or 1,000 if `differentiable`.
        correlation: "independent" weights each row by its variance alone. That stays unbiased when
            a covariate reacts to earlier responses.
        cluster, n_clusters: each subject slot's cluster, from 0 to `n_clusters - 1`. Smoothness
            then allows for them, and the jackknife and the CV loss leave out whole clusters.
        surfaces: a row for each free surface f(t, x), whose basis in x is among the columns of z.
            It gives each such column's roughness, and -1 for the other columns.
        differentiable: iterate until nothing moves, and let gradients pass through the penalties,
            the covariance and the family's weights and parameters. Otherwise those are constants.
        legacy: fit as the models saved in formats 1 to 4 were fitted, under the whole covariance
            and with no ridges. That can be badly biased on dense curves.
        even: give "independent" rows one variance at all times, as in ordinary least squares. A
            model with no curve always does.
        apart: how far to move a "learned" correlation towards "independent", from 0 to 1.
        unequal: how far its smoothness allows for the sampling weights' design effect, from 0 to 1.
        sample: on a large table, take most steps on a sample of the subjects, and only the last
            on all. `steps` counts those. A `differentiable` or `legacy` fit never does.
        retune: at the end, tune the penalties again from their start, and go on from there if that
            fits clearly better. Without it, a faint wave can be lost.
    """
    if correlation not in get_args(Correlation):
        raise ValueError(f"correlation must be one of {get_args(Correlation)}, not {correlation!r}")
    if (cluster is None) != (n_clusters < 1):
        raise ValueError("cluster and n_clusters go together")
    fixed, blocks, clusters = ops.stop_gradient(summaries), summaries.blocks, None
    mean = products_of(summaries if differentiable else fixed, surfaces, legacy)
    if cluster is not None:
        clusters = Clusters(xp.asarray(cluster).reshape(len(blocks.y), -1), n_clusters)
    family, parametric = family or Gaussian(), bool(mean.free.sum() == mean.plain)
    independent, even = correlation == "independent", even or parametric
    shares = ops.tree_map(lambda share: xp.asarray(share, blocks.y.dtype), (apart, unequal))
    weighting = Weighting(clusters, independent, parametric, even, legacy or parametric, *shares)
    response = Response.start(ops.stop_gradient(family), fixed)
    tolerance, most = (jitter(mean.origin.dtype), 1000) if differentiable else (TOLERANCE, 200)
    max_steps = most if max_steps is None else max_steps
    rules = Rules(own_functions, max_steps, retune and not (legacy or parametric), tolerance)
    sample = sample and not (differentiable or legacy) and thinning(fixed) > 1
    run = iterate_sampled if sample else iterate
    state = run(ops.stop_gradient(mean), fixed, response, weighting, rules)
    if differentiable:
        state = with_gradient(state, mean, summaries, family, weighting)
    mean, errors = replace(mean, inflation=state.inflation), state.errors.model(mean.time)
    # One more step, outside the loop, carries the gradient.
    response = state.response.with_gradient(family)
    working = weighting.working(state.errors, mean.time)
    waking = dormant_score(summaries, response, mean, working, state.coefficients)
    summaries = response.working(summaries)
    here = (mean, working, weigh(working, summaries.blocks), state.coefficients)
    problem = relinearise(*here, state.information, near=not differentiable)
    pull = xp.zeros_like(summaries.blocks.y)
    if not (weighting.independent or weighting.tied):
        problem, pull = _pulled(mean, problem, weighting.loosened(errors), summaries.blocks)
    problem = problem._replace(score=problem.score + waking)
    step = solve(mean, problem, state.penalties, damped=False)
    coefficients = _stepped(mean, problem, state.penalties)
    curves = as_curves(summaries, mean, coefficients[None], 0)
    return EfficientFit(
        curves=one_fit(curves),
        errors=errors.scaled(summaries.scaling.y_scale),
        freedom=(mean.owners * step.freedom).sum(1),
        converged=(state.length < tolerance) & xp.isfinite(coefficients).all() & family.sound(),
        steps=state.steps,
        _mean=mean,
        _coefficients=coefficients,
        _penalties=state.penalties,
        _problem=problem,
        _pull=pull,
        _working=working,
        _clusters=clusters,
        _response=response,
    )


@jit()
def efficient_slopes(summaries: Binned, fit: EfficientFit) -> Curves:
    """The first derivatives of `fit.curves`."""
    curves = as_curves(fit._response.working(summaries), fit._mean, fit._coefficients[None], 1)
    return one_fit(curves)


@jit()
def efficient_cv_loss(summaries: Binned, fit: EfficientFit) -> Float[Array, ""]:
    """`cv_loss` for the efficient fit, with one Gauss-Newton step for each subject left out.

    The loss of a row is its family's deviance.
    """
    return held_out_losses(summaries, fit, fit.family).sum()


@jit()
def held_out_losses(summaries: Binned, fit: EfficientFit, loss: Family) -> Float[Array, " slots"]:
    """Each subject's part of the CV loss, by the deviance of any family."""
    mean, errors, clusters = fit._mean, fit._working, fit._clusters
    working, weighted = _as_fitted(summaries, fit)
    # The last step's matrix, less a dominant subject's share at the result, may be indefinite.
    problem = linearise(mean, errors, weighted, fit._coefficients)
    step = solve(mean, problem, fit._penalties, damped=False)
    changes = changes_without(mean, errors, weighted, clusters, fit._coefficients, step)
    changes = changes if mean.legacy else changes + step.change
    blocks = working.blocks
    held_out = held_out_means(mean, blocks, clusters, fit._coefficients, changes)
    losses = blocks.weight * fit._response.deviance(summaries, held_out, loss)
    return ops.vmap(Rows.by_subject)(blocks, losses).ravel() / blocks.weight.sum()


def undersmoothed(
    summaries: Binned, fit: EfficientFit, derivative: int
) -> tuple[Curves, Curves, Bool[Array, " units"]]:
    """The fit under lighter penalties, on all subjects or clusters and without each that exists."""
    mean, errors, clusters = fit._mean, fit._working, fit._clusters
    summaries, blocks = _as_fitted(summaries, fit)
    penalties = lighter(mean, fit._problem, fit._penalties, fit.errors, summaries)

    def advance(index: Array, problem: Problem) -> Problem:
        moved = _stepped(mean, problem, penalties)
        # Leaving out a dominant subject needs the matrix at the result itself.
        near = (index < _LIGHTER_STEPS - 1) & (mean.turn(problem.coefficients, moved) < DRIFT)
        return relinearise(mean, errors, blocks, moved, problem.information, near)

    problem = ops.fori_loop(0, _LIGHTER_STEPS, advance, fit._problem)
    coefficients, step = problem.coefficients, solve(mean, problem, penalties, damped=False)
    changes = changes_without(mean, errors, blocks, clusters, coefficients, step)
    centre, replicates = (
        as_curves(summaries, mean, fits, derivative)
        for fits in (coefficients[None], coefficients + changes)
    )
    present = summaries.present if clusters is None else clusters.present(summaries.present)
    return one_fit(centre), replicates, present


def _as_fitted(summaries: Binned, fit: EfficientFit) -> tuple[Binned, Weighted]:
    """The working summaries, and their rows as the fit's last step shifted and weighted them."""
    working = fit._response.working(summaries)
    return working, weigh(fit._working, replace(working.blocks, y=working.blocks.y + fit._pull))


def _pulled(
    mean: Products, problem: Problem, errors: ErrorModel, blocks: Rows
) -> tuple[Problem, Float[Array, "blocks rows"]]:
    """Shift the response, for the unpenalised fit to be that under the covariance `errors`.

    Only the whole covariance makes up for those who left. If all are seen at the same times, the
    unpenalised fit is the same under any covariance, and the shift is 0. It belongs to the rows, so
    that a subject who is left out takes its part along.
    """
    whole = linearise(mean, errors, weigh(errors, blocks), problem.coefficients)
    none = 0 * mean.roughness[:, 0]
    wanted, found = (solve(mean, each, none, damped=False).change for each in (whole, problem))
    gap = wanted - found

    def shift(rows: Rows) -> Array:
        as_one = replace(rows, subject=xp.zeros_like(rows.subject), n_subjects=1)
        return mean.linearised(as_one, problem.coefficients)[0](gap[None])

    score = problem.score + ops.einsum("ij,j->i", problem.information, gap)
    return problem._replace(score=score), ops.map(shift, blocks)


def _stepped(mean: Products, problem: Problem, penalties: Array) -> Array:
    return mean.rescale(problem.coefficients + solve(mean, problem, penalties).change)
