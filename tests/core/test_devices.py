"""The core on several devices, and lowered for another platform. Most of it needs no compiling."""

import json
import os
import re
import subprocess
import sys
from dataclasses import replace
from pathlib import Path
from types import SimpleNamespace

import jax
import numpy as np
import optax
import pytest
from jax.sharding import AbstractMesh, AxisType, NamedSharding, PartitionSpec

from jaxvcam import core, inference
from jaxvcam.core._shared import _binning, _order, ops

from ..conftest import directly
from .on_devices import SMALL, SPLIT, table

pytestmark = pytest.mark.usefixtures("x64")
MESH = AbstractMesh((4,), ("split",), (AxisType.Explicit,))


@pytest.fixture(scope="module")
def on_devices():
    flags = os.environ["XLA_FLAGS"] + " --xla_force_host_platform_device_count=4"
    result = subprocess.run(
        [sys.executable, "-W", "error", "-m", "tests.core.on_devices"],
        cwd=Path(__file__).parents[2],
        env=os.environ | {"XLA_FLAGS": flags, "JAX_PLATFORMS": "cpu"},
        capture_output=True,
        text=True,
    )
    assert result.returncode == 0, result.stderr
    return json.loads(result.stdout)


@pytest.mark.parametrize("devices", ["two", "four"])
def test_a_fit_split_by_subjects_is_the_plain_one_and_gathers_nothing(on_devices, devices):
    assert on_devices[devices]["gap"] < 1e-8
    assert on_devices[devices]["crossing"] == ["all-reduce"]


def test_no_sum_that_crosses_is_as_long_as_the_rows(on_devices):
    assert 0 < on_devices["four"]["largest"] < on_devices["four"]["rows"] / 10


def test_a_batch_under_shard_map_matches_a_loop_and_sends_nothing(on_devices):
    assert on_devices["batch"]["gap"] < 1e-8
    assert on_devices["batch"]["crossing"] == []


def every_function(given):
    """The results of all the public functions, after checking that none is left out."""
    public = {name: getattr(part, name) for part in (core, inference) for name in part.__all__}
    results = {}

    def recorded(name):
        def call(*arguments, **options):
            results.setdefault(name, []).append(public[name](*arguments, **options))
            return results[name][-1]

        return call

    own = SimpleNamespace(**{name: recorded(name) for name in public if name.islower()})
    key, rows = jax.random.key(0), (given.time, given.z, given.x)
    columns = {"z": given.z, "x": given.x, "weights": given.weight}
    own.make_data(given.time, given.y, given.subject, n_subjects=given.n_subjects, **columns)
    summaries, h = own.summarise(given, SMALL), own.fit(given, SMALL).search.bandwidth
    curves, jack = own.estimate(summaries, h), own.jackknife(summaries, h)
    fit, errors = own.efficient_fit(summaries), own.error_model(summaries, curves)
    paths = own.trajectories(curves, errors, given)
    mean = own.marginal_means(curves, jack, given, curves.time, core.Poisson())
    calls = {
        "pilot bandwidth_bounds select_adaptive": (summaries,),
        "alpha_step diagnose leave_subject_out": (summaries, h),
        "with_pilot covariance": (summaries, curves),
        "efficient_slopes efficient_cv_loss efficient_jackknife": (summaries, fit),
        "influence split_strength": (summaries, jack),
        "predict predict_terms": (curves, *rows),
        "epanechnikov tricube": (given.time,),
        "beta_step": (summaries, curves, h),
        "cv_loss": (h, summaries),
        "working_data": (given, curves, core.Poisson()),
        "interpolate": (curves.time, curves.alpha, given.time),
        "bspline_basis": (given.time, curves.time),
        "local_polynomial": (given.time, given.y, curves.time, 0.3),
        "resample": (key, given),
        "pointwise_intervals": (jack,),
        "simultaneous_bands": (key, jack),
        "mean_intervals": (jack, *rows),
        "contrast": (mean, mean),
        "on_link": (mean, core.Poisson()),
        "plug_in_intervals": (own.asymptotics(summaries, h), "sparse"),
        "trajectory_intervals": (curves, errors, paths, given.subject, given.time, 40),
        "forecast": (curves, errors, paths, given.subject, *rows),
        "series_test": (key, given, "constant", SMALL),
        "kernel_test": (key, summaries, h, "linear"),
        "additive_test": (key, given, curves, SMALL),
    }
    for names, arguments in calls.items():
        for name in names.split():
            getattr(own, name)(*arguments)
    own.select_bandwidth(summaries, optimizer=optax.lbfgs())
    own.bootstrap(key, lambda data: data.weight @ data.y, given, draws=3, chunk=2)
    assert set(vars(own)) - set(results) == {"pack"}
    return results, jax.grad(core.cv_loss)(np.zeros(2), summaries)


def placed(tree, mesh=MESH, batch=()):
    """Shapes whose first axis is split."""
    split = NamedSharding(mesh, SPLIT)
    return jax.tree.map(
        lambda v: jax.ShapeDtypeStruct(batch + v.shape, v.dtype, sharding=split), tree
    )


def each_its_own(function, mesh=MESH):
    def one(batch):
        return jax.tree.map(lambda v: v[None], function(jax.tree.map(lambda v: v[0], batch)))

    return jax.shard_map(one, mesh=mesh, in_specs=SPLIT, out_specs=SPLIT)


