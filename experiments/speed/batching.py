"""Tuned fits a second at (100, 10), and peak memory. Run it on an idle machine.

Each case has a process of its own. Compiled code is shared through a new cache, so that neither
the time nor the peak is the compiler's. A quick run times a small loop on NumPy.
"""

import os
from functools import partial
from tempfile import TemporaryDirectory

import jax

from jaxvcam import core, simulate

from ..common import study
from .timing import in_own_process, peak_gb, timed

DESIGN = simulate.example1(100, 10)


def tuned_fit(data):
    fit = core.fit(data)
    return {"loss": fit.search.loss, "error": simulate.ase(fit.curves, data, DESIGN.mean(data))}


@jax.jit
def one(key):
    return tuned_fit(DESIGN(key))


WAYS = {
    "Python loop": lambda count: jax.device_get(
        [one(simulate.replicate_key(0, index)) for index in range(count)]
    ),
    "run": lambda count: simulate.run(DESIGN, tuned_fit, count, progress=False),
    "run, vectorise=True": lambda count: simulate.run(
        DESIGN, tuned_fit, count, vectorise=True, progress=False
    ),
}


def case(way, count, cache):
    jax.config.update("jax_enable_x64", True)
    jax.config.update("jax_compilation_cache_dir", cache)
    os.environ["JAX_COMPILATION_CACHE_DIR"] = cache  # where `run` keeps its programs too
    first = timed(WAYS[way], 20)
    return measured(way, WAYS[way], count, 20) if count else first


def measured(way, study_of, count, base):
    """Each study traces its functions anew, and the difference from one of `base` omits that."""
    rate = count / (timed(study_of, base + count) - timed(study_of, base))
    return {"way": way, "replicates": count, "fits_a_second": rate, "peak_gb": peak_gb()}


def quick_rows(options):
    loop = partial(study.uncompiled, simulate.example1(*study.SMALL), tuned_fit)
    with jax.enable_x64(True):
        first = timed(loop, 1)
        yield measured("NumPy", loop, options.replicates, 1) | {"first_call_seconds": first}


def rows(options):
    with TemporaryDirectory() as cache:
        for way in WAYS:
            first = in_own_process(options, case, way, 0, cache)
            for count in [options.replicates, 10 * options.replicates][: 1 + (way == "run")]:
                found = in_own_process(options, case, way, count, cache)
                yield found | {"first_call_seconds": first}


if __name__ == "__main__":
    options = study.options(__file__, __doc__, replicates=300, keep=False)
    study.save_table(options, study.collect((quick_rows if options.quick else rows)(options)))
