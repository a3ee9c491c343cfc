"""A small, slow study that the tests run in other processes: `python -m tests.study WAY FOLDER`."""

import os
import signal
import sys
import threading
import time
from pathlib import Path

import jax
import jax.numpy as jnp

from jaxvcam import simulate
from jaxvcam.simulate._batch import Batch, Layout
from jaxvcam.simulate._scenarios import Scenario
from jaxvcam.simulate._study import Study

REPLICATES = 11
SCENARIOS = simulate.grid(n=[6, 7], theta=[0, 0.5])


def measure(data, key):
    jax.debug.callback(pause)  # so that there is a middle of the run to be killed in
    design = jnp.column_stack([data.z, data.x, data.time])
    return {"fit": jnp.linalg.lstsq(design, data.y)[0], "coin": jax.random.bernoulli(key)}


def pause():
    time.sleep(0.03)


def run(**options):
    with jax.enable_x64(True):
        third = jnp.asarray([1 / 3])  # a worker must not round it to single precision

        def draw(key, n, theta):
            return simulate.dgp1(n, (2, 5), theta + third[0])(key)

        options |= {"scenarios": SCENARIOS, "static": ["n"], "seed": 3, "with_key": True}
        return simulate.run(draw, measure, REPLICATES, **options)


def saved(folder):
    return len(list(Path(folder).glob("scenario-*/*.npz")))


def kill_midway(pid, folder):
    def watch():
        while saved(folder) < 4:
            time.sleep(0.005)
        print(f"killed at {saved(folder)} chunks", flush=True)
        os.kill(pid, signal.SIGKILL)

    threading.Thread(target=watch, daemon=True).start()


def main(way, folder):
    if way == "two devices":
        jax.config.update("jax_num_cpu_devices", 2)
        trace = Study(jax.random.normal, jnp.abs).trace(Scenario(0))
        (sharding,) = Batch(trace, Layout(4, 4))._program.output_shardings
        print(f"a shard of 4 holds {sharding.shard_shape((4,))}")
        run(folder=folder, chunk=7)
    elif way == "killed":
        kill_midway(os.getpid(), folder)
        run(folder=folder, chunk=2)
    else:
        from distributed import Client, LocalCluster

        quiet = {"host": "127.0.0.1", "dashboard_address": None}
        with (
            LocalCluster(n_workers=2, threads_per_worker=1, **quiet) as cluster,
            Client(cluster) as client,
        ):
            kill_midway(min(client.run(os.getpid).values()), folder)
            run(folder=folder, chunk=2, client=client)


if __name__ == "__main__":
    from . import study

    study.main(*sys.argv[1:])
