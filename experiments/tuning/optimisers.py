"""The bandwidth search under its own optimiser and under optax's, on Example 1 at (100, 10)."""

import time
from functools import partial

import jax
import numpy as np
import optax

from jaxvcam import core, simulate

from ..common import study
from ..speed.timing import seconds

OPTIMISERS = {"default": None, "optax.lbfgs()": optax.lbfgs(), "optax.adam(0.05)": optax.adam(0.05)}


def searches(options, optimizer, tables):
    start = time.perf_counter()
    if options.quick:
        program = partial(study.on_numpy, partial(core.select_bandwidth, optimizer=optimizer))
    else:
        program = core.select_bandwidth.lower(tables[0], optimizer=optimizer).compile()
    compiling = time.perf_counter() - start
    each = seconds(lambda: list(map(program, tables)), 1) / len(tables)
    found = jax.tree.map(lambda *values: np.array(values), *map(program, tables))
    return found, {"seconds": each, "compile_seconds": compiling}


def rows(options):
    design = simulate.example1(*(study.SMALL if options.quick else (100, 10)))
    summarise = study.drawing(options, lambda key: study.call(options, core.summarise, design(key)))
    tables = [summarise(simulate.replicate_key(options.seed, k)) for k in range(options.replicates)]
    names = study.cells(options, list(OPTIMISERS))
    results = {name: searches(options, OPTIMISERS[name], tables) for name in names}
    least = np.min([found.loss for found, _ in results.values()], axis=0)
    for name, (found, times) in results.items():
        excess = 100 * (found.loss / least - 1)
        yield {
            "optimiser": name,
            "mean_excess_percent": excess.mean(),
            "most_excess_percent": excess.max(),
            "median_steps": np.median(found.steps),
            "most_steps": found.steps.max(),
            "converged": found.converged.mean(),
            **times,
        }


if __name__ == "__main__":
    options = study.options(__file__, __doc__, replicates=30, keep=False)
    jax.config.update("jax_enable_x64", True)
    study.save_table(options, study.collect(rows(options)))
