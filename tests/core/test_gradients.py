"""Gradients through tuning, against finite differences of the whole tuned fit."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from experiments.tuning import gradients
from jaxvcam import core

from .. import slow
from ..conftest import directly

pytestmark = pytest.mark.usefixtures("x64")
SMALL = core.Settings(grid=32, knots=(0, 1), pilot_penalty=1.0)


@pytest.fixture(scope="module")
def peblle():
    return gradients.with_jacobian(gradients.peblle, SMALL)


@pytest.mark.parametrize("seed", range(3))
def test_the_tuned_bandwidths_and_curves(peblle, seed):
    rng = np.random.default_rng(seed)
    columns = gradients.table(rng, bend=0.3)
    assert all(gap < 0.05 for gap in gradients.gaps(peblle, columns, rng, [1e-6]).values())
    assert np.abs(peblle(columns)[0]["y"]).max(1).min() > 1e-3


def test_a_bandwidth_on_its_bound_has_no_gradient(peblle):
    columns = gradients.table(np.random.default_rng(0))
    columns["y"] = columns["y"] + 20 * np.sin(12 * columns["x"])
    jacobian, values = peblle(columns)
    bounds = directly(lambda data: core.bandwidth_bounds(core.summarise(data, SMALL)))
    lower = bounds(core.pack(**columns, subject=gradients.SUBJECT)[0])[0]
    assert np.exp(values[1]) == pytest.approx(lower[1])
    assert not jacobian["y"][1].any()
    assert jacobian["y"][2].any()


def test_the_efficient_fits_penalties():
    program, rng = gradients.with_jacobian(gradients.efficient, SMALL), np.random.default_rng(0)
    for _ in range(2):
        gaps = gradients.gaps(program, gradients.table(rng), rng, [1e-6])
        assert all(gap < 0.05 for gap in gaps.values())


@directly
def test_a_differentiable_fit_has_converged_only_when_nothing_moves(draw):
    summaries = core.summarise(draw.data())
    assert core.efficient_fit(summaries, max_steps=25).converged
    assert not core.efficient_fit(summaries, max_steps=25, differentiable=True).converged
    assert core.efficient_fit(summaries, differentiable=True).converged


def moved(fit, size=1.0):
    """A result of the fit, its slope and its curvature, along one move of y."""
    rng = np.random.default_rng(0)
    columns, move = gradients.table(rng, bend=0.3), rng.normal(0, size, len(gradients.SUBJECT))

    def result(step):
        return fit(columns | {"y": columns["y"] + step * move}, SMALL).sum()

    def with_slope(step):
        return jax.jvp(result, (step,), (1.0,))

    program = jax.jit(lambda step: jax.jvp(with_slope, (step,), (1.0,)))
    return lambda step: np.array(program(step))


def test_the_second_derivative_of_the_tuned_bandwidths():
    def tuned(columns, settings):
        summaries = core.summarise(
            core.make_data(**columns, subject=gradients.SUBJECT, n_subjects=60), settings
        )
        return core.select_bandwidth(summaries, differentiable=True).bandwidth

    program, step = moved(tuned), 1e-5
    below, above = (program(side)[0][1] for side in (-step, step))
    assert program(0.0)[1][1] == pytest.approx((above - below) / (2 * step), rel=0.01)
    assert abs(program(0.0)[1][1]) > 0.01


@pytest.mark.parametrize("method", ["peblle", "efficient"])
def test_the_gradient_in_a_weight_of_0_is_that_beside_it(method):
    rows = slow.lattice(0, 1, 1, subjects=120)
    settings = core.Settings(grid=16, knots=(0, 0), pilot_penalty=1.0)

    @jax.jit
    @jax.value_and_grad
    def mean(weight, y):
        weights = jnp.where(rows["subject"] == 11, weight, 1)
        summaries = core.summarise(
            core.make_data(**rows | {"y": y}, n_subjects=120, weights=weights), settings
        )
        curves = (
            core.estimate(summaries, 0.5)
            if method == "peblle"
            else core.efficient_fit(summaries).curves
        )
        return core.predict(curves, rows["time"], rows["z"], rows["x"]).mean()

    y, unknown = (rows["y"] + value * (rows["subject"] == 11) for value in (0.5, 1e300))
    (value, slope), beside = np.array(mean(0.0, y)), float(mean(1e-6, y)[1])
    assert slope == pytest.approx(beside, rel=0.1)
    assert abs(beside) > 1e-3
    np.testing.assert_allclose(mean(0.0, unknown), [value, 0], atol=1e-10)


def test_the_hessian_of_the_efficient_fit():
    rng = np.random.default_rng(0)
    time, y = rng.uniform(size=(2, len(gradients.SUBJECT)))

    def size(bend):
        data = core.make_data(time, y + bend * np.sin(6 * time), gradients.SUBJECT, n_subjects=60)
        summaries = core.summarise(data, core.Settings(grid=16, knots=(0, 0), pilot_penalty=1.0))
        return core.efficient_fit(summaries, differentiable=True, own_functions=2).freedom.sum()

    program = jax.jit(jax.jacfwd(lambda bend: 2 * (jax.grad(size)(bend),), has_aux=True))
    (_, below), (found, _), (_, above) = (np.array(program(0.3 + k * 1e-3)) for k in (-1, 0, 1))
    assert found == pytest.approx((above - below) / 2e-3, rel=0.01)
    assert abs(found) > 0.1
