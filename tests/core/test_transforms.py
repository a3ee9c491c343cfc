"""What researchers rely on: vmap, grad, single precision, export and reuse of compiled code."""

import re
import subprocess
import sys
from dataclasses import replace

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from jaxvcam import core, inference

from .. import draws
from ..conftest import directly

SMALL = core.Settings(grid=16, knots=(0, 0), pilot_penalty=1.0)


@directly
def tuned(data):
    summaries = core.summarise(data)
    bandwidth = core.select_bandwidth(summaries).bandwidth
    return bandwidth, core.estimate(summaries, bandwidth)


def test_vmap_of_the_tuned_fit_matches_a_loop_and_flags_a_nan(x64):
    tables = [draws.example1(np.random.default_rng(seed), 50, 10).data() for seed in range(3)]
    tables[2].y[0] = np.nan
    batch = jax.vmap(core.fit)(jax.tree.map(lambda *leaves: np.stack(leaves), *tables))
    assert batch.finite.tolist() == [True, True, False]
    for index, data in enumerate(tables[:2]):
        bandwidth, alone = tuned(data)
        np.testing.assert_allclose(batch.search.bandwidth[index], bandwidth, rtol=1e-5)
        np.testing.assert_allclose(batch.curves.alpha[index], alone.alpha, atol=1e-5)


def test_gradient_through_the_data_matches_finite_differences_and_skips_masked_rows(x64, draw):
    mask = np.arange(len(draw.y)) % 7 > 0

    @jax.jit
    @jax.value_and_grad
    def roughness(y):
        data = core.make_data(draw.time, y, draw.subject, n_subjects=60, x=draw.x, mask=mask)
        curves = core.estimate(core.summarise(data, SMALL), jnp.array([0.3, 0.6]))
        return (jnp.diff(curves.alpha) ** 2).sum() + (jnp.diff(curves.beta) ** 2).sum()

    y, move = np.where(mask, draw.y, np.nan), np.random.default_rng(0).normal(0, 1e-5, len(mask))
    gradient = roughness(y)[1]
    assert (gradient[~mask] == 0).all()
    change = float(roughness(y + move)[0] - roughness(y - move)[0]) / 2
    assert gradient @ move == pytest.approx(change, rel=1e-4)


def test_single_precision_agrees_with_double(draw):
    with jax.enable_x64(False):
        single = jax.device_get(core.fit(draw.data()))
    double = tuned(draw.data())[1]
    assert single.curves.alpha.dtype == np.float32
    for ours, exact in zip(single.curves[1::2], double[1::2], strict=True):
        assert (np.abs(ours - exact).max(1) < 0.01 * np.ptp(exact, axis=1)).all()


def analysis(key, data):
    summaries = core.summarise(data)
    bandwidth = core.select_bandwidth(summaries).bandwidth
    return (
        core.fit(data),
        inference.simultaneous_bands(key, inference.jackknife(summaries, bandwidth)),
        inference.efficient_jackknife(summaries, core.efficient_fit(summaries)),
        inference.asymptotics(summaries, bandwidth),
        inference.series_test(key, data, "constant"),
        inference.kernel_test(key, summaries, bandwidth, "linear"),
    )


def test_everything_lowers_for_accelerators_at_full_precision(draw):
    with jax.enable_x64(False):
        leaves, shape = jax.tree.flatten(draw.data())
        flat = jax.jit(lambda key, *parts: jax.tree.leaves(analysis(key, shape.unflatten(parts))))
        exported = jax.export.export(flat, platforms=["cuda", "tpu"])(jax.random.key(0), *leaves)
    program = exported.mlir_module()
    assert exported.platforms == ("cuda", "tpu")
    assert not re.search(r"custom_call @\w*callback|stablehlo\.(send|recv|outfeed)", program)
    products = re.findall(r"stablehlo\.dot_general.*", program)
    assert len(products) > 50
    assert all("HIGHEST" in product for product in products)


@directly
def test_subjects_may_be_in_any_blocks(draw):
    rows = {"time": draw.time, "y": draw.y, "subject": draw.subject, "x": draw.x}
    packed = core.pack(**rows, block_size=8)[0]
    losses = [
        core.cv_loss(np.log([0.3, 0.6]), core.summarise(data, SMALL))
        for data in (packed, replace(packed, n_blocks=1))
    ]
    assert packed.n_blocks == 8
    assert losses[0] == pytest.approx(float(losses[1]), rel=1e-7)


def test_importing_changes_no_setting_and_the_core_stays_light():
    script = """
import sys, jax
before = dict(jax.config.values)
import jaxvcam.core, jaxvcam.inference
assert not {"pandas", "matplotlib", "formulaic"} & set(sys.modules)
import jaxvcam.model, jaxvcam.cli
assert "matplotlib" not in sys.modules
assert before.items() <= jax.config.values.items()
"""
    assert subprocess.run([sys.executable, "-c", script], check=False).returncode == 0
