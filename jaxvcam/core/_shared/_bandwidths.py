"""The three shapes of a bandwidth.

(axes,)          for time, then each column of x. One number serves for all.
(axes, nodes)    the same, at each node.
(all, nodes)     for each α, then each β, at each node.
"""

import numpy as np
from jaxtyping import Float

from ._backend import Array, ArrayLike, ops, xp
from ._binned import Binned


def not_negative(bandwidth: ArrayLike) -> None:
    """Refuse a bandwidth that is known to be wrong. A traced one gives NaN instead."""
    if (known := ops.known(bandwidth)) is not None and (np.asarray(known) < 0).any():
        raise ValueError("a bandwidth cannot be negative: pass the half-width h, and not log h")


def as_bandwidth(binned: Binned, bandwidth: ArrayLike) -> Array:
    """In one of the three shapes, and in the rows' precision."""
    (axes, nodes), count = binned.grid.nodes.shape, len(curve_axes(binned))
    bandwidth = xp.asarray(bandwidth, binned.grid.nodes.dtype)
    if bandwidth.shape in ((), (1,)):
        bandwidth = xp.broadcast_to(bandwidth, axes)
    if bandwidth.shape not in ((axes,), (axes, nodes), (count, nodes)):
        raise ValueError(
            f"a bandwidth must have the shape {(axes,)} for time and each column of x, "
            f"{(axes, nodes)} for each at each node, or {(count, nodes)} for each α and β at each "
            f"node, not {bandwidth.shape}"
        )
    return xp.where(xp.real(bandwidth) < 0, xp.nan, bandwidth)


def curve_axes(binned: Binned) -> np.ndarray:
    """The axis of each α, then of each β."""
    smooth = len(binned.grid.nodes) - 1
    return np.r_[np.zeros(binned.blocks.z.shape[1] + smooth, int), 1 : smooth + 1]


def by_curve(binned: Binned, bandwidth: Array) -> Float[Array, "all nodes"]:
    """A result of `as_bandwidth` in the third shape."""
    axes, nodes = curve_axes(binned), binned.grid.nodes.shape[1]
    rows = bandwidth if len(bandwidth) == len(axes) else bandwidth[axes]
    return xp.broadcast_to(rows.reshape(len(axes), -1), (len(axes), nodes))


def by_axis(binned: Binned, bandwidth: Array) -> tuple[Array, Float[Array, "curves nodes"] | None]:
    """The same in one of the first two shapes, and each α's own row if it has one.

    Time then takes the narrowest among the α that vary.
    """
    if len(bandwidth) == len(binned.grid.nodes):
        return bandwidth, None
    own, by_x = xp.split(bandwidth, [int((curve_axes(binned) == 0).sum())])
    varying = np.setdiff1d(np.arange(len(own)), binned.constant)
    least = (own[varying] if len(varying) else own).min(0, keepdims=True)
    return xp.concatenate([least, by_x]), own
