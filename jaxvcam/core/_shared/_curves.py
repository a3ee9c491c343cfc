"""Curves: how a product is split between them, and their values at new points."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from ._backend import Array, jit, ops, xp
from ._binned import Binned
from ._binning import interpolate
from ._numerics import root

# An α that averages less than this share of its size is scaled as if it averaged that much.
_SMALLEST_MEAN = 1e-6


class Curves(NamedTuple):
    """Curves at their nodes, in the data's units. Between nodes they are straight.

    Attributes:
        time: the nodes of every α. Where the data have few distinct values, the last repeats.
        alpha: the intercept curve, then one curve for each column of z, then for each of x.
        x: the nodes of each β.
        beta: one curve for each column of x.
    """

    time: Float[Array, " nodes"]
    alpha: Float[Array, "*fits curves nodes"]
    x: Float[Array, "smooth nodes"]
    beta: Float[Array, "*fits smooth nodes"]


@jit()
def predict_terms(
    curves: Curves,
    time: Float[Array, " rows"],
    z: Float[Array, "rows plain"],
    x: Float[Array, "rows smooth"],
) -> Float[Array, "*fits curves rows"]:
    """Each term's part of the mean at each row. Curves hold their end values past the nodes."""
    if not (xp.ndim(z) == xp.ndim(x) == 2 and xp.shape(time) == (len(z),) == (len(x),)):
        raise ValueError("time must be flat, and z and x must have a row for each time")
    check_curves(curves, 1 + z.shape[1], x.shape[1])
    beta = ops.vmap(interpolate, (0, -2, 1), -2)(curves.x, curves.beta, x)
    plain = xp.concatenate([xp.ones_like(time)[None], z.T])
    factors = xp.concatenate([xp.broadcast_to(plain, beta.shape[:-2] + plain.shape), beta], -2)
    return interpolate(curves.time, curves.alpha, time) * factors


@jit()
def predict(
    curves: Curves,
    time: Float[Array, " rows"],
    z: Float[Array, "rows plain"],
    x: Float[Array, "rows smooth"],
) -> Float[Array, "*fits rows"]:
    """The population mean z'α(t) + Σ α_k(t) β_k(x_k) at each row."""
    return predict_terms(curves, time, z, x).sum(-2)


def check_curves(curves: Curves, plain: int, smooth: int) -> None:
    """`plain` counts the intercept too."""
    wanted = (plain + smooth, len(curves.time)), (smooth, curves.x.shape[-1])
    if (found := (curves.alpha.shape[-2:], curves.beta.shape[-2:])) != wanted:
        raise ValueError(
            f"with {plain - 1} columns of z and {smooth} of x, alpha and beta must have the shapes "
            f"{wanted[0]} and {wanted[1]}, not {found[0]} and {found[1]}"
        )


def at_nodes(binned: Binned, curves: Curves) -> Curves:
    """A caller's curves, read at the rows' own nodes and in their precision."""
    nodes = binned.grid.nodes
    curves = Curves(*(xp.asarray(part, nodes.dtype) for part in curves))
    check_curves(curves, binned.blocks.z.shape[1], len(nodes) - 1)
    if curves.alpha.ndim > 2 or curves.beta.ndim > 2:
        raise ValueError("the curves must be those of one fit: use vmap for several")
    beta = ops.vmap(interpolate)(curves.x, curves.beta, nodes[1:])
    return Curves(nodes[0], interpolate(curves.time, curves.alpha, nodes[0]), nodes[1:], beta)


def one_fit(curves: Curves) -> Curves:
    """The first of several fits."""
    return curves._replace(alpha=curves.alpha[0], beta=curves.beta[0])


def normalise(binned: Binned, alpha: Array, beta: Array) -> tuple[Array, Array]:
    """Identify each product and undo the standardisation. Axes: (powers, curves, fits, nodes)."""
    mass, scaling = binned.grid.mass, binned.scaling
    plain = alpha.shape[1] - beta.shape[1]
    level = (np.arange(len(alpha)) == 0).astype(alpha.dtype)[:, None, None, None]
    intercept, by_z, by_x = alpha[:, :1], alpha[:, 1:plain], alpha[:, plain:]

    beta_mean = (beta[0] * mass[1:, None]).sum(-1, keepdims=True)
    own, times = binned.grid.own, binned.grid.own_times
    times = mass[0] if times is None else times[:, None]
    alpha_mean = (by_x[0] * times).sum(-1, keepdims=True)
    moved = level * alpha_mean if 0 in binned.constant else by_x
    beta = beta - level * beta_mean
    if own is not None:  # the level of a partial term's rows was fitted beside a centred β
        beta, moved = beta * own[1:, None], moved * own[1:, -1:, None]
    by_z = by_z / scaling.z_scale[:, None, None]
    intercept = intercept + (beta_mean * moved).sum(1, keepdims=True)
    intercept = intercept - (by_z * scaling.z_centre[:, None, None]).sum(1, keepdims=True)

    least = _SMALLEST_MEAN * root((by_x[0] ** 2 * times).sum(-1, keepdims=True))
    scale = (by_x[0] * times * binned.scale_by[:, None]).sum(-1, keepdims=True)
    scale = xp.where(xp.abs(scale) < least, least, scale)
    by_x = xp.where(scale == 0, level, by_x / xp.where(scale == 0, 1, scale))
    intercept = scaling.y_scale * intercept + level * scaling.y_centre
    alpha = xp.concatenate([intercept, scaling.y_scale * by_z, by_x], axis=1)
    return alpha, scaling.y_scale * scale * beta


def normalised(binned: Binned, alpha: Array, beta: Array) -> Curves:
    """`normalise` for the (curves, nodes) of one fit."""
    alpha, beta = normalise(binned, alpha[None, :, None], beta[None, :, None])
    return Curves(binned.grid.nodes[0], alpha[0, :, 0], binned.grid.nodes[1:], beta[0, :, 0])
