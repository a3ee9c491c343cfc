"""`fit` and its result, as an analyst uses them."""

import jax
import numpy as np
import pandas as pd
import polars as pl
import pytest

import jaxvcam
from jaxvcam import DataError, DataWarning

VALUES = ["estimate", "se", "lower", "upper"]


def fit(table, formula="y ~ z + s(x)", **options):
    return jaxvcam.fit(formula, table, time="t", subject="id", **options)


def curve(curves, term, kind):
    return curves.groupby(["term", "kind"]).get_group((term, kind))


def test_curves_are_tidy_and_near_the_truth(model, draw):
    time, x = np.linspace(0.1, 0.9, 9), np.linspace(-0.6, 0.6, 9)
    curves = model.curves({"t": time, "x": x})
    assert list(curves) == ["term", "kind", "at", *VALUES, "corrected"]
    assert curves[["term", "kind"]].drop_duplicates().to_numpy().tolist() == [
        ["Intercept", "alpha"],
        ["z", "alpha"],
        ["x", "alpha"],
        ["x", "beta"],
    ]
    truth = np.concatenate(draw.truth(time, x)).ravel()
    assert (np.abs(curves["estimate"] - truth) < 4 * curves["se"]).all()
    assert curves["se"].median() < 0.3
    assert not jax.config.jax_enable_x64


def test_curves_are_normalised_on_the_rows_and_give_the_predictions(model, table):
    curves = model.curves({"t": table["t"], "x": table["x"]})
    intercept, by_z, by_x, beta = curves["estimate"].to_numpy().reshape(4, -1)
    assert (by_x.mean(), beta.mean()) == pytest.approx((1, 0), abs=1e-9)
    np.testing.assert_allclose(model.predict(table), intercept + by_z * table["z"] + by_x * beta)


def test_units_origins_row_order_and_labels_change_only_units(model, table):
    changed = table.assign(
        t=1e9 + 3600 * table["t"],
        x=1e-9 * table["x"] - 4e-9,
        z=100 * table["z"],
        y=7 - 0.01 * table["y"],
        id=[f"p{7919 * i % 101}" for i in table["id"]],
    ).sample(frac=1, random_state=0)
    other = fit(changed)
    assert other.bandwidth == pytest.approx(
        {"t": 3600 * model.bandwidth["t"], "x": 1e-9 * model.bandwidth["x"]}, rel=1e-5, abs=0
    )
    assert other.cv_loss == pytest.approx(1e-4 * model.cv_loss, rel=1e-6)
    expected = 7 - 0.01 * model.predict(table)[changed.index]
    np.testing.assert_allclose(other.predict(changed), expected, atol=1e-7)
    units = np.repeat([0.01, 1e-4, 1, 0.01], 64)
    np.testing.assert_allclose(other.curves()["se"], units * model.curves()["se"], rtol=1e-4)
    assert other.test("linear").p_value == model.test("linear").p_value


def test_the_origin_of_z_moves_only_the_intercept(model, table):
    moved = table.assign(z=table["z"] + 1e6)
    np.testing.assert_allclose(fit(moved).predict(moved), model.predict(table), atol=1e-6)


def test_every_kind_of_table_gives_the_same_fit(model, table, tmp_path):
    table.to_csv(tmp_path / "table.csv", index=False)
    for data in (table, pl.DataFrame(table.to_dict("list")), tmp_path / "table.csv"):
        assert fit(data).cv_loss == pytest.approx(model.cv_loss, rel=1e-9)


def test_bandwidths_left_out_are_tuned(model, table):
    partly = fit(table, bandwidth={"t": 0.4})
    assert partly.bandwidth["t"] == 0.4
    assert model.cv_loss < partly.cv_loss < fit(table, bandwidth={"t": 0.4, "x": 0.1}).cv_loss
    again = fit(table, bandwidth=model.bandwidth)
    assert again.cv_loss == pytest.approx(model.cv_loss, rel=1e-9)
    assert again.search_path.empty
    assert model.converged
    assert model.search_path["cv_loss"].min() == model.cv_loss


