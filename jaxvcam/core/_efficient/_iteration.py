"""The iteration that fits the curves, their penalties, the covariance and the family together."""

from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, NamedTuple

from .._families import Family
from .._shared import Array, Binned, Record, Rows, divide, ops, root, xp
from ._error_fit import OWN_FUNCTIONS, ErrorState, start_errors, update_errors
from ._error_model import ErrorModel, weigh
from ._gauss_newton import DRIFT, Step, relinearise
from ._leave_out import Clusters, design_effects
from ._penalties import ROUNDS, start_penalties, tune, tune_again
from ._products import Products
from ._response import Response
from ._smoothness import Basis
from ._start import start_coefficients

TOLERANCE = 0.03  # on a step's squared length in standard errors, over all the curves together
_EXACT = 1e3  # a model with no curve is cheap, and its steps must be so much shorter

# A warm start ends with a step that moves no coefficient by more than the first of these, in
# standard errors, and whose change in the covariance could move the curves by the second.
_STILL, _HELD = 0.05, 0.015
_WORK, _MOST_ROUNDS = 4_000_000, 60
_SPARSE_STEPS = 9  # of EM in such a step, which is slow where subjects have few rows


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


class Rules(NamedTuple):
    """When the iteration ends. The first three are those of `efficient_fit`."""

    own_functions: int
    max_steps: int
    retune: bool
    tolerance: float = TOLERANCE


def iterate(
    start: Products, binned: Binned, response: Response, weighting: Weighting, rules: Rules
) -> State:
    errors = start_errors(xp.ones((), binned.blocks.y.dtype), rules.own_functions)
    coefficients = start_coefficients(start, response.working(binned).blocks)
    state = start_state(coefficients, start_penalties(start), start.inflation, errors, response)
    return settle(start, binned, weighting, state, rules, warm=False)


def start_state(
    coefficients: Array, penalties: Array, inflation: Array, errors: ErrorState, response: Response
) -> State:
    one = xp.ones_like(errors.penalty)
    tuned = (coefficients, penalties, inflation, errors, response)
    return State(*tuned, xp.int32(0), one, xp.diag(0 * coefficients), one, 0 * coefficients)


