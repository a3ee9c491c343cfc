"""On a large table, the iteration runs on a sample of the subjects, and ends on all of them."""

from dataclasses import replace
from functools import partial

from .._shared import Binned, ops, some_blocks
from ._iteration import Rules, State, Weighting, iterate, settle, start_state
from ._products import Products
from ._response import Response

# experiments/tuning/sample.py varies the second.
_SUBJECTS, _ROWS = 400, 30_000  # the least in a sample

_LEAST_THINNING, _MOST_STEPS = 4, 40


def thinning(binned: Binned) -> int:
    """One block in so many makes the sample. It is 1 if a sample would save little."""
    blocks = binned.blocks
    most = min(len(blocks.y) * blocks.n_subjects // _SUBJECTS, blocks.y.size // _ROWS)
    return min(most, len(blocks.y)) if min(most, len(blocks.y)) >= _LEAST_THINNING else 1


def iterate_sampled(
    mean: Products,
    binned: Binned,
    response: Response,
    weighting: Weighting,
    rules: Rules,
) -> State:
    """`iterate`, from where it ends on a sample."""
    which = slice(0, None, thinning(binned))
    blocks, clusters = some_blocks((binned.blocks, weighting.clusters), which)
    few = (
        replace(binned, blocks=blocks),
        response.thinned(which),
        replace(weighting, clusters=clusters),
    )
    found = iterate(mean, *few, rules._replace(max_steps=_MOST_STEPS, retune=False))

    coefficients = found.coefficients
    if response.point is not None:
        blocks = response.working(binned).blocks
        fitted = blocks.y - ops.map(partial(mean.residual, coefficients=coefficients), blocks)
        response = replace(response, family=found.response.family).near(binned, fitted)
    state = start_state(coefficients, found.penalties, found.inflation, found.errors, response)
    return settle(mean, binned, weighting, state, rules, warm=True)
