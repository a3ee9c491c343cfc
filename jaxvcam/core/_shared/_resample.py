"""A bootstrap sample of the subjects."""

from dataclasses import replace

from ._backend import Array, jit, ops, xp
from ._data import Data
from ._numerics import divide


@jit()
def resample(key: Array, data: Data) -> Data:
    """As many subjects as `data` has, drawn with replacement.

    No row moves. A subject who is drawn twice has twice the weight, so cross-validation and the
    jackknife leave out both copies together. One who is not drawn becomes padding.
    """
    dtype, real = data.weight.dtype, data.weight > 0
    before = real * (xp.ones((), dtype) if data.copies is None else data.copies)
    rows, total = (
        ops.deposit(data.n_subjects, data.subject, v.astype(dtype)) for v in (real, before)
    )
    ends = xp.cumsum(xp.round(divide(total, rows)).astype(xp.int32))
    drawn = ops.randint(key, (data.n_subjects,), 0, ends[-1], xp.int32)
    wanted = (xp.arange(data.n_subjects) < ends[-1]).astype(dtype)
    counts = ops.deposit(data.n_subjects, xp.searchsorted(ends, drawn, side="right"), wanted)
    copies = counts[data.subject] * real
    weight, weights = (
        divide(v * copies, before)
        for v in (data.weight, 1 if data.weights is None else data.weights)
    )
    weight = weight * (data.weight.sum() / weight.sum())
    weights = weights * ((copies > 0).sum(dtype=dtype) / weights.sum())
    return replace(data, weight=weight, weights=weights, copies=copies, dormant=None)
