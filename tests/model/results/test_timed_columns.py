"""Columns that time determines: hinges, crossed with text, and beside a cycle."""

import numpy as np
import pytest

from experiments.calibration.regression import long
from jaxvcam import DataWarning

from ...conftest import fit

ARMS = {"arm": "b"}, {"arm": "a"}


def panel(times, effect):
    rng, t, g = np.random.default_rng(0), np.arange(times), np.arange(60)[:, None] % 2
    y = g * effect(t) + np.sin(np.pi * t / 6) + rng.normal(0, 0.3, (60, times))
    return long(y=y, g=g, arm=np.array(["a", "b"])[g])


def test_a_hinge_is_a_line_and_not_a_staircase():
    rows = panel(12, lambda t: np.maximum(t - 6, 0))
    model = fit(rows.assign(late=np.maximum(rows["t"] - 6, 0)), "y ~ const(arm) + const(arm:late)")
    assert model.contrast(*ARMS, over=(6, 11))["estimate"][0] == pytest.approx(2.5, abs=0.1)
    slopes = model.contrast(*ARMS, at=[3, 9], derivative=1)["estimate"]
    np.testing.assert_allclose(slopes, [0, 1], atol=0.05)


@pytest.mark.parametrize("kind", [int, bool, str])
@pytest.mark.parametrize("options", [{}, {"smooth": False}])
def test_a_category_crossed_with_time_leaves_its_reference_to_the_intercept(kind, options):
    rows = panel(10, lambda t: 2 * (t >= 5))
    rows["post"] = (rows["t"] >= 5).astype(kind)
    model = fit(rows, "y ~ const(arm) + const(arm:post)", **options)
    np.testing.assert_allclose(model.contrast(*ARMS, at=[2, 8])["estimate"], [0, 2], atol=0.15)


@pytest.mark.parametrize("trend", ["", " + const(t)"])
def test_a_reform_is_followed_through_the_cycles(trend):
    rows = panel(36, lambda t: 2 * (t >= 18))
    model = fit(
        rows.assign(post=rows["t"] // 18), "y ~ const(g) + const(g:post)" + trend, period=12
    )
    found = model.contrast({"g": 1}, {"g": 0}, at=[3, 27])
    np.testing.assert_allclose(found["estimate"], [0, 2], atol=0.1)
    assert "higher for t from 18 to 35" in " ".join(model.summary().split())
    assert model.plot_means("g").axes[0].get_xlim()[1] > 35


def test_what_comes_and_goes_is_averaged_at_each_phase():
    rows = panel(36, np.zeros_like)
    assert fit(rows.assign(wet=rows["t"] % 5 // 4), "y ~ wet", period=12).means()["at"].max() == 12


def test_a_trend_beside_a_cycle_has_no_peak():
    rows = panel(36, np.zeros_like)
    model = fit(rows.assign(y=rows["y"] / 3 + rows["t"] / 2), "y ~ const(t)", period=12)
    with pytest.warns(DataWarning, match="highest at the end"):
        assert model.peak()["estimate"][0] == 35
