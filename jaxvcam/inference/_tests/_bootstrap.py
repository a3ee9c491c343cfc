"""The wild bootstrap with one sign a subject."""

import math
from collections.abc import Callable
from typing import Literal, get_args

import numpy as np
from jaxtyping import Bool, Float

from ...core._shared import Array, jitter, ops, xp

Null = Literal["constant", "linear", "product", "zero"]


def restrictions(
    null: Null, plain: int, smooth: int, constant: tuple[int, ...], terms: tuple[int, ...] | None
) -> Bool[np.ndarray, "hypotheses curves"]:
    """Which curves each hypothesis restricts: all that `null` can, then those of each term."""
    if null not in get_args(Null):
        raise ValueError(f"null must be one of {get_args(Null)}, not {null!r}")
    curves = np.arange(plain + smooth)
    varies, has_beta = ~np.isin(curves, constant), curves >= plain
    tests = {"constant": varies, "linear": has_beta, "product": varies & has_beta}
    open_to_test = tests.get(null, curves > 0)
    if not open_to_test.any():
        raise ValueError(f"the model has no term that could fail to be {null}")
    labels = curves if terms is None else np.array(terms, int)
    if len(labels) not in (0, len(curves)):
        raise ValueError(f"terms needs a label for each of the {len(curves)} α curves, or none")
    tested = np.unique(labels[open_to_test]) if len(labels) else ()
    return np.array([open_to_test, *(open_to_test & (labels == label) for label in tested)])


def wild_bootstrap(
    key: Array,
    statistics: Callable[[Float[Array, "chunk subjects"]], Float[Array, "chunk hypotheses"]],
    subjects: int,
    draws: int,
    chunk: int,
) -> Float[Array, "draws hypotheses"]:
    """`statistics` of each draw's signs, for at most `chunk` draws at a time."""
    if draws < 1 or chunk < 1:
        raise ValueError(f"draws and chunk must be at least 1, not {draws} and {chunk}")
    chunks = math.ceil(draws / chunk)
    numbers = np.arange(chunks * math.ceil(draws / chunks), dtype=np.int32)

    def run(numbers: Array) -> Array:
        return statistics(ops.signs(key, numbers, subjects))

    return ops.map(run, numbers.reshape(chunks, -1)).reshape(len(numbers), -1)[:draws]


def p_values(
    observed: Float[Array, " hypotheses"], drawn: Float[Array, "draws hypotheses"]
) -> Array:
    """(1 + exceedances) / (draws + 1). A tie up to rounding exceeds, and a NaN stays a NaN."""
    exceeds = drawn >= observed - jitter(drawn.dtype) * (1 + xp.abs(observed))
    p_value = (1 + exceeds.sum(0, dtype=drawn.dtype)) / (len(drawn) + 1)
    return xp.where(xp.isnan(observed) | xp.isnan(drawn).any(0), xp.nan, p_value)
