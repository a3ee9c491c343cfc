"""Which fits compile, and that compiling changes no result."""

import os
import pickle
import subprocess
import sys
from collections import defaultdict
from dataclasses import replace

import jax
import numpy as np
import pandas as pd
import pytest

import jaxvcam
from experiments.common import uneven
from experiments.common.unlike import by_visit
from jaxvcam._runtime import Engine, _engine
from jaxvcam.model._fitting import with_engine

from .. import draws
from ..conftest import directly, drawn, fit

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


def test_a_fit_is_compiled_only_if_that_is_expected_to_pay(monkeypatch):
    monkeypatch.setattr(_engine, "_lost", defaultdict(float))

    def compiles(seconds, model="one"):
        return Engine(1, None).saving(seconds, model).compiles

    assert not any(compiles(0.05) for _ in range(5_000))
    assert [compiles(2) for _ in range(32)] == 30 * [False] + 2 * [True]
    assert not compiles(25, "another")
    assert compiles(35, "a third")
    monkeypatch.setenv("JAXVCAM_COMPILE", "never")
    assert not compiles(35)


@pytest.mark.parametrize(
    ("subjects", "visits", "compiles"),
    [(600, 100, False), (10_000, 100, False), (100_000, 100, True), (300_000, 3, True)],
)
def test_the_sizes_at_which_a_first_fit_compiles(model, subjects, visits, compiles):
    problem = model._state.problem
    sample = problem.sample._replace(subject=np.arange(subjects * visits, dtype=np.int32) // visits)
    kind = type(model._state.estimator)
    assert with_engine(kind, replace(problem, sample=sample)).engine.compiles == compiles


@pytest.mark.parametrize("visits", [2, 5, 17, 70])
def test_both_paths_get_the_same_arrays_where_a_shortcut_may_apply(visits, monkeypatch):
    problem = fit(drawn("Example 1", subjects=530, visits=visits), "y ~ 1")._state.problem
    monkeypatch.setenv("JAXVCAM_COMPILE", "always")
    compiled = replace(problem, engine=Engine(1, None))
    assert compiled.engine.compiles != problem.engine.compiles
    for name in ("data", "unit_data"):
        ours, theirs = getattr(problem, name), getattr(compiled, name)
        assert (ours.n_blocks, len(ours.y)) == (theirs.n_blocks, len(theirs.y))
        assert np.count_nonzero(ours.weight) == 530 * visits


def test_a_large_table_gives_one_answer_on_both_paths_and_in_the_core(monkeypatch):
    """Its scan takes a sample of the blocks."""
    table = drawn("Example 1", subjects=4_000, visits=9)
    direct = fit(table, "y ~ z")
    made = jaxvcam.prepare("y ~ z", table, time="t", subject="id")
    by_parts = directly(jaxvcam.core.fit)(made.data, made.settings).search.bandwidth
    compiled = fit(table, "y ~ z", device=jax.devices()[0])
    assert compiled.bandwidth == pytest.approx(direct.bandwidth, rel=1e-7)
    assert by_parts == pytest.approx([direct.bandwidth["t"]], rel=1e-7)
    pd.testing.assert_frame_equal(compiled.curves(), direct.curves(), rtol=1e-6, atol=1e-8)
    assert "cpu:0, compiled" in pickle.loads(pickle.dumps(compiled)).summary()


def test_the_summary_and_the_saved_model_say_where_the_fit_ran(table, compilations, tmp_path):
    fit(table, device="cpu").save(tmp_path / "model.npz")
    assert "cpu, with NumPy" in jaxvcam.load(tmp_path / "model.npz").summary()
    assert not compilations


@pytest.mark.parametrize("device", ["tpu", "cuda:1", "cpu:99", "cpu:x", "", "quantum"])
def test_a_missing_device_is_refused(table, device):
    with pytest.raises(jaxvcam.DataError, match=f"no device {device!r} here, only cpu:0"):
        fit(table, device=device)


def test_a_device_is_never_ignored(table, monkeypatch):
    with pytest.raises(jaxvcam.DataError, match="must be a name such as 'cuda'"):
        fit(table, device=0)
    monkeypatch.setenv("JAXVCAM_COMPILE", "never")
    with pytest.raises(jaxvcam.DataError, match="cannot run on cpu:0: JAXVCAM_COMPILE is never"):
        fit(table, device="cpu:0")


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
