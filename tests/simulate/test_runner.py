"""The study runner: one result however it is run, and folders that survive a kill."""

import json
import re
import shutil
import signal
import subprocess
import sys
import threading
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest

from jaxvcam import DataError, DataWarning, simulate
from jaxvcam._atomic import write_once
from jaxvcam.simulate._batch import Batch, Layout
from jaxvcam.simulate._cluster import _on_worker, _Parcel
from jaxvcam.simulate._folder import Folder
from jaxvcam.simulate._run import _in_lanes
from jaxvcam.simulate._scenarios import Scenario
from jaxvcam.simulate._study import Study

from .. import study

TESTS = Path(__file__).parents[1]


def normals(key):
    return jax.random.normal(key, (3,))


def scaled(by):
    return lambda values: {"mean": jnp.mean(by * values), "pair": (values[:2], values[2] > 0)}


@pytest.fixture(scope="module")
def expected():
    return study.run()


def elsewhere(way, folder):
    command = [sys.executable, "-m", "tests.study", way, str(folder)]
    return subprocess.run(command, cwd=TESTS.parent, capture_output=True, text=True, check=False)


def test_a_replicate_is_measure_of_simulate_of_its_key():
    results = simulate.run(normals, scaled(2), 5, seed=7)
    assert list(results) == ["replicate", "failed", "mean", "pair.0[0]", "pair.0[1]", "pair.1"]
    values = np.array([normals(simulate.replicate_key(7, index)) for index in range(5)])
    np.testing.assert_array_equal(simulate.array(results, "pair.0"), values[:, :2])
    np.testing.assert_allclose(results["mean"], 2 * values.mean(1), rtol=1e-5)
    assert results["pair.1"].tolist() == (values[:, 2] > 0).tolist()
    assert not np.isin(simulate.run(normals, scaled(2), 5, seed=8)["mean"], results["mean"]).any()


def test_the_key_for_measure_is_none_of_the_designs():
    def keys(key):
        return jax.random.key_data(jnp.append(jax.random.split(key, 50), key[None]))

    def reused(used, key):
        return (used == jax.random.key_data(key)).all(1).any()

    assert not simulate.run(keys, reused, 3, with_key=True)["value"].any()


@pytest.mark.parametrize("options", [{"chunk": 4}, {"chunk": 100, "vectorise": True}])
def test_chunks_and_vmap_change_nothing(expected, options):
    pd.testing.assert_frame_equal(study.run(**options), expected, rtol=1e-11)


def test_two_devices(expected, tmp_path):
    done = elsewhere("two devices", tmp_path)
    assert done.stdout == "a shard of 4 holds (2,)\n", done.stderr
    pd.testing.assert_frame_equal(simulate.load(tmp_path), expected, check_exact=True)


def test_a_cluster_that_loses_a_worker(expected, tmp_path):
    done = elsewhere("cluster", tmp_path)
    assert done.returncode == 0, done.stderr
    assert int(re.search(r"killed at (\d+)", done.stdout)[1]) < study.saved(tmp_path) / 2
    assert "signal 9" in done.stderr or "Restarting worker" in done.stderr
    pd.testing.assert_frame_equal(simulate.load(tmp_path), expected, check_exact=True)


def test_a_killed_study_resumes(expected, tmp_path):
    assert elsewhere("killed", tmp_path).returncode == -signal.SIGKILL
    before = {path: path.stat().st_mtime_ns for path in tmp_path.glob("scenario-*/*.npz")}
    assert 0 < len(simulate.load(tmp_path)) < len(expected)
    pd.testing.assert_frame_equal(study.run(folder=tmp_path, chunk=5), expected, check_exact=True)
    assert before == {path: path.stat().st_mtime_ns for path in before}


def test_a_folder_can_grow_but_refuses_other_settings(tmp_path):
    def run(by=2.0, replicates=6, draw=normals, **options):
        return simulate.run(draw, scaled(by), replicates, folder=tmp_path, **options)

    first, more = run(), run(replicates=9)
    assert first.equals(more[:6])
    assert run(replicates=2).equals(more[:2])
    with pytest.raises(DataError, match="seed 0, not 1"):
        run(seed=1)
    with jax.enable_x64(True), pytest.raises(DataError, match="jax_enable_x64 set to False"):
        run()
    for change in ({"by": 2.5}, {"draw": lambda key: jax.random.uniform(key, (3,))}):
        with pytest.raises(DataError, match="another simulate or measure"):
            run(**change)
    assert simulate.load(tmp_path).equals(more)


def test_the_other_random_stream_is_another_study(tmp_path):
    first = simulate.run(normals, jnp.sum, 2, folder=tmp_path)
    with jax.threefry_partitionable(False):
        other = simulate.run(normals, jnp.sum, 2)
        assert other["value"][1] == pytest.approx(normals(simulate.replicate_key(0, 1)).sum())
        with pytest.raises(DataError, match="another simulate"):
            simulate.run(normals, jnp.sum, 2, folder=tmp_path)
    assert not other.equals(first)


