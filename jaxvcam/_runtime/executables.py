"""Programs that their caller has traced and named, kept in memory and on disk.

This module imports JAX, so the package's `__init__` leaves it to be asked for by name.
"""

import pickle
import threading
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

import jax
import numpy as np
from jax.experimental import serialize_executable
from jax.stages import Compiled, Lowered, Traced

from . import _cache
from ._background import Job
from ._fingerprint import installation
from ._heap import release_freed_memory

_MOST_IN_MEMORY = 32
_LOCK = threading.Lock()
_recent: dict[str, Compiled] = {}  # from the least recently used


def compiled(traced: Traced, devices: Sequence[Any], name: str | None) -> Compiled:
    """`name` must tell it from every program that computes anything else. None keeps nothing."""
    if name is None:
        return Job(compile_and_store, traced.lower(), None).result()
    name = f"{name} {list(map(installation, devices))}"
    on_disk = jax.config.jax_enable_compilation_cache  # type: ignore[attr-defined]
    with _LOCK:
        program = _recent.get(name)
    if program is None and on_disk:
        program = stored(name, devices)
    if program is None:
        program = Job(compile_and_store, traced.lower(), name if on_disk else None).result()
    with _LOCK:
        _recent.pop(name, None)
        _recent[name] = program
        if len(_recent) > _MOST_IN_MEMORY:
            del _recent[next(iter(_recent))]
    return program


def compile_and_store(lowered: Lowered, name: str | None) -> Compiled:
    thread, served_by_jax = threading.current_thread(), threading.Event()

    def listen(event: str, **details: Any) -> None:
        if event.endswith("/cache_hits") and threading.current_thread() is thread:
            served_by_jax.set()

    jax.monitoring.register_event_listener(listen)
    try:
        program = lowered.compile()
    finally:
        jax.monitoring.unregister_event_listener(listen)
    # A program that came from JAX's own cache would be stored without its code.
    if name is not None and not served_by_jax.is_set():
        with suppress(ValueError, NotImplementedError):  # not every device can store one
            _cache.write(name, pickle.dumps(serialize_executable.serialize(program)))
    release_freed_memory()
    return program


def stored(name: str, devices: Sequence[Any]) -> Compiled | None:
    """None if the disk has no such program, or it cannot be loaded."""
    if (content := _cache.read(name)) is not None:
        with suppress(Exception):
            # JAX loads LAPACK when it first lowers a call to it. A stored one would crash without.
            jax.jit(jax.lax.linalg.cholesky).lower(np.eye(1))
            place = {"backend": devices[0].client, "execution_devices": list(devices)}
            return serialize_executable.deserialize_and_load(*pickle.loads(content), **place)
    return None
