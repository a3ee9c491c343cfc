"""JAX's loops and branches, made to work under `jax.shard_map` too.

There a value's type says along which axes of the mesh it varies, and a loop must keep the type of
its state. A state that starts as a constant and then meets the data is so marked from the start.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import numpy as np
from jax import Array, lax

_Function = Callable[..., Any]


def fori_loop(start: Any, stop: Any, body: _Function, state: Any) -> Any:
    vary = varying((start, stop, state), lambda: body(lax.add(start, 0 * start), state))
    return lax.fori_loop(start, stop, lambda *now: vary(body(*now)), vary(state))


def while_loop(condition: _Function, body: _Function, state: Any) -> Any:
    vary = varying(state, lambda: (condition(state), body(state)))
    return lax.while_loop(condition, lambda now: vary(body(now)), vary(state))


def cond(holds: Array, then: _Function, otherwise: _Function) -> Any:
    vary = varying(holds, lambda: (then(), otherwise()))
    return lax.cond(holds, lambda: vary(then()), lambda: vary(otherwise()))


def custom_linear_solve(multiply: _Function, right: Array, *solvers: Any, **options: Any) -> Any:
    vary = varying(right, lambda: multiply(right))
    return lax.custom_linear_solve(multiply, vary(right), *solvers, **options)


def known_root(function: _Function, point: Array, solve: _Function) -> Array:
    """`lax.custom_root`, with nothing left to search for."""
    vary = varying(point, lambda: function(point))
    return lax.custom_root(function, vary(point), lambda _, point: point, solve)


def unchecked(function: _Function, *arguments: Any) -> Any:
    """For another library's loops, which do not mark their state. Its results are constants."""
    if not (axes := varying_axes(arguments)):
        return function(*arguments)
    whole = jax.sharding.PartitionSpec()

    @jax.shard_map(in_specs=whole, out_specs=whole, axis_names=axes, check_vma=False)
    def inner(arguments: Any) -> Any:
        # Here any operation drops the marks that the arguments come with.
        return function(*jax.tree.map(lambda value: lax.select(True, value, value), arguments))

    return varying(arguments)(lax.stop_gradient(inner(arguments)))


def varying(values: Any, results: Callable[[], Any] = tuple) -> Callable[[Any], Any]:
    """A function that makes a tree vary wherever any of `values` or of `results()` does.

    `results` is only traced, and only if it could add an axis.
    """
    manual = jax.sharding.get_abstract_mesh().manual_axes
    checked = varying_axes(lax.pcast(np.False_, manual, to="varying"))  # none without `check_vma`
    axes = varying_axes(values) if checked else checked
    if axes != checked:
        axes = axes | varying_axes(jax.make_jaxpr(results)().out_avals)
    return partial(jax.tree.map, partial(_vary, axes))


def _vary(axes: frozenset[str], value: Any) -> Any:
    return lax.pcast(value, tuple(axes - varying_axes(value)), to="varying") if axes else value


def varying_axes(tree: Any) -> frozenset[str]:
    """Those along which any of these values, or of these types, varies."""
    kinds = (v if hasattr(v, "manual_axis_type") else jax.typeof(v) for v in jax.tree.leaves(tree))
    marks = (kind.manual_axis_type for kind in kinds)
    return frozenset(axis for mark in marks if mark is not None for axis in mark.varying)
