"""Each part against the slow NumPy version, and all of them under JAX's transforms."""

from dataclasses import replace
from math import factorial

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from jaxvcam import core, inference
from jaxvcam.core._shared import Tabulated, kernel_constants

from .. import slow
from ..conftest import directly
from .test_estimator import KNOTS, assert_curves

ROWS = slow.lattice(2, 1, 2)
SETTINGS = core.Settings(grid=16, knots=KNOTS, pilot_penalty=0)
H = np.array([0.45, 0.9, 0.9])


def summarised(**changes):
    return core.summarise(core.pack(**ROWS)[0], replace(SETTINGS, **changes))


def triangle(u):
    return jnp.maximum(3 - 3 * jnp.abs(u), 0)


def tricube(u):
    return np.maximum(1 - np.abs(u) ** 3, 0) ** 3


def close(ours, theirs, tolerance):
    for one, other in zip(jax.tree.leaves(ours), jax.tree.leaves(theirs), strict=True):
        np.testing.assert_allclose(one, other, atol=tolerance)


@pytest.mark.parametrize(("double", "tolerance"), [(True, 1e-9), (False, 2e-3)])
@pytest.mark.parametrize("degree", [0, 1, 3])
def test_a_local_polynomial_is_weighted_least_squares(double, tolerance, degree):
    rng = np.random.default_rng(0)
    x, y, weights = rng.uniform(size=(3, 200))
    at, widths = np.linspace(0, 1, 7), np.linspace(0.3, 0.6, 7)
    with jax.enable_x64(double):
        options = {"weights": weights, "degree": degree, "kernel": core.tricube}
        ours = core.local_polynomial(x, y, at, widths, **options)
    assert ours.dtype == (np.float64 if double else np.float32)
    for found, point, width in zip(np.array(ours), at, widths, strict=True):
        root = np.sqrt(weights * tricube((x - point) / width))
        exact = np.polyfit(x - point, y, degree, w=root)[::-1]
        exact *= [factorial(power) for power in range(degree + 1)]
        np.testing.assert_allclose(found, exact, rtol=tolerance, atol=tolerance)


def test_a_window_with_too_few_rows_is_nan_and_harms_no_other(x64):
    x, at = np.array([0, 0.1, 0.2, 2, 2]), np.array([0.1, 2, 5])
    found = core.local_polynomial(x, x, at, 0.5)
    np.testing.assert_allclose(found[0], [0.1, 1])
    assert np.isnan(found[1:]).all()
    slope = jax.grad(lambda y: core.local_polynomial(x, y, at, 0.5)[0, 0])(x)
    assert slope.sum() == pytest.approx(1)


def test_many_points_are_smoothed_in_batches(x64):
    x = np.linspace(0, 1, 3001)
    found = core.local_polynomial(x, x**2, x[::3], 0.05, degree=2)
    np.testing.assert_allclose(found[:, 1], 2 * x[::3], atol=1e-9)


@pytest.mark.parametrize(
    ("kernel", "expected"),
    [
        (core.epanechnikov, (3 / 5, 1 / 5)),
        (core.tricube, (175 / 247, 35 / 243)),
        (triangle, (3 * 2 / 3, 1 / 6)),
        (lambda u: 1.0 * ((u > 0) & (u < 1)), (4, -1 / 6)),
    ],
)
def test_a_kernels_constants(kernel, expected):
    assert kernel_constants(kernel) == pytest.approx(expected, rel=1e-9)
    assert kernel_constants(Tabulated.of(kernel)) == pytest.approx(expected, rel=5e-3)


@directly
def test_another_kernel():
    summaries = summarised(kernel=core.tricube)
    assert_curves(core.estimate(summaries, H), *slow.fit(ROWS, H, KNOTS, kernel=tricube)[:2])
    expected = slow.cv_loss(ROWS, H, KNOTS, kernel=tricube)
    assert core.cv_loss(np.log(H), summaries) == pytest.approx(expected, rel=1e-3)
    assert expected != pytest.approx(slow.cv_loss(ROWS, H, KNOTS), rel=5e-3)


