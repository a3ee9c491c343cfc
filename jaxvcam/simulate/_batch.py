"""One chunk of replicates, batched and sharded over this process's devices."""

import math
import os
import threading
from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.extend.core import jaxpr_as_fun
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from .._runtime import executables, find_device, one_blas_thread
from ._frames import Chunk
from ._jaxprs import can_deadlock, self_contained
from ._scenarios import Scenario
from ._study import Trace

_CPU_CHUNK, _ACCELERATOR_CHUNK = 10, 64  # replicates a device
_ALONE = threading.Semaphore()  # held by a program that could deadlock beside another


class Layout(NamedTuple):
    """How chunks are run. It changes nothing in a result but its rounding."""

    chunk: int
    replicates: int
    vectorise: bool | None = None
    devices: Sequence[Any] | str | None = None  # as `local_devices` takes them


def local_devices(chosen: Sequence[Any] | str | None) -> list[Any]:
    """A name gives one device if it has a number, as "cuda:1" does, and else a platform's all."""
    if not isinstance(chosen, str):
        return jax.local_devices() if chosen is None else list(chosen)
    first = find_device(chosen)
    return [first] if ":" in chosen else jax.local_devices(backend=first.platform)


def usual_chunk(devices: Sequence[Any]) -> int:
    return len(devices) * (_CPU_CHUNK if devices[0].platform == "cpu" else _ACCELERATOR_CHUNK)


class Batch:
    """The compiled program for chunks of all scenarios that share a trace. Threads may share it.

    `lanes` is how many chunks can be under way at once: on the CPU, enough to fill its cores.
    """

    def __init__(self, trace: Trace, layout: Layout) -> None:
        devices = local_devices(layout.devices)
        on_cpu, config = devices[0].platform == "cpu", trace.study.config
        vectorise = not on_cpu if layout.vectorise is None else layout.vectorise
        # A loop skips its padding, so a short trial run can share the full study's program.
        size = min(layout.chunk, max(layout.replicates, 0 if vectorise else usual_chunk(devices)))
        devices = devices[:size]
        with config.applied():
            traced = self._traced(trace, size, vectorise, devices)
            alone = on_cpu and can_deadlock(traced.jaxpr.jaxpr)
            if alone and len(devices) > 1:
                traced = self._traced(trace, size, vectorise, devices := devices[:1])
            name = None
            if self_contained(traced.jaxpr.jaxpr):
                name = f"study {trace.study.digests.of([traced.jaxpr, config])}"
            self._program = executables.compiled(traced, devices, name)
        self.lanes = max(_cores() // len(devices), 1) if on_cpu and not alone else 1
        self._free_lanes = _ALONE if alone else threading.Semaphore(self.lanes)
        self._size, self._config, self._names = _padded(size, devices), config, list(trace.shapes)

    def __call__(self, scenario: Scenario, indices: np.ndarray) -> Chunk:
        with self._free_lanes, self._config.applied(), one_blas_thread():
            results = jax.device_get(self._program(*_arguments(scenario, indices, self._size)))
        kept = (np.array(values[: len(indices)]) for values in results)
        return {"replicate": indices} | dict(zip(self._names, kept, strict=True))

    @staticmethod
    def _traced(trace: Trace, size: int, vectorise: bool, devices: list[Any]) -> Any:
        def share(common: tuple[Array, ...], indices: Array, wanted: Array) -> list[Array]:
            def one(index: Array) -> list[Array]:
                return jaxpr_as_fun(trace.jaxpr)(common[0], index, *common[1:])

            def skipped(index: Array) -> list[Array]:
                return [jnp.zeros(result.shape, result.dtype) for result in trace.jaxpr.out_avals]

            if vectorise:
                return jax.vmap(one)(indices)
            return lax.map(lambda own: lax.cond(own[1], one, skipped, own[0]), (indices, wanted))

        mesh = Mesh(np.array(devices), ("replicates",))
        specs = PartitionSpec(), PartitionSpec("replicates"), PartitionSpec("replicates")
        # Each device runs its share alone, so a slow search on one never holds up the others.
        sharded = jax.shard_map(
            share, mesh=mesh, in_specs=specs, out_specs=specs[1], check_vma=False
        )
        shardings = tuple(NamedSharding(mesh, spec) for spec in specs)
        program = jax.jit(sharded, in_shardings=shardings)
        return program.trace(*_arguments(trace.scenario, np.arange(1), _padded(size, devices)))


def _arguments(scenario: Scenario, indices: np.ndarray, size: int) -> tuple[Any, ...]:
    """A short chunk repeats its last replicate, so that one shape is compiled."""
    padded = np.pad(indices.astype(np.uint32), (0, size - len(indices)), mode="edge")
    common = np.uint32(scenario.seed), *scenario.traced.values()
    return common, padded, np.arange(size) < len(indices)


def _padded(size: int, devices: list[Any]) -> int:
    return len(devices) * math.ceil(size / len(devices))


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
