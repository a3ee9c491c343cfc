"""Grids of scenarios: their results, their programs and their folders."""

import json
import shutil
import subprocess
import sys
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest

from jaxvcam import DataError, DataWarning, simulate
from jaxvcam.simulate import _cluster

TESTS = Path(__file__).parents[1]
GRID = simulate.grid(n=[2, 3], effect=[0, 0.5, 1])


def shifted(key, n, effect):
    return effect + jax.random.normal(key, (n,))


def run(scenarios=GRID, measure=jnp.mean, replicates=4, **options):
    options = {"scenarios": scenarios, "static": ["n"]} | options
    return simulate.run(shifted, measure, replicates, **options)


def stamps(folder):
    return {path: path.stat().st_mtime_ns for path in folder.rglob("*.npz")}


def test_each_row_is_its_scenario_at_its_replicates_key():
    results = run(seed=4)
    assert list(results) == ["replicate", "failed", "value", "n", "effect"]
    assert results["n"].tolist() == [2] * 12 + [3] * 12
    assert results["effect"].tolist()[:12] == [0] * 4 + [0.5] * 4 + [1] * 4
    for row in results.itertuples():
        drawn = shifted(simulate.replicate_key(4, row.replicate), row.n, row.effect)
        assert row.value == pytest.approx(float(drawn.mean()), abs=1e-6)
    own = run(seed=[9, 4, 4, 4, 4, 4])
    assert (own["value"] == results["value"]).tolist() == [False] * 4 + [True] * 20


def test_values_that_are_not_numbers_reach_simulate_as_they_are():
    def draw(key, shape, spread, name):
        assert type(shape) in (tuple, type(None))
        return jax.random.normal(key, shape or ()).sum() * (spread or 1) + len(name)

    scenarios = simulate.grid(shape=[(1, 2), None], spread=[None, 2], name="abc")
    results = simulate.run(draw, jnp.positive, 2, scenarios=scenarios)
    expected = [draw(simulate.replicate_key(0, 1), *row) for row in scenarios.to_numpy()]
    np.testing.assert_allclose(results["value"][1::2], expected, rtol=1e-5)
    assert simulate.summary(results)["used"].tolist() == [2] * 4