@directly
def test_the_pilot_and_the_two_steps_make_the_estimate():
    summaries = summarised()
    first = core.pilot(summaries)
    for x, nodes, beta, theirs in zip(
        ROWS["x"].T, first.x, first.beta, slow.pilot(ROWS, KNOTS), strict=True
    ):
        np.testing.assert_allclose(np.interp(x, nodes, beta), theirs, atol=1e-4)
    second, whole = core.alpha_step(summaries, H), core.estimate(summaries, H)
    regressors = np.column_stack([np.ones(len(ROWS["y"])), ROWS["z"], *slow.pilot(ROWS, KNOTS)])
    alpha = slow.local_fit(ROWS["time"], regressors, ROWS["y"], slow.weights(ROWS), H[0], 1)
    mean = (slow.at_rows(ROWS["time"], alpha[:, 0]) * regressors).sum(1)
    np.testing.assert_allclose(
        core.predict(second, ROWS["time"], ROWS["z"], ROWS["x"]), mean, atol=2e-3
    )
    close(core.beta_step(summaries, second, H), whole, 1e-8)
    close(core.estimate(core.with_pilot(summaries, first), H), whole, 1e-8)
    in_time, *_, found = slow.tensor_fit(ROWS, KNOTS, 0, slow.weights(ROWS))
    plain = found.reshape(-1, 5)[:2] @ in_time.T
    np.testing.assert_allclose(
        core.interpolate(first.time, first.alpha[:2], ROWS["time"]), plain, atol=1e-4
    )


@directly
def test_a_pilot_of_ones_own_at_other_nodes_and_on_another_scale():
    summaries, nodes = summarised(), np.tile(np.linspace(-1, 1, 41), (2, 1))
    curves = core.Curves(nodes[0], np.ones((4, 41)), nodes, 7 - 3 * np.exp(nodes))
    own, given = (
        core.with_pilot(summaries, curves),
        list(np.exp(ROWS["x"].T) - np.exp(ROWS["x"]).mean(0)[:, None]),
    )
    assert_curves(core.estimate(own, H), *slow.fit(ROWS, H, KNOTS, given=given)[:2])
    expected = slow.cv_loss(ROWS, H, KNOTS, given=given)
    assert core.cv_loss(np.log(H), own) == pytest.approx(expected, rel=1e-3)
    np.testing.assert_allclose(core.pilot(own).beta, 7 - 3 * np.exp(own.grid.nodes[1:]))
    test = inference.kernel_test(np.uint32([0, 0]), own, H, "linear", draws=39)
    assert test.p_value[0] < 0.05


@directly
def test_a_bandwidth_for_each_curve_and_node():
    summaries, ramp = summarised(), np.minimum(np.arange(16), 12) / 12
    own = np.array([0.4 + 0.3 * ramp, 0.8 - 0.4 * ramp, 2 + ramp, 0.6 + 0 * ramp])
    bandwidth = np.vstack([own, 0.9 + ramp, 1.5 + 0 * ramp])
    theirs = (ROWS, [None, bandwidth[4, :9], 1.5], KNOTS)
    assert_curves(core.estimate(summaries, bandwidth), *slow.fit(*theirs, own=own[:, :13])[:2])
    expected = slow.cv_loss(*theirs, own=own[:, :13])
    assert core.cv_loss(np.log(bandwidth), summaries) == pytest.approx(expected, rel=1e-3)


@directly
@pytest.mark.parametrize("rows", [[0, 1, 2], [0, 0, 0, 0, 1, 2]])
def test_every_shape_of_bandwidth_goes_wherever_one_goes(rows):
    summaries, key = summarised(), np.uint32([0, 0])

    def results(h):
        return (
            core.beta_step(summaries, core.alpha_step(summaries, h), h),
            core.cv_loss(np.log(h), summaries),
            core.diagnose(summaries, h),
            inference.jackknife(summaries, h),
            inference.jackknife(summaries, h, derivative=1),
            inference.asymptotics(summaries, h),
            inference.kernel_test(key, summaries, h, "constant", draws=9),
        )

    close(results(np.repeat(H[rows, None], 16, 1)), results(H), 1e-9)