def test_missing_values_are_counted_and_give_nan_predictions(model, table):
    holed = table.copy()
    holed.loc[[3, 5], "x"] = holed.loc[[5, 8], "y"] = np.nan
    with pytest.warns(DataWarning, match=r"Dropped 3 of 600 rows .*2 in 'y', 2 in 'x'"):
        dropped = fit(holed)
    assert dropped.cv_loss == fit(holed.dropna()).cv_loss
    assert "Dropped 3 of 600" in dropped.summary()
    expected = np.where(holed["x"].isna(), np.nan, model.predict(table))
    np.testing.assert_array_equal(model.predict(holed), expected)
    assert model.predict(table[:0]).shape == (0,)
    assert np.isnan(model.predict({"t": [0.5], "z": [1], "x": [None]})).all()


def test_outside_the_range_curves_hold_their_ends_and_warn(model, table):
    rows = {"t": [table["t"].max(), 9], "z": [1, 1], "x": [0, 0]}
    with pytest.warns(DataWarning, match="'t' is outside the fitted range") as caught:
        at_end, beyond = model.predict(rows)
    assert at_end == beyond
    assert caught[0].filename == __file__


def test_terms_add_up_and_means_have_intervals(model, table):
    rows = pd.concat([table] * 4).iloc[::-1]
    means, terms = model.predict_interval(rows), model.predict_terms(rows)
    assert means.index.equals(rows.index)
    np.testing.assert_allclose(terms.groupby("row")["estimate"].sum(), means["estimate"], atol=1e-9)
    intercept = curve(model.curves(), "Intercept", "alpha")
    at_nodes = model.predict_terms(pd.DataFrame({"t": intercept["at"], "z": 0, "x": 0}))
    np.testing.assert_allclose(at_nodes[at_nodes["term"] == "Intercept"][VALUES], intercept[VALUES])


def test_kinds_of_interval(model):
    def length(**options):
        curves = model.curves(**options)
        return curves["upper"] - curves["lower"]

    assert (length(level=0.8) < length()).all()
    assert (length() < length(simultaneous=True)).all()
    steps = np.diff([length(interval=name) for name in ("sparse", "unified", "dense")], axis=0)
    assert (steps >= 0).all()
    assert (steps > 0).any(axis=1).all()
    assert (length(interval="ultra_dense") < length(interval="dense")).all()
    slope = curve(model.curves({"t": [0.25, 0.75]}, derivative=1), "z", "alpha")
    assert (np.abs(slope["estimate"] - [-5 * np.pi, 5 * np.pi]) < 2 * slope["se"]).all()
    narrower = curve(model.curves({"t": [0.25, 0.75]}, 0.9, derivative=1), "z", "alpha")
    assert (narrower["lower"] * narrower["upper"] > 0).all()


def test_summary(model):
    summary = model.summary()
    assert "600 rows of 60 subjects" in summary
    assert "N̄_H" not in summary
    assert model.curves(interval="unified").attrs["density"].startswith("dense: N̄_H = 10.0")
    assert f"{model.cv_loss:.5g}" in summary
    assert repr(summary) == summary


def test_notes_name_what_is_doubtful(model, table):
    rng = np.random.default_rng(0)
    early = np.where((table["id"] < 6) & (table["t"] < 0.4), "rare", "usual")
    doubtful = table.assign(z=early, x=rng.normal(size=len(table)), y=table["y"] - 3 * table["x"])
    notes = " ".join(fit(doubtful, bandwidth={"t": 0.2, "x": 0.3}).notes)
    for part in (
        "Only 6 subjects have z = 'rare'",
        "too weak to split",
        "Data are lacking",
        "widened",
    ):
        assert part in notes
    assert not any("Only" in note or "weak" in note for note in model.notes)


