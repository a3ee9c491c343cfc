"""The efficient method from the front, and individual subjects under both methods."""

import numpy as np
import pandas as pd
import pytest

import jaxvcam
from jaxvcam import DataError, DataWarning

from ... import draws


def fit(table, formula="y ~ z + s(x)", **options):
    return jaxvcam.fit(formula, table, time="t", subject="id", method="efficient", **options)


@pytest.fixture(scope="module")
def efficient(draw):
    return fit(draw.table())


@pytest.fixture(params=["model", "efficient"])
def either(request):
    return request.getfixturevalue(request.param)


def test_the_efficient_result_offers_what_the_default_does(efficient, model, table):
    ours, usual = efficient.curves(), model.curves()
    pd.testing.assert_frame_equal(ours[["term", "kind", "at"]], usual[["term", "kind", "at"]])
    both = np.hypot(ours["se"], usual["se"])
    assert (np.abs(ours["estimate"] - usual["estimate"]) < 3 * both).all()
    assert ours["se"].median() < usual["se"].median()
    assert (efficient.curves(simultaneous=True)["upper"] > ours["upper"]).all()
    slope = efficient.curves({"t": [0.25, 0.75]}, derivative=1).query("term == 'z'")
    assert (np.abs(slope["estimate"] - [-5 * np.pi, 5 * np.pi]) < 2.5 * slope["se"]).all()
    assert efficient.cv_loss == pytest.approx(model.cv_loss, rel=0.05)
    assert efficient.test("linear").p_value == model.test("linear").p_value
    assert (efficient.bandwidth, len(efficient.freedom), len(model.freedom)) == ({}, 4, 0)
    assert "freedom" in efficient.summary()
    assert len(efficient.plot().axes) == 4
    assert efficient.covariance().noise.mean() == pytest.approx(1, abs=0.25)


def test_what_belongs_to_the_kernel_estimator_is_refused(efficient, table):
    with pytest.raises(DataError, match="Leave out bandwidth"):
        fit(table, bandwidth={"t": 0.2})
    with pytest.raises(DataError, match="kernel estimator"):
        efficient.curves(interval="unified")


@pytest.mark.filterwarnings("ignore::jaxvcam.DataWarning")
@pytest.mark.parametrize("seed", range(4))
def test_the_cv_loss_and_the_intervals_stay_sane_when_one_subject_lies_far_from_the_rest(seed):
    rng = np.random.default_rng(seed)
    subject, time = np.repeat(np.arange(40), 8), np.arange(320.0) % 8
    x = np.exp(rng.normal(size=40)[subject] + 0.1 * time + 0.1 * rng.normal(size=320))
    x[subject == 0] *= 60
    y = (1 + time / 8) * np.log(x) + 2 * rng.normal(size=40)[subject] + 0.2 * rng.normal(size=320)
    model = fit(table := {"id": subject, "t": time, "x": x, "y": y}, "y ~ s(x)")
    assert (model.residuals()["residual"] ** 2).mean() < model.cv_loss < y.var()
    limits = model.predict_interval(table)
    assert (limits["upper"] - limits["lower"]).median() < 1.5 * 2 * 1.96 * 2 / np.sqrt(40)


def test_units_and_order_change_only_units(efficient, table):
    changed = table.assign(
        t=1e9 + 3600 * table["t"],
        x=-1e-9 * table["x"],
        z=5 + 100 * table["z"],
        y=7 - 0.01 * table["y"],
    )[::-1]
    expected = 7 - 0.01 * efficient.predict(table)[::-1]
    np.testing.assert_allclose(fit(changed).predict(changed), expected, atol=1e-5)


@pytest.mark.parametrize(
    ("spoil", "most"),
    [
        (lambda t: t.assign(y=1 + 2 * t["z"] + 3 * t["x"]), 1e-8),
        (lambda t: t.assign(y=np.random.default_rng(0).normal(size=len(t))), 1.1),
        (lambda t: t.assign(y=20 * (t["t"] - t["t"].mean()) * t["x"] + t.index % 2), 0.26),
        (lambda t: t.assign(t=t.index % 2, x=t.index % 3, y=t["y"] + 9 * (t.index % 3)), 13),
        (lambda t: t.assign(x=t["x"].mask(t.index == 0, 1e4)), 2.4),
        (lambda t: t.drop_duplicates("id"), 2.4),
    ],
    ids=["no noise", "no signal", "alpha averages 0", "few values", "outlier", "one row each"],
)
def test_awkward_data_converge(table, spoil, most):
    data = spoil(table)
    model = fit(data)
    assert model.converged
    assert np.isfinite(model.curves().select_dtypes(float)).all(axis=None)
    assert np.isfinite(model.cv_loss)
    assert np.var(data["y"] - model.predict(data)) <= most


