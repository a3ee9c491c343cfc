"""Spline bases ordered from smooth to rough, and the choice of a penalty on them."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from .._shared import (
    Array,
    ArrayLike,
    bspline_basis,
    divide,
    divided_differences,
    harmonics,
    ops,
    orthonormalise,
    root,
    xp,
)

# For each step of `Settings.detail`. A β has no constant among its functions.
TIME_FUNCTIONS, X_FUNCTIONS = (24, 48, 64, 96, 160), (12, 24, 48, 96, 160)

# Roughness is ∫ f''² + (this share of the bulk of the data)² ∫ f'''². The second part favours
# bends that change slowly, and the first still lets a curve become straight.
_BEND_LENGTH = 0.4


class Basis(NamedTuple):
    """Functions at the nodes, orthonormal over the rows: 1, the axis itself, then ever rougher.

    Attributes:
        values: the functions. Those that the nodes cannot tell from earlier ones are 0.
        roughness: each function's, relative to that of the first curved one. The roughness
            of a combination is Σ roughness · coefficient².
    """

    values: Float[Array, "nodes functions"]
    roughness: Float[Array, " functions"]


def smooth_basis(
    nodes: Float[Array, " nodes"], mass: Float[Array, " nodes"], spread: Array, size: int
) -> Basis:
    """The Demmler-Reinsch basis of `size` cubic splines, with knots spaced as the nodes are."""
    last = (nodes < nodes[-1]).sum(dtype=nodes.dtype)
    scaled = divide(nodes - nodes[len(nodes) // 2], nodes[-1] - nodes[0])
    places = last * np.linspace(0, 1, size - 2, dtype=nodes.dtype)
    splines = bspline_basis(scaled, xp.interp(places, np.arange(len(nodes)), scaled))
    columns = xp.column_stack([xp.ones_like(nodes), scaled, splines[:, 1:-1]])
    # A node with no rows still needs a sensible value, so it counts a little.
    columns = orthonormalise(columns, mass + 1e-4 / len(mass))
    columns = ops.at(columns)[:, 1:].add(-ops.einsum("g,gj->j", mass, columns[:, 1:]))
    columns = ops.at(columns)[:, 0].set(1)

    bends = _bends(scaled, columns[:, 2:], _BEND_LENGTH * divide(spread, nodes[-1] - nodes[0]))
    # Singular values keep the small roughnesses accurate. Columns of zeros are sent to the end.
    absent = ~columns[:, 2:].any(0) * (1 + 2 * xp.linalg.norm(bends))
    sizes, turn = ops.right_vectors(xp.vstack([bends, xp.diag(absent)]))
    curved = ops.einsum("gj,kj->gk", columns[:, 2:], turn[::-1])
    roughness = (sizes[::-1] / xp.maximum(sizes[-1], xp.finfo(sizes.dtype).eps * sizes[0])) ** 2
    return Basis(xp.hstack([columns[:, :2], curved]), xp.pad(roughness, (2, 0)))


def cyclic_basis(nodes: Float[Array, " nodes"], period: Array, size: int) -> Basis:
    """The harmonics, which are that basis on a circle if the rows are spread evenly."""
    order = (np.arange(size, dtype=nodes.dtype) + 1) // 2
    bend = (2 * np.pi * 0.8 * _BEND_LENGTH) ** 2
    roughness = order**4 * (1 + bend * order**2) / (1 + bend)
    return Basis(harmonics(nodes, period, size), xp.asarray(roughness))


def _bends(nodes: Array, columns: Array, length: Array) -> Float[Array, "differences columns"]:
    """Divided differences whose squares add up to each column's roughness."""
    gaps = xp.diff(nodes)[:, None]
    spans, steps = (gaps[1:] + gaps[:-1]) / 2, (gaps[2:] + gaps[1:-1] + gaps[:-2]) / 3
    second = divide(xp.diff(divide(xp.diff(columns, axis=0), gaps), axis=0), spans)
    third = divide(xp.diff(second, axis=0), steps)
    # Differences that reach a repeated node mean nothing.
    return xp.vstack(
        [second * root(spans) * (gaps[1:] > 0), length * third * root(steps) * (gaps[2:] > 0)]
    )


def next_penalty(freedom: Array, roughness: Array, least: ArrayLike, most: ArrayLike) -> Array:
    """The Fellner-Schall step towards the REML penalty: penalised freedom over roughness."""
    return xp.where(freedom > 0, xp.clip(divide(freedom, roughness), least, most), most)


def slopes(nodes: Array, values: Float[Array, "*curves nodes"], cyclic: bool = False) -> Array:
    """At each node, the slope of the parabola through the three nearest distinct nodes."""
    last = (nodes < nodes[-1]).sum()
    middle = xp.clip(np.arange(len(nodes), dtype=np.int32), 1, xp.maximum(last - 1, 1))
    (a, b, c), heights = ([v[..., middle + side] for side in (-1, 0, 1)] for v in (nodes, values))
    if cyclic:  # both ends lie between the last node but one and the second
        end = (nodes == nodes[0]) | (nodes == nodes[-1])
        around = (nodes[last - 1] - nodes[-1], 0 * nodes[0], nodes[1] - nodes[0])
        a, b, c = (xp.where(end, nodes + new, v) for new, v in zip(around, (a, b, c), strict=True))
        places = zip((last - 1, 0, 1), heights, strict=True)
        heights = [xp.where(end, values[..., place, None], own) for place, own in places]
    first, second = divided_differences((a, b, c), heights)
    return first + second * (c > b) * ((nodes - a) + (nodes - b))
