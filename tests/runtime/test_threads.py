"""Fits from several threads and processes at once.

What is compiled here is compiled as for a user, with XLA's optimiser on, and checked against NumPy.
"""

import os
import subprocess
import sys
from pathlib import Path

import pytest
from jax.extend.backend import get_compile_options

START = """
import os
from concurrent.futures import ThreadPoolExecutor

import numpy as np

import jaxvcam
from tests import draws

tables = [draws.example1(np.random.default_rng(seed), 60, 10) for seed in range(4)]


def fit(draw, method="peblle"):
    return jaxvcam.fit("y ~ z + s(x)", draw.table(), time="t", subject="id", method=method)


def numbers(model):
    return model.curves()[["estimate", "lower", "upper"]].to_numpy()


def in_threads(work, *inputs):
    with ThreadPoolExecutor(len(tables)) as pool:
        return list(pool.map(work, tables, *inputs))


def check(models, methods=4 * ["peblle"]):
    found = list(map(numbers, models))
    os.environ["JAXVCAM_COMPILE"], before = "never", os.environ["JAXVCAM_COMPILE"]
    for own, draw, method in zip(found, tables, methods, strict=True):
        np.testing.assert_allclose(own, numbers(fit(draw, method)), atol=1e-5, equal_nan=False)
    os.environ["JAXVCAM_COMPILE"] = before
"""


def optimises():
    """Whether XLA does in this process, by its own reading of its flags."""
    options = get_compile_options(1, 1).executable_build_options.debug_options
    return options.xla_backend_optimization_level > 0


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    """A fresh process starts cold, and can be killed if it hangs."""
    cache = str(tmp_path_factory.mktemp("programs"))

    def run(script, compiles):
        settings = os.environ | {"JAXVCAM_COMPILE": compiles, "XDG_CACHE_HOME": cache}
        if compiles == "always":
            del settings["XLA_FLAGS"]
        command, root = [sys.executable, "-c", START + script], Path(__file__).parents[2]
        done = subprocess.run(command, cwd=root, env=settings, capture_output=True, timeout=200)
        assert done.returncode == 0, done.stderr.decode()
        return done.stdout.decode()

    return run


@pytest.mark.parametrize("compiles", ["never", "always"])
def test_threads_fit_at_once_cold_and_then_warm(run, compiles):
    script = """
methods = 2 * ["peblle", "efficient"]
for _ in range(2):
    check(in_threads(fit, methods), methods)

from jaxvcam._runtime._programs import _programs
from tests.runtime.test_threads import optimises
print(bool(_programs), optimises())
"""
    always = compiles == "always"
    assert run(script, compiles).split() == [str(always), str(always or optimises())]


@pytest.mark.parametrize("compiles", ["never", "always"])
def test_joblibs_workers_fit_and_send_the_models_back(run, compiles):
    script = """
from joblib import Parallel, delayed
check(Parallel(2)(delayed(fit)(draw) for draw in tables))
"""
    run(script, compiles)


def test_threads_call_batches_of_the_core_at_once(run):
    script = """
import jax
from jaxvcam import core

settings = core.Settings(knots=(3, 3), pilot_penalty=1.0)
loss = jax.jit(jax.vmap(lambda d: core.cv_loss(np.zeros(2), core.summarise(d, settings))))


def batch(draw):
    data = jax.tree.map(lambda leaf: np.stack(16 * [leaf]), draw.data())
    return [np.asarray(loss(data)) for _ in range(5)]


found = in_threads(batch)
assert np.isfinite(found).all()
np.testing.assert_array_equal(found, list(map(batch, tables)))
"""
    run(script, "auto")
