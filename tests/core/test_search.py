"""The CV loss's gradient, and the search that follows it."""

import itertools

import jax
import numpy as np
import optax
import pytest

from jaxvcam import core
from jaxvcam.core._peblle._cv_loss import loss_and_gradient

from .. import draws
from ..conftest import directly

pytestmark = pytest.mark.usefixtures("x64")
value_and_grad = jax.jit(jax.value_and_grad(core.cv_loss))


@pytest.fixture(scope="module")
def two_terms(x64):
    return core.summarise(draws.awkward(np.random.default_rng(1), 50, (1, 15)).data())


def differences(point, summaries, step=1e-6):
    moves = step * np.eye(len(point))
    return [
        (core.cv_loss(point + move, summaries) - core.cv_loss(point - move, summaries)) / (2 * step)
        for move in moves
    ]


def test_gradient_matches_finite_differences(draw):
    summaries = core.summarise(draw.data())
    for point in np.log([[0.13, 0.31], [0.4, 1.2]]):
        gradient = value_and_grad(point, summaries)[1]
        np.testing.assert_allclose(gradient, differences(point, summaries), rtol=1e-4)


def test_the_gradient_that_the_search_uses_matches_finite_differences(two_terms):
    point = np.log([0.23, 0.51, 0.67])
    loss, gradient = jax.jit(loss_and_gradient)(two_terms, two_terms.left_out, point)
    assert loss == pytest.approx(float(core.cv_loss(point, two_terms)), rel=1e-10)
    np.testing.assert_allclose(gradient, differences(point, two_terms), rtol=1e-4)


@pytest.mark.parametrize("seed", range(3))
@directly
def test_search_is_as_good_as_a_grid(seed):
    summaries = core.summarise(draws.example1(np.random.default_rng(seed), 50, 10).data())
    search = core.select_bandwidth(summaries)
    axes = np.linspace(*np.log(core.bandwidth_bounds(summaries)), 16).T
    best = min(core.cv_loss(np.array(point), summaries) for point in itertools.product(*axes))
    assert search.converged
    assert search.loss <= 1.002 * best
    assert search.loss == pytest.approx(float(core.cv_loss(np.log(search.bandwidth), summaries)))
    assert search.loss == search.path_loss.min()


def test_with_many_subjects_the_folds_find_the_minimum_of_the_cv_loss():
    data = draws.example1(np.random.default_rng(0), 700, 5).data()
    summaries = core.summarise(data, core.Settings(grid=16, knots=(0, 0), pilot_penalty=1.0))
    search = core.select_bandwidth(summaries)
    moves = np.array(list(itertools.product([0, -0.5, 0.5], repeat=2)))
    found, *around = (core.cv_loss(np.log(search.bandwidth) + move, summaries) for move in moves)
    assert search.converged
    assert found <= 1.0001 * min(around)
    assert 1e-7 < abs(search.loss / found - 1) < 0.005


def test_fixed_and_shared_bandwidths(two_terms):
    shared = core.select_bandwidth(two_terms, np.array([0.3, np.nan, np.nan]), shared=True)
    assert shared.bandwidth[0] == 0.3
    assert shared.bandwidth[1] == shared.bandwidth[2]
    losses = [core.cv_loss(np.log([0.3, h, h]), two_terms) for h in np.geomspace(0.3, 5, 20)]
    assert shared.loss <= 1.002 * min(losses)


@pytest.mark.parametrize("optimizer", [optax.adam(0.05), optax.lbfgs()], ids=["adam", "lbfgs"])
def test_optax_drives_the_search(two_terms, optimizer):
    own = directly(core.select_bandwidth)
    for fixed in np.array([[np.nan, np.nan, np.nan], [0.3, np.nan, np.nan]]):
        search = core.select_bandwidth(two_terms, fixed, optimizer=optimizer)
        assert search.converged
        assert search.loss < search.path_loss[0]
        assert search.loss <= 1.002 * own(jax.device_get(two_terms), fixed).loss
        lower, upper = core.bandwidth_bounds(two_terms)
        assert ((0.999 * lower <= search.path) & (search.path <= 1.001 * upper)).all()
    np.testing.assert_allclose(search.path[:, 0], 0.3)


@directly
def test_the_search_takes_the_given_steps_and_says_when_they_run_out(draw):
    class Rising:
        def init(self, params):
            return ()

        def update(self, updates, state, params, **extras):
            return np.full(2, 0.01), state

    search = core.select_bandwidth(core.summarise(draw.data()), optimizer=Rising(), max_steps=5)
    np.testing.assert_allclose(np.diff(np.log(search.path), axis=0), 0.01)
    assert not search.converged


def test_gaps_and_tiny_windows_stay_finite_and_are_flagged(draw):
    time = np.where(draw.time > 0.5, draw.time + 3, draw.time)
    x = draw.x.copy()
    x[0] = 50
    summaries = core.summarise(draw._replace(time=time, x=x).data())
    for bandwidth in np.array([[1e-6, 1e-6], [0.2, 0.4], [1e6, 1e6]]):
        results = value_and_grad(np.log(bandwidth), summaries), core.estimate(summaries, bandwidth)
        assert all(np.isfinite(leaf).all() for leaf in jax.tree.leaves(results))
    tiny, usual = (core.diagnose(summaries, np.array(h)) for h in ([1e-6, 1e-6], [0.2, 0.4]))
    np.testing.assert_allclose(tiny.widened, 1)
    assert 0 < usual.widened[1] < 0.05
    assert usual.width[1, -1] > 45
    assert usual.isolated[1, -1]
    assert not usual.isolated[1][core.estimate(summaries, bandwidth).x[0] < 0.9].any()
