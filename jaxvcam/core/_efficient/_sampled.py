"""On a large table, the iteration runs on a sample of the subjects, and ends on all of them."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from .._shared import Array, Binned, ops, xp
from ._iteration import State, Weighting, iterate, settle, start_state
from ._products import Products
from ._response import Response
from ._start import start_coefficients

# experiments/tuning/sample.py varies these.
_SUBJECTS, _ROWS = 400, 30_000  # the least in a sample
_CLEAR = 200  # a β's squared size in standard errors, for the sample's to be kept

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
    own_functions: int,
    max_steps: int,
) -> State:
    """`iterate`, from where it ends on a sample."""
    thin = partial(_thinned, thinning(binned))
    sample = replace(binned, blocks=thin(binned.blocks))
    by_row = {name: thin(getattr(response, name)) for name in ("point", "gap", "spread")}
    few = replace(response, **by_row), replace(weighting, clusters=thin(weighting.clusters))
    found = iterate(mean, sample, *few, own_functions, min(max_steps, _MOST_STEPS))

    coefficients = _trusted(mean, found, partial(response.working, binned))
    if response.point is not None:
        blocks = response.working(binned).blocks
        fitted = blocks.y - ops.map(partial(mean.residual, coefficients=coefficients), blocks)
        response = replace(response, family=found.response.family).near(binned, fitted)
    state = start_state(coefficients, found.penalties, found.inflation, found.errors, response)
    return settle(mean, binned, weighting, state, max_steps)


def _thinned(every: int, blocks: Any) -> Any:
    return ops.tree_map(lambda values: values[::every], blocks)


def _trusted(mean: Products, found: State, working: Any) -> Array:
    """The sample's coefficients. A product that it cannot tell from chance takes the usual start."""
    if not mean.smooth:
        return found.coefficients
    alphas, betas = np.split(mean.owners[mean.plain :], 2)
    own = betas * found.coefficients
    weak = ~((ops.einsum("ki,ij->kj", own, found.information) * own).sum(1) > _CLEAR)
    again = ((alphas | betas) & weak[:, None]).any(0)

    def restarted() -> Array:
        return xp.where(again, start_coefficients(mean, working().blocks), found.coefficients)

    return ops.cond(weak.any(), restarted, lambda: found.coefficients)
