"""The iteration that fits the curves, their penalties, the covariance and the family together."""

from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, NamedTuple

from .._families import Family
from .._shared import Array, Binned, Record, divide, ops, root, xp
from ._error_fit import ErrorState, start_errors, update_errors
from ._error_model import ErrorModel, weigh
from ._gauss_newton import DRIFT, Step, relinearise
from ._leave_out import Clusters, design_effects
from ._penalties import start_penalties, tune
from ._products import Products
from ._response import Response
from ._smoothness import Basis
from ._start import start_coefficients

TOLERANCE = 0.03  # on a step's squared length in standard errors, over all the curves together
_EXACT = 1e3  # a model with no curve is cheap, and its steps must be so much shorter


@dataclass(frozen=True)
class Weighting(Record):
    """How far the rows are weighted by the covariance that is learned."""

    clusters: Clusters | None
    independent: bool = field(metadata={"static": True})
    parametric: bool = field(metadata={"static": True})  # the model has no curve
    even: bool = field(metadata={"static": True})  # independent rows have one variance at all times
    tied: bool = field(metadata={"static": True})  # by the covariance as it is
    apart: Array | None  # these two as in `efficient_fit`
    unequal: Array

    def working(self, learned: ErrorState, basis: Basis) -> ErrorModel:
        """The covariance that the rows are weighted by."""
        whole = self.tied or self.independent
        return self.loosened((learned if whole else learned.untied(basis)).model(basis))

    def loosened(self, errors: ErrorModel) -> ErrorModel:
        """With as much of the subjects' curves taken for noise as is asked."""
        variance = errors.noise + (errors.factor**2).sum(1)
        variance = 0 * variance + variance.mean() if self.even else variance
        if self.independent:
            return ErrorModel(0 * errors.factor[:, :1], variance)
        if self.apart is None:
            return errors
        kept = errors.scaled(1 - self.apart)
        return kept._replace(noise=kept.noise + self.apart * (2 - self.apart) * variance)


class State(NamedTuple):
    coefficients: Array
    penalties: Array
    inflation: Array
    errors: ErrorState
    response: Response
    steps: Array
    length: Array
    information: Array  # of the last step
    drift: Array  # how far the model has moved since that was summed
    change: Array  # of the coefficients, in the last step


_TUNED = State._fields.index("steps")  # the fields before it are the fixed point


def iterate(
    start: Products,
    binned: Binned,
    response: Response,
    weighting: Weighting,
    own_functions: int,
    max_steps: int,
    tolerance: float = TOLERANCE,
) -> State:
    one = xp.ones((), binned.blocks.y.dtype)
    errors, penalties = start_errors(one, own_functions), start_penalties(start)
    coefficients = start_coefficients(start, response.working(binned).blocks)
    tuned = (coefficients, penalties, start.inflation, errors, response)
    state = State(*tuned, xp.int32(0), one, xp.diag(0 * coefficients), one, 0 * coefficients)
    return ops.while_loop(
        lambda state: (state.length >= tolerance) & (state.steps < max_steps),
        partial(_advance, start, binned, weighting, exact=tolerance < TOLERANCE),
        state,
    )


def with_gradient(
    state: State, start: Products, binned: Binned, family: Family, weighting: Weighting
) -> State:
    """A settled `state`, as a differentiable function of the rows and the family."""

    def step(parts: tuple[Any, ...]) -> tuple[Any, ...]:
        now = State._make((*parts, *state[_TUNED:]))
        now = now._replace(response=now.response.with_gradient(family), change=0 * now.change)
        return _advance(start, binned, weighting, now)[:_TUNED]

    return State._make((*ops.fixed_point(step, state[:_TUNED]), *state[_TUNED:]))


def _advance(
    start: Products, binned: Binned, weighting: Weighting, state: State, exact: bool = True
) -> State:
    """One step. If `exact`, it never reuses the information, and its length counts the tuning."""
    rows = (binned.blocks.weight > 0).sum(dtype=binned.blocks.y.dtype)
    mean, inflation = replace(start, inflation=state.inflation), state.inflation
    model = weighting.working(state.errors, mean.time)
    blocks = state.response.working(binned).blocks
    weighted = weigh(model, blocks)
    near = not exact and state.drift < DRIFT
    problem = relinearise(mean, model, weighted, state.coefficients, state.information, near)
    penalties, step = tune(mean, problem, state.penalties)
    change = step.change if mean.legacy else _steadied(step, state.change)
    coefficients = mean.rescale(state.coefficients + change)
    ignores = weighting.independent or weighting.clusters is not None
    if ignores or blocks.sampling is not None:
        fitted = (coefficients, step, problem.information)
        found = design_effects(mean, model, weighted, weighting.clusters, *fitted)
        inflation = xp.sqrt(inflation * (found if ignores else found**weighting.unequal))
    values = blocks.y - ops.map(partial(mean.residual, coefficients=coefficients), blocks)
    response, behind = state.response.moved(binned, values)
    blocks = response.working(binned).blocks
    absorbed = rows / xp.maximum(rows - step.freedom.sum(), rows / 2)
    errors = update_errors(state.errors, mean.time, blocks, blocks.y - values, absorbed)
    errors = errors.levelled(response.least_noise)
    length = (ops.einsum("ij,j->i", problem.information, step.change) * step.change).sum()
    length = (_EXACT if weighting.parametric and weighting.independent else 1) * length + behind
    distance = errors.distance(state.errors, mean.time)
    length = length + distance * blocks.weight.sum() / 2
    drift = near * state.drift + root(distance) + mean.turn(state.coefficients, coefficients)
    drift = drift + response.shift
    tuned = (coefficients, penalties, inflation, errors, response)
    new = State(*tuned, state.steps + 1, length, problem.information, drift, change)
    return new._replace(length=length + _retuned(state, new)) if exact else new


def _retuned(old: State, new: State) -> Array:
    """The largest squared relative change in a penalty, which the curves need not show."""
    before, after = (xp.hstack([s.penalties, s.inflation, s.errors.penalty]) for s in (old, new))
    return (xp.log(after / before) ** 2).max()


def _steadied(step: Step, last: Array) -> Array:
    """A step that undoes the `last` is cut, by up to half. Else a product can swing for ever."""
    along = ops.einsum("ij,j->i", step.matrix, last)
    undone = -divide((along * step.change).sum(), (along * last).sum())
    return step.change / (1 + ops.stop_gradient(xp.clip(undone, 0, 1)))
