"""The two ways to call a function of `core` or `inference`: as it is written, or compiled.

Both work in double precision whatever the caller's settings, and return NumPy arrays.
"""

import os
from collections import Counter
from collections.abc import Callable, Hashable
from contextlib import AbstractContextManager
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np

from .._fork import forked_from_jax
from ..core._shared import backend, load_jax
from ..tables import DataError
from . import _numpy
from ._blas import one_blas_thread
from ._progress import waiting

# Compiled code is two or three times faster, and takes 15 to 30 seconds to make. Between the first
# two sizes it is made only once a model's fits have together taken about that long without it.
_EVERYDAY_ROWS, _LARGE_ROWS, _ROWS_OF_A_LOOP = 8_000, 50_000, 1_000_000

# Compiling side by side takes half a gigabyte more, which is left to the rows past this many.
_MOST_ROWS_BESIDE = 500_000

_rows_fitted: Counter[Hashable] = Counter()


def direct(function: Callable[..., Any], *arguments: Any, **options: Any) -> Any:
    """Run a function on NumPy, with nothing to trace or compile."""
    # The numerics return flags for what is not finite, and the front words them.
    with backend(np, _numpy), one_blas_thread(), np.errstate(all="ignore"):
        return function(*arguments, **options)


def random_key(seed: int) -> np.ndarray:
    """The words of `jax.random.key(seed)`."""
    return np.array(divmod(seed, 2**32), np.uint32)


@dataclass(frozen=True)
class Engine:
    """How one fit runs the steps that pass over its rows many times."""

    rows: int
    progress: bool | None
    in_a_loop: bool = False
    may_compile: bool = True  # a stored program could not tell that a caller's code has changed

    @classmethod
    def for_fit(cls, model: Hashable, rows: int, progress: bool | None) -> Self:
        """`model` tells apart the fits that cannot share programs."""
        if not _EVERYDAY_ROWS < rows <= _LARGE_ROWS:
            return cls(rows, progress)
        _rows_fitted[model] += rows
        return cls(rows, progress, in_a_loop=_rows_fitted[model] > _ROWS_OF_A_LOOP)

    @cached_property
    def compiles(self) -> bool:
        rules = {"auto": self.in_a_loop or self.rows > _LARGE_ROWS, "always": True, "never": False}
        if (rule := os.environ.get("JAXVCAM_COMPILE") or "auto") not in rules:
            raise DataError(f"JAXVCAM_COMPILE must be auto, always or never, not {rule!r}.")
        return rules[rule] and self.may_compile

    def waiting(self, task: str) -> AbstractContextManager[None]:
        return waiting(task, self.progress)

    def run(self, task: str, function: Any, *arguments: Any, **options: Any) -> Any:
        """The function's result. A long wait shows `task`."""
        with self.waiting(task):
            if self.compiles and not forked_from_jax.is_set():
                return _call(function, arguments, options).result()
            return direct(function, *arguments, **options)

    def expect(self, function: Any, *arguments: Any, **options: Any) -> Any:
        """Start compiling a call that is to come. The result stands for its own in a later one."""
        if self.compiles and self.rows <= _MOST_ROWS_BESIDE and not forked_from_jax.is_set():
            return _call(function, arguments, options).shapes()
        return None


def _call(function: Any, arguments: tuple[Any, ...], options: dict[str, Any]) -> Any:
    load_jax()
    from ._programs import Call

    return Call(function, arguments, options)
