"""Work on blocks of subjects, which may be split over a mesh of devices.

XLA splits whole-array operations itself, but a loop over the blocks would fetch each from its
device. So there is a loop for each device's share, and these run side by side under `vmap`. That
names no device, so the result is right however the rows really lie.
"""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

from ._jax_loops import varying
from ._jax_meshes import mesh_of, rows_in

_Function = Callable[..., Any]


def count_shards(values: Any, blocks: int) -> int:
    """Into how many equal shares these values' mesh cuts so many blocks. With no mesh, 1."""
    mesh = mesh_of(values)
    return math.gcd(blocks, math.prod(mesh.shape[axis] for axis in mesh.auto_axes))


def map(function: _Function, items: Any, batch_size: int | None = None) -> Any:
    """`lax.map`. With `batch_size`, the function must also work on a whole batch."""
    loop = partial(lax.map, function, batch_size=batch_size)
    if not rows_in(items):
        return loop(items)
    return _by_shard(loop, items, lambda parts: lax.collapse(parts, 0, 2))


def sum_blocks(function: _Function, blocks: Any) -> Any:
    """Add up `function` over the blocks, holding one block's work in memory at a time."""
    return _by_shard(partial(_add_up, function), blocks, lambda sums: sums.sum(0, sums.dtype))


def _add_up(function: _Function, blocks: Any) -> Any:
    if _length(blocks) == 1:
        return function(jax.tree.map(lambda values: values[0], blocks))
    function = jax.jit(function)  # so that finding the result's shape costs no second trace
    shapes = jax.eval_shape(function, jax.tree.map(lambda values: values[0], blocks))
    zero = jax.tree.map(lambda shape: jnp.zeros(shape.shape, shape.dtype), shapes)
    return lax.scan(
        lambda total, block: (jax.tree.map(jnp.add, total, function(block)), None),
        varying(shapes)(zero),
        blocks,
    )[0]


def _by_shard(loop: _Function, blocks: Any, join: Callable[[Array], Array]) -> Any:
    if (count := count_shards(blocks, length := _length(blocks))) == 1:
        return loop(blocks)
    shares = jax.tree.map(lambda v: v.reshape(count, length // count, *v.shape[1:]), blocks)
    return jax.tree.map(join, jax.vmap(loop)(shares))


def _length(items: Any) -> int:
    return len(jax.tree.leaves(items)[0])
