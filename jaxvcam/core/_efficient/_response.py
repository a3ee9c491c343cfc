"""Any family's rows as those of a weighted linear model, near a point on the link's scale.

With μ the mean at that point, a row's response becomes link(μ) + (y - μ) / μ', and its `trials` are
multiplied by μ'² / variance(μ). Least squares on those rows is a step of Fisher scoring.
"""

from dataclasses import dataclass, field, replace
from typing import Self

from jaxtyping import Float

from .._families import Family
from .._shared import (
    Array,
    Binned,
    Curves,
    Data,
    Record,
    Rows,
    Scaling,
    divide,
    jit,
    ops,
    predict,
    root,
    some_blocks,
    xp,
)
from ._spread import relative_spread, rough_quantile

_FARTHEST = 12  # from the centre, in a family's `reach`
_LEAST_DISPERSION = 0.1  # of a discrete family
_LEAST_WEIGHT = 1e-4  # of a row, relative to one event or to a typical row
_SLOWEST = 0.2
_LEARNING_ROWS = 50_000


@dataclass(frozen=True)
class Response(Record):
    """A family, the point that it is linearised at, and the units of the working rows."""

    family: Family
    point: Float[Array, "blocks rows"] | None  # without the offset, or None if the model is linear
    centre: Float[Array, ""]
    unit: Float[Array, ""]
    typical: Float[Array, ""]  # the working rows' `trials` are divided by this
    gap: Float[Array, "blocks rows"] | None  # from the point before to the fit that it gave
    pace: Float[Array, ""]  # the share of that gap that the point moved
    spread: Float[Array, "blocks rows"] | None = None  # if the family is `standardised`
    sample: bool = field(default=False, metadata={"static": True})  # the rows are `thinned`

    @classmethod
    def start(cls, family: Family, binned: Binned) -> Self:
        blocks, (centre, unit, *_) = binned.blocks, binned.scaling
        family = ops.tree_map(lambda leaf: xp.asarray(leaf, centre.dtype), family)
        if family.least_squares:
            typical = blocks.counted.sum() / (blocks.weight > 0).sum(dtype=unit.dtype)
            return cls(family, None, centre, unit, typical, None, xp.ones_like(unit))
        y, offset = observed(binned), _offset(blocks)
        link = family.start(y, offset, blocks.counted / blocks.counted.sum())
        spread = xp.ones_like(y) if family.standardised else None
        if (p := family.starts_at) is not None:
            link = offset + rough_quantile(binned, y - offset, link - offset, p)
            spread = relative_spread(binned, y - link)
        family = _learned(family, _evened(binned, link, spread), link, blocks)
        residual, weight = _working(family, binned, link, spread)
        share, z = weight * blocks.counted, link - offset + residual
        typical, share = share.sum() / (blocks.weight > 0).sum(dtype=y.dtype), share / share.sum()
        centre = (share * z).sum()
        unit = root((share * (z - centre) ** 2).sum())
        unit = xp.where(unit > 0, unit, 1)
        return cls(family, link - offset, centre, unit, typical, 0 * y, xp.ones_like(unit), spread)

    def working(self, binned: Binned) -> Binned:
        """The rows of the linear model. Curves that are fitted to them are on the link's scale."""
        blocks, trials = binned.blocks, binned.blocks.trials
        if self.point is not None:
            link = self.point + _offset(blocks)
            residual, weight = _working(self.family, binned, link, self.spread)
            y = (self.point + residual - self.centre) / self.unit * (blocks.weight > 0)
            blocks, trials = replace(blocks, y=y), weight * blocks.counted
            binned = replace(binned, scaling=Scaling(self.centre, self.unit, *binned.scaling[2:]))
        trials = None if trials is None else trials / self.typical
        return replace(binned, blocks=replace(blocks, trials=trials))

    def moved(self, binned: Binned, fitted: Float[Array, "blocks rows"]) -> tuple[Self, Array]:
        """Linearised nearer to a fit of the working rows, and whether it had to stop short."""
        if self.point is None or self.gap is None:
            return self, xp.array(False)
        blocks, reach = binned.blocks, self.family.reach
        goal = self.centre + xp.clip(self.unit * fitted, -_FARTHEST * reach, _FARTHEST * reach)
        gap = xp.clip(goal - self.point, -reach, reach) * (blocks.weight > 0)
        weight = self.working(binned).blocks.counted
        if self.family.discrete:  # where events run out, the point stays, and holds the fit finite
            spent = weight * xp.maximum(self.typical, 1) < _LEAST_WEIGHT
            gap = xp.where(spent & (gap * (self.point - self.centre) > 0), 0, gap)
        # Scoring can swing to and fro for ever. The secant rule then shortens its steps.
        before = self.gap * weight
        rate = xp.minimum(divide((before * gap).sum(), (before * self.gap).sum()), 0.2)
        pace = ops.stop_gradient(xp.clip(self.pace / (1 - rate), _SLOWEST, 1))
        point = self.point + pace * gap
        link, spread = point + _offset(blocks), self.spread
        spread = (
            None
            if spread is None
            else relative_spread(binned, observed(binned) - link, self.family.window)
        )
        family = _learned(self.family, _evened(binned, link, spread), link, blocks, self.sample)
        moved = replace(self, family=family, point=point, gap=gap, pace=pace, spread=spread)
        return moved, (xp.abs(gap) >= reach).any()

    def thinned(self, which: slice) -> Self:
        """For `some_blocks` of the rows."""
        point, gap, spread = some_blocks((self.point, self.gap, self.spread), which, blank=False)
        return replace(self, point=point, gap=gap, spread=spread, sample=True)

    def near(self, binned: Binned, fitted: Float[Array, "blocks rows"]) -> Self:
        """Linearised at a fit of the working rows, in one move."""
        farthest = _FARTHEST * self.family.reach
        point = self.centre + xp.clip(self.unit * fitted, -farthest, farthest)
        return replace(self, point=point).moved(binned, fitted)[0]

    def deviance(self, binned: Binned, fitted: Float[Array, "blocks rows"], loss: Family) -> Array:
        """Each row's, under a fit of the working rows."""
        blocks, farthest = binned.blocks, _FARTHEST * self.family.reach
        centre, unit = binned.scaling[:2] if self.point is None else (self.centre, self.unit)
        link = centre + xp.clip(unit * fitted, -farthest, farthest) + _offset(blocks)
        return blocks.counted * loss.deviance(observed(binned), self.family.mean(link))

    def with_gradient(self, family: Family) -> Self:
        """With the parameters that were not learned taken from `family` as it was given."""

        def pick(given: Array, used: Array) -> Array:
            return xp.where(xp.asarray(given, used.dtype) == used, given, used).astype(used.dtype)

        return replace(self, family=ops.tree_map(pick, family, self.family))

    @property
    def shift(self) -> Array | float:
        """The farthest that the point last moved, which changes a row's weight by about as much."""
        return 0.0 if self.gap is None else xp.abs(self.pace * self.gap).max() / self.family.reach

    @property
    def least_noise(self) -> Array | None:
        """In the working rows' units, if the noise is held even over time."""
        return _LEAST_DISPERSION / (self.typical * self.unit**2) if self.family.discrete else None


