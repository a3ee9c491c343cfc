"""The study runner."""

import itertools
import operator
import os
from collections.abc import Callable, Generator, Hashable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor, as_completed
from contextlib import closing, contextmanager, nullcontext
from typing import Any

import jax
import numpy as np
import pandas as pd

from ._batch import Batch, Layout, local_devices, usual_chunk
from ._cluster import Task, on_cluster
from ._frames import Chunk, as_frame, failures
from ._scenarios import Scenario, read_scenarios
from ._store import Store
from ._study import Study


def run(
    simulate: Callable[..., Any],
    measure: Callable[..., Any],
    replicates: int,
    *,
    scenarios: pd.DataFrame | Sequence[dict[str, Any]] | None = None,
    static: str | Sequence[str] = (),
    seed: int | Sequence[int] = 0,
    with_key: bool = False,
    chunk: int | None = None,
    vectorise: bool | None = None,
    folder: str | os.PathLike[str] | None = None,
    device: Any = None,
    devices: Sequence[Any] | None = None,
    client: Any = None,
    worker_timeout: float | None = None,
    progress: bool | None = None,
) -> pd.DataFrame:
    """`measure(simulate(key, **row))` for each scenario and replicate, in JAX's current precision.

    Args:
        simulate: a pure function from a key, and a scenario's values by name, to a data set. A
            `Design` is one for a study without scenarios.
        measure: a pure function from that to a pytree of real or boolean arrays.
        replicates: how many to run of each scenario.
        scenarios: a frame with a row for each, as from `grid`, or a list of dicts.
        static: the columns that set a shape, or that Python code looks at. One program serves all
            rows that agree in them. Columns that do not hold numbers are always static.
        seed: with a replicate's index, this alone decides its key. So scenarios share their keys,
            unless you give a list with a seed for each.
        with_key: call `measure(data, key)`, with a key independent of the data's.
        chunk: the replicates in one compiled call, which the devices share. It bounds the memory.
            By default it suits this process's devices.
        vectorise: whether each device runs its share with `vmap`, or in a compiled loop. By
            default an accelerator uses `vmap`. A CPU loops, with a chunk on each core: there a
            batch gains nothing, and waits for the longest of its bandwidth searches.
        folder: where to save each finished chunk, and to resume from.
        device: a platform such as "cuda", for all its devices, or one: "cuda:1" or a JAX device.
        devices: a list of local devices instead. By default, all of JAX's default platform.
        client: a `distributed.Client`. Its workers then do the chunks, each on its own devices.
        worker_timeout: the seconds to wait while the client has no workers. By default the study
            warns, and waits on.
        progress: whether to show a bar. By default it is shown on a terminal and in a notebook.

    Returns:
        A row for each replicate of each scenario: `replicate`, `failed`, a column for each number
        that `measure` returns, named by its path, as in `errors.alpha[2]`, and the scenarios'
        columns. A replicate has failed if a number is not finite, or if `measure` returns a true
        `failed`. Failures raise a `DataWarning`.
    """
    table, rows = read_scenarios(scenarios, static, seed)
    chosen = _chosen_devices(device, devices, client)
    local = local_devices(chosen if client is None else None)
    _check_count("the number of devices", len(local))
    _check_count("replicates", replicates)
    _check_count("chunk", chunk := usual_chunk(local) if chunk is None else chunk)
    if worker_timeout is not None and (client is None or not worker_timeout > 0):
        raise ValueError("worker_timeout needs a client, and must be a positive number of seconds")
    study = Study(simulate, measure, bool(with_key))
    study.check(rows, replicates)
    store = None if folder is None else Store(folder, study, rows)
    finished = [[] for _ in rows] if store is None else store.finished()

    work = study, rows, Layout(chunk, replicates, vectorise, chosen)
    tasks = _tasks(finished, replicates, chunk)
    results = (
        _here(*work, tasks) if client is None else on_cluster(client, worker_timeout, *work, tasks)
    )
    with closing(results), _bar(replicates, finished, progress) as count:
        for place, result in results:
            if store is not None:
                store.save(place, result)
            finished[place].append(result)
            count(result)
    return as_frame(finished, table, replicates)


def _chosen_devices(device: Any, devices: Any, client: Any) -> Sequence[Any] | str | None:
    if device is not None and devices is not None:
        raise ValueError("pass device or devices, not both")
    if not isinstance(device, str | jax.Device | None):
        raise TypeError(f"device must be a platform's name or a JAX device, not {device!r}")
    if devices is not None and not all(isinstance(one, jax.Device) for one in devices):
        raise TypeError(f"devices must list JAX devices, not {devices!r}. device= takes a name")
    chosen = devices if device is None else device if isinstance(device, str) else [device]
    if client is not None and not isinstance(chosen, str | None):
        raise ValueError(
            "a client's workers use their own devices: pass client or devices, or name a platform"
        )
    return chosen


def _tasks(finished: list[list[Chunk]], replicates: int, size: int) -> list[Task]:
    tasks = []
    for place, chunks in enumerate(finished):
        saved = np.concatenate([np.zeros(0, int), *(chunk["replicate"] for chunk in chunks)])
        left = np.setdiff1d(np.arange(replicates), saved)
        tasks += [Task(place, left[start : start + size]) for start in range(0, len(left), size)]
    return tasks


def _here(
    study: Study, scenarios: list[Scenario], layout: Layout, tasks: list[Task]
) -> Generator[tuple[int, Chunk], None, None]:
    by_program: dict[Hashable, list[Task]] = {}
    for task in tasks:
        by_program.setdefault(scenarios[task.place].program, []).append(task)
    for own in by_program.values():
        yield from _in_lanes(Batch(study.trace(scenarios[own[0].place]), layout), scenarios, own)


def _in_lanes(
    batch: Batch, scenarios: list[Scenario], tasks: list[Task]
) -> Iterator[tuple[int, Chunk]]:
    lanes = ThreadPoolExecutor(batch.lanes)
    try:
        places = {lanes.submit(batch, scenarios[place], own): place for place, own in tasks}
        for future in as_completed(places):
            yield places[future], future.result()
    finally:
        lanes.shutdown(cancel_futures=True)


def _check_count(name: str, value: int) -> None:
    if not 1 <= operator.index(value) < 2**32:
        raise ValueError(f"{name} must be from 1 to 2**32 - 1, not {value}")


@contextmanager
def _bar(
    replicates: int, saved: list[list[Chunk]], show: bool | None
) -> Iterator[Callable[[Chunk], None]]:
    """Yields the function that counts a finished chunk."""
    from rich import progress
    from rich.console import Console

    console = Console(stderr=True)
    columns = (
        progress.BarColumn(),
        progress.MofNCompleteColumn(),
        "replicates, {task.fields[failed]} failed",
        progress.TimeRemainingColumn(elapsed_when_finished=True),
    )
    show = console.is_terminal or console.is_jupyter if show is None else show
    bar = progress.Progress(*columns, console=console, redirect_stdout=False)
    task = bar.add_task("", total=replicates * len(saved), failed=0)

    def count(chunk: Chunk) -> None:
        failed = failures(chunk)[chunk["replicate"] < replicates]
        bar.update(task, advance=len(failed), failed=bar.tasks[0].fields["failed"] + failed.sum())

    for chunk in itertools.chain(*saved):
        count(chunk)
    bar.reset(task, completed=int(bar.tasks[0].completed))  # saved chunks say nothing of speed
    with bar if show else nullcontext():
        yield count
