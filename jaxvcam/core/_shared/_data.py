"""Rows in long form, and their padding to shapes that compiled code can reuse."""

import math
from dataclasses import dataclass, field, replace
from numbers import Integral
from typing import Any

import numpy as np
from jaxtyping import Bool, Float, Int

from ._backend import Array, ArrayLike, Record, jit, ops, xp
from ._numerics import divide

BLOCK_SIZE = 32  # subjects
JOINED_ROWS = 5000  # so few are quicker as one block


@dataclass(frozen=True)
class Data(Record):
    """A longitudinal data set. Build one with `make_data` or `pack`.

    Attributes:
        time, y: the time and the response of each row.
        z: the covariates that enter as α(t) · z, without the intercept.
        x: the covariates that enter as α(t) · β(x).
        subject: each row's subject, from 0 to `n_subjects - 1`.
        weight: 1 / (the subject's rows), times any sampling weight, or 0 for padding. It adds up
            to the number of subjects. Padding must hold finite values.
        n_subjects: the number of subject slots. Some may have no rows.
        n_blocks: subjects are processed in this many blocks. The k-th equal slice of the rows
            must belong to the k-th equal slice of the subjects; with 1, any order will do.
        offset: added to each row's link, with no coefficient.
        trials: how many observations each y is the mean of. PEBLLE does not read it.
        weights: the sampling weights, scaled to average 1.
        copies: how often `resample` drew each row. Both kinds of weight include it.
        dormant: the padding whose sampling weight is 0, but whose values give a gradient in it.
    """

    time: Float[Array, " rows"]
    y: Float[Array, " rows"]
    z: Float[Array, "rows plain"]
    x: Float[Array, "rows smooth"]
    subject: Int[Array, " rows"]
    weight: Float[Array, " rows"]
    n_subjects: int = field(metadata={"static": True})
    n_blocks: int = field(default=1, metadata={"static": True})
    offset: Float[Array, " rows"] | None = None
    trials: Float[Array, " rows"] | None = None
    weights: Float[Array, " rows"] | None = None
    copies: Float[Array, " rows"] | None = None
    dormant: Bool[Array, " rows"] | None = None


def make_data(
    time: ArrayLike,
    y: ArrayLike,
    subject: ArrayLike,
    *,
    n_subjects: int,
    z: ArrayLike | None = None,
    x: ArrayLike | None = None,
    mask: ArrayLike | None = None,
    offset: ArrayLike | None = None,
    trials: ArrayLike | None = None,
    weights: ArrayLike | None = None,
) -> Data:
    """Wrap arrays as one block of `Data`. Works under `jit`, `vmap` and `grad`.

    Rows where `mask` is false become padding, whatever they hold, and so do rows with no weight
    or no trials. A `subject` outside 0 to `n_subjects - 1`, or a negative weight, gets a NaN
    weight, so that the fit's `finite` flag is false. The gradient in a weight of 0 is that from
    above, with the nodes and the subjects' numbers of rows held.
    """
    time, y, subject = xp.asarray(time), xp.asarray(y), xp.asarray(subject)
    z, x = (_as_matrix(xp, columns, len(y)) for columns in (z, x))
    _check_lengths(time=time, y=y, subject=subject, z=z, x=x)
    extras = (None if v is None else xp.asarray(v) for v in (mask, offset, trials, weights))
    return _one_block(int(n_subjects), (time, y, subject, z, x), *extras)


@jit("n_subjects")
def _one_block(
    n_subjects: int, columns: tuple[Array, ...], mask: Any, offset: Any, trials: Any, weights: Any
) -> Data:
    time, y, subject, z, x = columns
    dtype = xp.result_type(float, time, y, z, x)
    known, real = (subject >= 0) & (subject < n_subjects), xp.ones(len(y), bool)
    real = real if mask is None else xp.asarray(mask, bool)
    real = held = real if trials is None else real & (trials != 0)
    if weights is not None:
        given = xp.column_stack([v for v in (time, y, z, x, offset, trials) if v is not None])
        sound = known & (xp.abs(given) < xp.finfo(dtype).max ** 0.25).all(1)
        real = real & (weights != 0)
        held = real | (held & sound)
    subject = xp.where(held, subject, 0)
    sizes, with_dormant = (xp.zeros(n_subjects, dtype).at[subject].add(v) for v in (real, held))
    share = divide(held.astype(dtype), xp.where(real, sizes[subject], with_dormant[subject]))

    def kept(values: Any) -> Any:
        return None if values is None else xp.where(held, values.T, 0).T.astype(dtype)

    time, y, z, x, offset, trials, weights = map(kept, (time, y, z, x, offset, trials, weights))
    share = xp.where(known | ~real, share, xp.nan)
    data = Data(time, y, z, x, subject, share, n_subjects, offset=offset, trials=trials)
    return _sampled(xp, data if weights is None else replace(data, dormant=held & ~real), weights)


