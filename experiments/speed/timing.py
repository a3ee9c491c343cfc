"""Clocks and peak memory, for the scripts that measure speed."""

import multiprocessing
import resource
import time
from concurrent.futures import ProcessPoolExecutor

import jax
import numpy as np


def timed(work, *arguments):
    start = time.perf_counter()
    jax.block_until_ready(work(*arguments))
    return time.perf_counter() - start


def seconds(work, repeats):
    """The median time, after one run that compiles."""
    return float(np.median([timed(work) for _ in range(1 + repeats)][1:]))


def peak_gb():
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e9


def in_own_process(options, function, *arguments):
    """A quick run stays in this one, and so spares the imports."""
    if options.quick:
        return function(*arguments)
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result()