def test_three_sizes_by_five_effects_compile_three_programs_once(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    script = """if True:
        import jax, sys
        from jaxvcam import simulate
        made = []
        jax.monitoring.register_event_duration_secs_listener(lambda e, *_, **__: made.append(e))
        grid = simulate.grid(n=[2, 3, 4], effect=[0, 1, 2, 3, 4.5])
        def draw(key, n, effect):
            return effect + jax.random.normal(key, (n, n))
        for replicates, by in (3, 1.0), (30, 1.0), (3, float(sys.argv[1])):
            measure = lambda x: by * jax.numpy.linalg.det(x)
            found = simulate.run(draw, measure, replicates, scenarios=grid, static=["n"])
            print(sum("backend_compile" in event for event in made), found["value"].iloc[-1])
            made.clear()
    """

    def counts_and_values(by):
        done = subprocess.run([sys.executable, "-c", script, by], capture_output=True, text=True)
        assert done.returncode == 0, done.stderr
        return np.array(done.stdout.split(), float).reshape(3, 2).T

    (first, values), (second, again) = counts_and_values("1"), counts_and_values("2")
    assert (first.tolist(), second.tolist()) == ([3, 0, 0], [0, 0, 3])
    np.testing.assert_allclose(again, values * [1, 1, 2], rtol=1e-6)


def test_a_changed_value_is_never_served_an_old_program():
    table, box = np.ones(3000, np.float32), {"factor": 1.0, "key": jax.random.key(0)}

    def measure(values):
        inner = jax.lax.map(lambda value: value * table.sum(), values)
        return inner.sum() * box["factor"] + jax.random.normal(box["key"])

    def check():
        results = run(GRID[:1], measure, 2)
        expected = measure(shifted(simulate.replicate_key(0, 1), 2, 0.0))
        assert results["value"][1] == pytest.approx(float(expected), rel=1e-5)

    check()
    table[1500] = 900
    check()
    box["factor"] = 1e-4
    check()
    box["key"] = jax.random.key(1)
    check()


def test_code_that_a_program_does_not_show_is_never_reused():
    def called_back(by):
        return lambda x: jax.pure_callback(lambda v: by * v, x, x)

    def batched(by):
        function = jax.custom_batching.custom_vmap(lambda x: x)
        function.def_vmap(lambda size, batched, x: (by * x, True))
        return function

    def own_primitive(by):
        primitive = jax.extend.core.Primitive("scale")
        primitive.def_abstract_eval(lambda x: x)
        rule = jax.interpreters.mlir.lower_fun(lambda x: by * x, multiple_results=False)
        jax.interpreters.mlir.register_lowering(primitive, rule)
        return primitive.bind

    for make in (called_back, batched, own_primitive):
        once, twice = (run(GRID[:1], make(by), vectorise=make is batched) for by in (1, 2))
        np.testing.assert_allclose(twice["value[0]"], 2 * once["value[0]"])


@pytest.mark.parametrize(
    ("draw", "message"),
    [
        (lambda key: np.random.default_rng().normal(size=3), "other numbers each time"),
        (lambda key: jax.random.normal(key) + np.random.default_rng().normal(), "other numbers"),
        (lambda key: np.random.default_rng(0).normal(size=3), "replicates are identical"),
        (jax.jit(lambda key: np.random.default_rng(0).normal(size=3)), "replicates are identical"),
    ],
)
def test_draws_with_numpy_are_warned_of(draw, message):
    with pytest.warns(DataWarning, match=f"(?=.*{message}).*NumPy"):
        simulate.run(draw, jnp.sum, 2)


def test_a_folder_resumes_across_scenarios(tmp_path):
    first = run(simulate.grid(n=[3], effect=[0, 1]), replicates=2, folder=tmp_path)
    pd.testing.assert_frame_equal(simulate.load(tmp_path), first)
    before, whole = stamps(tmp_path), run()
    pd.testing.assert_frame_equal(run(folder=tmp_path), whole, check_exact=True)
    assert before.items() < (after := stamps(tmp_path)).items()
    assert sum(len(np.load(path)["arr_1"]) for path in after) == len(whole)

    turned = run(GRID[["effect", "n"]][:1:-1], folder=tmp_path, static=["n", "effect"])
    assert stamps(tmp_path) == after
    assert turned["value"][:4].tolist() == whole["value"][-4:].tolist()
    loaded = simulate.load(tmp_path).sort_values(["n", "effect", "replicate"], ignore_index=True)
    pd.testing.assert_frame_equal(loaded, whole)


def test_a_folder_of_scenarios_refuses_another_study(tmp_path):
    run(GRID[:2], folder=tmp_path / "grid")
    simulate.run(jax.random.normal, jnp.abs, 2, folder=tmp_path / "plain")
    before = stamps(tmp_path)
    for scenarios, options, message in [
        (GRID, {"measure": jnp.sum}, "another simulate or measure"),
        (GRID[3:], {"measure": jnp.sum}, "another simulate or measure"),
        (GRID, {"seed": 1}, "seed 0, not 1"),
        (GRID, {"folder": tmp_path / "plain"}, "with no scenarios"),
    ]:
        with pytest.raises(DataError, match=message):
            run(scenarios, **{"folder": tmp_path / "grid"} | options)
    with pytest.raises(DataError, match="with scenarios"):
        simulate.run(jax.random.normal, jnp.abs, 2, folder=tmp_path / "grid")
    for by, message in [(2, "scenarios of 'n', 'effect'"), (abs, "'by' holds a builtin_function")]:
        options = {"scenarios": [{"by": by}], "folder": tmp_path / "grid"}
        with pytest.raises((DataError, TypeError), match=message):
            simulate.run(lambda key, by: jax.random.normal(key), jnp.abs, 2, **options)
    assert stamps(tmp_path) == before


def test_a_study_saved_in_format_2_opens():
    with pytest.warns(DataWarning, match="failed"):
        results = simulate.load(TESTS / "saved/study-2")
    expected = pd.read_csv(TESTS / "saved/study-2.csv")
    assert results["visits"].tolist() == [(1, 2)] * len(expected)
    pd.testing.assert_frame_equal(
        results.drop(columns="visits"), expected.drop(columns="visits"), check_dtype=False
    )
    assert simulate.summary(results).index.names == ["n", "effect", "way", "visits", "result"]


def test_a_folder_from_before_scenarios_resumes(tmp_path):
    folder = shutil.copytree(TESTS / "saved/study-1-resumable", tmp_path / "study")
    if not json.loads((folder / "study.json").read_text())["versions"].endswith(jax.__version__):
        pytest.skip("another JAX may trace another program")
    before = stamps(folder)
    results = simulate.run(jax.random.normal, jnp.abs, 5, folder=folder)
    assert before.items() < stamps(folder).items()
    expected = [abs(jax.random.normal(simulate.replicate_key(0, k))) for k in range(5)]
    np.testing.assert_allclose(results["value"], expected, rtol=1e-6)


def test_a_device_is_chosen_by_name_or_itself():
    for device in ("cpu", "cpu:0", jax.devices("cpu")[0]):
        pd.testing.assert_frame_equal(run(device=device), run())


def test_a_client_with_no_workers_says_so(monkeypatch):
    from distributed import Client, LocalCluster

    monkeypatch.setattr(_cluster, "_PATIENCE", 0)
    local = {"dashboard_address": None, "host": "127.0.0.1"}
    with (
        LocalCluster(n_workers=0, **local) as cluster,
        Client(cluster) as client,
        pytest.warns(DataWarning, match="has no workers"),
        pytest.raises(TimeoutError, match=r"no workers for 0\.9 s"),
    ):
        run(client=client, worker_timeout=0.9)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"static": []}, "List in static= each column that sets a shape"),
        ({"static": ["m"]}, "no column 'm'"),
        ({"scenarios": None}, "there are no scenarios"),
        ({"scenarios": GRID[:0]}, "needs a row"),
        ({"scenarios": {"n": [2]}}, "must be a pandas frame"),
        ({"scenarios": pd.concat([GRID, GRID])}, "n=2, effect=0.0 twice"),
        ({"scenarios": GRID.assign(effect=np.nan)}, "'effect' of scenarios has a missing value"),
        ({"scenarios": GRID[:1].assign(effect=2**40)}, "over 32 bits"),
        ({"scenarios": GRID.assign(failed=1)}, "cannot be named 'failed'"),
        ({"scenarios": [{"n": 2, "effect": [1]}]}, "cannot be hashed"),
        ({"measure": lambda values: {"effect": values[0]}}, "both named 'effect'"),
        ({"measure": jnp.abs}, "'value' differs between n=2, effect=0.0 and n=3"),
        ({"seed": [1, 2]}, "one for each of the 6"),
        ({"device": "tpu"}, "no device 'tpu' here, only cpu"),
        ({"device": "cpu", "devices": []}, "not both"),
        ({"devices": "cpu"}, "device= takes a name"),
        ({"worker_timeout": 5}, "needs a client"),
    ],
)
def test_bad_grids(options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        run(**options)


def test_draws_with_numpy_are_warned_of_under_jit():
    noise = np.random.default_rng(0).normal
    with pytest.warns(DataWarning, match="other numbers each time"):
        simulate.run(jax.jit(lambda key: jax.random.normal(key) + noise(size=3)), jnp.sum, 2)
