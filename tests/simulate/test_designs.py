"""The designs and measures of `jaxvcam.simulate`, against NumPy versions and known answers."""

import itertools
from dataclasses import replace

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

from jaxvcam import core, inference, simulate

from .. import draws

pytestmark = pytest.mark.usefixtures("x64")
KEY = jax.random.key(0)


@pytest.mark.parametrize(("name", "theta"), [("example1", ()), ("dgp1", (0.6,)), ("dgp2", (0.6,))])
def test_the_papers_designs_match_their_numpy_versions(name, theta):
    design = getattr(simulate, name)(8000, 2, *theta)
    data = jax.device_get(jax.jit(design)(KEY))
    other = getattr(draws, name)(np.random.default_rng(0), 8000, 2, *theta)
    ours = other._replace(time=data.time, y=data.y, z=data.z, x=data.x)
    np.testing.assert_allclose(design.mean(data), ours.mean(), atol=1e-12)
    truth = design.truth(data, draws.TIME, draws.X)
    np.testing.assert_allclose(
        [*truth.alpha, *truth.beta], np.vstack(ours.truth(draws.TIME, draws.X)), atol=1e-12
    )

    def features(draw):
        time, x, error = (v.reshape(-1, 2).T for v in (draw.time, draw.x, draw.y - draw.mean()))
        wave = np.cos(2 * np.pi * (time[0] - time[1]))
        return [
            time[0],
            draw.z[::2, 0],
            *x,
            x.prod(0),
            error[0],
            error.prod(0),
            wave * error.prod(0),
        ]

    for a, b in zip(features(ours), features(other), strict=True):
        assert stats.ks_2samp(a, b).pvalue > 1e-3
        assert stats.ttest_ind(a, b).pvalue > 1e-3


def test_a_design_of_ones_own():
    design = simulate.Design(
        subjects=35,
        visits=(1, 4),
        alphas=[lambda t: 2.0, lambda t: t],
        z=[lambda key, time: jax.random.normal(key, (len(time), 1))],
        errors=[],
    )
    data = jax.device_get(jax.jit(design)(KEY))
    real = data.weight > 0
    np.testing.assert_allclose(data.y[real], (2 + data.time * data.z[:, 0])[real])
    assert set(np.bincount(data.subject[real])) == {1, 2, 3, 4}
    assert data.weight.sum() == pytest.approx(35)
    assert len(np.unique(data.z[real])) == 35
    block = np.arange(len(real)) * data.n_blocks // len(real)
    assert (data.subject * data.n_blocks // data.n_subjects == block)[real].all()
    np.testing.assert_array_equal(design.truth(data, [0.0, 1]).alpha, [[2, 2], [0, 1]])
    with pytest.raises(ValueError, match="needs 2 alphas and 0 betas, not 1 and 0"):
        replace(design, alphas=design.alphas[:1])


def test_measures_on_known_curves():
    def curves(alpha, beta, nodes=(0.0, 1.0)):
        return core.Curves(np.array(nodes), np.array([alpha]), np.array([nodes]), np.array([beta]))

    truth = core.Curves(
        np.array([0, 0.5, 1]), np.zeros((1, 3)), np.array([[0.25, 1]]), np.ones((1, 2))
    )
    np.testing.assert_allclose(
        simulate.squared_error(curves([0.0, 2], [1.0, 5]), truth), [5 / 3, 8.5]
    )
    limits = inference.Intervals(None, curves([-1.0, 0.5], [0.0, 0]), curves([2.0, 2], [3.0, 3]))
    np.testing.assert_allclose(simulate.coverage(limits, truth), [2 / 3, 1])
    np.testing.assert_array_equal(simulate.coverage(limits, truth, simultaneous=True), [0, 1])
    np.testing.assert_allclose(simulate.length(limits, truth), [2.25, 3])
    broken = limits._replace(upper=curves([np.nan, 2], [3.0, 3]))
    np.testing.assert_array_equal(simulate.coverage(broken, truth), [np.nan, 1])
    np.testing.assert_array_equal(
        simulate.rejected([0.15 - 0.1, 0.1 / 2, 0.051, np.nan]), [1, 1, 0, np.nan]
    )


def test_the_ase_bandwidths_beat_a_grid(draw):
    data, position = core.pack(draw.time, draw.y, draw.subject, z=draw.z, x=draw.x)
    mean = np.zeros(len(data.y))
    mean[position] = draw.mean()
    summaries = core.summarise(data)

    def error(bandwidth):
        curves = core.estimate(summaries, np.asarray(bandwidth))
        fitted = np.asarray(core.predict(curves, draw.time, draw.z, draw.x))
        return np.mean((fitted - draw.mean()) ** 2)

    best = jax.device_get(simulate.ase_bandwidth(summaries, mean))
    assert best.loss == pytest.approx(error(best.bandwidth), rel=1e-6)
    assert best.loss == pytest.approx(
        float(simulate.ase(core.estimate(summaries, best.bandwidth), data, mean)), rel=1e-6
    )
    grid = itertools.product(np.geomspace(0.08, 0.6, 12), np.geomspace(0.2, 3, 12))
    assert best.loss < 1.002 * min(map(error, grid))


def test_a_value_for_each_subject_is_never_spread_over_the_visits():
    def level(key, time):
        return jax.random.normal(key, (len(time),))

    design = simulate.Design(4, [2, 4], [jnp.sin], errors=[level])
    with pytest.raises(ValueError, match=r"or \(4, 1\) for one value a subject"):
        jax.jit(design)(jax.random.key(0))
