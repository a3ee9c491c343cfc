"""The efficient estimator against dense NumPy algebra, and a quick look at its accuracy."""

from dataclasses import replace

import jax
import numpy as np
import pytest

from jaxvcam import core, inference
from jaxvcam.core._efficient._products import products_of
from jaxvcam.core._efficient._smoothness import slopes

from .. import draws
from ..conftest import directly

pytestmark = pytest.mark.usefixtures("x64")


@pytest.fixture(scope="module")
@directly
def fitted(draw):
    summaries = core.summarise(draw.data())
    return summaries, core.efficient_fit(summaries)


def at(nodes, columns, points):
    nodes, first = np.unique(nodes, return_index=True)
    return np.column_stack([np.interp(points, nodes, column[first]) for column in columns.T])


def covariances(draw, fit, factor=None):
    """Each subject's whole matrix, and the part that is the subject's own curve."""
    factor = at(fit.curves.time, fit.errors.factor if factor is None else factor, draw.time)
    own = factor @ factor.T * (draw.subject[:, None] == draw.subject)
    return own + np.diag(np.interp(draw.time, fit.curves.time, fit.errors.noise)), own


class Dense:
    """The penalised problem of `y ~ z + s(x)`, linearised at the fit, in whole matrices."""

    def __init__(self, draw, summaries, fit):
        mean = directly(products_of)(summaries)
        time = at(fit.curves.time, mean.time.values, draw.time)
        (*_, alpha), (beta,) = mean.split(fit._coefficients)
        z = draw.z / draw.z.std()

        def jacobian_at(values):
            x = at(fit.curves.x[0], mean.x.values[0], values)
            columns = [time, z * time, (x @ beta)[:, None] * time, (time @ alpha)[:, None] * x]
            return draw.y.std() * np.hstack(columns)

        self.jacobian_at, self.jacobian = jacobian_at, jacobian_at(draw.x[:, 0])
        self.penalty = np.diag(fit._penalties @ mean.roughness)
        self.residual = draw.y - core.predict(fit.curves, draw.time, draw.z, draw.x)
        # The weights keep each function's variance, and the covariance of level and slope.
        functions = mean.time.values[:, :8]
        root = np.linalg.lstsq(functions, fit.errors.factor, rcond=None)[0]
        kept = np.maximum(np.eye(8), np.pad(np.ones((2, 2)), (0, 6))) * (root @ root.T)
        self.covariance = covariances(draw, fit, functions @ np.linalg.cholesky(kept))[0]
        self.coefficients = fit._coefficients
        # Steps keep the length of α.
        self.allowed = np.linalg.svd(mean.owners[2:3] * fit._coefficients)[2][1:].T
        # The response is shifted, so that with no penalty the step is that of the whole covariance.
        jacobian, ridge = self.jacobian @ self.allowed, 0.01 * mean.owners[2]
        ridge, steps = self.allowed.T * ridge @ self.allowed, []
        for covariance in (covariances(draw, fit)[0], self.covariance):
            weighted = np.linalg.solve(covariance, jacobian).T
            steps.append(np.linalg.solve(weighted @ jacobian + ridge, weighted @ self.residual))
        self.shifted = self.residual + jacobian @ (steps[0] - steps[1])

    def step(self, rows):
        """One Gauss-Newton step on these rows."""
        jacobian = self.jacobian[rows] @ self.allowed
        weighted = np.linalg.solve(self.covariance[np.ix_(rows, rows)], jacobian).T
        matrix = weighted @ jacobian + self.allowed.T @ self.penalty @ self.allowed
        slope = weighted @ self.shifted[rows] - self.allowed.T @ self.penalty @ self.coefficients
        return self.allowed @ np.linalg.solve(matrix, slope)


def test_the_fit_solves_its_penalised_problem_and_leaves_subjects_out(draw, fitted):
    dense = Dense(draw, *fitted)
    assert fitted[1].converged
    assert np.abs(dense.jacobian @ dense.step(draw.subject >= 0)).max() < 1e-3
    losses = []
    for others in (draw.subject != i for i in range(60)):
        x = draw.x.clip(draw.x[others].min(), draw.x[others].max())
        mean = core.predict(fitted[1].curves, draw.time, draw.z, x)
        errors = draw.y - mean - dense.jacobian_at(x[:, 0]) @ dense.step(others)
        losses.append(np.mean(errors[~others] ** 2))
    assert float(core.efficient_cv_loss(*fitted)) == pytest.approx(np.mean(losses), rel=1e-3)
    assert np.mean(losses) > 1.02 * np.mean(dense.residual**2)


def test_trajectories_are_the_best_linear_predictions(draw, fitted):
    fit = fitted[1]
    data, position = core.pack(draw.time, draw.y, draw.subject, z=draw.z, x=draw.x)
    own = inference.trajectories(fit.curves, fit.errors, data)
    rows = (data.subject[position], draw.time, draw.z, draw.x)
    ours = inference.forecast(fit.curves, fit.errors, own, *rows, noise=False)
    (whole, part), mean = covariances(draw, fit), core.predict(fit.curves, *rows[1:])
    np.testing.assert_allclose(
        ours.estimate, mean + part @ np.linalg.solve(whole, draw.y - mean), atol=1e-6
    )
    # The variance is interpolated between the nodes.
    np.testing.assert_allclose(
        ours.se**2, np.diag(part - part @ np.linalg.solve(whole, part)), rtol=0.1
    )


