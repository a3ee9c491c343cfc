"""What the numerics need beyond NumPy's functions, in JAX. They reach it as `ops`."""

from collections.abc import Callable, Sequence
from functools import partial, reduce
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.scipy import special
from jaxtyping import Bool, Float, Int, PRNGKeyArray

from ._jax_blocks import count_shards, map, sum_blocks  # noqa: F401
from ._jax_implicit import fixed_point, implicit_root  # noqa: F401
from ._jax_loops import cond, fori_loop, unchecked, varying, varying_axes, while_loop  # noqa: F401
from ._jax_meshes import on_any_mesh  # noqa: F401
from ._jax_solvers import (  # noqa: F401
    cholesky,
    inverse_factor,
    invert,
    invert_lower,
    invert_many,
    linear_solve,
    right_vectors,
    solve_many,
    solve_picked,
)

_IN_BOUNDS: dict[str, Any] = {"mode": "promise_in_bounds", "wrap_negative_indices": False}

_LONGEST_UNROLLED_SUM = 20

vmap, jvp, stop_gradient = jax.vmap, jax.jvp, lax.stop_gradient
tree_map, tree_leaves = jax.tree.map, jax.tree.leaves
cummax, cummin = lax.cummax, lax.cummin
ndtr, ndtri = special.ndtr, special.ndtri
expit, gammaln = special.expit, special.gammaln
gammainc, gammaincc = special.gammainc, special.gammaincc
normal, randint, fold_in = jax.random.normal, jax.random.randint, jax.random.fold_in
einsum = partial(jnp.einsum, precision=lax.Precision.HIGHEST)
checkpoint = partial(jax.checkpoint, prevent_cse=False)


def register(kind: type) -> None:
    """Make a dataclass, or a tuple with `tree_flatten`, a pytree, unless its author has."""
    try:
        if issubclass(kind, tuple):
            jax.tree_util.register_pytree_node_class(kind)
        else:
            jax.tree_util.register_dataclass(kind)
    except ValueError as error:
        if "Duplicate" not in str(error):
            raise


def known(tree: Any) -> Any:
    """The tree, or None if any of it is being traced."""
    return None if any(isinstance(v, jax.core.Tracer) for v in jax.tree.leaves(tree)) else tree


def at_once(function: Callable[..., Any], *arguments: Any) -> Any:
    """The result for `known` arguments, in NumPy and double precision, even under a trace."""
    with jax.core.eval_context(), jax.enable_x64(True):
        arguments = tuple(jnp.asarray(v) if isinstance(v, np.ndarray) else v for v in arguments)
        return jax.device_get(function(*arguments))


