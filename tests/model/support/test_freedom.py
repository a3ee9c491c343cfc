"""Degrees of freedom: intervals against the plain t, and where few units carry an estimate."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from experiments.calibration import dominated_bands
from experiments.calibration.dominated_bands import last, table
from jaxvcam import DataWarning

from ...conftest import fit, noted

METHODS = ["peblle", "efficient"]
ONE, ZERO = {"g": 1}, {"g": 0}


def quantile(found):
    return ((found["upper"] - found["lower"]) / (2 * found["se"])).to_numpy()


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("others", [10, 100])
def test_the_mean_of_ten_subjects_has_about_nine_degrees_of_freedom(method, others):
    found = []
    for seed in range(8):
        model = fit(table(np.random.default_rng(seed), (others, 10)), "y ~ g", method=method)
        means = model.means(ONE)
        rows = model.predict_interval({"t": means["at"], "g": 1})
        np.testing.assert_allclose(quantile(rows), quantile(means), rtol=0.01)
        found.append(quantile(means))
    plain = stats.t.ppf(0.975, 9)
    assert plain - 1e-3 < np.min(found) < np.mean(found) < 1.08 * plain


def test_many_like_subjects_keep_nearly_the_normal_quantile():
    model = fit(table(np.random.default_rng(0), (150, 150)), "y ~ g")
    assert (quantile(model.curves()) < 2.01).all()


def test_weights_leave_as_many_degrees_of_freedom_as_they_are_worth():
    rows = table(np.random.default_rng(0), (50, 50), w=last(100, 3 * [1000]))
    found = fit(rows, "y ~ const(g)", weights="w").constants()
    assert stats.t.ppf(0.975, 2.4) < quantile(found)[0] < stats.t.ppf(0.975, 2)


@pytest.mark.parametrize("name", ["the same, irregular", "3 against 50"])
def test_bands_hold_where_few_subjects_carry_them(name):
    found = pd.DataFrame(dominated_bands.replicate(seed, name, "peblle") for seed in range(40))
    assert found["band"].sum() <= 4
    assert np.isfinite(found["band_length"]).all()


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("term", ["g", "const(g)", "const(dose)", "dose", "const(g:x)"])
def test_one_cluster_alone_gives_no_interval(method, term):
    rng = np.random.default_rng(0)
    rows = table(rng, (76, 4), cluster=np.arange(80) // 4)
    rows = rows.assign(x=rng.uniform(1, 2, len(rows))).eval("dose = g * x")
    rows["y"] += 5 * rows["dose"]  # so that a difference is claimed if it may be
    model = fit(rows, f"y ~ {term}", cluster="site", method=method)
    assert noted(model, "Only 1 cluster has")
    assert "is higher" not in " ".join(model.summary().split())
    name = "dose" if "dose" in term else "g"
    with pytest.warns(DataWarning, match="Only 1 cluster has"):
        curves, contrast = model.curves(), model.contrast({name: 1}, {name: 0})
    own = curves["term"] != "Intercept"
    assert 0 < own.mean() < 1
    for found in (curves[own], contrast):
        assert (found[["se", "lower", "upper"]] == [np.inf, -np.inf, np.inf]).all(axis=None)
    assert np.isfinite(curves["se"][~own]).all()
    assert np.isfinite(model.predict_interval(rows[rows["g"] == 0])).all(axis=None)
    if "const" in term:
        with pytest.warns(DataWarning, match="Only 1 cluster has"):
            assert np.isinf(model.constants()["se"]).all()
    model.plot()


def test_a_lone_level_leaves_the_other_effects_their_intervals():
    rows = table(np.random.default_rng(0), (20, 20))
    model = fit(
        rows.assign(site=np.minimum(rows["id"] % 20 + rows["g"], 20) // 10), "y ~ g + C(site)"
    )
    assert noted(model, "Only 1 subject has site = 2")
    assert np.isfinite(model.contrast(ONE, ZERO)).all(axis=None)
    assert np.isfinite(model.means("g")).all(axis=None)