@directly
def test_the_error_model_recovers_the_truth():
    rng = np.random.default_rng(0)
    subject = np.repeat(np.arange(2000), 8)
    time = rng.uniform(size=len(subject))
    own = rng.normal(size=(2, 2000))[:, subject]
    y = 3 * time + own[0] + own[1] * np.sin(4 * time) + (0.5 + time) * rng.normal(size=len(time))
    summaries = core.summarise(core.pack(time, y, subject)[0], core.Settings(32, (0, 0), 0))
    fit = core.efficient_fit(summaries)
    nodes = np.asarray(fit.curves.time)
    for factor, noise in (fit.errors, inference.error_model(summaries, fit.curves)):
        truth = 1 + np.outer(np.sin(4 * nodes), np.sin(4 * nodes))
        assert np.abs(factor @ factor.T - truth).mean() < 0.08
        assert np.abs(noise / (0.5 + nodes) ** 2 - 1).mean() < 0.06
    assert fit.freedom[0] < 5


def test_a_gradient_through_the_fit_is_that_of_its_linear_smoother(draw):
    """Adding a constant to y adds it to the intercept curve, and adding z does not move it."""
    data = draw.data()

    def level(y):
        return core.efficient_fit(core.summarise(replace(data, y=y))).curves.alpha[0].mean()

    gradient = jax.jit(jax.grad(level))(data.y)
    assert float(gradient.sum()) == pytest.approx(1, rel=1e-4)
    assert float(gradient @ data.z[:, 0]) == pytest.approx(0, abs=1e-3)


def test_slopes_are_exact_for_a_parabola():
    nodes = np.array([0, 0.1, 0.5, 0.6, 2, 2, 2])
    np.testing.assert_allclose(slopes(nodes, 1 + nodes - 3 * nodes**2), 1 - 6 * nodes)
    two = np.array([1.0, 3, 3, 3])
    np.testing.assert_allclose(slopes(two, 5 * two), 5)


@directly
def test_quick_accuracy_and_coverage():
    errors, held = [], []
    for seed in range(30):
        draw = draws.example1(np.random.default_rng(seed), 60, 12)
        summaries = core.summarise(draw.data())
        fit = core.efficient_fit(summaries)
        both = fit.curves, core.estimate(summaries, core.select_bandwidth(summaries).bandwidth)
        means = np.array([core.predict(curves, draw.time, draw.z, draw.x) for curves in both])
        errors.append(np.mean((means - draw.mean()) ** 2, axis=1))
        _, lower, upper = map(
            draws.at_points,
            inference.pointwise_intervals(inference.efficient_jackknife(summaries, fit)),
        )
        truth = np.concatenate(draw.truth(draws.TIME, draws.X))
        held.append(np.mean((lower < truth) & (truth < upper)))
    efficient, peblle = np.mean(errors, axis=0)
    assert efficient < 0.8 * peblle
    assert 0.91 < np.mean(held) < 0.98


def test_vmap_in_single_precision_agrees_with_double(draw, fitted):
    with jax.enable_x64(False):
        stack = jax.tree.map(lambda leaf: np.stack([leaf, leaf]), draw.data())
        stack.y[1] *= -2
        batch = jax.jit(jax.vmap(lambda data: core.efficient_fit(core.summarise(data))))(stack)
        batch = jax.device_get(batch)
    exact = fitted[1].curves
    assert batch.converged.all()
    assert batch.curves.beta.dtype == np.float32
    assert (
        np.abs(batch.curves.alpha[0] - exact.alpha).max(1) < 0.01 * np.ptp(exact.alpha, axis=1)
    ).all()
    np.testing.assert_allclose(
        batch.curves.beta[1] / -2, exact.beta, atol=0.01 * np.ptp(exact.beta)
    )


def test_the_error_model_says_whether_it_converged_and_still_unpacks(draw, monkeypatch):
    def learn(data):
        summaries = core.summarise(data)
        return inference.error_model(summaries, core.estimate(summaries, np.array([0.2, 0.4])))

    errors = directly(learn)(draw.data())
    assert errors.converged
    assert isinstance(errors, core.ErrorModel)
    assert len(errors) == 2
    assert jax.jit(lambda errors: errors)(errors).converged
    monkeypatch.setattr("jaxvcam.core._efficient._error_fit._MOST_PASSES", 2)
    assert not directly(learn)(draw.data()).converged


@directly
def test_reusing_the_information_on_a_large_table_leaves_the_fit_as_it_was(monkeypatch):
    summaries = core.summarise(draws.example1(np.random.default_rng(0), 100, 100).data())
    reused = core.efficient_fit(summaries)
    monkeypatch.setattr("jaxvcam.core._efficient._gauss_newton.MANY_ROWS", np.inf)
    plain = core.efficient_fit(summaries)
    assert 0 < np.abs(reused.curves.alpha - plain.curves.alpha).max() < 5e-3
