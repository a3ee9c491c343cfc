"""Where the additive test looks: its sets of directions, and each one's share of the level.

The covariates and time are projected on each axis, on each plane of two, on the spaces of three
and four, and on some oblique lines. A direction is a product of polynomials in the coordinates of
one projection. However many covariates there are, a set is therefore small.
"""

import math
from collections.abc import Iterator
from functools import lru_cache
from itertools import combinations, groupby, product
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

FACTORS, LINES = 4, 32
_MOST_DIRECTIONS = 6000

Function = tuple[int, int]  # an axis, and which of its functions. Time is axis 0.
Direction = tuple[Function, ...]


class _Kind(NamedTuple):
    covariates: int
    degree: int  # in each of them
    in_time: int
    share: float


# Those that come last are the first to go when there are too many directions.
_PAIRS, _TRIPLES = _Kind(2, 1, 0, 0.34), _Kind(3, 1, 0, 0.05)
_KINDS = (
    _PAIRS,
    _Kind(0, 0, 6, 0.02),
    _Kind(1, 2, 0, 0.04),
    _Kind(1, 6, 0, 0.02),
    _Kind(1, 1, 2, 0.04),
    _Kind(1, 2, 2, 0.03),
    _Kind(2, 1, 2, 0.07),
    _Kind(2, 2, 0, 0.09),
    _Kind(1, 4, 4, 0.03),
    _TRIPLES,
    _Kind(2, 4, 0, 0.06),
    _Kind(2, 2, 4, 0.02),
    _Kind(1, 6, 6, 0.01),
    _Kind(2, 6, 0, 0.03),
    _Kind(3, 1, 2, 0.01),
    _Kind(4, 1, 0, 0.01),
    _Kind(3, 2, 0, 0.01),
)
# These sets span all the covariates, for a misfit that is spread thinly over them.
_ALL_OF = {_PAIRS: 0.03, _TRIPLES: 0.01}
_ALONG_LINES = {(2, 3): 0.02, (4, 5, 6): 0.02}  # by the polynomials' degrees
_ALONG_FIT = 0.04


class Plan(NamedTuple):
    """The last direction of `members` is past those of `factors`: see `paired`."""

    functions: Int[np.ndarray, "functions 2"]  # as in `Function`. The first is the constant.
    factors: Int[np.ndarray, "directions 4"]  # places among those
    paired: Bool[np.ndarray, " directions"]  # the last is their sum, weighted by the fit's effects
    members: tuple[Int[np.ndarray, "alike size"], ...]  # the sets' directions, by size
    kind: Bool[np.ndarray, "kinds sets"]
    share: Float[np.ndarray, " sets"]  # of its whole kind
    axes: Int[np.ndarray, "hypotheses 4"]  # filled up with -1. The first, of none, is overall.
    sets: Int[np.ndarray, "projections most"]  # of each later hypothesis, filled up with repeats


class _Set(NamedTuple):
    directions: list[Direction]
    axes: tuple[int, ...]  # that it would blame
    kind: object
    share: float


def width(levels: int) -> int:
    """The functions of a category."""
    return levels if levels > 2 else 1


@lru_cache(maxsize=16)
def make_plan(levels: tuple[int, ...], free: tuple[tuple[int, ...], ...]) -> Plan | None:
    """For arguments as in `additive_test`, or None if the model leaves every function free."""

    def is_free(axes: tuple[int, ...]) -> bool:
        return any(set(axes) <= set(own) for own in free)

    if is_free(tuple(range(1 + len(levels)))):
        return None

    def of_kind(kind: _Kind) -> Iterator[_Set]:
        for axes in combinations(range(1, 1 + len(levels)), kind.covariates):
            if is_free(timed := (*axes, 0) if kind.in_time else axes):
                continue
            counts = (width(levels[a - 1]) if levels[a - 1] else kind.degree for a in axes)
            each = [[(a, 1 + k) for k in range(n)] for a, n in zip(axes, counts, strict=True)]
            # What is the same at all times counts against one covariate alone, if it can.
            level = len(axes) > 1 or not kind.in_time or (bool(axes) and is_free(axes))
            each.append([(0, k) for k in range(not level, kind.in_time + 1)])
            yield _Set(list(product(*each)), axes if len(axes) > 1 else timed, kind, kind.share)

    sets: list[_Set] = []
    places: dict[Direction, int] = {}

    def admit(more: list[_Set], always: bool) -> None:
        new = dict.fromkeys(d for one in more for d in one.directions if d not in places)
        if always or len(places) + len(new) <= _MOST_DIRECTIONS:
            places.update({direction: len(places) + k for k, direction in enumerate(new)})
            sets.extend(more)

    for kind in _KINDS:
        if not sets or math.comb(len(levels), kind.covariates) <= _MOST_DIRECTIONS:
            for alike in _by_size(list(of_kind(kind))):
                admit(alike, always=not sets)
    for kind, share in _ALL_OF.items():
        if len(own := [one for one in sets if one.kind == kind]) > 1:
            sets.append(_Set([d for one in own for d in one.directions], (), (kind,), share))
    for degrees, share in _ALONG_LINES.items():
        lines = product(range(1 + len(levels), 1 + len(levels) + LINES), degrees)
        admit([_Set([(function,) for function in lines], (), degrees, share)], always=True)
    return _as_arrays([*sets, _Set([()], (), "fit", _ALONG_FIT)], places)


def _by_size(sets: list[_Set]) -> list[list[_Set]]:
    def size(one: _Set) -> int:
        return len(one.directions)

    return [list(alike) for _, alike in groupby(sorted(sets, key=size), size)]


def _as_arrays(sets: list[_Set], places: dict[Direction, int]) -> Plan:
    functions = sorted({(0, 0)}.union(*places))
    place = {function: k for k, function in enumerate(functions)}
    factors = [[place[f] for f in d if f[1]] for d in places]
    grouped, last = _by_size(sets), {(): len(places)}
    sets, every = [one for alike in grouped for one in alike], places | last
    blamed: dict[tuple[int, ...], list[int]] = {}
    for index, one in enumerate(sets):
        blamed.setdefault(one.axes, []).append(index)
    projections = sorted(filter(None, blamed), key=lambda axes: (len(axes), axes))
    most, kinds = max(map(len, blamed.values())), dict.fromkeys(one.kind for one in sets)
    return Plan(
        functions=np.array(functions, np.int32),
        factors=np.array([(own + FACTORS * [0])[:FACTORS] for own in factors], np.int32),
        paired=np.array([len(d) == 3 and d[-1] == (0, 0) for d in places]),
        members=tuple(
            np.array([[every[d] for d in one.directions] for one in alike], np.int32)
            for alike in grouped
        ),
        kind=np.array([[one.kind == kind for one in sets] for kind in kinds]),
        share=np.array([one.share for one in sets]),
        axes=np.array(
            [(*axes, *FACTORS * [-1])[:FACTORS] for axes in [(), *projections]], np.int32
        ),
        sets=np.array([np.resize(blamed[axes], most) for axes in projections], np.int32),
    )