@jit()
def working_data(data: Data, curves: Curves, family: Family) -> Data:
    """The data as a weighted linear model for the link, near these curves.

    `inference.series_test` of the result tests the curves of any family.
    """
    link, real = predict(curves, data.time, data.z, data.x), data.weight > 0
    middle = (link * real).sum() / real.sum(dtype=link.dtype)
    farthest = _FARTHEST * family.reach
    link = middle + xp.clip((link - middle) * real, -farthest, farthest)
    residual, weight = family.working(data.y, link + _offset(data))
    trials = weight * (real if data.trials is None else data.trials)
    return replace(data, y=(link + residual) * real, offset=None, trials=trials)


def observed(binned: Binned) -> Float[Array, "blocks rows"]:
    """y in the data's units. Padding repeats a real row, so that a family can take it."""
    blocks, (centre, scale, *_) = binned.blocks, binned.scaling
    y = blocks.y * scale + centre + _offset(blocks)
    return xp.where(blocks.weight > 0, y, y.max(where=blocks.weight > 0, initial=-xp.inf))


def _evened(binned: Binned, link: Array, spread: Array | None) -> Array:
    """y, as if every row's residual had the same spread."""
    return observed(binned) if spread is None else link + (observed(binned) - link) / spread


def _working(
    family: Family, binned: Binned, link: Array, spread: Array | None
) -> tuple[Array, Array]:
    residual, weight = family.working(_evened(binned, link, spread), link)
    return (residual, weight) if spread is None else (residual * spread, weight / spread**2)


def _offset(rows: Rows | Data) -> Array:
    return xp.zeros_like(rows.y) if rows.offset is None else rows.offset


def _learned(family: Family, y: Array, link: Array, blocks: Rows, sample: bool = False) -> Family:
    """Blocks are alike, so the first few stand for all. A `sample` has few already."""
    weight = blocks.counted * (1 if blocks.sampling is None else blocks.sampling)
    first = slice(None if sample else -(-_LEARNING_ROWS // y.shape[1]))
    columns = *some_blocks((y, link), first, blank=False), some_blocks(weight, first)
    return family.learned(*(values.ravel() for values in columns))