def test_every_function_lowers_under_shard_map():
    """Some of JAX's own loops are traced only when they are lowered."""
    traced = jax.jit(each_its_own(every_function)).trace(placed(table(20, 5), batch=(4,)))
    program = traced.lower(lowering_platforms=("cpu",))
    assert {kind.shape[0] for kind in jax.tree.leaves(program.out_info)} == {4}
    assert "all_gather" not in program.as_text()


def test_every_function_maps_over_an_explicit_axis():
    traced = jax.jit(jax.vmap(every_function)).trace(placed(table(20, 5), batch=(4,)))
    assert {kind.sharding.spec[0] for kind in traced.jaxpr.out_avals} == {"split"}


def test_a_tuned_gradient_varies_along_no_more_axes_than_its_data():
    """`out_specs` leaves out the second axis, which JAX refuses if a result varies along it."""
    mesh, data = AbstractMesh((4, 2), ("split", "other"), 2 * (AxisType.Auto,)), table(20, 5)

    def gradient(data):
        def level(y):
            return core.fit(replace(data, y=y), SMALL, differentiable=True).curves.alpha.sum()

        return jax.grad(level)(data.y)

    found = jax.eval_shape(each_its_own(gradient, mesh), placed(data, mesh, (4,)))
    assert found.shape == (4, len(data.y))


def test_the_t_distribution_keeps_its_values_and_gradient_under_shard_map():
    mesh, x = jax.make_mesh((1,), ("split",)), np.linspace(0.1, 0.9, 5)
    slope = jax.grad(lambda x: (ops.betainc(2.0, 3.0, x) ** 2).sum())
    mapped = jax.jit(jax.shard_map(slope, mesh=mesh, in_specs=SPLIT, out_specs=SPLIT))
    np.testing.assert_allclose(mapped(jax.device_put(x, NamedSharding(mesh, SPLIT))), slope(x))


def test_results_for_each_subject_stay_split_and_curves_are_copied():
    """There are as many slots as nodes, and as many blocks as α curves."""
    data = table(16, 5, block_size=4)
    data = replace(data, z=np.column_stack([data.z, data.time]))

    def specs(data):
        summaries = core.summarise(data, SMALL)
        jack = inference.jackknife(summaries, 0.5)
        found = summaries.blocks.y, jack.replicates.alpha, jack.centre.alpha, jack.centre.time
        assert [len(part) for part in found] == [4, 16, 4, 16]
        assert [jax.typeof(part).sharding.spec[0] for part in found] == 2 * ["split"] + 2 * [None]
        return inference.pointwise_intervals(jack)

    limits = jax.jit(specs).trace(placed(data)).jaxpr.out_avals
    assert {kind.sharding.spec for kind in limits} == {
        PartitionSpec(None),
        PartitionSpec(None, None),
    }


COLUMNS = {
    "distinct": lambda rng: rng.normal(size=600),
    "tied": lambda rng: rng.normal(size=600).round(1),
    "few": lambda rng: rng.integers(5, size=600) * 1.0,
    "constant": lambda rng: np.ones(600),
    "long gaps": lambda rng: rng.standard_cauchy(600) ** 3,
    "no overlap": lambda rng: np.sort(rng.uniform(size=600))[::-1],
    "neighbouring floats": lambda rng: 1 + np.finfo(float).eps * rng.integers(40, size=600),
}


@pytest.mark.parametrize("shards", [2, 3, 8])
@pytest.mark.parametrize("column", COLUMNS)
@directly
def test_shards_place_the_nodes_and_knots_of_one_array(column, shards):
    rng = np.random.default_rng(shards)
    values, real = COLUMNS[column](rng), (rng.uniform(size=600) < 0.8) & (np.arange(600) < 500)

    def placed(shards):
        ordered = _order.sort_real(values, real, shards)
        knots = _binning.quantile_knots(ordered[None], real.sum(), 7)
        return np.hstack([*_binning.place_nodes(ordered, 24), knots[0]])

    np.testing.assert_allclose(placed(shards), placed(1), rtol=1e-9, atol=1e-12)


def test_pack_gives_each_shard_whole_subjects():
    data = table(170, (2, 9), shards=4)
    assert (table(170, (2, 9)).n_blocks, data.n_blocks) == (6, 8)
    shard = np.arange(len(data.y)) // (len(data.y) // 4)
    assert (data.subject // (data.n_subjects // 4) == shard)[data.weight > 0].all()
    with pytest.raises(ValueError, match="shards must be a whole number"):
        table(170, 3, shards=0)


def test_the_cpus_workarounds_follow_the_platform_that_is_lowered_for():
    def fits(data):
        return core.fit(data, SMALL).curves, core.efficient_fit(core.summarise(data, SMALL)).curves

    batch = jax.tree.map(lambda values: np.stack(5 * [values]), table(20, 5))
    traced, stored = jax.jit(jax.vmap(fits)).trace(batch), jax.jit(ops.stored).trace(np.ones(3))
    for platform, on_cpu in [("cpu", True), ("cuda", False)]:
        program = traced.lower(lowering_platforms=(platform,)).as_text()
        factorised = re.findall(r"(?:potrf|gesdd|gesvdj?)_ffi.* : \(tensor<(\d+)x", program)
        assert len(factorised) > 3
        assert {first == "5" for first in factorised} == {not on_cpu}
        assert ("scatter" in stored.lower(lowering_platforms=(platform,)).as_text()) == on_cpu
