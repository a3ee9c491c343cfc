"""The two ways to call a function of `core` or `inference`: as it is written, or compiled.

Both work in double precision whatever the caller's settings, and return NumPy arrays.
"""

import os
from collections import defaultdict
from collections.abc import Callable, Hashable
from contextlib import AbstractContextManager
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from .._fork import forked_from_jax
from ..core._shared import backend, load_jax
from ..tables import DataError
from . import _numpy
from ._blas import one_blas_thread
from ._devices import HOST, find_device, in_words
from ._progress import waiting

_COMPILING = 30  # seconds, on the machine of experiments/speed/paths.py
_UNNOTICED = 0.1  # so many are not worth saving, however often

# Compiling side by side takes half a gigabyte more, which is left to the rows past this many.
_MOST_ROWS_BESIDE = 500_000

_lost: defaultdict[Hashable, float] = defaultdict(float)  # by each model, for not compiling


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
    device: str | None = None  # from `device_name`
    pays: bool = False  # whether compiling is expected to save more time than it takes
    obstacle: str = ""  # why the fit cannot be compiled

    def saving(self, seconds: float, model: Hashable = None) -> Self:
        """For a fit that compiled code would make so much quicker.

        Fits of one `model` share programs. Once they have lost twice the time to compile, as many
        again are expected.
        """
        if model is not None and seconds > _UNNOTICED:
            _lost[model] += seconds
        return replace(self, pays=max(seconds, _lost.get(model, 0) / 2) > _COMPILING)

    @cached_property
    def compiles(self) -> bool:
        rules = {"auto": self.pays, "always": True, "never": False}
        if (rule := os.environ.get("JAXVCAM_COMPILE") or "auto") not in rules:
            raise DataError(f"JAXVCAM_COMPILE must be auto, always or never, not {rule!r}.")
        obstacle = "JAXVCAM_COMPILE is never" * (rule == "never") or self.obstacle
        obstacle = obstacle or "JAX hangs in a forked process" * forked_from_jax.is_set()
        if self.device in (None, HOST):
            return rules[rule] and not obstacle
        if obstacle:
            raise DataError(f"The fit cannot run on {self.device}: {obstacle}. Leave out device.")
        return True

    def place(self) -> str:
        """Where the steps run, in words."""
        if self.compiles:
            return f"{in_words(find_device(self.device))}, compiled"
        return f"{HOST}, with NumPy"

    def waiting(self, task: str) -> AbstractContextManager[None]:
        return waiting(task, self.progress)

    def run(self, task: str, function: Any, *arguments: Any, **options: Any) -> Any:
        """The function's result. A long wait shows `task`."""
        with self.waiting(task):
            if self.compiles and not forked_from_jax.is_set():
                return self._call(function, arguments, options).result()
            return direct(function, *arguments, **options)

    def expect(self, function: Any, *arguments: Any, **options: Any) -> Any:
        """Start compiling a call that is to come. The result stands for its own in a later one."""
        if self.compiles and self.rows <= _MOST_ROWS_BESIDE and not forked_from_jax.is_set():
            return self._call(function, arguments, options).shapes()
        return None

    def _call(self, function: Any, arguments: tuple[Any, ...], options: dict[str, Any]) -> Any:
        load_jax()
        from ._programs import Call

        return Call(function, arguments, options, find_device(self.device))
