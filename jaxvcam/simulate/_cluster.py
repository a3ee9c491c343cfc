"""Chunks on a Dask cluster. Dask places them, and redoes those of a worker that dies."""

import pickle
import queue
import threading
import time
import uuid
from collections.abc import Generator, Hashable
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ..tables import warn
from ._batch import Batch, Layout
from ._frames import Chunk
from ._scenarios import Scenario
from ._study import Config, Study, versions

_POLL, _PATIENCE = 0.5, 5.0  # seconds. A worker that has died gets time to restart.

# On a worker: its latest runs, so that each is unpacked and traced once.
_RUNS: dict[str, tuple[Study, list[Scenario], dict[Hashable, Batch]]] = {}
_KEPT = 4
_LOCK = threading.Lock()


class Task(NamedTuple):
    """Some replicates of one scenario."""

    place: int  # among the scenarios
    indices: np.ndarray


class _Parcel(NamedTuple):
    """What a worker needs to know of a run."""

    run: str
    versions: str
    config: Config
    layout: Layout
    pickled: bytes  # Dask would unpack it in single precision, which rounds JAX's arrays


def on_cluster(
    client: Any,
    timeout: float | None,
    study: Study,
    scenarios: list[Scenario],
    layout: Layout,
    tasks: list[Task],
) -> Generator[tuple[int, Chunk], None, None]:
    """Each chunk as it is finished. What is left when the caller stops is cancelled."""
    from distributed.protocol.pickle import dumps

    pickled = dumps((study.parts, scenarios))
    work = partial(_on_worker, _Parcel(uuid.uuid4().hex, versions(), study.config, layout, pickled))
    places, indices = [task.place for task in tasks], [task.indices for task in tasks]
    futures = client.map(work, places, indices, pure=False)
    done: queue.SimpleQueue[Any] = queue.SimpleQueue()
    try:
        for future in futures:
            future.add_done_callback(done.put)
        for _ in futures:
            future = _next(done, client, timeout)
            yield future.result()
            future.release()  # or the loss of its worker would have it done again
    finally:
        client.cancel(futures)


def _next(done: queue.SimpleQueue[Any], client: Any, timeout: float | None) -> Any:
    """The next future to finish. A wait for workers does not pass in silence."""
    since, warned = time.monotonic(), False
    while True:
        try:
            return done.get(timeout=_POLL)
        except queue.Empty:
            since = time.monotonic() if client.nthreads() else since
        waited = time.monotonic() - since
        if timeout is not None and waited > timeout:
            raise TimeoutError(
                f"the Dask client has had no workers for {timeout:g} s. Start some, as with "
                "cluster.scale(2), or raise worker_timeout"
            )
        if waited > _PATIENCE and not warned:
            warned = True
            warn(
                "The Dask client has no workers, so the study is waiting for one. Start some, as "
                "with cluster.scale(2), or pass worker_timeout= to give up after that many seconds."
            )


def _on_worker(parcel: _Parcel, place: int, indices: np.ndarray) -> tuple[int, Chunk]:
    if versions() != parcel.versions:
        raise RuntimeError(
            f"a worker has {versions()}, and the caller {parcel.versions}: match them"
        )
    with _LOCK, parcel.config.applied():
        if parcel.run not in _RUNS:
            parts, scenarios = pickle.loads(parcel.pickled)
            _RUNS[parcel.run] = Study(*parts), scenarios, {}
        study, scenarios, batches = _RUNS[parcel.run] = _RUNS.pop(parcel.run)
        if len(_RUNS) > _KEPT:
            del _RUNS[next(iter(_RUNS))]
        if (scenario := scenarios[place]).program not in batches:
            batches[scenario.program] = Batch(study.trace(scenario), parcel.layout)
    return place, batches[scenario.program](scenario, indices)