def composed(theta):
    """Every part in one function of a move in y, a log bandwidth and a weight."""
    rows = {name: values.copy() for name, values in ROWS.items()}  # JAX keeps each one's dtype
    rows |= {"y": rows["y"] + theta[0] * np.cos(np.arange(len(ROWS["y"])))}
    weights = jnp.where(ROWS["subject"] % 3 == 0, theta[2], 1)
    data = core.make_data(**rows, n_subjects=40, weights=weights)
    data = core.resample(jax.random.key(0), data)
    summaries = core.summarise(
        data, replace(SETTINGS, knots=(0, 0), pilot_penalty=1.0, kernel=core.tricube)
    )
    first, h = core.pilot(summaries), jnp.exp(theta[1]) * jnp.linspace(1, 2, 6 * 16).reshape(6, 16)
    summaries = core.with_pilot(summaries, first._replace(beta=jnp.tanh(first.beta)))
    curves = core.beta_step(summaries, core.alpha_step(summaries, h), h)
    plain = core.local_polynomial(
        data.time, data.y, curves.time, h[0], weights=data.weight, kernel=core.tricube
    )
    return (curves.alpha**2).mean() + (curves.beta**2).mean() + (plain**2).mean()


def test_the_parts_have_two_derivatives_and_batch_in_either_precision():
    theta, step = np.array([0.1, -0.5, 1.3]), 1e-4
    points = theta + step * np.r_[np.zeros((1, 3)), np.eye(3), -np.eye(3)]
    with jax.enable_x64(True):
        both = jax.jacfwd(
            lambda at: (slope := jax.value_and_grad(composed)(at), slope)[::1], has_aux=True
        )
        program = jax.jit(both)
        found = [jax.device_get(program(point)) for point in points]
    values, slopes = (np.array([one[1][k] for one in found]) for k in (0, 1))
    np.testing.assert_allclose(slopes[0], (values[1:4] - values[4:]) / (2 * step), rtol=1e-4)
    np.testing.assert_allclose(
        found[0][0][1], (slopes[1:4] - slopes[4:]) / (2 * step), rtol=2e-3, atol=1e-4
    )
    assert np.abs(slopes[0]).min() > 1e-3
    with jax.enable_x64(False):
        single = jax.jit(jax.vmap(composed))(np.array([theta, 2 * theta]))
    assert single.dtype == np.float32
    with jax.enable_x64(True):
        np.testing.assert_allclose(single, [values[0], program(2 * theta)[1][0]], rtol=2e-3)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"knots": "aic"}, "knots must be"),
        ({"knots": (1, -1)}, "knots must be"),
        ({"knots": [1, 1]}, "tuple"),
        ({"grid": 1}, "grid must be"),
        ({"grid": 20.5}, "grid must be"),
        ({"pilot_penalty": "cv"}, "pilot_penalty must be"),
        ({"pilot_penalty": -1}, "pilot_penalty must be"),
        ({"constant": (-1,)}, "constant must be"),
        ({"constant": (4,)}, "the 4 α curves"),
        ({"detail": (9, 0)}, "detail must be"),
        ({"second": (0.1,)}, "for each α"),
        ({"kernel": "tricube"}, "function of u"),
        ({"kernel": lambda u: jnp.exp(-(u**2))}, "0 outside"),
        ({"kernel": lambda u: u * (jnp.abs(u) < 1)}, "0 or more"),
    ],
)
def test_wrong_settings_are_refused(changes, words):
    with pytest.raises(ValueError, match=words):
        directly(summarised)(**changes)


def test_wrong_bandwidths_and_shapes_are_refused(x64):
    summaries, x = directly(summarised)(), ROWS["time"]
    curves = directly(core.estimate)(summaries, H)
    takers = [core.estimate, core.leave_subject_out, core.alpha_step, core.diagnose]
    takers += [core.select_bandwidth, inference.jackknife, inference.asymptotics]
    takers += [
        lambda s, h: core.beta_step(s, curves, h),
        lambda _, h: core.local_polynomial(x, x, H, h),
    ]
    for function in takers:
        with pytest.raises(ValueError, match="cannot be negative"):
            function(summaries, [0.3, -0.3, 0.3])
        with pytest.raises(ValueError, match="bandwidth must"):
            function(summaries, np.ones(2))
    assert np.isnan(jax.jit(core.alpha_step)(summaries, -H).alpha).all()
    fewer = curves._replace(alpha=curves.alpha[:1])
    for call in (
        lambda: core.predict(fewer, x, ROWS["z"], ROWS["x"]),
        lambda: core.predict(curves, x, ROWS["z"][:, :0], ROWS["x"]),
        lambda: core.with_pilot(summaries, fewer),
        lambda: core.beta_step(summaries, fewer, H),
    ):
        with pytest.raises(ValueError, match="must have the shapes"):
            call()
    with pytest.raises(ValueError, match="same number of rows"):
        core.make_data(x, x[:1], ROWS["subject"], n_subjects=40)
