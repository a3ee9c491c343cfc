"""The mesh of devices that arrays lie on, and calls on a mesh whose axes are explicit.

On such axes each reshape and scatter would have to say how its result is split. So a call leaves
them to the compiler, and says only how its own results are split.
"""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array
from jax.sharding import AbstractMesh, AxisType, NamedSharding, PartitionSpec

from ._data import Data
from ._rows import Rows


def mesh_of(values: Any) -> AbstractMesh:
    """That of any of these arrays, or else the one in force, which may be empty."""
    meshes = (
        jax.typeof(value).sharding.mesh for value in jax.tree.leaves(values) if _placed(value)
    )
    return next(meshes, jax.sharding.get_abstract_mesh())


def rows_in(values: Any) -> list[Rows | Data]:
    """The parts of a tree that hold subjects' rows."""
    parts = jax.tree.leaves(values, lambda part: isinstance(part, Rows | Data))
    return [part for part in parts if isinstance(part, Rows | Data)]


def on_any_mesh(function: Callable[..., Any], /, *arguments: Any, **options: Any) -> Any:
    """Call it, under `jit`, with no axis of the mesh explicit."""
    mesh = mesh_of(given := (arguments, options))
    if not mesh.explicit_axes:
        return function(*arguments, **options)
    free = mesh.update_axis_types(dict.fromkeys(mesh.explicit_axes, AxisType.Auto))
    anyhow = NamedSharding(free, PartitionSpec())  # on such axes, this moves nothing
    given = jax.tree.map(partial(_joined, mesh), given)
    with jax.sharding.use_abstract_mesh(free):
        freed = jax.tree.map(lambda v: jax.reshard(v, anyhow) if _placed(v) else v, given)
        results = function(*freed[0], **freed[1])
    return jax.tree.map(lambda v: jax.reshard(v, NamedSharding(mesh, _layout(given, v))), results)


def _joined(mesh: AbstractMesh, value: Any) -> Any:
    """Put floats on the mesh, for their gradients to lie there. Under `vmap`, `reshard` cannot."""
    if (
        not isinstance(value, jax.Array)
        or _placed(value)
        or not jnp.issubdtype(value.dtype, jnp.floating)
    ):
        return value
    return jax.reshard(jnp.ones_like(value), NamedSharding(mesh, PartitionSpec())) * value


def _layout(given: Any, result: Array) -> PartitionSpec:
    """A result for each row, block or subject is split as those were. Any other is copied."""
    columns = [v for v in jax.tree.leaves(given) if _placed(v) and v.shape == result.shape[:1]]
    columns = [v for v in columns if v.dtype != bool]  # such a flag is a subject's, not a row's
    sources = [part.y for part in rows_in(given) if _by_subject(part, result)] + columns
    for kind in map(jax.typeof, filter(_placed, sources)):
        if result.ndim and (names := kind.sharding.spec[0]):
            devices = math.prod(kind.sharding.mesh.shape[name] for name in jax.tree.leaves(names))
            return PartitionSpec(None if len(result) % devices else names)
    return PartitionSpec()


def _by_subject(rows: Rows | Data, result: Array) -> bool:
    """A curve or a matrix has one or two axes, which may have the subjects' length by chance."""
    if isinstance(rows, Data):
        blocks, slots = rows.n_blocks, rows.n_subjects // rows.n_blocks
    else:
        blocks, slots = len(rows.y), rows.n_subjects
    first, rest, sure = result.shape[:1], result.shape[1:], result.ndim > 2 or result.dtype == bool
    if first == (blocks,) and (rows.y.size // blocks in rest or (sure and slots in rest)):
        return True
    return first == (blocks * slots,) and sure and isinstance(rows, Rows)


def _placed(value: Any) -> bool:
    return isinstance(value, jax.Array) and not jax.typeof(value).sharding.mesh.empty
