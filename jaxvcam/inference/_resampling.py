"""The bootstrap of any statistic, over subjects."""

from collections.abc import Callable
from numbers import Integral
from typing import TypeVar

from ..core import Data, resample
from ..core._shared import Array, ops, xp

_T = TypeVar("_T")


def bootstrap(
    key: Array, statistic: Callable[[Data], _T], data: Data, *, draws: int, chunk: int = 1
) -> _T:
    """`statistic` of each of many results of `core.resample`, on a leading axis of draws.

    Draw d uses the key `jax.random.fold_in(key, d)`. The nodes follow the subjects who were drawn,
    so read curves at points of your own, with `core.interpolate` or `core.predict`.

    Args:
        key: a JAX random key.
        statistic: any function that JAX can trace, from `Data` to a pytree.
        data: from `make_data` or `pack`.
        draws: how many samples.
        chunk: how many run at once under `vmap`. It sets the memory, and not the result. Raise it
            on an accelerator.
    """
    for name, count in {"draws": draws, "chunk": chunk}.items():
        if not isinstance(count, Integral) or count < 1:
            raise ValueError(f"{name} must be a whole number from 1 up, not {count!r}")

    def one(draw: Array) -> _T:
        return statistic(resample(ops.fold_in(key, draw), data))

    return ops.in_batches(one, xp.arange(draws), chunk)