def in_batches(function: Callable[[Any], Any], items: Any, size: int) -> Any:
    """`map`, with at most `size` items under each `vmap`. The last batch is filled up."""
    count = len(jax.tree.leaves(items)[0])
    if count <= size:
        return jax.vmap(function)(items)
    if size == 1:
        return lax.map(checkpoint(function), items)
    batches = -(-count // size)
    places = np.minimum(np.arange(batches * -(-count // batches)), count - 1).reshape(batches, -1)
    found = lax.map(checkpoint(jax.vmap(function)), jax.tree.map(lambda v: v[places], items))
    return jax.tree.map(lambda v: v.reshape(places.size, *v.shape[2:])[:count], found)


def adam(rate: float) -> Any:
    """optax's."""
    import optax

    return optax.adam(rate)


def with_gradient(function: Callable[[Array], tuple[Array, Array]]) -> Callable[[Array], Array]:
    """From a function that gives a value and its gradient, one that gives the value to `grad`."""
    value = jax.custom_jvp(lambda point: function(point)[0])

    @value.defjvp
    def moved(points: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
        found, gradient = function(*points)
        return found, (gradient * tangents[0]).sum()

    return value


def only_tangent(function: Callable[[Array, Any], Array], point: Array, held: Any) -> Array:
    """0, with the function's first derivative in `point`. It costs nothing unless that is asked."""
    shape = jax.eval_shape(function, point, held)
    zero = jax.custom_jvp(lambda *_: varying(shape)(jnp.zeros(shape.shape, shape.dtype)))

    @zero.defjvp
    def moved(points: tuple[Array, Any], tangents: tuple[Array, Any]) -> tuple[Array, Array]:
        return zero(*points), jvp(lambda at: function(at, points[1]), points[:1], tangents[:1])[1]

    return zero(point, held)


def with_extra_args(optimizer: Any) -> Any:
    """An optax optimiser whose `update` takes what a line search needs, if only to ignore it."""
    import optax

    init, update = optax.with_extra_args_support(optimizer)

    def anywhere(*arguments: Any, value_fn: Any, **extras: Array) -> Any:
        return unchecked(
            lambda own, more: update(*own, value_fn=value_fn, **more), arguments, extras
        )

    return optax.GradientTransformationExtraArgs(init, anywhere)


def betainc(a: Any, b: Any, x: Any) -> Array:
    """JAX's, whose own loop fails under `shard_map`."""
    if not varying_axes((a, b, x)):
        return special.betainc(a, b, x)
    moved = only_tangent(lambda x, held: special.betainc(held[0], held[1], x), x, (a, b))
    return unchecked(special.betainc, a, b, stop_gradient(x)) + moved


def at(values: Array) -> Any:
    """`values.at`, for `set` and `add` at distinct places."""
    return jnp.asarray(values).at


def needed(mask: Bool[Array | np.ndarray, " entries"]) -> Any:
    """An index for the entries that work must cover. It may hold more than `mask` marks.

    Here it holds all, since a shape cannot depend on values. NumPy skips the rest.
    """
    return slice(None)


def take(
    tables: Float[Array, "*tables entries"], index: Int[Array | np.ndarray, "... rows"]
) -> Array:
    """`tables[..., index]`, with one `index` for all tables or one each. It must be in range."""
    starts = np.arange(0, tables.size, tables.shape[-1], dtype=np.int32)
    index = index + starts.reshape(*tables.shape[:-1], 1)
    if not tables.size:
        return jnp.zeros(index.shape, tables.dtype)
    return at(tables.ravel())[index].get(**_IN_BOUNDS)


def take_rows(table: Float[Array, "entries columns"], index: Int[Array, " rows"]) -> Array:
    """`table[index]`, which must be in range."""
    return at(table)[index].get(**_IN_BOUNDS)


def mix_rows(
    table: Float[Array, "entries columns"], cell: Int[Array, " rows"], weights: Sequence[Array]
) -> Float[Array, "rows columns"]:
    """The table's rows `cell`, `cell + 1`, ..., each times its weight, added up."""
    terms = (weight[:, None] * take_rows(table, cell + side) for side, weight in enumerate(weights))
    return reduce(jnp.add, terms)


def deposit(
    entries: int,
    cell: Int[Array | np.ndarray, " rows"],
    values: Float[Array, "*columns rows"],
    weights: Sequence[Any] = (1,),
) -> Float[Array, "*columns entries"]:
    """Add up each column at entry `cell` times the first weight, at `cell + 1` times the next."""
    sums = jnp.zeros((entries, *values.shape[:-1]), jnp.result_type(values, *weights))
    for side, weight in enumerate(weights):
        sums = sums.at[cell + side].add(jnp.moveaxis(weight * values, -1, 0), **_IN_BOUNDS)
    return jnp.moveaxis(sums, 0, -1)


def sum_pairs(
    pairs: Float[Array, "2 ... nodes"],
    first: Float[Array, "nodes i"],
    second: Float[Array, "nodes j"],
) -> Float[Array, "... i j"]:
    """first' T second, for the tridiagonal T with `pairs` on and beside its diagonal."""
    diagonal, across = pairs[..., None, :]
    below, before, after = (
        stored(jnp.roll(values, shift, -1))
        for values, shift in [(across, 1), (first.T, 1), (first.T, -1)]
    )
    mixed = stored(diagonal) * stored(first.T) + stored(across) * after + below * before
    return einsum("...g,gj->...j", mixed, second)


def sum_quadratic(
    middle: Float[Array, "size size systems"], sides: Float[Array, "systems size columns"]
) -> Float[Array, "columns columns"]:
    """The sum of sides' · middle · sides over the systems."""
    return einsum("sji,sjc->ic", einsum("jks,ski->sji", middle, sides), sides)


def add_up(terms: Array, axis: int = 0) -> Array:
    """The sum over a short axis, written out so that XLA fuses it with its neighbours."""
    if not 0 < terms.shape[axis] <= _LONGEST_UNROLLED_SUM:
        return terms.sum(axis)
    return reduce(lax.add, jnp.unstack(terms, axis=axis))


def stored(values: Array) -> Array:
    """The same values, computed once and kept in memory.

    On the CPU, XLA would compute an array anew for each element that a gather or a broadcast reads
    from it, and it ignores `optimization_barrier`. It never fuses through a scatter.
    """
    return _stored(values) if values.size else values


@jax.jit
def _stored(values: Array) -> Array:
    return lax.platform_dependent(values, cpu=_scattered, default=lambda values: values)


def _scattered(values: Array) -> Array:
    return values.at[values.ndim * (np.zeros(2, np.int32),)].add(0, **_IN_BOUNDS)


@jax.custom_jvp
def sort(values: Float[Array, " rows"]) -> Float[Array, " rows"]:
    """Sort floats as integers, which XLA does four times faster on the CPU."""
    kind = jnp.dtype(f"int{8 * values.dtype.itemsize}")

    def flip(bits: Array) -> Array:
        # Flipping the low bits of negative numbers makes the bit patterns sort as the values do.
        return jnp.where(bits < 0, bits ^ jnp.iinfo(kind).max, bits)

    return flip(jnp.sort(flip(values.view(kind)), stable=False)).view(values.dtype)


@sort.defjvp
def _sort_moved(points: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
    """Tied values share the mean of their tangents."""
    ordered = sort(*points)
    own, first = (jnp.searchsorted(ordered, values) for values in (*points, ordered))
    sums, counts = (jnp.zeros_like(ordered).at[own].add(each) for each in (*tangents, 1))
    return ordered, sums[first] / counts[first]


def signs(key: PRNGKeyArray, draws: Int[Array, " draws"], count: int) -> Int[Array, "draws count"]:
    """±1 at random. Each row depends on the key and its draw's number alone."""

    def one(draw: Array) -> Array:
        return jax.random.rademacher(jax.random.fold_in(key, draw), (count,), jnp.int8)

    return jax.vmap(one)(draws)
