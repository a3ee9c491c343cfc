"""Splines and nodes grow with the detail in the data."""

import numpy as np
import pytest

import jaxvcam
from experiments.common.unlike import by_visit, wave

from ...conftest import drawn, error, fit, noted


@pytest.mark.parametrize(
    ("shape", "method", "most"),
    [
        ("14 cycles in the intercept", "efficient", 0.08),
        ("14 cycles in the intercept", "peblle", 0.15),
        ("a narrow peak", "efficient", 0.08),
        ("6 cycles in β", "efficient", 0.06),
        ("6 cycles in β", "peblle", 0.1),
    ],
)
def test_fine_detail_is_followed(shape, method, most, tmp_path):
    table = drawn(shape)
    model = fit(table, method=method)
    assert error(model, table) < most
    assert not noted(model, "finer detail")
    found = model.predict_interval(table)
    assert table["mean"].between(found["lower"], found["upper"]).mean() > 0.8
    model.save(tmp_path / "model")
    loaded = jaxvcam.load(tmp_path / "model")
    assert loaded.summary() == model.summary()
    assert loaded.curves(derivative=1).equals(model.curves(derivative=1))


@pytest.mark.parametrize("shape", ["Example 1", "no effect of x", "30 clusters"])
def test_smooth_data_get_no_more_and_no_note(shape):
    options = {"cluster": "cluster", "bandwidth": {"t": 0.2, "x": 0.6}}
    for seed in range(8):
        model = fit(drawn(shape, seed), **options) if "no" not in shape else weak(shape, seed)
        assert model._state.problem.settings.detail == (0, 0)
        assert not any(noted(model, words) for words in ("finer", "shape", "Leaving", "trend"))


def weak(shape, seed):
    return fit(drawn(shape, seed), method="efficient")


def test_a_grid_that_is_given_stays_and_the_note_names_the_curve():
    table = drawn("8 cycles in z's α", slope=lambda t: 2 * wave(t, 14))
    with pytest.warns(jaxvcam.DataWarning, match="finer detail.*α for z.*Raise grid"):
        model = fit(table, grid=32, method="efficient")
    assert len(model.curves().query("term == 'z'")) == 32


def test_at_the_cap_the_note_names_the_remedy_and_is_saved(tmp_path):
    table = drawn("Example 1", visits=30, intercept=lambda t: 3 * wave(t, 90))
    with pytest.warns(jaxvcam.DataWarning, match="finer detail.* the intercept, .*period="):
        model = fit(table, "y ~ const(z)", method="efficient")
    model.save(tmp_path / "model")
    assert jaxvcam.load(tmp_path / "model").notes == model.notes


def test_seasons_are_no_false_rejection_and_are_found():
    """x follows the seasons, so any that the null model misses look like an effect of x."""
    changes = {
        "intercept": lambda t: 4 * wave(t, 7),
        "x": lambda rng, t: 0.4 * by_visit(rng, t) + wave(t, 7),
        "effect": lambda t, x: x,
        "slope": lambda t: 1,
    }
    p_values = []
    for seed in range(4):
        model = fit(drawn("Example 1", seed, **changes), bandwidth={"t": 0.05, "x": 1})
        intercept, _, x = model.test("constant", draws=199).table["p_value"]
        p_values += [x, model.test("linear", draws=199).p_value]
        assert intercept < 0.02
    assert np.median(p_values) > 0.15
