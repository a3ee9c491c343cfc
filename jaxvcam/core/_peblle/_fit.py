"""The whole tuned fit, and the flags that say how far to trust it."""

from dataclasses import replace
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from .._shared import (
    Array,
    ArrayLike,
    Curves,
    Data,
    Settings,
    as_bandwidth,
    by_axis,
    jit,
    not_negative,
    ops,
    pair_index,
    support_in_windows,
    xp,
)
from ._estimate import estimate
from ._search import Search, select_bandwidth
from ._summaries import Summaries, summarise

if TYPE_CHECKING:
    from optax import GradientTransformation


class Diagnostics(NamedTuple):
    """What the pilot chose and where the windows fell short. Axes are time, then each of x.

    Attributes:
        knots, pilot_penalty: the pilot's settings, as `Settings` takes them.
        pilot_converged: whether the pilot without each subject was solved to its tolerance.
        mass: each node's share of the rows.
        width: the half-width used at each node: the bandwidth, or more where data are sparse.
        widened: the share of the rows that lie where the window was widened.
        isolated: the nodes so far from other subjects that the window outgrows the bulk of the
            data. The estimate there rests on a few outlying rows.
        unsupported: where a window says next to nothing about an α, as when a category is
            absent from it. The estimate there is borrowed from the whole data set.
    """

    knots: Int[Array, " 2"]
    pilot_penalty: Float[Array, ""]
    pilot_converged: Bool[Array, ""]
    mass: Float[Array, "axes nodes"]
    width: Float[Array, "axes nodes"]
    widened: Float[Array, " axes"]
    isolated: Bool[Array, "axes nodes"]
    unsupported: Bool[Array, "curves nodes"]


class Fit(NamedTuple):
    """The result of `fit`. `finite` is false if the data or the curves hold a NaN or infinity."""

    curves: Curves
    search: Search
    diagnostics: Diagnostics
    finite: Bool[Array, ""]


@jit("settings", "shared", "optimizer", "differentiable", fixed=not_negative)
def fit(
    data: Data,
    settings: Settings = Settings(),
    fixed: ArrayLike = np.nan,
    *,
    shared: bool = False,
    optimizer: "GradientTransformation | None" = None,
    differentiable: bool = False,
) -> Fit:
    """`summarise`, `select_bandwidth`, `estimate` and `diagnose` in one program.

    The arguments after `settings` go to `select_bandwidth`. Gradients hold the nodes and the
    bandwidths constant, unless `differentiable`.
    """
    summaries = summarise(data, settings, differentiable=differentiable)
    search = select_bandwidth(
        summaries, fixed, shared=shared, optimizer=optimizer, differentiable=differentiable
    )
    curves = estimate(summaries, search.bandwidth)
    if settings.partial:
        data = replace(data, x=xp.where(data.x == np.inf, 0, data.x))
    checked = ops.tree_leaves((data, curves, search.loss))
    finite = xp.stack([xp.isfinite(values).all() for values in checked]).all()
    return Fit(curves, search, diagnose(summaries, search.bandwidth), finite)


@jit(bandwidth=not_negative)
def diagnose(summaries: Summaries, bandwidth: ArrayLike) -> Diagnostics:
    """The `Diagnostics` of the fit at these bandwidths. For time it takes the narrowest α's."""
    grid, bandwidth = summaries.grid, by_axis(summaries, as_bandwidth(summaries, bandwidth))[0]
    width = summaries.windows.at(bandwidth)[0]
    curves = summaries.blocks.z.shape[1] + len(summaries.bases.x)
    products = summaries.full.moments[pair_index(curves + 1)[:-1, :-1], 0]
    return Diagnostics(
        knots=summaries.pilot.knots,
        pilot_penalty=summaries.pilot.penalty,
        pilot_converged=summaries.pilot_converged,
        width=width,
        widened=(grid.mass * (width > bandwidth.reshape(len(width), -1))).sum(1),
        **support_in_windows(summaries, products, bandwidth)._asdict(),
    )