def test_a_subject_alone_in_a_heavy_tail_leaves_the_intervals_usable(table):
    x = np.exp(2 * table["x"]) * np.where(table["id"] == 0, 15, 1)
    curves = fit(table.assign(x=x)).curves()
    assert curves.query("term == 'z'")["se"].median() < 0.5


def test_constants_are_held(table):
    model = fit(
        table.assign(y=table["y"] + 3 * table["x"] ** 2 * table["t"]), "y ~ const(s(x)) + z"
    )
    multiplier = model.curves().query("term == 'x' and kind == 'alpha'")
    np.testing.assert_allclose(multiplier["estimate"], np.ones(64))


def test_forecasts_for_new_subjects_cover_and_improve_with_history(either):
    new = pd.DataFrame(draws.example1(np.random.default_rng(1), 60, 15).table())
    new = new.assign(id="new" + new["id"].astype(str)).query("0.01 < t < 0.99 and abs(x) < 0.9")
    future = new.groupby("id").head(6)
    blind = either.forecast(future)
    informed = either.forecast(future.drop(columns="y"), new.drop(future.index))
    np.testing.assert_allclose(blind["estimate"], either.predict(future))
    assert (blind["visits"] == 0).all()
    assert informed["visits"].between(5, 9).all()
    errors = [np.mean((f["estimate"] - future["y"]) ** 2) for f in (informed, blind)]
    assert errors[0] < 0.8 * errors[1]
    for forecast in (informed, blind):
        assert 0.91 < future["y"].between(forecast["lower"], forecast["upper"]).mean() < 0.985


def test_trajectories_forecasts_and_residuals_agree(either, table):
    rows = table[table["id"] == 7]
    own = either.trajectories(7, rows["t"])
    forecast = either.forecast(rows.assign(id="7"))
    residuals = either.residuals().loc[rows.index]
    np.testing.assert_allclose(forecast["estimate"], either.predict(rows) + own["estimate"])
    np.testing.assert_allclose(forecast["estimate"], residuals["subject_fitted"])
    np.testing.assert_allclose(residuals["residual"], rows["y"] - either.predict(rows))
    pd.testing.assert_frame_equal(either.forecast(rows, history=rows), forecast)
    assert (either.forecast(rows, noise=False)["se"] < forecast["se"]).all()
    assert either.residuals()["standardised"].std() == pytest.approx(1, abs=0.07)
    assert either.trajectories()["subject"].unique().tolist() == list(range(60))


def test_trajectory_bands_cover_the_true_curves(table):
    rng = np.random.default_rng(0)
    level, tilt = rng.normal(size=(2, 60))
    table["y"] = 3 * table["x"] + level[table["id"]] + tilt[table["id"]] * table["t"]
    own = fit(table.assign(y=table["y"] + rng.normal(0, 0.5, 600))).trajectories()
    truth = level[own["subject"]] + tilt[own["subject"]] * own["at"]
    assert 0.9 < truth.between(own["lower"], own["upper"]).mean() < 0.995
    assert np.corrcoef(truth, own["estimate"])[0, 1] > 0.95


def test_missing_inputs_and_unknown_subjects(model, table):
    holed = table[:4].assign(x=[0, np.nan, 0, 0], y=[1, 1, np.nan, 1])
    with pytest.warns(DataWarning, match="Dropped 2 rows of the history") as caught:
        forecast = model.forecast(holed, holed)
    assert caught[0].filename == __file__
    assert forecast["estimate"].isna().tolist() == [False, True, False, False]
    assert (forecast["visits"] == 2).all()
    with pytest.raises(DataError, match="no subject 'nobody'"):
        model.trajectories(["nobody"])


@pytest.mark.parametrize("method", ["peblle", "efficient"])
def test_an_odd_subject_leads_the_diagnostics(table, method):
    table.loc[table["id"] == 7, "y"] += 12 * table["z"] - 6
    table["id"] = "$_" + table["id"].astype(str) + "^$"
    model = jaxvcam.fit("y ~ z + s(x)", table, time="t", subject="id", method=method)
    influence = model.influence()
    assert influence["subject"][0] == "$_7^$"
    assert influence["influence"].mean() == pytest.approx(1)
    diagnostics, subjects = model.plot_diagnostics(), model.plot_subjects(["$_7^$", "$_8^$"])
    diagnostics.canvas.draw()
    subjects.canvas.draw()
    assert diagnostics.axes[3].get_yticklabels()[-1].get_text() == "$_7^$"
    np.testing.assert_array_equal(subjects.axes[0].lines[2].get_ydata(), table["y"][70:80])
