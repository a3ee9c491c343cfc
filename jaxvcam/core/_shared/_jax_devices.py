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
from jax.sharding import AbstractMesh, AxisType, NamedSharding, PartitionSpec

from ._data import Data
from ._jax_loops import varying
from ._rows import Rows

_Function = Callable[..., Any]


def count_shards(values: Any, blocks: int) -> int:
    """Into how many equal shares these values' mesh cuts so many blocks. With no mesh, 1."""
    mesh = _mesh(values)
    return math.gcd(blocks, math.prod(mesh.shape[axis] for axis in mesh.auto_axes))


def map(function: _Function, items: Any, batch_size: int | None = None) -> Any:
    """`lax.map`. With `batch_size`, the function must also work on a whole batch."""
    loop = partial(lax.map, function, batch_size=batch_size)
    if not any(_holds_rows(part) for part in jax.tree.leaves(items, _holds_rows)):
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


def on_any_mesh(function: _Function, /, *arguments: Any, **options: Any) -> Any:
    """Call it with the explicit axes of the arguments' mesh left to the compiler.

    Otherwise each reshape and scatter would have to say how its result is split.
    """
    mesh = _mesh((arguments, options))
    if not mesh.explicit_axes:
        return function(*arguments, **options)
    free = mesh.update_axis_types(dict.fromkeys(mesh.explicit_axes, AxisType.Auto))

    def freed(value: Any) -> Any:
        whole = NamedSharding(free, PartitionSpec())  # on such axes, this moves nothing
        return jax.reshard(value, whole) if isinstance(value, jax.Array) else value

    layout = _layout((arguments, options))
    with jax.sharding.use_abstract_mesh(free):
        arguments, options = jax.tree.map(freed, (arguments, options))
        results = function(*arguments, **options)
    return jax.tree.map(lambda v: jax.reshard(v, NamedSharding(mesh, layout(v))), results)


def _layout(given: Any) -> Callable[[Array], PartitionSpec]:
    """A large result with an entry for each row, block or subject is split as the arguments were.

    All others are copied to every device.
    """
    split = [kind for kind in _kinds(given) if kind.size and any(kind.sharding.spec[:1])]
    if not split:
        return lambda _: PartitionSpec()
    least = min(split, key=lambda kind: kind.size)
    names, lengths = least.sharding.spec[0], {least.shape[0]}
    for part in filter(_holds_rows, jax.tree.leaves(given, _holds_rows)):
        lengths.add(part.n_blocks if isinstance(part, Data) else len(part.y) * part.n_subjects)
    devices = math.prod(least.sharding.mesh.shape[name] for name in jax.tree.leaves(names))

    def layout(result: Array) -> PartitionSpec:
        large = jnp.ndim(result) and result.size >= least.size and len(result) in lengths
        return PartitionSpec(names) if large and len(result) % devices == 0 else PartitionSpec()

    return layout


def _mesh(values: Any) -> AbstractMesh:
    meshes = (kind.sharding.mesh for kind in _kinds(values))
    found = next((mesh for mesh in meshes if not mesh.empty), None)
    return jax.sharding.get_abstract_mesh() if found is None else found


def _kinds(values: Any) -> list[Any]:
    return [jax.typeof(v) for v in jax.tree.leaves(values) if isinstance(v, jax.Array)]


def _holds_rows(part: Any) -> bool:
    return isinstance(part, Rows | Data)


def _length(items: Any) -> int:
    return len(jax.tree.leaves(items)[0])
