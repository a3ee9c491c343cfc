"""A trend beside a cycle: terms read time as it runs on."""

import numpy as np
import pandas as pd
import pytest

import jaxvcam
from jaxvcam import DataError, DataWarning

from ...conftest import fit


def seasons(months=48, bend=0):
    rng, who, t = np.random.default_rng(0), np.repeat(np.arange(30), months), np.arange(months)
    table = pd.DataFrame({"id": who, "t": np.tile(t, 30), "g": who % 2})
    table["mean"] = np.tile(np.sin(2 * np.pi * t / 12) + 0.05 * t + bend * (t / 24 - 1) ** 2, 30)
    return table.assign(
        y=table["mean"] + rng.normal(0, 0.3, 30)[who] + rng.normal(0, 0.3, len(who))
    )


@pytest.mark.parametrize("method", ["peblle", "efficient"])
def test_a_straight_trend_goes_on_in_predictions_means_and_a_saved_model(method, tmp_path):
    table = seasons().eval("t = 2000 + t / 12")
    fit(table, "y ~ const(t)", period=1, method=method).save(tmp_path / "model")
    model = jaxvcam.load(tmp_path / "model")
    trend = model.constants().iloc[0]
    assert trend["lower"] < 0.6 < trend["upper"] < trend["lower"] + 0.05
    found = model.predict(pd.DataFrame({"t": [2000.25, 2010.25]}))
    np.testing.assert_allclose(found, [1.15, 7.15], atol=0.2)
    np.testing.assert_allclose(model.means(at=[2000.25, 2010.25])["estimate"], found)
    np.testing.assert_allclose(model.means()["estimate"][:12], table["mean"][:12], atol=0.2)


@pytest.mark.parametrize("method", ["peblle", "efficient"])
def test_a_curved_trend_is_told_from_the_cycle(method):
    model, t = fit(seasons(bend=1), "y ~ const(s(t))", period=12, method=method), np.arange(48)
    curves = model.curves(at={"t": t[:12], "s(t)": t})
    beta, cycle = (
        curves.query(own)["estimate"] for own in ("kind == 'beta'", "term == 'Intercept'")
    )
    assert np.std(beta - 0.05 * t - (t / 24 - 1) ** 2) < 0.04
    assert np.std(cycle - np.sin(2 * np.pi * t[:12] / 12)) < 0.06


def test_a_trend_for_each_group_on_dates_and_after_a_baseline():
    table = seasons().eval("y = y + 0.02 * g * t")
    table["t"] = pd.Timestamp("2020-01-01") + pd.to_timedelta(table["t"], "D")
    with pytest.warns(DataWarning, match="Left out 30 baseline rows"):
        model = fit(table, "y ~ g + const(t + g:t + baseline(y))", period="12 days")
    np.testing.assert_allclose(model.constants()["estimate"][:2], [0.05, 0.02], atol=0.003)


@pytest.mark.parametrize(("months", "term"), [(12, "const(t)"), (15, "const(s(t))")])
def test_too_few_cycles_are_refused(months, term):
    with pytest.raises(DataError, match="cannot be told from the cycle"):
        fit(seasons(months), f"y ~ {term}", period=12)
