"""The efficient fit that starts on a sample of the subjects, against the full iteration."""

from dataclasses import replace

import jax
import numpy as np
import pytest

from experiments.common.unlike import wave
from jaxvcam import core, inference
from jaxvcam._runtime import _numpy
from jaxvcam.core._efficient import _sampled
from jaxvcam.core._shared import bin_rows, ops

from ..conftest import directly, drawn, fit

pytestmark = pytest.mark.filterwarnings("ignore::jaxvcam.DataWarning")


@pytest.fixture(autouse=True)
def small_samples(monkeypatch):
    monkeypatch.setattr(_sampled, "_ROWS", 1)
    monkeypatch.setattr(_sampled, "_SUBJECTS", 200)


def binned(table):
    data = core.pack(table["t"], table["y"], table["id"], z=table["z"], x=table["x"])[0]
    return bin_rows(data, core.Settings())


@pytest.mark.parametrize("design", ["Example 1", "dropout", "a faint wave", "counts"])
@directly
def test_it_ends_where_the_full_iteration_does_in_fewer_passes(design):
    table = drawn("dropout" if design == "dropout" else "Example 1", subjects=1_500)
    family = core.Poisson() if design == "counts" else None
    if design == "counts":
        table["y"] = np.random.default_rng(0).poisson(np.exp(table["y"] / 4))
    if design == "a faint wave":  # the sample cannot see it
        table["y"] += 0.12 * wave(table["t"], 6)
    rows = binned(table)
    ours, full = (core.efficient_fit(rows, family=family, sample=s) for s in (True, False))
    se = inference.pointwise_intervals(inference.efficient_jackknife(rows, full)).se
    assert np.abs((ours.curves.alpha - full.curves.alpha) / se.alpha).max() < 0.15
    assert np.abs((ours.curves.beta - full.curves.beta) / se.beta).max() < 0.15
    assert ours.converged
    assert ours.steps < 0.6 * full.steps
    assert (ours.freedom[0] > 10) == (design == "a faint wave")


@pytest.mark.parametrize("correlation", ["learned", "independent"])
@directly
def test_tuning_again_finds_a_faint_wave_and_changes_no_other_fit(correlation):
    table = drawn("Example 1", subjects=1_000)
    options = {"correlation": correlation, "sample": False}
    for size in (0, 0.15):
        rows = binned(table.assign(y=table["y"] + size * wave(table["t"], 6)))
        found = [core.efficient_fit(rows, retune=r, **options).curves for r in (True, False)]
        errors = [np.std(c.alpha[0] - 6 * c.time - size * wave(c.time, 6)) for c in found]
        assert errors[0] < 0.7 * errors[1] if size else errors[0] == errors[1]


def test_a_model_of_an_earlier_release_is_fitted_again_in_full():
    estimator = fit(drawn("Example 1", subjects=1_000), method="efficient")._state.estimator
    old = type(estimator.work)(replace(estimator.problem, vintage=5))
    full = directly(core.efficient_fit)(old.problem.binned, sample=False, retune=False)
    np.testing.assert_array_equal(old.fit.curves.alpha, full.curves.alpha)
    assert old.fit.steps > estimator.work.fit.steps


def test_it_traces_in_single_precision():
    rows = jax.eval_shape(lambda: binned(drawn("Example 1", subjects=1_000, visits=3)))
    assert _sampled.thinning(rows) > 1
    found = jax.eval_shape(lambda rows: core.efficient_fit(rows, family=core.Poisson()), rows)
    assert found.curves.alpha.dtype == np.float32


def test_a_factors_many_levels_are_summed_as_few_are():
    rng = np.random.default_rng(0)
    middle = rng.normal(size=(3, 3, 7))
    sides = rng.normal(size=(7, 3, 500)) * (rng.uniform(size=(7, 1, 500)) < 0.1)
    expected = np.einsum("sji,jks,skc->ic", sides, middle, sides)
    np.testing.assert_allclose(_numpy.sum_quadratic(middle, sides), expected, atol=1e-12)


def test_many_systems_are_inverted_in_batches():
    matrix = np.random.default_rng(0).normal(size=(1_100, 10, 30))
    matrix = matrix @ matrix.mT
    found = ops.invert_many(jax.numpy.asarray(matrix.transpose(1, 2, 0)))
    np.testing.assert_allclose(np.moveaxis(found, 2, 0), np.linalg.inv(matrix), atol=1e-5)