def pack(
    time: ArrayLike,
    y: ArrayLike,
    subject: ArrayLike,
    *,
    z: ArrayLike | None = None,
    x: ArrayLike | None = None,
    block_size: int = BLOCK_SIZE,
    offset: ArrayLike | None = None,
    trials: ArrayLike | None = None,
    weights: ArrayLike | None = None,
    shards: int = 1,
) -> tuple[Data, Int[np.ndarray, " rows"]]:
    """Deal subjects into blocks and pad to a size bucket. Runs in NumPy, outside `jit`.

    Blocks bound the working memory and fit the processor's cache. Buckets let data sets of
    similar size share compiled code. `subject` may hold any sortable labels. The blocks are a
    multiple of `shards`, so that so many devices can each hold whole subjects.

    Returns:
        The data, and the position in it of each row given.
    """
    if not isinstance(shards, Integral) or shards < 1:
        raise ValueError(f"shards must be a whole number from 1 up, not {shards!r}")
    _, code, sizes = np.unique(subject, return_inverse=True, return_counts=True)
    n_blocks = int(shards) * math.ceil(_count_blocks(len(sizes), block_size) / shards)
    # Dealing back and forth from the longest subject down evens out the blocks' rows.
    lap, seat = np.divmod(np.argsort(np.argsort(-sizes, kind="stable")), n_blocks)
    block = np.where(lap % 2, n_blocks - 1 - seat, seat)[code]
    filled = np.bincount(block, minlength=n_blocks)
    block_rows = _block_rows(int(filled.max()), block_size)

    order = np.argsort(block.astype(np.min_scalar_type(n_blocks)), kind="stable")
    padding_before = np.arange(n_blocks) * block_rows - (np.cumsum(filled) - filled)
    position = np.empty(len(code), int)
    position[order] = np.arange(len(code)) + np.repeat(padding_before, filled)

    columns = [np.asarray(time), np.asarray(y), *(_as_matrix(np, c, len(code)) for c in (z, x))]
    dtype = np.result_type(np.float32, *columns)

    def place(values: Any, dtype: Any) -> Any:
        if values is None:
            return None
        padded = np.zeros((n_blocks * block_rows, *np.shape(values)[1:]), dtype)
        padded[position] = values
        return padded

    time_, y_, z_, x_ = (place(values, dtype) for values in columns)
    slot = place(block * block_size + lap[code], np.int32)
    weight = place(1 / sizes[code], dtype)
    offset_, trials_, weights_ = (place(values, dtype) for values in (offset, trials, weights))
    data = Data(time_, y_, z_, x_, slot, weight, n_blocks * block_size, n_blocks, offset_, trials_)
    return _sampled(np, data, weights_), position


def without_spare_rows(data: Data, rows: int = 0) -> Data:
    """A result of `pack`, with its blocks cut to `rows` or to the fullest. Slots do not move."""
    rows = rows or int((data.weight > 0).reshape(data.n_blocks, -1).sum(1).max())
    kept = np.arange(len(data.y)) % (len(data.y) // data.n_blocks) < rows
    return ops.tree_map(lambda values: values[kept], data)


def with_larger_blocks(data: Data) -> Data:
    """Join neighbouring blocks of few rows, where each block costs a pass through Python."""
    count, rows = data.n_blocks, len(data.y) // data.n_blocks
    fitting = [k for k in (count, 4, 2) if count % k == 0 and k * rows <= JOINED_ROWS]
    joined = max(fitting, default=1)
    return replace(data, n_blocks=count // joined)


def largest_packing(sizes: np.ndarray) -> tuple[int, int]:
    """The blocks that `pack` gives for subjects with these rows, and a bound on a block's rows."""
    n_blocks = _count_blocks(len(sizes), BLOCK_SIZE)
    longest_of_each_lap = np.sort(sizes)[::-1][::n_blocks]
    return n_blocks, _block_rows(int(longest_of_each_lap.sum()), BLOCK_SIZE)


def row_weight(share: Any, weights: Any, unevenness: float = 0) -> Any:
    """`Data.weight`, from each row's `share` 1 / m of its subject and the sampling weights.

    It is what the row would get in the table that the sample stands for. Where weights make up for
    missed visits, m says only who missed them, so it drops out as `unevenness` rises to 1.
    """
    weight = weights * share ** (1 - unevenness)
    return weight * (share.sum() / weight.sum())


def _sampled(library: Any, data: Data, weights: Any) -> Data:
    if weights is None:
        return data
    weights = library.where(weights < 0, np.nan, weights)
    weights = weights / weights.sum() * (weights > 0).sum(dtype=weights.dtype)
    weight = row_weight(data.weight, weights)
    if data.dormant is not None:
        weight = weight * ((data.weight * ~data.dormant).sum() / data.weight.sum())
    return replace(data, weight=weight, weights=weights)


def _check_lengths(**columns: Array) -> None:
    if len({len(values) for values in columns.values()}) > 1:
        lengths = ", ".join(f"{name} has {len(values)}" for name, values in columns.items())
        raise ValueError(f"each array must have the same number of rows, but {lengths}")


def _as_matrix(library: Any, columns: ArrayLike | None, rows: int) -> Any:
    if columns is None:
        return library.zeros((rows, 0), bool)
    matrix = library.asarray(columns)
    return matrix[:, None] if matrix.ndim == 1 else matrix


def _count_blocks(subjects: int, block_size: int) -> int:
    return _bucket(math.ceil(subjects / block_size), fine_above=32)


def _block_rows(rows: int, block_size: int) -> int:
    """The few rows added keep a block's columns from falling on the same lines of the cache."""
    return 8 + _bucket(max(rows, 16 * block_size), fine_above=2048)


def _bucket(size: int, fine_above: int) -> int:
    """Round up to one of 1, 2, 4, 6, 8, 12, 16, 24, ...

    Past `fine_above` there are eight sizes for each doubling: large tables seldom share a shape,
    and their padding is costly.
    """
    power = 1 << (size - 1).bit_length()
    step = power // 16 if size > fine_above else power // 4 if power > 4 else power
    return step * math.ceil(size / step)
