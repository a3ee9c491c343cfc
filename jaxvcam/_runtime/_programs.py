"""Compiled programs: each is made once, in the background, and then kept in memory and on disk.

They are looked up by their call. JAX's own cache is looked up by the lowered code, and so spares
the compiling but not the tracing.
"""

import re
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import jax
import numpy as np
from jax.stages import Compiled, Lowered

from ._background import Job
from ._blas import one_blas_thread
from ._fingerprint import installation
from ._progress import waiting
from .executables import compile_and_store, stored

_TRACED = (np.ndarray, np.generic, float, jax.ShapeDtypeStruct)  # any other argument is static
_ADDRESS = re.compile(r" at 0x\w+")  # of a kernel, which is one of ours
_COMPILING = "Compiling for this model and size of table"

_LOCK = threading.Lock()
_RUNNING = threading.Lock()  # batched LAPACK calls of two programs could deadlock XLA's threads
_programs: dict[Any, "_Program"] = {}


class Call:
    """A function and its arguments, with the program that serves every call of their shapes."""

    def __init__(
        self, function: Any, arguments: tuple[Any, ...], options: dict[str, Any], device: Any
    ) -> None:
        leaves, tree = jax.tree.flatten((arguments, options))
        self._inputs = [leaf for leaf in leaves if isinstance(leaf, _TRACED)]
        fixed = tuple(None if isinstance(leaf, _TRACED) else leaf for leaf in leaves)
        shapes = tuple(map(_shape, self._inputs))

        def flat(*inputs: Any) -> Any:
            supply = iter(inputs)
            leaves = [next(supply) if leaf is None else leaf for leaf in fixed]
            arguments, options = jax.tree.unflatten(tree, leaves)
            return function(*arguments, **options)

        flat.__name__ = function.__name__
        key = (function.__module__, function.__name__, tree, fixed, shapes)
        with _LOCK:
            if (key, device) not in _programs or _programs[key, device].compiled.failed:
                _programs[key, device] = _Program(_ADDRESS.sub("", repr(key)), flat, shapes, device)
            self._program = _programs[key, device]

    def shapes(self) -> Any:
        """Those of the result. They are known long before the program is ready."""
        with waiting(_COMPILING):
            return jax.tree.map(_shape, self._program.prepared.result().out_info)

    def result(self) -> Any:
        with waiting(_COMPILING):
            self._program.compiled.result()
        return Job(self._program.run, self._inputs).result()


class _Program:
    def __init__(self, call: str, function: Callable[..., Any], shapes: Any, device: Any) -> None:
        self._name, self._device = f"{call} {installation(device)}", device
        self._kept = jax.config.jax_enable_compilation_cache  # type: ignore[attr-defined]
        self.prepared = Job(self._prepare, function, shapes)
        self.compiled = Job(self._compile)

    def run(self, inputs: list[Any]) -> Any:
        with _RUNNING, self._configured(), one_blas_thread():
            return jax.device_get(self.compiled.result()(*map(np.asarray, inputs)))

    def _prepare(self, function: Callable[..., Any], shapes: Any) -> Compiled | Lowered:
        with self._configured():
            found = stored(self._name, [self._device]) if self._kept else None
            return jax.jit(function).lower(*shapes) if found is None else found

    def _compile(self) -> Compiled:
        if isinstance(prepared := self.prepared.result(), Compiled):
            return prepared
        with self._configured():
            return compile_and_store(prepared, self._name if self._kept else None)

    @contextmanager
    def _configured(self) -> Iterator[None]:
        """The settings that the numerics assume. Each holds in this thread alone."""
        with (
            jax.enable_x64(True),
            jax.default_device(self._device),
            jax.default_prng_impl("threefry2x32"),
            jax.legacy_prng_key("allow"),
            jax.threefry_partitionable(True),
            jax.disable_jit(False),
            jax.numpy_rank_promotion("allow"),
            jax.numpy_dtype_promotion("standard"),
        ):
            yield


def _shape(value: Any) -> jax.ShapeDtypeStruct:
    return jax.ShapeDtypeStruct(getattr(value, "shape", ()), getattr(value, "dtype", float))
