"""Subjects drawn with replacement, as weights."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from jaxvcam import core, inference
from jaxvcam._runtime import random_key

from .. import draws
from ..conftest import directly

pytestmark = pytest.mark.usefixtures("x64")
SMALL = core.Settings(grid=32, knots=(0, 0), pilot_penalty=1.0)


def counts(data):
    return np.bincount(data.subject, data.weight, data.n_subjects)


def mean(data):
    return {"mean": data.weight @ data.y / data.weight.sum(), "first": (data.weight[:3], 1.0)}


def test_whole_subjects_are_drawn_from_those_who_are_there(draw):
    data, keys = draw.data(), jax.random.split(jax.random.key(0), 300)
    drawn = np.array([counts(core.resample(key, data)) for key in keys])
    np.testing.assert_allclose(drawn, drawn.round(), atol=1e-9)
    np.testing.assert_allclose(drawn.sum(1), 60)
    there = counts(data) > 0
    assert not drawn[:, ~there].any()
    np.testing.assert_allclose(drawn[:, there].mean(0), 1, atol=0.25)
    assert drawn[:, there].var() == pytest.approx(59 / 60, abs=0.05)
    again = np.array([counts(core.resample(key, core.resample(keys[0], data))) for key in keys[1:]])
    np.testing.assert_allclose(again.mean(0), drawn[0], atol=0.45)


def test_the_weights_fit_as_copies_do_but_leave_the_bandwidth_alone():
    draw = draws.example1(np.random.default_rng(0), 60, 10)
    time, x = np.round(draw.time * 20) / 20, np.round(draw.x * 8) / 8
    data = core.make_data(time, draw.y, draw.subject, n_subjects=60, z=draw.z, x=x)
    drawn = jax.device_get(core.resample(jax.random.key(1), data))
    copies = np.repeat(np.arange(60), counts(drawn).round().astype(int))
    rows = (10 * copies[:, None] + np.arange(10)).ravel()
    gathered = core.pack(time[rows], draw.y[rows], draw.subject, z=draw.z[rows], x=x[rows])[0]

    @directly
    def results(data):
        summaries = core.summarise(data, SMALL)
        return core.estimate(summaries, np.array([0.3, 1.5])), core.cv_loss(
            np.log([0.1, 0.3]), summaries
        )

    (ours, honest), (theirs, leaky) = results(drawn), results(gathered)
    np.testing.assert_allclose(ours.alpha, theirs.alpha, atol=1e-6)
    np.testing.assert_allclose(ours.beta, theirs.beta, atol=1e-6)
    assert leaky < 0.95 * honest


def test_the_spread_of_a_mean_whatever_the_chunk(draw):
    data, key = draw.data(), jax.random.key(0)
    found = [inference.bootstrap(key, mean, data, draws=1000, chunk=k) for k in (1, 64, 5000)]
    for other in found[1:]:
        jax.tree.map(lambda a, b: np.testing.assert_allclose(a, b, rtol=1e-12), found[0], other)
    assert found[0]["first"][0].shape == (1000, 3)
    assert found[0]["mean"][7] == pytest.approx(
        mean(core.resample(jax.random.fold_in(key, 7), data))["mean"]
    )
    exact = draw.y.reshape(60, 10).mean(1).std() / 60**0.5
    assert found[0]["mean"].std() == pytest.approx(exact, rel=0.08)


def test_memory_does_not_grow_with_the_draws_and_gradients_pass(draw):
    def spread(scale, draws):
        data = core.make_data(draw.time, scale * draw.y, draw.subject, n_subjects=60)
        return inference.bootstrap(jax.random.key(0), mean, data, draws=draws, chunk=10)[
            "mean"
        ].std()

    few, many = (jax.jit(spread, static_argnums=1).lower(1.0, k).compile() for k in (100, 2000))
    growth = many.memory_analysis().temp_size_in_bytes - few.memory_analysis().temp_size_in_bytes
    assert growth < 1900 * len(draw.y) * 8 / 50
    assert jax.grad(spread)(jnp.array(1.0), 100) == pytest.approx(few(1.0))


@pytest.mark.parametrize("options", [{"draws": 0}, {"draws": 2.5}, {"draws": 5, "chunk": 0}])
def test_wrong_counts_are_refused(draw, options):
    with pytest.raises(ValueError, match="whole number"):
        inference.bootstrap(jax.random.key(0), mean, draw.data(), **options)


def test_a_row_of_weight_0_counts_as_a_masked_one(draw):
    kept = np.random.default_rng(0).uniform(size=len(draw.y)) > 0.15
    rows, weights = (draw.time, draw.y, draw.subject), 1.0 + draw.subject % 3
    columns = {"z": draw.z, "x": draw.x, "n_subjects": 60}

    @directly
    def results(data):
        summaries, h, key = core.summarise(data), np.array([0.2, 0.5]), random_key(0)
        tests = [
            inference.kernel_test(key, summaries, h, n, draws=9) for n in ("constant", "linear")
        ]
        tests.append(inference.series_test(key, data, "constant", draws=9))
        fits = core.efficient_fit(summaries).curves, inference.jackknife(summaries, h).centre
        return [*(test.statistic for test in tests), *(curves.alpha for curves in fits)]

    with jax.enable_x64(True):
        ways = {"weights": weights * kept}, {"weights": weights, "mask": kept}
        tables = [jax.device_get(core.make_data(*rows, **columns, **way)) for way in ways]
    for ours, masked in zip(*map(results, tables), strict=True):
        np.testing.assert_allclose(ours, masked, rtol=1e-7, atol=1e-9)
