"""Intervals and bands against their formulas, and a quick look at their coverage."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

from jaxvcam import core, inference
from jaxvcam._runtime import random_key
from jaxvcam.inference._intervals._jackknife import _correcting_windows
from jaxvcam.inference._intervals._record import t_quantile

from .. import draws, slow
from ..conftest import directly

pytestmark = pytest.mark.usefixtures("x64")
BANDWIDTH = np.array([0.25, 0.5])


@pytest.fixture(scope="module")
def summaries(x64, draw):
    return core.summarise(draw.data())


def jackknife_se(replicates):
    return np.sqrt((len(replicates) - 1) * np.var(replicates, axis=0))


def test_t_quantile_matches_scipy():
    tails, freedom = np.array([[0.5], [0.05], [1e-4]]), np.array([1.5, 4, 30, 1e5])
    expected = stats.t.isf(tails / 2, freedom)
    np.testing.assert_allclose(t_quantile(tails, jnp.array(freedom)), expected, rtol=1e-5)


@directly
def test_standard_errors_match_real_refits():
    rows, bandwidth = slow.lattice(1, 0, 1), np.array([0.45, 0.9])
    summaries = core.summarise(core.pack(**rows)[0], core.Settings(16, (1, 1), 0))
    jack = inference.jackknife(summaries, bandwidth)
    intervals = inference.pointwise_intervals(jack, 0.9, adjust=False)
    # A twentieth of these rows lie on each end node, so windows grow from about there.
    widths = _correcting_windows(summaries.grid, bandwidth[:, None], np.arange(2))
    bandwidth = np.asarray(widths[0, :13]), np.asarray(widths[1, :9])
    np.testing.assert_allclose(bandwidth[0][6], 0.25 * 10 / 12)  # of the bulk of the times
    narrow = _correcting_windows(summaries.grid, np.array([[0.1], [0.9]]), np.arange(2))
    np.testing.assert_allclose(np.asarray(narrow)[0, [0, 6, 12]], [0.14, 0.1, 0.14], atol=0.01)
    refits = [slow.fit(rows, bandwidth, (1, 1), without=i, degree=2) for i in range(40)]
    alpha, (beta,), _ = slow.fit(rows, bandwidth, (1, 1), degree=2)
    alpha_se, (beta_se,) = (jackknife_se([fit[part] for fit in refits]) for part in (0, 1))
    np.testing.assert_allclose(intervals.se.alpha[:, :13], alpha_se, rtol=5e-3)
    np.testing.assert_allclose(intervals.se.beta[0, :9], beta_se, rtol=5e-3)
    quantile = stats.t.ppf(0.95, 39)
    np.testing.assert_allclose(
        intervals.upper.alpha[:, :13], alpha + quantile * alpha_se, atol=3e-3
    )
    np.testing.assert_allclose(intervals.lower.beta[0, :9], beta - quantile * beta_se, atol=3e-3)


def test_mean_intervals_match_the_jackknife_of_the_predictions(summaries, draw):
    jack = inference.jackknife(summaries, BANDWIDTH)
    rows = draw.time[:50], draw.z[:50], draw.x[:50]
    terms = np.asarray(core.predict_terms(jack.replicates, *rows))[np.asarray(jack.present)]
    expected = jackknife_se(np.concatenate([terms, terms.sum(1, keepdims=True)], axis=1))
    np.testing.assert_allclose(inference.mean_intervals(jack, *rows).se, expected, rtol=0.03)


@pytest.mark.parametrize("independent", [1, 16])
def test_bands_have_the_known_critical_value(independent):
    """The largest of k independent |Z| has Šidák's quantile."""
    signs = np.random.default_rng(0).choice([-1.0, 1.0], (3000, 1, independent))
    values = np.repeat(signs, 16 // independent, axis=2)
    centre = core.Curves(np.arange(16.0), np.zeros((1, 16)), np.zeros((0, 16)), np.zeros((0, 16)))
    replicates = centre._replace(alpha=values, beta=np.zeros((3000, 0, 16)))
    jack = inference.Jackknife(centre, replicates, np.ones(3000, bool))
    band = inference.simultaneous_bands(jax.random.key(0), jack)
    expected = stats.norm.isf((1 - 0.95 ** (1 / independent)) / 2)
    np.testing.assert_allclose(band.upper.alpha / band.se.alpha, expected, rtol=0.04)


@directly
def test_quick_coverage():
    """With 60 replicates the Monte Carlo errors are about 0.015 and, for bands, 0.015 pooled."""
    held = []
    for seed in range(60):
        draw = draws.example1(np.random.default_rng(seed), 50, 10)
        summaries = core.summarise(draw.data())
        bandwidth = core.select_bandwidth(summaries).bandwidth
        jack = inference.jackknife(summaries, bandwidth)
        intervals = (
            inference.pointwise_intervals(jack),
            inference.simultaneous_bands(random_key(seed), jack),
            inference.plug_in_intervals(inference.asymptotics(summaries, bandwidth), "unified"),
        )
        truth = np.concatenate(draw.truth(draws.TIME, draws.X))
        limits = ((draws.at_points(i.lower), draws.at_points(i.upper)) for i in intervals)
        held.append([(lower <= truth) & (truth <= upper) for lower, upper in limits])
    pointwise, bands, unified = np.swapaxes(held, 0, 1)
    assert ((pointwise.mean((0, 2)) > 0.9) & (pointwise.mean((0, 2)) < 0.99)).all()
    assert bands.all(2).mean() > 0.9
    assert 0.75 < unified.mean() < 0.95


@directly
def test_slope_intervals_cover():
    held = []
    for seed in range(40):
        draw = draws.example1(np.random.default_rng(seed), 50, 10)
        jack = inference.jackknife(core.summarise(draw.data()), np.array([0.3, 0.8]), derivative=1)
        limits = inference.pointwise_intervals(jack)
        above, below = (
            np.concatenate(draw.truth(draws.TIME + step, draws.X + step)) for step in (1e-5, -1e-5)
        )
        slope = (above - below) / 2e-5
        held.append(
            (draws.at_points(limits.lower) < slope) & (slope < draws.at_points(limits.upper))
        )
    covered = np.mean(held, axis=(0, 2))
    assert ((covered > 0.89) & (covered < 0.995)).all()


@pytest.fixture(scope="module")
@directly
def large(x64):
    """Independent covariates, so that each plug-in quantity has a closed form."""
    rng = np.random.default_rng(0)
    subject = np.repeat(np.arange(4000), 10)
    time, x = rng.uniform(size=(2, len(subject)))
    z = rng.integers(0, 2, len(subject)) * 1.0
    own = rng.normal(size=(2, 4000))[:, subject]
    errors = own[0] + own[1] * time + (1 + time) * rng.normal(size=len(subject))
    y = 4 * time**2 + z + (0.5 + time) * 8 * (x - 0.5) + errors
    return core.summarise(core.pack(time, y, subject, z=z, x=x)[0], core.Settings(32, (0, 0), 0))


@directly
def test_covariance_recovers_the_truth(large):
    time, gamma, noise = inference.covariance(large, core.estimate(large, BANDWIDTH))
    assert np.abs(gamma - (1 + np.outer(time, time))).mean() < 0.06
    assert np.abs(noise / (1 + time) ** 2 - 1).mean() < 0.05
    assert np.linalg.eigvalsh(gamma).min() > -1e-9


@directly
def test_plug_in_parts_match_their_closed_forms(large):
    bandwidth = np.array([0.2, 0.2])
    parts, estimate = inference.asymptotics(large, bandwidth), core.estimate(large, bandwidth)
    inner, t = slice(8, 24), np.asarray(parts.centre.time[8:24])
    per_window, gamma = 0.6 / (4000 * 10 * 0.2), 1 + t**2
    inverse_xi = np.array([[2], [4], [12 / 64]])
    variance = gamma + (1 + t) ** 2
    np.testing.assert_allclose(
        parts.sparse.alpha[:, inner], per_window * variance * inverse_xi, 0.12
    )
    assert np.mean(parts.dense.alpha[0, inner] / gamma) == pytest.approx(1 / 4000, rel=0.1)
    assert np.abs(parts.dense.alpha[1:, inner]).max() < 0.1 / 4000

    u = np.linspace(0, 1, 1001)
    mu = np.mean((0.5 + u) ** 2)
    psi_1 = np.mean((0.5 + u) ** 2 * (1 + u**2 + (1 + u) ** 2))
    psi_2 = np.mean(0.5 + u) ** 2 + np.mean((0.5 + u) * u) ** 2
    np.testing.assert_allclose(parts.sparse.beta[0, inner], per_window * psi_1 / mu**2, rtol=0.1)
    np.testing.assert_allclose(parts.dense.beta[0], psi_2 / mu**2 / 4000, rtol=0.1)
    bias = (estimate.alpha - parts.centre.alpha)[0, inner]
    assert bias.mean() == pytest.approx(0.5 * 0.2**2 * 0.2 * 8, rel=0.2)

    se = {
        r: inference.plug_in_intervals(parts, r).se.beta
        for r in ("unified", "sparse", "ultra_dense")
    }
    np.testing.assert_allclose(se["unified"] ** 2, se["sparse"] ** 2 + 0.9 * se["ultra_dense"] ** 2)


def jackknife(values):
    """From the replicates of one curve, as (subjects, nodes)."""
    none = np.zeros((0, values.shape[1]))
    centre = core.Curves(np.arange(1.0 * values.shape[1]), 0 * values[:1], none, none)
    replicates = centre._replace(alpha=values[:, None], beta=values[:, None][:, :0])
    return inference.Jackknife(centre, replicates, np.ones(len(values), bool))


@directly
def test_a_band_over_one_repeated_value_is_the_t_interval():
    values = np.repeat(np.random.default_rng(0).choice([-1.0, 1.0], (50, 1)), 16, axis=1)
    band = inference.simultaneous_bands(random_key(0), jackknife(values), freedom=6.0)
    np.testing.assert_allclose(band.upper.alpha / band.se.alpha, stats.t.ppf(0.975, 6), rtol=0.05)


@directly
def test_a_band_holds_a_rough_t_process():
    """The Monte Carlo error is .013."""
    rng, missed = np.random.default_rng(0), []
    waves = np.arange(3)[:, None] * np.linspace(0, 2 * np.pi, 48)
    for _ in range(300):
        curves = rng.normal(size=(6, 6)) @ np.r_[np.sin(waves), np.cos(waves)]
        jack = jackknife((curves.sum(0) - curves) / 5)
        band = inference.simultaneous_bands(random_key(0), jack, draws=500)
        missed.append((abs(curves.mean(0)) > band.upper.alpha[0]).any())
    assert 0.01 < np.mean(missed) < 0.08
