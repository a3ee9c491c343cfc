"""One chunk of replicates, batched and sharded over this process's devices."""

import math
import operator
import os
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.extend.core import Jaxpr, jaxprs_in_params
from jax.sharding import Mesh, NamedSharding, PartitionSpec
from jax.typing import ArrayLike
from jaxtyping import PRNGKeyArray

import jaxvcam

from .._runtime import one_blas_thread
from ._frames import Chunk

# `split(key)` and `fold_in(key, k)` count from 0, so a design's own subkeys never reach this.
_FOR_MEASURE = np.uint32(2**32 - 1)

_LAPACK = {"cholesky", "triangular_solve", "lu", "qr", "geqrf", "geqp3", "householder_product"}
_LAPACK |= {"svd", "eigh", "eig", "schur", "hessenberg", "tridiagonal", "tridiagonal_solve"}


def replicate_key(seed: int, index: ArrayLike) -> PRNGKeyArray:
    """The key that `run` hands to `simulate` for one replicate, to look at it again by itself."""
    if not 0 <= operator.index(seed) < 2**32:
        raise ValueError(f"seed must be from 0 to 2**32 - 1, not {seed}")
    return _key(np.uint32(seed), index)


def versions() -> str:
    return f"jaxvcam {jaxvcam.__version__} and JAX {jax.__version__}"


def _key(seed: ArrayLike, index: ArrayLike) -> PRNGKeyArray:
    return jax.random.fold_in(jax.random.key(seed, impl="threefry2x32"), index)


class Study(NamedTuple):
    """All that decides a replicate's result, besides its index."""

    simulate: Callable[..., Any]
    measure: Callable[..., Any]
    with_key: bool
    seed: int
    x64: bool
    partitionable: bool = True  # JAX's setting of that name changes every draw

    @contextmanager
    def configured(self) -> Iterator[None]:
        """The caller's JAX settings, which other threads and processes do not inherit."""
        with jax.enable_x64(self.x64), jax.threefry_partitionable(self.partitionable):
            yield

    def replicate(self, seed: Array, index: Array) -> dict[str, Array]:
        """The leaves of one result, by name."""
        key = _key(seed, index)
        spare = [jax.random.fold_in(key, _FOR_MEASURE)] * self.with_key
        return _named(self.measure(self.simulate(key), *spare))


class Batch:
    """A study's compiled program for chunks of up to `size` replicates. Threads may share it.

    `lanes` is how many chunks can be under way at once: on the CPU, enough to fill its cores.
    """

    def __init__(
        self, study: Study, size: int, vectorise: bool | None, devices: Sequence[Any] | None = None
    ) -> None:
        devices = list(jax.local_devices() if devices is None else devices)[:size]
        on_cpu = devices[0].platform == "cpu"
        vectorise = not on_cpu if vectorise is None else vectorise

        @jax.jit
        def share(seed: Array, indices: Array) -> dict[str, Array]:
            one = partial(study.replicate, seed)
            return jax.vmap(one)(indices) if vectorise else lax.map(one, indices)

        with study.configured():
            seed, self.lanes = np.uint32(study.seed), 1
            if on_cpu and _can_deadlock(share.trace(seed, np.zeros(size, np.uint32)).jaxpr.jaxpr):
                devices = devices[:1]
            elif on_cpu:
                self.lanes = max(_cores() // len(devices), 1)
            self._size = len(devices) * math.ceil(size / len(devices))
            mesh, split = Mesh(np.array(devices), ("replicates",)), PartitionSpec("replicates")
            # Each device runs its share alone, so a slow search on one never holds up the others.
            sharded = jax.shard_map(
                share,
                mesh=mesh,
                in_specs=(PartitionSpec(), split),
                out_specs=split,
                check_vma=False,
            )
            program = jax.jit(sharded, in_shardings=(None, NamedSharding(mesh, split)))
            self._program = program.lower(seed, np.zeros(self._size, np.uint32)).compile()
        self._study, self._free_lanes = study, threading.Semaphore(self.lanes)

    def __call__(self, indices: np.ndarray) -> Chunk:
        # A short chunk repeats its last replicate, so that one shape is compiled.
        padded = np.pad(indices.astype(np.uint32), (0, self._size - len(indices)), mode="edge")
        with self._free_lanes, self._study.configured(), one_blas_thread():
            results = jax.device_get(self._program(np.uint32(self._study.seed), padded))
        return {"replicate": indices} | {k: np.array(v[: len(indices)]) for k, v in results.items()}


def _can_deadlock(program: Jaxpr) -> bool:
    """Whether it has a kernel that waits for XLA's CPU threads while it occupies one of them.

    Batched LAPACK calls and FFTs do. If every thread is in one at once, none ever finishes.
    """
    return any(
        step.primitive.name == "fft"
        or (step.primitive.name in _LAPACK and getattr(step.invars[0].aval, "ndim", 0) > 2)
        or any(map(_can_deadlock, _inner_on_cpu(step)))
        for step in program.eqns
    )


def _inner_on_cpu(step: Any) -> list[Jaxpr]:
    """The programs inside an equation. Of a choice by platform, only the CPU's."""
    inner = list(jaxprs_in_params(step.params))
    if (platforms := step.params.get("branches_platforms")) is None:
        return inner
    return [
        next(
            own for own, names in zip(inner, platforms, strict=True) if "cpu" in (names or ["cpu"])
        )
    ]


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _named(result: Any) -> dict[str, Array]:
    named: dict[str, Array] = {}
    for path, leaf in jax.tree.leaves_with_path(result):
        name = jax.tree_util.keystr(path, simple=True, separator=".") or "value"
        if name in named or name == "replicate" or "[" in name:
            raise ValueError(
                f"measure cannot name a result {name!r}: a name must be used once, hold no '[', "
                "and not be 'replicate'"
            )
        named[name] = leaf = jnp.asarray(leaf)
        if name == "failed" and (leaf.shape or leaf.dtype != bool):
            raise ValueError("the result 'failed' must be a single true or false")
        if not isinstance(leaf.dtype, np.dtype) or leaf.dtype.kind not in "biuf":
            raise TypeError(f"the result {name!r} must be real or boolean, not {leaf.dtype}")
    if not named:
        raise ValueError("measure returned nothing: return an array, or a pytree of arrays")
    return named
