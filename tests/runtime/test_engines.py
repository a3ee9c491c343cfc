"""Which fits compile, and that compiling changes no result."""

import os
import pickle
import subprocess
import sys
from collections import Counter

import jax
import numpy as np
import pandas as pd
import pytest

import jaxvcam
from experiments.common import uneven
from experiments.common.unlike import by_visit
from jaxvcam._runtime import Engine, _engine

from .. import draws
from ..conftest import drawn, fit

pytestmark = pytest.mark.filterwarnings("ignore::jaxvcam.DataWarning")


def test_no_formula_or_subset_of_an_everyday_table_compiles(compilations):
    cd4 = jaxvcam.datasets.load_cd4().rename(columns={"time": "t", "cd4": "y"})
    cd4["band"] = pd.qcut(cd4["age"], 4, labels=list("abcd"))
    for table, formula, options in [
        (cd4, "smoke + s(age) + s(precd4)", {}),
        (cd4, "smoke + s(age)", {}),
        (cd4, "1", {}),
        (cd4, "smoke * band + s(log(precd4))", {}),
        (cd4, "const(1) + const(smoke + s(age) + s(precd4))", {}),
        (cd4, "const(smoke) + s(precd4)", {"knots": (1, 3), "grid": 32}),
        (cd4, "smoke + s(age) + s(precd4)", {"method": "efficient"}),
        (cd4[cd4["smoke"] == 0], "s(age) + s(precd4)", {}),
        (cd4[cd4["t"] < 2], "smoke + s(precd4)", {}),
        (cd4[cd4["age"] > 35], "const(s(precd4))", {"method": "efficient"}),
        (cd4[::3], "smoke + age", {"bandwidth": {"t": 2}}),
    ]:
        model = fit(table, f"y ~ {formula}", **options)
        assert f"{len(table):,} rows" in model.summary()
        assert np.isfinite(model.curves()["se"]).all()
    assert not compilations
    jax.jit(lambda x: x + 1)(0)
    assert compilations, "the count would miss a compilation"


WITHOUT_JAX = """
import sys, jaxvcam

table = jaxvcam.read_table("table.csv")
for method in ("peblle", "efficient"):
    model = jaxvcam.fit("y ~ z + s(x)", table, time="t", subject="id", method=method)
    model.curves(simultaneous=True, derivative=1)
    model.curves(interval="jackknife" if method == "efficient" else "unified")
    model.verdict(statistic="kernel", draws=19)
    model.predict_terms(table), model.forecast(table), model.covariance()
    model.save("model.npz")
jaxvcam.load("model.npz").report("report.html")
assert "jax" not in sys.modules
"""


def test_an_analysis_needs_no_jax_and_the_cores_records_are_still_pytrees(table, draw, tmp_path):
    table.to_csv(tmp_path / "table.csv")
    (tmp_path / "data").write_bytes(pickle.dumps(draw.data()))
    unpickled = "import pickle; data = pickle.load(open('data', 'rb'))"
    for script in (WITHOUT_JAX + "data = jaxvcam.core.pack([0.0], [1.0], [0])[0]", unpickled):
        check = "import jax; assert len(jax.tree.leaves(data)) == 6"
        subprocess.run([sys.executable, "-c", f"{script}\n{check}"], cwd=tmp_path, check=True)


def results(model, table):
    test = model.test("constant")
    return {
        "curves": model.curves(),
        "bands": model.curves(simultaneous=True),
        "forecast": model.forecast(table),
        "influence": model.influence(),
        "test": test.table,
        "numbers": pd.DataFrame([model.cv_loss, test.p_value, *model.bandwidth.values()]),
    }