def test_a_folder_goes_to_the_first_study_that_saves_in_it(tmp_path):
    first, second = (Folder(tmp_path, Study(normals, jnp.sum), Scenario(k)) for k in (1, 2))
    assert first.finished() == second.finished() == []
    second.save({"replicate": np.arange(2), "value": np.ones(2)})
    with pytest.raises(DataError, match="seed 2, not 1"):
        first.save({"replicate": np.arange(2), "value": np.zeros(2)})
    write_once(tmp_path / "study.json", b"late")
    assert simulate.load(tmp_path)["value"].tolist() == [1, 1]


def test_a_folder_warns_that_it_cannot_see_into_a_callback(tmp_path):
    def measure(values):
        return jax.pure_callback(np.negative, values, values, vmap_method="sequential")

    with pytest.warns(DataWarning, match="calls back into Python"):
        simulate.run(normals, measure, 2, folder=tmp_path)


def test_a_slow_chunk_holds_up_no_other():
    release = threading.Event()

    def batch(scenario, indices):
        return {"replicate": indices, "waited": indices[0] > 0 or release.wait(20)}

    batch.lanes = 2
    results = _in_lanes(batch, [None], [(0, np.array([0])), (0, np.array([1]))])
    assert next(results)[1]["replicate"] == [1]
    release.set()
    assert next(results)[1]["waited"]


def test_a_worker_with_another_version_is_refused():
    with pytest.raises(RuntimeError, match=r"the caller jaxvcam 0\.0"):
        _on_worker(_Parcel("run", "jaxvcam 0.0 and JAX 0.0", None, None, b""), 0, np.arange(2))


def test_an_array_ignores_the_order_of_the_columns():
    results = simulate.run(jax.random.key_data, lambda _: jnp.arange(24).reshape(2, 12), 1)
    found = simulate.array(results.sort_index(axis=1), "value")
    np.testing.assert_array_equal(found, np.arange(24).reshape(1, 2, 12))


def test_a_change_deep_inside_an_array_is_another_study(tmp_path):
    def run(weights):
        inner = jax.jit(lambda values: jax.lax.map(lambda v: (v * weights).sum(), values))
        return simulate.run(normals, inner, 2, folder=tmp_path)

    run(np.ones(5000, np.float32))
    run(np.ones(5000, np.float32))
    with pytest.raises(DataError, match="other values"):
        run(np.ones(5000, np.float32) + (np.arange(5000) == 2500))


def test_failures_are_kept_counted_and_shown(capsys):
    def measure(values):
        return {"root": jnp.sqrt(values[0] + 1), "failed": values[1] > 1}

    values = np.array([normals(simulate.replicate_key(0, index)) for index in range(30)])
    bad = (values[:, 0] < -1) | (values[:, 1] > 1)
    with pytest.warns(DataWarning, match=f"{bad.sum()} of 30 replicates failed"):
        results = simulate.run(normals, measure, 30, progress=True)
    assert f"30/30 replicates, {bad.sum()} failed" in capsys.readouterr().err
    assert results["failed"].tolist() == bad.tolist()
    roots = np.sqrt(values[~bad, 0] + 1)
    error = roots.std(ddof=1) / np.sqrt(len(roots))
    expected = [roots.mean(), error, roots.std(ddof=1), len(roots), bad.sum()]
    np.testing.assert_allclose(simulate.summary(results).loc["root"], expected, rtol=1e-5)


def test_batched_lapack_calls_never_run_side_by_side():
    def measure(values):
        return jnp.linalg.cholesky(jnp.eye(3) + jnp.outer(values, values))

    assert Batch(Study(normals, measure).trace(Scenario(0)), Layout(4, 4, True)).lanes == 1


def test_a_study_saved_in_format_1_opens():
    with pytest.warns(DataWarning, match="1 of 5"):
        results = simulate.load(TESTS / "saved/study-1")
    expected = pd.read_csv(TESTS / "saved/study-1.csv")
    pd.testing.assert_frame_equal(results, expected, check_dtype=False)


def test_a_damaged_or_newer_folder_is_named(tmp_path):
    folder = shutil.copytree(TESTS / "saved/study-1", tmp_path / "study")
    chunk = min(folder.glob("*.npz"))
    chunk.write_bytes(chunk.read_bytes()[:-30])
    with pytest.raises(DataError, match=f"{chunk.name}' is damaged"):
        simulate.load(folder)
    (folder / "study.json").write_text(json.dumps({"format": 3}))
    with pytest.raises(DataError, match="newer jaxvcam"):
        simulate.load(folder)
    (folder / "study.json").unlink()
    with pytest.raises(DataError, match=r"has no study\.json"):
        simulate.run(normals, jnp.sum, 2, folder=folder)


@pytest.mark.parametrize(
    ("measure", "options", "message"),
    [
        (jnp.sum, {"replicates": 0}, "replicates must be"),
        (jnp.sum, {"chunk": 0}, "chunk must be"),
        (jnp.sum, {"seed": -1}, "seed must be"),
        (lambda values: None, {}, "returned nothing"),
        (lambda values: {"replicate": 1}, {}, "cannot name a result"),
        (lambda values: {"a.b": 1, "a": {"b": 2}}, {}, "cannot name a result"),
        (lambda values: {"failed": values > 0}, {}, "single true or false"),
    ],
)
def test_bad_studies(measure, options, message):
    with pytest.raises(ValueError, match=message):
        simulate.run(normals, measure, **{"replicates": 2, **options})
