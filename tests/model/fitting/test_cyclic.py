"""Time that goes round."""

import numpy as np
import pandas as pd
import pytest

import jaxvcam
from jaxvcam import DataError

from ... import slow
from ...conftest import drawn, error, fit, noted

METHODS = pytest.mark.parametrize("method", ["peblle", "efficient"])


@pytest.fixture(scope="module")
def days():
    return drawn("cyclic, with rush hours")


def test_a_local_fit_looks_both_ways_round():
    rows = slow.lattice(0, 0, 0)
    time, y = np.round(12 * rows["time"]), rows["y"]  # 12 is 0 again
    table = {"t": time, "y": y, "id": rows["subject"]}
    found = fit(table, "y ~ 1", period=12, bandwidth={"t": 3.5}).curves()
    weight = 1 / np.bincount(rows["subject"])[rows["subject"]]

    def level(point):
        gap = (time - point + 6) % 12 - 6
        return slow.least_squares(np.c_[gap**0, gap], y, weight * slow.kernel(gap / 3.5))[0]

    assert found["at"].tolist() == list(range(13))
    np.testing.assert_allclose(found["estimate"], list(map(level, range(13))), atol=1e-4)


@METHODS
def test_curves_slopes_and_bands_join(days, method):
    model = fit(days, period=1, method=method)
    assert error(model, days) < 0.08
    for derivative in (0, 1):
        curves = model.curves(derivative=derivative).query("kind == 'alpha'").groupby("term")
        first, last = curves.first(), curves.last()
        np.testing.assert_allclose(last["at"] - first["at"], 1)
        np.testing.assert_allclose(first.iloc[:, 2:], last.iloc[:, 2:], atol=1e-7)
    at = np.array([0.97, 0.99, 1.01, 1.03, 1.05])  # down a peak that straddles midnight
    slopes = model.curves({"t": at}, derivative=1).query("term == 'Intercept'")
    assert slopes["at"].tolist() == at.tolist()
    assert slopes["estimate"][3] < -15
    assert "cyclic, with period 1" in model.summary()
    gamma = model.covariance().gamma
    np.testing.assert_allclose(gamma[0], gamma[-1], atol=1e-7)


@METHODS
def test_whole_periods_change_nothing(days, method, tmp_path):
    days = days.assign(t=np.floor(days["t"] * 24) / 10)
    later = days.assign(t=days["t"] + 2.4 * (days["id"] % 7 - 3))
    model, other = (fit(table, period=2.4, method=method) for table in (days, later))
    pd.testing.assert_frame_equal(model.curves(), other.curves(), atol=1e-5)
    model.save(tmp_path / "model")
    loaded = jaxvcam.load(tmp_path / "model")
    pd.testing.assert_frame_equal(loaded.forecast(later), model.forecast(days))
    own = model.trajectories([3], [0.5, 2.9])["estimate"]
    assert own[0] == pytest.approx(own[1])
    assert loaded.verdict(draws=99).formula == "y ~ z + s(x)"


def test_dates_take_a_duration(days):
    stamps = pd.Timestamp("2020-01-06") + pd.to_timedelta(days["id"] + days["t"], "D")
    table = days.assign(t=stamps.dt.floor("min"))
    model = fit(table, period="24 hours", method="efficient")
    assert error(model, table) < 0.08
    assert "period 24 hours" in model.summary()


@pytest.mark.parametrize("period", [0, -1, np.inf, "day", True])
def test_a_period_must_be_a_length(table, period):
    with pytest.raises(DataError, match="period for 't' must be a positive"):
        fit(table, period=period)


def test_a_period_that_leaves_one_time_is_named(table):
    with pytest.raises(DataError, match="whole number of periods"):
        fit(table.assign(t=np.round(10 * table["t"])), period=1)


def test_summer_time_is_warned_of(table):
    start = pd.Timestamp("2021-03-01", tz="Europe/Paris")
    table["t"] = start + pd.to_timedelta(table["id"] + table["t"], "D")
    with pytest.warns(jaxvcam.DataWarning, match="clocks change"):
        fit(table, period=1)
    fit(table[table["id"] < 25], period=1)  # any warning would fail the test


def test_a_part_of_the_cycle_with_no_rows_is_a_gap_and_no_outlier(table):
    table["t"] = np.round(8 + 9 * table["t"], 2)
    model = fit(table, period=24)
    assert noted(model, f"No rows have t from {table['t'].max():g} to {table['t'].min():g}.")
    assert not noted(model, "far from the rest in t")