@pytest.mark.parametrize("method", ["peblle", "efficient"])
def test_compiled_fits_agree_with_direct_ones_and_serve_similar_tables(
    method, monkeypatch, compilations
):
    """The first table has repeated nodes and empty slots, which only a direct fit skips."""
    tables = [
        pd.DataFrame(draws.example1(np.random.default_rng(seed), n, m).table())
        for seed, n, m in [(0, 50, 10), (1, 57, (3, 14))]
    ]
    tables[0]["t"] = tables[0]["t"].round(1)
    expected = [results(fit(table, method=method), table) for table in tables]
    monkeypatch.setenv("JAXVCAM_COMPILE", "always")
    for table, direct in zip(tables, expected, strict=True):
        compilations.clear()
        model = fit(table, method=method)
        for name, found in results(model, table).items():
            assert found.notna().any().all(), name
            pd.testing.assert_frame_equal(found, direct[name], rtol=1e-5, atol=1e-7, obj=name)
        assert bool(compilations) == (table is tables[0])
    assert pickle.loads(pickle.dumps(model)).curves().equals(model.curves())
    assert not jax.config.jax_enable_x64


def test_the_size_and_the_use_decide_what_is_compiled(monkeypatch):
    monkeypatch.setattr(_engine, "_rows_fitted", Counter())

    def compiles(rows, model="one"):
        return Engine.for_fit(model, rows, None).compiles

    assert not any(compiles(8_000) for _ in range(200))
    assert [compiles(10_000) for _ in range(102)] == 100 * [False] + 2 * [True]
    assert not compiles(50_000, "another")
    assert compiles(50_001, "a third")
    monkeypatch.setenv("JAXVCAM_COMPILE", "never")
    assert not compiles(50_001)


FORKED = """
import multiprocessing, jax.numpy as jnp, jaxvcam

def loss(_):
    return jaxvcam.fit("y ~ z + s(x)", "table.csv", time="t", subject="id").cv_loss

jnp.ones(3).sum().item()
with multiprocessing.get_context("fork").Pool(1) as pool:
    print(*pool.map_async(loss, [0]).get(60))
"""


@pytest.mark.skipif(not hasattr(os, "fork"), reason="no fork")
def test_a_worker_forked_after_jax_started_does_without_it(table, model, tmp_path):
    table.to_csv(tmp_path / "table.csv")
    settings = os.environ | {"JAXVCAM_COMPILE": "always"}
    printed = subprocess.check_output([sys.executable, "-c", FORKED], cwd=tmp_path, env=settings)
    assert float(printed) == pytest.approx(model.cv_loss)


def test_an_unknown_rule_for_compiling_is_refused(table, monkeypatch):
    monkeypatch.setenv("JAXVCAM_COMPILE", "yes")
    with pytest.raises(jaxvcam.DataError, match="auto, always or never, not 'yes'"):
        fit(table)


def test_the_efficient_methods_options_compile_to_the_same_results(monkeypatch, compilations):
    table = drawn("30 clusters", subjects=60, x=by_visit)
    table = table.assign(y=np.floor(np.exp(table["y"] / 5)), w=1 + table["id"] % 3)
    options = {"cluster": "cluster", "period": 1.0, "correlation": "independent"}
    options |= {"family": "negative_binomial", "weights": "w"}

    def found():
        model = fit(table, "y ~ surface(x) + offset(z / 4)", **options)
        return model.predict_interval(table), model.test("product", draws=99).table

    direct = found()
    assert not compilations
    assert np.isfinite(direct[0]).all(axis=None)
    monkeypatch.setenv("JAXVCAM_COMPILE", "always")
    for ours, theirs in zip(found(), direct, strict=True):
        pd.testing.assert_frame_equal(ours, theirs, rtol=1e-5, atol=1e-7)
    assert compilations


def test_adaptive_bandwidths_and_a_callers_kernel_compile_to_the_same_results(monkeypatch):
    (table,) = uneven.tables("a wider, lower peak", 1, 1)
    options = {"bandwidth": "adaptive", "kernel": lambda u: np.maximum(1 - u**2, 0) ** 2}
    direct = fit(table, "y ~ z", **options)
    monkeypatch.setenv("JAXVCAM_COMPILE", "always")
    compiled = fit(table, "y ~ z", **options)
    assert direct.bandwidths()["bandwidth"].nunique() > 2
    pd.testing.assert_frame_equal(compiled.curves(), direct.curves(), rtol=1e-4, atol=1e-5)
