"""The paper's null fits, for many bootstrap responses at once."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float

from ...core._peblle import (
    ByRow,
    Part,
    Parts,
    Shifts,
    Summaries,
    full_fits,
    in_time,
    in_x,
    varying_fit,
)
from ...core._shared import Array, divide, jitter, kernel_weights, ops, plain_factors, root, xp
from ._bootstrap import Null


class Residuals(NamedTuple):
    """What a null fit leaves of each standardised response."""

    values: Float[Array, "draws rows"]
    errors: Float[Array, "draws rows"]  # the part that a draw flips; the rest is smoothing bias
    regressors: Float[Array, "curves draws rows"]  # what each α multiplies, or 1 for "linear"


# From the responses and the curves that are restricted, to the residuals of any part.
NullFit = Callable[[Shifts, Bool[Array, " curves"]], Callable[[Part], Residuals]]


def null_fit(
    summaries: Summaries, parts: Parts, bandwidth: Array, null: Null, by_term: bool
) -> NullFit:
    """The refit of the null model. `by_term` says that some hypothesis leaves terms free."""
    return partial(
        _constant if null == "constant" else _linear, summaries, parts, bandwidth, by_term
    )


def _constant(
    summaries: Summaries,
    parts: Parts,
    bandwidth: Array,
    by_term: bool,
    shifts: Shifts,
    restricted: Array,
) -> Callable[[Part], Residuals]:
    """Ordinary least squares on (1, z, fitted β), after taking out the terms that may vary."""
    alpha, beta = full_fits(summaries, parts, bandwidth, shifts)
    scaling, curves, real = summaries.scaling, np.arange(len(alpha)), parts.rows.weight > 0
    free = ~restricted & ~np.isin(curves, summaries.constant)
    alpha = ops.at(alpha)[0].add(-scaling.y_centre) * free[:, None, None] / scaling.y_scale
    centre = (plain_factors(summaries, parts.rows) * real).sum(1, keepdims=True) / real.sum()
    centre = ops.at(centre)[0].set(0)

    def problem(part: Part) -> tuple[Array, Array, Array]:
        y, smooth = part.rows.y + shifts.at(part), in_x(beta, part)
        z, real = plain_factors(summaries, part.rows), part.rows.weight > 0
        columns, design = (
            xp.concatenate([xp.broadcast_to((own * real)[:, None], (len(z), *y.shape)), smooth])
            for own in (z, z - centre)
        )
        if not by_term:
            return columns, design, y
        y = y - ops.add_up(in_time(alpha, part) * columns)
        return columns, design * (~free | (curves == 0))[:, None, None], y

    fit = _least_squares(*parts.total(lambda part: _products(*problem(part)[1:])))

    def residuals(part: Part) -> Residuals:
        columns, design, y = problem(part)
        residual = y - ops.add_up(fit[..., None] * design)
        return Residuals(residual, residual, columns)

    return residuals


def _linear(
    summaries: Summaries,
    parts: Parts,
    bandwidth: Array,
    by_term: bool,
    shifts: Shifts,
    restricted: Array,
) -> Callable[[Part], Residuals]:
    """The local-linear fit on (1, z, x), with the fitted β for a term that may bend."""
    plain, x = len(parts.rows.z), summaries.bases.x[:, None, :, 0]  # x, standardised
    # At the bandwidth that CV picks, smoothing bias would be most of the statistic on dense data.
    kernel = kernel_weights(summaries.grid, summaries.narrowest, bandwidth / 2, 1)[0][0]
    if by_term and len(x) > 1:
        beta = full_fits(summaries, parts, bandwidth, shifts)[1]
        squares = parts.total(lambda part: (in_x(beta, part) ** 2).sum(-1, keepdims=True))
        spread = root(squares / (parts.rows.weight > 0).sum())
        x = xp.where(restricted[plain:, None, None], x, divide(beta, spread))

    def columns(part: Part) -> Array:
        smooth = in_x(x, part)
        z = xp.broadcast_to(part.rows.z[:, None], (plain, *smooth.shape[1:]))
        return xp.concatenate([z, smooth])

    def left_of(y: ByRow) -> ByRow:
        fitted = varying_fit(summaries, parts, kernel, columns, y)
        return lambda part: y(part) - fitted(part)

    # Smoothing the residuals again estimates the first pass's bias, about half of which is
    # noise. The other half stays in each draw's mean, to bias its residuals as the data's are.
    once = left_of(lambda part: part.rows.y + shifts.at(part))
    twice = left_of(once)

    def residuals(part: Part) -> Residuals:
        residual = once(part)
        ones = xp.ones((plain + len(x), *residual.shape), residual.dtype)
        return Residuals(residual, (residual + twice(part)) / 2, ones)

    return residuals


def _products(
    design: Float[Array, "columns draws rows"], y: Float[Array, "draws rows"]
) -> tuple[Float[Array, "columns columns draws"], Float[Array, "columns draws"]]:
    return (design[:, None] * design).sum(-1), (design * y).sum(-1)


def _least_squares(gram: Array, cross: Array) -> Float[Array, "columns draws"]:
    diagonal = xp.diagonal(gram).T
    ridge = xp.where(diagonal > 0, jitter(gram.dtype) * diagonal, 1)
    gram = gram + ridge * xp.eye(len(gram), dtype=gram.dtype)[..., None]
    return ops.solve_many(gram, cross[:, None])[:, 0]
