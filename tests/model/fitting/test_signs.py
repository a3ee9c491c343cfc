"""Effects that change sign over time."""

import numpy as np
import pytest

from experiments.common.unlike import beta, wave
from jaxvcam import inference
from jaxvcam._runtime import direct

from ...conftest import drawn, error, fit, noted

METHODS = pytest.mark.parametrize("method", ["peblle", "efficient"])


@METHODS
def test_such_an_effect_is_fitted_scaled_and_named(method):
    table = drawn("α changes sign")
    model = fit(table, method=method)
    assert error(model, table) < 0.12
    assert model.predict_interval(table)["se"].mean() < 0.45
    assert noted(model, "α for x averages near 0")
    curves = model.curves({"t": table["t"], "x": table["x"]}).query("term == 'x'")
    alpha, shape = (curves[curves["kind"] == kind] for kind in ("alpha", "beta"))
    assert np.mean(alpha["estimate"] ** 2) == pytest.approx(1, abs=0.01)
    size = np.sqrt(np.mean(wave(table["t"]) ** 2))
    truths = wave(table["t"]) / size, size * (beta(table["x"]) - beta(table["x"]).mean())
    for curve, truth in zip((alpha, shape), map(np.asarray, truths), strict=True):
        assert np.mean((curve["lower"] < truth) & (truth < curve["upper"])) > 0.7
        assert np.median(curve["upper"] - curve["lower"]) < 1.3
    slopes = model.curves({"t": [0.25, 0.75]}, derivative=1).query("term == 'x'")[:2]
    np.testing.assert_allclose(slopes["estimate"], np.array([-2, 2]) * np.pi / size, rtol=0.35)
    assert model.test("constant", draws=199).table["p_value"].iloc[-1] < 0.02


@METHODS
def test_a_fast_wave_that_changes_sign_is_found(method):
    table = drawn("5 cycles in x's α", 3)
    assert error(fit(table, method=method), table) < 0.11


def test_intervals_for_a_product_do_not_depend_on_its_split(model, table):
    jack, inputs = model._state.jackknife, model._state.sample.inputs

    def moved(curves, by):
        scale = np.stack([by**0, by**0, by], -1)[..., None]
        return curves._replace(alpha=curves.alpha * scale, beta=curves.beta / by[..., None, None])

    by = np.random.default_rng(0).normal(size=len(jack.present))
    other = jack._replace(
        centre=moved(jack.centre, np.array(-30.0)), replicates=moved(jack.replicates, by)
    )
    ours, theirs = (direct(inference.mean_intervals, one, *inputs) for one in (jack, other))
    np.testing.assert_allclose(ours, theirs, atol=1e-9)
