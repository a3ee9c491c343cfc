"""One axis's values in order: in one array, or in a sorted array for each shard of the rows.

Shards are never joined. They answer the same few questions, by counts, minima and maxima.
"""

import math
from collections.abc import Callable

import numpy as np
from jaxtyping import Bool, Float, Int

from ._backend import Array, ops, xp
from ._numerics import divide


def sort_real(
    values: Float[Array, " rows"], real: Bool[Array, " rows"], shards: int = 1
) -> Float[Array, "*shards rows"]:
    """The real rows' values in order, then the largest again for each row of padding."""
    values = xp.where(real, values, xp.max(values, where=real, initial=-xp.inf))
    return ops.sort(values) if shards == 1 else ops.vmap(ops.sort)(values.reshape(shards, -1))


def at_places(ordered: Float[Array, "*shards rows"], places: Int[Array, " places"]) -> Array:
    """The values at these places in the order of all the rows. Shards find them by bisection."""
    if ordered.ndim == 1:
        return ordered[places]

    def halve(state: tuple[Array, ...]) -> tuple[Array, ...]:
        steps, low, high = state
        middle = low / 2 + high / 2
        counts, below, above = _around(xp.where(middle < high, middle, low), ordered, ordered)
        enough = counts.sum(0) > places
        return steps + 1, xp.where(enough, low, above), xp.where(enough, below, high)

    start = xp.int32(0), *(xp.full(len(places), end) for end in (ordered.min(), ordered.max()))
    return ops.while_loop(lambda s: (s[0] < ordered.size) & (s[1] < s[2]).any(), halve, start)[2]


def sum_gaps(ordered: Float[Array, "*shards rows"], size: Callable[[Array], Array]) -> Array:
    """At each value, the sum of `size` over the gaps between the values up to it. `size(0)` is 0.

    Shards cut the order of n rows into √n stretches, and step through all of those at once. The
    next value in each is the least that any shard has left.
    """
    if ordered.ndim == 1:
        sizes = size(xp.diff(ordered, prepend=ordered[:1]))
        return xp.cumsum(sizes, dtype=sizes.dtype)
    places = np.linspace(0, ordered.size - 1, math.isqrt(ordered.size) + 1).astype(np.int32)
    ends = at_places(ordered, xp.asarray(places))

    def note(sums: Array, own: Array, place: Array, value: Array, total: Array) -> Array:
        place = xp.minimum(place, len(own) - 1)
        return ops.at(sums)[place].add(xp.where(own[place] == value, total, 0))

    def advance(state: tuple[Array, ...]) -> tuple[Array, ...]:
        steps, here, total, sums = state
        counts, _, above = _around(here, ordered, ordered)
        after = xp.where(here < ends[1:], above, here)
        total = total + size(after - here)
        new = xp.where(after > here, total, 0)
        sums = ops.vmap(note, (0, 0, 0, None, None))(sums, ordered, counts, after, new)
        return steps + 1, after, total, sums

    start = xp.int32(0), ends[:-1], size(xp.zeros_like(ends[1:])), size(xp.zeros_like(ordered))
    *_, totals, sums = ops.while_loop(
        lambda state: (state[0] <= places[1]) & (state[1] < ends[1:]).any(), advance, start
    )
    before = xp.pad(xp.cumsum(totals, dtype=totals.dtype), (2, 0))
    return ops.cummax(sums + before[xp.searchsorted(ends, ordered)], axis=1)  # ties follow suit


def look_up(wanted: Array, keys: Array, ordered: Float[Array, "*shards rows"]) -> Array:
    """The values with these keys, which rise as the values do."""
    if ordered.ndim == 1:
        return ordered[xp.searchsorted(keys, wanted)]
    return _around(wanted, keys, ordered)[1]


def look_between(wanted: Array, keys: Array, ordered: Float[Array, "*shards rows"]) -> Array:
    """The same by straight lines between the keys."""
    if ordered.ndim == 1:
        return xp.interp(wanted, keys, ordered)
    (_, left, right), (_, low, high) = (_around(wanted, keys, part) for part in (keys, ordered))
    return low + (high - low) * divide(wanted - left, right - left)


def _around(wanted: Array, keys: Array, table: Array) -> tuple[Array, Array, Array]:
    """How many keys each shard has up to each one `wanted`, and the entries on its two sides.

    Past either end of the keys, that side's entry is the one at the end.
    """
    counts = ops.vmap(lambda own: xp.searchsorted(own, wanted, side="right"))(keys)
    last = keys.shape[1] - 1
    below, above = (
        xp.take_along_axis(table, xp.clip(counts - side, 0, last), axis=1) for side in (1, 0)
    )
    below = xp.where(counts > 0, below, table[:, 0].min())
    above = xp.where(counts <= last, above, table[:, -1].max())
    return counts, below.max(0), above.min(0)