def test_a_bandwidth_on_its_bound_is_noted(table):
    """Errors that cancel within each pair of visits leave nothing for a narrow window to fit."""
    half = table[::2]
    noise = np.random.default_rng(0).normal(size=len(half))
    pairs = pd.concat([half.assign(y=3 * half["x"] + sign * noise) for sign in (1, -1)])
    pairs["y"] += np.where(pairs["id"] % 2, 1, -1)
    notes = fit(pairs).notes
    assert any("bandwidth for x is at its upper bound" in note for note in notes)


@pytest.mark.parametrize("times", [2, 3, 4, 5])
def test_slopes_are_not_shrunk_when_times_are_few(table, times):
    table["t"] = table.index % times / (times - 1)
    table["y"] = 10 * table["t"] + 2 * table["x"] + np.random.default_rng(0).normal(0, 0.02, 600)
    slope = curve(fit(table).curves(derivative=1), "Intercept", "alpha")
    np.testing.assert_allclose(slope[["estimate", "lower", "upper"]], 10, atol=0.2)


def test_a_huge_bandwidth_gives_a_straight_line(table):
    wide, huge = (fit(table, bandwidth={"t": 0.2, "x": h}).curves() for h in (8, 1e9))
    np.testing.assert_allclose(huge["estimate"], wide["estimate"], atol=0.03)


def test_a_gap_is_noted_dashed_and_warned_about(table):
    gapped = fit(table.assign(t=np.array([0, 1, 2, 3, 17, 18, 19, 20])[table.index % 8]))
    assert any("No rows have t from 3 to 17" in note for note in gapped.notes)
    solid = gapped.plot().axes[0].lines[0].get_xdata()
    np.testing.assert_array_equal(solid, [0, 1, 2, 3, np.nan, 17, 18, 19, 20])
    with pytest.warns(DataWarning, match="in a gap in the data, 3 to 17, at 1 of 2"):
        gapped.curves({"t": [3, 10]})


def test_a_covariate_that_follows_from_time_is_warned_about(table):
    with pytest.warns(DataWarning, match="z is all but a function of t"):
        fit(table.assign(z=table["t"] > 0.5))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"bandwidth": {"t": 0}}, "bandwidth for 't' must be a positive"),
        ({"bandwidth": {"t": np.nan}}, "bandwidth for 't' must be a positive"),
        ({"bandwidth": {"X": 1}}, "Did you mean 'x'"),
        ({"bandwidth": 0.3}, "must be a dict"),
        ({"bandwidth": "auto"}, "must be 'cv'"),
        ({"knots": 3}, "two counts"),
        ({"knots": (1, -1)}, "whole number"),
        ({"pilot_penalty": -1}, "pilot_penalty"),
        ({"method": "gam"}, "method must be one of None, 'peblle'"),
        ({"grid": 2}, "grid"),
    ],
)
def test_bad_fit_options(table, options, message):
    with pytest.raises(DataError, match=message):
        fit(table, **options)


@pytest.mark.parametrize(
    ("method", "options", "message"),
    [
        ("curves", {"level": 95}, "between 0 and 1"),
        ("curves", {"at": {"z": [0]}}, "unknown key 'z'"),
        ("curves", {"at": {"t": [np.nan]}}, "finite"),
        ("curves", {"interval": "wald"}, "interval must be one of"),
        ("curves", {"interval": "dense", "simultaneous": True}, "is pointwise"),
        ("predict", {"data": {"t": [0.5], "x": [0]}}, "no column 'z'"),
        ("test", {"null": "flat"}, "null must be one of"),
        ("test", {"null": "linear", "draws": 0}, "draws"),
        ("test", {"null": "linear", "window": {"t": 1}}, "no window"),
        ("verdict", {"draws": 9}, "at least 19 draws"),
        ("plot", {"labels": {"time": "years"}}, "unknown key 'time'"),
    ],
)
def test_bad_method_options(model, method, options, message):
    with pytest.raises(DataError, match=message):
        getattr(model, method)(**options)
