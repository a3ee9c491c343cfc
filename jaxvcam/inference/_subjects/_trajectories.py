"""Each subject's own curve ν_i(t), and forecasts from it."""

from collections.abc import Sequence
from typing import Any, NamedTuple, Self

from jaxtyping import Float, Int

from ...core import Curves, Data, ErrorModel, interpolate, predict
from ...core._efficient import OWN_FUNCTIONS, fit_errors, predict_curves, time_basis
from ...core._shared import (
    Array,
    ArrayLike,
    Binned,
    Rows,
    Scaling,
    into_blocks,
    jit,
    less_offset,
    locate,
    ops,
    read,
    register,
    residuals,
    root,
    xp,
)


class Trajectories(NamedTuple):
    """The mean and the variance of each subject slot's curve at the nodes, given its rows."""

    mean: Float[Array, "subjects nodes"]
    variance: Float[Array, "subjects nodes"]


class Prediction(NamedTuple):
    """A predicted random quantity, the root mean square of its error, and normal limits."""

    estimate: Float[Array, " rows"]
    se: Float[Array, " rows"]
    lower: Float[Array, " rows"]
    upper: Float[Array, " rows"]


class _LearnedErrors(ErrorModel):
    """It unpacks as the two fields of an `ErrorModel`, and has a flag beside them."""

    converged: Any = None

    def tree_flatten(self) -> tuple[tuple[Any, ...], None]:
        return (*self, self.converged), None

    @classmethod
    def tree_unflatten(cls, _: None, leaves: Sequence[Any]) -> Self:
        errors = cls(*leaves[:2])
        errors.converged = leaves[2]
        return errors


register(_LearnedErrors)


@jit("own_functions")
def error_model(
    summaries: Binned, curves: Curves, *, own_functions: int = OWN_FUNCTIONS
) -> ErrorModel:
    """The efficient fit's model of the errors, fitted to the residuals of any curves.

    The result also has `converged`, which is false if EM ran out of steps or is not finite.
    """
    blocks, scale = summaries.blocks, summaries.scaling.y_scale
    left = ops.map(lambda rows: residuals(summaries, rows, curves), blocks) / scale
    blocks, left = ops.stop_gradient((blocks, left))
    errors, converged = fit_errors(
        time_basis(ops.stop_gradient(summaries)), blocks, left, own_functions
    )
    return _LearnedErrors.tree_unflatten(None, (*errors.scaled(scale), converged))


@jit()
def trajectories(curves: Curves, errors: ErrorModel, data: Data) -> Trajectories:
    """The best linear prediction of each subject's curve. `data` need not be the fitted data."""
    left = less_offset(data) - predict(curves, data.time, data.z, data.x)
    zero, one = xp.zeros((), left.dtype), xp.ones((), left.dtype)
    blocks = into_blocks(data, Scaling(zero, one, zero, one), curves.time[None])

    def block(block: tuple[Rows, Array]) -> tuple[Array, Array]:
        return predict_curves(errors, *block)

    parts = ops.map(block, (blocks, left.reshape(blocks.y.shape)))
    return Trajectories(*(part.reshape(data.n_subjects, -1) for part in parts))


@jit()
def trajectory_intervals(
    curves: Curves,
    errors: ErrorModel,
    own: Trajectories,
    subject: Int[Array, " rows"],
    time: Float[Array, " rows"],
    fitted_subjects: ArrayLike,
    level: ArrayLike = 0.95,
) -> Prediction:
    """ν_i(t) at each row. `subject` is a slot of `own`, or -1 for a subject with no rows.

    A predicted curve takes up the error of the population mean, whose variance is about
    γ(t, t) / `fitted_subjects`. The interval counts that too.
    """
    mean, variance, prior = _at_rows(curves, errors, own, subject, time)
    return _normal(mean, variance + (prior - variance) / fitted_subjects, level)


@jit("noise")
def forecast(
    curves: Curves,
    errors: ErrorModel,
    own: Trajectories,
    subject: Int[Array, " rows"],
    time: Float[Array, " rows"],
    z: Float[Array, "rows plain"],
    x: Float[Array, "rows smooth"],
    mean_se: ArrayLike = 0,
    level: ArrayLike = 0.95,
    *,
    noise: bool = True,
) -> Prediction:
    """The population mean plus ν_i(t) at each row, with `subject` as in `trajectory_intervals`.

    The variance adds up that of ν_i, the square of `mean_se`, and σ²(t) if `noise` is true.
    """
    mean, variance, _ = _at_rows(curves, errors, own, subject, time)
    variance = variance + (
        xp.square(mean_se) + noise * interpolate(curves.time, errors.noise, time)
    )
    return _normal(predict(curves, time, z, x) + mean, variance, level)


def _at_rows(
    curves: Curves, errors: ErrorModel, own: Trajectories, subject: Array, time: Array
) -> tuple[Array, Array, Array]:
    """The curve's mean and variance given the subject's rows, and its variance without them."""
    cell, share = locate(curves.time, time)
    prior = read((errors.factor**2).sum(1), cell, share)
    cell = cell + len(curves.time) * xp.maximum(subject, 0)
    mean, variance = (read(part.ravel(), cell, share) for part in own)
    return xp.where(subject < 0, 0, mean), xp.where(subject < 0, prior, variance), prior


def _normal(mean: Array, variance: Array, level: ArrayLike) -> Prediction:
    se = root(variance)
    half = ops.ndtri((1 + xp.asarray(level, se.dtype)) / 2) * se
    return Prediction(mean, se, mean - half, mean + half)