def settle(
    start: Products, binned: Binned, weighting: Weighting, state: State, rules: Rules, warm: bool
) -> State:
    """Step until nothing moves. If other penalties then fit clearly better, go on from those."""
    advance = partial(
        _advance, start, binned, weighting, exact=rules.tolerance < TOLERANCE, warm=warm
    )

    def run(state: State) -> State:
        return ops.while_loop(
            lambda now: (now.length >= rules.tolerance) & (now.steps < rules.max_steps),
            advance,
            state,
        )

    def retuned(state: State) -> State:
        mean = replace(start, inflation=state.inflation)
        found, better = tune_again(mean, state.coefficients, state.information, state.penalties)
        better = better & (state.steps < rules.max_steps)
        penalties = xp.where(better, found, state.penalties)
        return state._replace(penalties=penalties, length=state.length + better)

    def turn(index: Array, state: State) -> State:  # as a loop, the steps are compiled once
        return run(ops.cond(index > 0, partial(retuned, state), lambda: state))

    return ops.fori_loop(0, 2, turn, state) if rules.retune else run(state)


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
    start: Products,
    binned: Binned,
    weighting: Weighting,
    state: State,
    exact: bool = True,
    warm: bool = False,
) -> State:
    """One step. If `exact`, it never reuses the information, and its length counts the tuning.

    If `warm`, a change in the covariance counts only as far as the curves depend on it.
    """
    rows = (binned.blocks.weight > 0).sum(dtype=binned.blocks.y.dtype)
    mean, inflation = replace(start, inflation=state.inflation), state.inflation
    model = weighting.working(state.errors, mean.time)
    blocks = state.response.working(binned).blocks
    weighted = weigh(model, blocks)
    near = not exact and state.drift < (2 if warm else 1) * DRIFT
    problem = relinearise(mean, model, weighted, state.coefficients, state.information, near)
    # Beside a pass over a large table, the penalties' rounds cost little unless the model is wide.
    rounds = min(max(_WORK // len(state.change) ** 2, ROUNDS), _MOST_ROUNDS) if warm else ROUNDS
    penalties, step = tune(mean, problem, state.penalties, rounds)
    change = step.change if mean.legacy else _steadied(step, state.change)
    coefficients = mean.rescale(state.coefficients + change)
    ignores = weighting.independent or weighting.clusters is not None
    if ignores or blocks.sampling is not None:
        fitted = (coefficients, step, problem.information)
        found = design_effects(mean, model, weighted, weighting.clusters, *fitted)
        inflation = xp.sqrt(inflation * (found if ignores else found**weighting.unequal))
    values = blocks.y - ops.map(partial(mean.residual, coefficients=coefficients), blocks)
    family = state.response.family.leveraged(xp.clip(step.freedom.sum() / rows, 0, 0.5))
    response, behind = replace(state.response, family=family).moved(binned, values)
    blocks = response.working(binned).blocks
    absorbed = rows / xp.maximum(rows - step.freedom.sum(), rows / 2)
    more = {"steps": _SPARSE_STEPS} if warm and len(state.errors.root) <= OWN_FUNCTIONS else {}
    errors = update_errors(state.errors, mean.time, blocks, blocks.y - values, absorbed, **more)
    errors = errors.levelled(response.least_noise)
    length = (ops.einsum("ij,j->i", problem.information, step.change) * step.change).sum()
    length = (_EXACT if weighting.parametric and weighting.independent else 1) * length + behind
    distance = errors.distance(state.errors, mean.time)
    length = length + distance * blocks.weight.sum() / 2
    if warm:
        farthest = (step.change**2 / xp.diag(step.inverse)).max()
        at_stake = xp.maximum(_imbalance(blocks, values) / _HELD**2, 1 / DRIFT**2)
        held = distance * xp.minimum(TOLERANCE * at_stake, blocks.weight.sum() / 2)
        length = xp.maximum(TOLERANCE * farthest / _STILL**2, held) + behind
        length = length + (state.steps == 0)
    drift = near * state.drift + root(distance) + mean.turn(state.coefficients, coefficients)
    drift = drift + response.shift
    tuned = (coefficients, penalties, inflation, errors, response)
    new = State(*tuned, state.steps + 1, length, problem.information, drift, change)
    return new._replace(length=length + _retuned(state, new)) if exact else new


def _imbalance(blocks: Rows, fitted: Array) -> Array:
    """The largest squared z score of the residuals' level or trend, along any plain term.

    It is large where the covariance makes up for those who left.
    """

    def sums(block: tuple[Rows, Array]) -> Array:
        rows, place = block[0], block[0].cell[0].astype(fitted.dtype)
        residual = rows.sampled(rows.sampled(rows.counted * (rows.y - block[1]))) * rows.z
        own = rows.by_subject(xp.concatenate([residual, residual * place]))
        return xp.stack([own.sum(1), (own**2).sum(1)])

    total, squares = ops.sum_blocks(sums, (blocks, fitted))
    return divide(total**2, squares).max()


def _retuned(old: State, new: State) -> Array:
    """The largest squared relative change in a penalty, which the curves need not show."""
    before, after = (xp.hstack([s.penalties, s.inflation, s.errors.penalty]) for s in (old, new))
    return (xp.log(after / before) ** 2).max()


def _steadied(step: Step, last: Array) -> Array:
    """A step that undoes the `last` is cut, by up to half. Else a product can swing for ever."""
    along = ops.einsum("ij,j->i", step.matrix, last)
    undone = -divide((along * step.change).sum(), (along * last).sum())
    return step.change / (1 + ops.stop_gradient(xp.clip(undone, 0, 1)))
