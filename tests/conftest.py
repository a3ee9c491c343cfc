"""Most of the tests' time is compilation, so they share a few shapes and a cheaper compiler.

runtime/test_threads.py is where XLA's optimiser is on.
"""

import gc
import os
from importlib.metadata import version

os.environ.setdefault(
    "XLA_FLAGS",
    "--xla_backend_optimization_level=0 --xla_cpu_parallel_codegen_split_count=1 "
    "--xla_llvm_disable_expensive_passes=true"
    # XLA aborts on a flag that it has dropped.
    + " --xla_cpu_use_fusion_emitters=false"
    * version("jaxlib").startswith("0.10."),
)
os.environ.setdefault("MPLBACKEND", "agg")

from dataclasses import replace
from functools import partial, wraps

import jax
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest

import jaxvcam
from experiments.common.unlike import SHAPES
from jaxvcam._design import ModelSpec, Outcome, Units, learn_design
from jaxvcam._runtime import direct

from . import draws

gc.set_threshold(100_000)  # tracing makes many objects that last


def directly(function):
    """Run the core on NumPy, where a test is of the statistics and needs no program of its own."""
    return wraps(function)(lambda *arguments, **options: direct(function, *arguments, **options))


def pytest_collection_modifyitems(items):
    """The files that compile go first, so that the workers finish together."""
    slow = ["gradients", "docs", "experiments", "efficient", "transforms", "search", "runner"]
    slow += ["threads", "engines"]
    places = {f"test_{name}": place for place, name in enumerate(slow)}
    items.sort(key=lambda item: places.get(item.path.stem, len(slow)))


@pytest.fixture(scope="session", autouse=True)
def compiled_code(tmp_path_factory):
    """A fresh folder in which the workers share compiled code."""
    base = tmp_path_factory.getbasetemp()
    folder = (base.parent if "PYTEST_XDIST_WORKER" in os.environ else base) / "compiled"
    jax.config.update("jax_compilation_cache_dir", str(folder))
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.3)


@pytest.fixture(scope="session", autouse=True)
def own_settings(tmp_path_factory):
    """No test reads or fills the user's own cache."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("XDG_CACHE_HOME", str(tmp_path_factory.mktemp("cache")))
        for name in list(os.environ):
            if name.startswith(("JAXVCAM_", "JAX_COMPILATION_", "JAX_ENABLE_COMPILATION_")):
                patch.delenv(name)
        yield


@pytest.fixture(scope="session", autouse=True)
def nan_is_close_to_nothing():
    """By NumPy's default, two results that have both failed would agree."""
    strict = partial(np.testing.assert_allclose, equal_nan=False)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(np.testing, "assert_allclose", strict)
        yield


@pytest.fixture
def compilations():
    """A list that gains the name of each function that JAX traces, lowers or compiles."""
    names = []

    def listen(event, duration, **details):
        if event.startswith("/jax/core/compile/"):
            names.append(details.get("fun_name"))

    jax.monitoring.register_event_duration_secs_listener(listen)
    yield names
    jax.monitoring.unregister_event_duration_listener(listen)


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


@pytest.fixture(scope="module")
def x64():
    with jax.enable_x64(True):
        yield


def drawn(shape, seed=0, **changes):
    """A table of one of the designs that are unlike the paper's."""
    return replace(SHAPES[shape], **changes)(np.random.default_rng(seed))


def fit(table, formula="y ~ z + s(x)", **options):
    return jaxvcam.fit(formula, table, **{"time": "t", "subject": "id"} | options)


def learned(formula, table, subject=("id",)):
    """The design and the sample, with no audit."""
    return learn_design(ModelSpec(formula, "t", Units(subject), Outcome()), table)[:2]


def error(model, table):
    return np.mean((model.predict(table) - table["mean"]) ** 2)


def noted(model, words):
    assert words
    return any(words in note for note in model.notes)


@pytest.fixture(scope="session")
def draw():
    """Example 1 with 60 subjects. Any 33 to 64 subjects with up to 15 rows have its shape."""
    return draws.example1(np.random.default_rng(0), 60, 10)


@pytest.fixture
def table(draw):
    return pd.DataFrame(draw.table())


@pytest.fixture(scope="session")
def model(draw):
    return jaxvcam.fit("y ~ z + s(x)", draw.table(), time="t", subject="id")


NAME = "<img src=x onerror=alert(1)>$\\oops$"


@pytest.fixture
def hard(table):
    """Dates in a time zone, text labels and categories, a named index and a missing value."""
    start = pd.Timestamp("2021-03-01", tz="Europe/Paris")
    return table.assign(
        t=start + pd.to_timedelta(np.round(2000 * table["t"]), "h").dt.as_unit("ns"),
        id=[f"{NAME}{i:03d}" for i in table["id"]],
        z=np.where(table["z"], NAME, "=1+1 {{ 7 * 7 }}"),
        y=table["y"].mask(table.index == 3),
    ).set_axis([f"row {i}" for i in table.index])


def fit_hard(table, **options):
    with pytest.warns(jaxvcam.DataWarning, match="Dropped 1"):
        return jaxvcam.fit("y ~ z + s(log(x + 3))", table, time="t", subject="id", **options)
