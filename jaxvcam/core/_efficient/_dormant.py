"""The gradient in a sampling weight of 0, whose row the fit itself leaves out."""

from dataclasses import replace
from functools import partial

from .._shared import Array, Binned, ops, xp
from ._error_model import ErrorModel, weigh
from ._gauss_newton import linearise
from ._products import Products
from ._response import Response


def dormant_score(
    binned: Binned, response: Response, mean: Products, errors: ErrorModel, coefficients: Array
) -> Array | float:
    """0, with the derivative of the score in the weights of the rows that are `dormant`.

    A subject's dormant rows count as a subject of their own.
    """
    if binned.blocks.dormant is None or binned.blocks.sampling is None:
        return 0.0
    held = ops.stop_gradient((binned, response, mean, errors, coefficients))
    return ops.only_tangent(_score, binned.blocks.sampling, held)


def _score(sampling: Array, held: tuple[Binned, Response, Products, ErrorModel, Array]) -> Array:
    binned, response, mean, errors, coefficients = held
    dormant = xp.asarray(binned.blocks.dormant, sampling.dtype)
    rows = replace(binned.blocks, weight=dormant, sampling=dormant * (1 + sampling))
    fitted = (rows.y - ops.map(partial(mean.residual, coefficients=coefficients), rows)) * dormant
    if response.point is not None:
        response = replace(response, point=response.centre + response.unit * fitted)
    working = response.working(replace(binned, blocks=rows)).blocks
    return linearise(mean, errors, weigh(errors, working), coefficients).score
