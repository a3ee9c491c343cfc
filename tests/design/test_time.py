"""Dates, datetimes and durations give the fit of plain numbers, on the user's own scale."""

import numpy as np
import pandas as pd
import pytest
from matplotlib import dates

import jaxvcam
from jaxvcam import DataError, DataWarning

START = pd.Timestamp("2021-03-01")
SCALES = {
    "dates": lambda days: START + pd.to_timedelta(days, "D"),
    "zoned": lambda days: START.tz_localize("Europe/Paris") + pd.to_timedelta(days, "D"),
    "durations": lambda days: pd.to_timedelta(days, "D"),
}


def fit(table, **options):
    return jaxvcam.fit("y ~ z + s(x)", table, time="t", subject="id", **options)


@pytest.fixture
def days(table):
    return table.assign(t=np.round(200 * table["t"]))


@pytest.fixture
def dated(days):
    return days.assign(t=SCALES["dates"](days["t"]))


@pytest.mark.parametrize("scale", SCALES)
def test_the_fit_is_that_of_days_and_results_are_on_the_users_scale(days, scale):
    show = SCALES[scale]
    timed = days.assign(t=show(days["t"]))
    model, plain = fit(timed), fit(days)
    assert model.bandwidth == plain.bandwidth
    assert model.predict(timed).tolist() == plain.predict(days).tolist()
    at = np.array([10, 20.5])
    curves, expected = model.curves({"t": show(at)}), plain.curves({"t": at})
    assert curves["at"][:2].tolist() == list(show(at))
    pd.testing.assert_frame_equal(curves.drop(columns="at"), expected.drop(columns="at"))
    nodes = model.curves().query("kind == 'alpha'")["at"]
    assert len(nodes)
    assert set(nodes) <= set(show(np.arange(201)))
    assert model.residuals()["time"].tolist() == timed["t"].tolist()
    assert model.trajectories(3, show(at))["at"].tolist() == list(show(at))
    assert model.covariance().time[-1] == timed["t"].max()


def test_dates_in_options_messages_and_plots(dated):
    for width in (30, pd.Timedelta(days=30), np.timedelta64(30, "D"), "720 hours"):
        model = fit(dated, bandwidth={"t": width, "x": 0.5})
        assert model.bandwidth["t"] == 30
    assert "2021-03-01  2021-09-17    30 days" in model.summary()
    row = {"z": [1], "x": [0]}
    assert model.predict({"t": ["5 April 2021"], **row}) == model.predict(
        {"t": [START.date().replace(month=4, day=5)], **row}
    )
    with pytest.warns(DataWarning, match="outside the fitted range, 2021-03-01 to 2021-09-17"):
        model.predict({"t": ["2022-01-01"], **row})
    for figure, panel in [
        (model.plot(), 0),
        (model.plot_subjects(), 0),
        (model.plot_diagnostics(), 1),
        (model.plot_covariance(), 1),
    ]:
        figure.canvas.draw()
        assert abs(figure.axes[panel].get_xlim()[0] - dates.date2num(START)) < 15
        assert "May" in [label.get_text() for label in figure.axes[panel].get_xticklabels()]


@pytest.mark.parametrize(
    ("time", "message"),
    [
        (35, "holds dates, so new values must too"),
        (pd.Timedelta(days=3), "holds dates"),
        ("2021-04-05T10:00Z", "has no time zone.*Write them as local times"),
        ("04/05/2021", "may be 04 May 2021 or 05 April 2021"),
    ],
)
def test_new_times_must_be_of_the_fits_kind(dated, time, message):
    with pytest.raises(DataError, match=message):
        fit(dated).predict({"t": [time], "z": [1], "x": [0]})


def test_dates_are_refused_by_a_fit_to_numbers(model):
    with pytest.raises(DataError, match="holds numbers"):
        model.predict({"t": [START], "z": [1], "x": [0]})
