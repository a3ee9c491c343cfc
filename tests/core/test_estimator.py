"""The core against the slow NumPy version."""

import jax.numpy as jnp
import numpy as np
import pytest
from scipy.interpolate import BSpline

from jaxvcam import core

from .. import slow

pytestmark = pytest.mark.usefixtures("x64")
KNOTS = (1, 1)


def prepared(plain, smooth, constant=()):
    rows = slow.lattice(smooth, plain, smooth)
    data, position = core.pack(**rows)
    settings = core.Settings(grid=16, knots=KNOTS, pilot_penalty=0, constant=constant)
    slots = dict(zip(rows["subject"], data.subject[position], strict=True))
    return rows, core.summarise(data, settings), np.array([0.45, *smooth * [0.9]]), slots


def assert_curves(ours, alpha, betas, tolerance=1e-3):
    np.testing.assert_allclose(ours.alpha[:, : alpha.shape[1]], alpha, atol=tolerance)
    for own, beta in zip(ours.beta, betas, strict=True):
        np.testing.assert_allclose(own[: len(beta)], beta, atol=tolerance)


@pytest.mark.parametrize(("plain", "smooth"), [(0, 0), (2, 0), (0, 1), (1, 3)])
def test_curves_and_loss_match_real_refits(plain, smooth):
    rows, summaries, bandwidth, _ = prepared(plain, smooth)
    alpha, betas, mean = slow.fit(rows, bandwidth, KNOTS)
    curves = core.estimate(summaries, bandwidth)
    assert_curves(curves, alpha, betas)
    fitted = core.predict(curves, rows["time"], rows["z"], rows["x"])
    np.testing.assert_allclose(fitted, mean, atol=2e-3)
    loss = core.cv_loss(np.log(bandwidth), summaries)
    assert loss == pytest.approx(slow.cv_loss(rows, bandwidth, KNOTS), rel=1e-3)


def test_local_quadratic_curves_without_a_subject_match_real_refits():
    rows, summaries, bandwidth, slots = prepared(1, 3)
    ours = core.leave_subject_out(summaries, bandwidth, degree=2)
    full = slow.fit(rows, bandwidth, KNOTS, degree=2)[0]
    for subject in (0, 11, 29):
        alpha, betas, _ = slow.fit(rows, bandwidth, KNOTS, without=subject, degree=2)
        own = ours._replace(alpha=ours.alpha[slots[subject]], beta=ours.beta[slots[subject]])
        assert_curves(own, alpha, betas, 3e-3)
        assert np.abs(alpha - full).max() > 0.01


def test_slopes_match_the_local_polynomial():
    rows, summaries, bandwidth, _ = prepared(0, 1)
    alpha, betas, _ = slow.fit(rows, bandwidth, KNOTS, degree=2, derivative=1)
    assert_curves(core.estimate(summaries, bandwidth, degree=2, derivative=1), alpha, betas, 0.03)


def test_a_constant_matches_profile_least_squares():
    rows, summaries, bandwidth, _ = prepared(2, 0, constant=(2,))
    time, z, y, weight = rows["time"], rows["z"], rows["y"], slow.weights(rows)
    varying = np.column_stack([np.ones(len(y)), z[:, 0]])

    def smoothed(values):
        return slow.local_fit(time, varying, values, weight, bandwidth[0], 1)[:, 0]

    y_left, z_left = (v - (slow.at_rows(time, smoothed(v)) * varying).sum(1) for v in (y, z[:, 1]))
    (constant,) = slow.least_squares(z_left[:, None], y_left, weight)
    alpha = np.vstack([smoothed(y - constant * z[:, 1]).T, np.full(13, constant)])
    assert_curves(core.estimate(summaries, bandwidth), alpha, [])


def test_splines_match_scipy():
    x, knots = np.linspace(-1, 2, 31), np.array([-1, -0.3, 0.4, 0.4, 2])
    expected = BSpline.design_matrix(x, np.pad(knots, 3, mode="edge"), 3).toarray()
    np.testing.assert_allclose(
        core.bspline_basis(jnp.array(x), jnp.array(knots)), expected, atol=1e-12
    )
