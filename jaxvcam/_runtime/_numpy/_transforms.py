"""JAX's loops and transforms, as Python loops."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial, reduce
from itertools import chain
from operator import itemgetter
from typing import Any

import numpy as np

from ._trees import tree_leaves, tree_map

_Function = Callable[..., Any]
_STEP = 2.0**-100  # so small that its square is lost in rounding
_MANY = 64  # results of `map`


def _unchanged(value: Any) -> Any:
    return value


checkpoint = known = stop_gradient = stored = with_extra_args = _unchanged


def with_gradient(function: _Function) -> _Function:
    return lambda point: function(point)[0]


def fixed_point(step: _Function, point: Any) -> Any:
    return point


def implicit_root(function: _Function, point: np.ndarray, inverse: np.ndarray) -> np.ndarray:
    return point


def in_batches(function: _Function, items: Any, size: int) -> Any:
    return map(function, items)


def only_tangent(function: _Function, point: np.ndarray, held: Any) -> float:
    return 0.0


def cond(holds: bool, then: _Function, otherwise: _Function) -> Any:
    return then() if holds else otherwise()


def fori_loop(start: int, stop: int, body: _Function, state: Any) -> Any:
    for index in np.arange(start, stop):
        state = body(index, state)
    return state


def while_loop(condition: _Function, body: _Function, state: Any) -> Any:
    while condition(state):
        state = body(state)
    return state


def count_shards(values: Any, blocks: int) -> int:
    return 1


def sum_blocks(function: _Function, blocks: Any) -> Any:
    return reduce(partial(tree_map, np.add), (function(block) for block in _slices(blocks)))


def map(function: _Function, items: Any, batch_size: int | None = None) -> Any:
    results = (function(item) for item in _slices(items, batch_size))
    if batch_size or (count := len(tree_leaves(items)[0])) < _MANY:
        return _joined(np.concatenate if batch_size else np.array, list(results))
    first = tree_map(np.asarray, next(results))  # joining them all would hold each twice
    whole = tree_map(lambda part: np.empty((count, *part.shape), part.dtype), first)
    for place, result in enumerate(chain([first], results)):
        for into, part in zip(tree_leaves(whole), tree_leaves(result), strict=True):
            np.copyto(into[place, ...], part)
    return whole


def vmap(function: _Function, in_axes: Any = 0, out_axes: int = 0) -> _Function:
    """For arguments that are arrays, or trees with the mapped axis first."""

    def mapped(*arguments: Any) -> Any:
        axes = in_axes if isinstance(in_axes, tuple) else len(arguments) * (in_axes,)
        moving = {
            place: np.moveaxis(argument, axis, 0) if axis else argument
            for place, (argument, axis) in enumerate(zip(arguments, axes, strict=True))
            if axis is not None
        }
        count = len(tree_leaves(moving)[0])
        if not count:  # a call on zeros finds the results' shapes
            moving = tree_map(lambda a: np.zeros((1, *a.shape[1:]), a.dtype), moving)
        results = [
            function(*(own.get(place, argument) for place, argument in enumerate(arguments)))
            for own in _slices(moving)
        ]
        return _joined(lambda parts: np.moveaxis(np.array(parts)[:count], 0, out_axes), results)

    return mapped


def jvp(function: _Function, points: Sequence[Any], tangents: Sequence[Any]) -> tuple[Any, Any]:
    """By a complex step: f(x + i h v) = f(x) + i h f'(x) v, with no digits lost."""
    pairs = zip(points, tangents, strict=True)
    result = function(*(point + 1j * _STEP * tangent for point, tangent in pairs))
    return tree_map(np.real, result), tree_map(lambda part: part.imag / _STEP, result)


def _slices(items: Any, size: int | None = None) -> Iterator[Any]:
    for start in range(0, max(len(tree_leaves(items)[0]), 1), size or 1):
        yield tree_map(itemgetter(slice(start, start + size) if size else start), items)


def _joined(join: _Function, results: list[Any]) -> Any:
    return tree_map(lambda *parts: join(parts), *results)
