"""Means, contrasts, the test of no effect, and the comparison of fits."""

import warnings

import numpy as np
import pandas as pd
import pytest
from scipy.special import logit

import jaxvcam
from jaxvcam import DataError, DataWarning

from ... import conftest
from ...conftest import fit, noted
from ...draws import panel

TABLE = panel(subjects=150).sample(frac=0.85, random_state=0)
ARM = 'C(arm, ref="placebo")'
HIGH, LOW, TIMES = {"arm": "high"}, {"arm": "low"}, [0.1, 0.55, 0.9]
MODELS = {
    "peblle": (f"y ~ {ARM} + z + s(x)", {}),
    "crossed": (f"y ~ {ARM} * z + z:weeks + s(I(x + weeks))", {"method": "efficient"}),
    "binomial": (f"yes ~ {ARM} + z + s(x)", {"family": "binomial", "weights": "w"}),
    "poisson": ("count ~ arm + surface(x) + offset(log(weeks))", {"family": "poisson"}),
    "trend": (
        "cost ~ const(1) + const(arm * t) + const(lag(x))",
        {"family": "gamma", "correlation": "independent"},
    ),
}


@pytest.fixture(scope="module")
def models():
    with pytest.warns(DataWarning, match="Dropped 150"):
        return {name: fit(TABLE, text, **options) for name, (text, options) in MODELS.items()}


def by_hand(model, time, rows=TABLE, weights=None, **values):
    each = pd.Series(model.predict(rows.assign(t=time, **values)), rows.index).groupby(rows["id"])
    return np.average(each.mean(), weights=weights and rows.groupby("id")[weights].first())


@pytest.mark.parametrize("name", ["peblle", "crossed", "binomial", "poisson"])
def test_means_average_the_predictions_over_the_subjects(models, name):
    model, weights = models[name], MODELS[name][1].get("weights")
    found = model.means({"arm": ["high", "low"], "x": [-1, 0.5]}, at=TIMES)
    assert list(found) == ["arm", "x", "at", "estimate", "se", "lower", "upper", "corrected"]
    rows = found.itertuples()
    expected = [by_hand(model, r.at, weights=weights, arm=r.arm, x=r.x) for r in rows]
    np.testing.assert_allclose(found["estimate"], expected)
    means = [model.means(group, TIMES)["estimate"] for group in (HIGH, LOW)]
    np.testing.assert_allclose(means[0], [by_hand(model, t, TABLE, weights, **HIGH) for t in TIMES])
    np.testing.assert_allclose(model.contrast(HIGH, LOW, TIMES)["estimate"], means[0] - means[1])
    link = {"binomial": logit, "poisson": np.log}.get(name, np.positive)
    found = model.contrast(HIGH, LOW, TIMES, "link")["estimate"]
    np.testing.assert_allclose(found, link(means[0]) - link(means[1]))


def test_time_in_a_term_and_a_lag_follow_the_values_given(models):
    model = models["trend"]
    known = model.constants().set_index("term")["estimate"]
    slope = known["t"] + known["arm[low]:t"]
    expected = known["Intercept"] + known["arm[low]"] + slope * np.array(TIMES) + known["lag(x)"]
    for key in ("x", "lag(x)"):
        found = model.means({"arm": "low", key: 1}, TIMES)["estimate"]
        np.testing.assert_allclose(np.log(found), expected)


@pytest.mark.parametrize(("response", "family"), [("y", "gaussian"), ("yes", "binomial")])
def test_the_errors_are_those_of_refitting_without_each_subject(response, family):
    table = panel(subjects=45, visits=4)
    table["x"] = table.groupby("id")["x"].transform("first")
    table["y"] += 4 * table["x"]  # so that the averaging matters more than the curves

    def means(rows):
        text = f"{response} ~ const(1) + const(z) + const(x)"
        return fit(rows, text, family=family, correlation="independent").means("z", 0.5)

    each = np.array([means(table[table["id"] != i])["estimate"] for i in range(45)])
    np.testing.assert_allclose(means(table)["se"], 44**0.5 * each.std(0), rtol=0.04)


def test_a_contrast_with_the_reference_is_that_level_s_curve(models):
    model = models["peblle"]
    curve = model.curves().query("term == 'arm[high]'").reset_index()
    found = model.contrast(HIGH, {"arm": "placebo"}, simultaneous=False)
    found = found.drop(columns=["p_value", "simultaneous"])
    pd.testing.assert_frame_equal(found, curve[list(found)])
    assert model.references == {"arm": "placebo"}
    assert "reference: arm = placebo" in model.summary()
    assert "against placebo" in model.plot().axes[1].get_ylabel().replace("\n", " ")


def test_a_simultaneous_band_is_wider_and_ignores_the_times_asked_for(models):
    model = models["binomial"]
    whole, each = model.contrast(HIGH, LOW), model.contrast(HIGH, LOW, simultaneous=False)
    assert (whole["upper"] - whole["lower"] > 1.15 * (each["upper"] - each["lower"])).all()
    one = model.contrast(HIGH, LOW, whole["at"][40])
    pd.testing.assert_frame_equal(one, whole[40:41].reset_index(drop=True))
    means = model.means("arm", level=0.9999, simultaneous=True)
    assert ((means["lower"] > 0) & (means["upper"] < 1)).all()
    assert means["arm"].unique().tolist() == ["placebo", "high", "low"]


def test_numbers_get_their_values_or_three_quantiles(models):
    means = models["peblle"].means(["z", "x"], at=0.5)
    assert means["z"].tolist() == [0, 0, 0, 1, 1, 1]
    np.testing.assert_allclose(means["x"][:3], TABLE["x"].quantile([0.1, 0.5, 0.9]), atol=0.02)
    assert models["peblle"].means(at=0.5)["estimate"][0] == pytest.approx(
        by_hand(models["peblle"], 0.5)
    )
    with pytest.warns(DataWarning, match="'x' is outside the fitted range"):
        models["peblle"].means({"x": 99})


def test_the_words_and_the_plots_say_when_groups_differ(models, tmp_path):
    model = models["poisson"]
    band = model.contrast(LOW, HIGH)
    start, end = band["at"][band["upper"] < 0].iloc[[0, -1]]
    assert 0.4 < start < 0.75
    text = " ".join(model.summary().split())
    assert (
        f"arm = low rather than arm = high, the mean count is lower for t from {start:.3g} to"
        in text
    )
    assert (
        "At no time is the mean count clearly different between arm = placebo and arm = low" in text
    )
    (mark,) = (p for p in model.plot_contrast(LOW, HIGH).axes[0].patches if hasattr(p, "get_width"))
    assert (mark.get_x(), mark.get_width()) == pytest.approx((start, end - start))
    axes = model.plot_means("arm").axes[0]
    assert [text.get_text() for text in axes.get_legend().get_texts()] == ["high", "low", "placebo"]
    np.testing.assert_allclose(axes.lines[1].get_ydata(), model.means(LOW)["estimate"])
    model.report(tmp_path / "page.html", verdict=False)
    page = (tmp_path / "page.html").read_text()
    assert page.split("<h2>")[1].startswith("The groups")
    assert f"lower for t from {start:.3g} to" in page


def test_a_loaded_model_and_dates(models, tmp_path):
    models["crossed"].save(tmp_path / "model")
    found = jaxvcam.load(tmp_path / "model").means(["arm", "x"])
    pd.testing.assert_frame_equal(found, models["crossed"].means(["arm", "x"]), check_exact=True)
    start = pd.Timestamp("2024-01-01")
    days = TABLE.assign(t=np.round(100 * TABLE["t"]))
    dated = fit(days.assign(t=start + pd.to_timedelta(days["t"], "D")), "y ~ arm")
    found = dated.contrast(HIGH, LOW, at="2024-01-11")
    assert found["at"][0] == pd.Timestamp("2024-01-11")
    assert found["se"][0] == pytest.approx(fit(days, "y ~ arm").contrast(HIGH, LOW, 10)["se"][0])


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda m: m.means("arn"), "Did you mean 'arm'"),
        (lambda m: m.means("t"), "Choose times with at"),
        (lambda m: m.means({"arm": []}), "0 groups"),
        (lambda m: m.contrast({"arm": "none"}, LOW), "no level 'none'. It has 'placebo'"),
        (lambda m: m.contrast({"x": "big"}, {"x": 1}), "holds numbers"),
        (lambda m: m.contrast("high", "low"), "must be a dict"),
        (lambda m: m.contrast(LOW, LOW), "nothing to compare"),
        (lambda m: m.contrast(LOW, HIGH, scale="odds"), "scale must be"),
        (lambda m: m.test("linear", terms="z"), "Those that can: 'x'"),
        (lambda m: m.test("zero", terms=["age"]), "no term 'age'"),
        (lambda m: m.test("zero", statistic="kernel"), "no kernel statistic"),
    ],
)
def test_bad_questions_are_refused(models, call, message):
    with pytest.raises(DataError, match=message):
        call(models["peblle"])


@pytest.mark.parametrize(("response", "family"), [("y", "gaussian"), ("count", "poisson")])
def test_the_zero_test_and_the_verdict_find_the_idle_terms(response, family):
    table = TABLE.assign(noise=np.random.default_rng(1).normal(size=len(TABLE)))
    table["site"] = np.array(list("abcd"))[table["id"] % 4]
    model = fit(table, f"{response} ~ arm + site + s(x) + s(noise)", family=family)
    verdict = model.verdict()
    rows = verdict.tests["zero"].table.set_index("term")
    assert (rows["p_value"] < 0.05).to_dict() == {
        "arm": True,
        "site": False,
        "x": True,
        "noise": False,
    }
    assert verdict.no_effect == ("site", "noise")
    assert "site and noise show no effect" in verdict.sentence
    one, two = model.test("zero", "s(x)"), model.test("zero", terms=["noise", "site"])
    assert (one.statistic, one.terms) == (rows["statistic"]["x"], ("x",))
    assert two.p_value > 0.05
    assert model.test("zero", ["x", "site"]).p_value == 0.001
    assert two.table["term"].tolist() == ["site", "noise"]


def test_the_zero_test_ignores_the_reference_and_sees_an_effect_that_averages_0():
    table = TABLE.assign(y=TABLE["y"] + TABLE["weeks"] * np.cos(4 * np.pi * TABLE["t"]))
    first, second = (fit(table, f"y ~ {arm} + weeks").test("zero") for arm in ("arm", ARM))
    np.testing.assert_allclose(first.table["statistic"], second.table["statistic"], rtol=5e-3)
    assert first.table["p_value"][1] == 0.001


def test_compare_pairs_the_subjects_losses(models):
    shuffled = TABLE.sample(frac=1, random_state=1)
    fits = [fit(shuffled, "y ~ z", method="efficient"), models["peblle"], fit(TABLE, "y ~ z")]
    found = jaxvcam.compare(*fits)
    np.testing.assert_allclose(found["loss"], [one.cv_loss for one in fits], rtol=1e-6)
    assert found.loc[1, ["difference", "se"]].tolist() == [0, 0]
    assert found["difference"][0] == pytest.approx(found["loss"][0] - found["loss"][1])
    assert found["difference"][0] > 2 * found["se"][0]


def test_the_error_of_a_difference_is_that_of_refitting():
    table, losses = panel(subjects=30, visits=4), []
    fits = [(f"y ~ const(1) + const({name})", {"correlation": "independent"}) for name in "zx"]
    for _, own in table.groupby("id"):
        rest = table.drop(own.index)
        design = [np.c_[np.ones(len(table)), table[name]] for name in "zx"]
        means = [d[own.index] @ np.linalg.lstsq(d[rest.index], rest["y"])[0] for d in design]
        losses.append([np.mean((own["y"] - mean) ** 2) for mean in means])
    found = jaxvcam.compare(*(fit(table, text, **options) for text, options in fits))
    np.testing.assert_allclose(found["loss"], np.mean(losses, 0), rtol=1e-5)
    assert found["se"].max() == pytest.approx(pd.Series(np.diff(losses)[:, 0]).sem(), rel=1e-3)


def test_compare_takes_two_families_of_counts_and_refuses_other_rows(models):
    counts = fit(TABLE, "count ~ offset(log(weeks))", family="negative_binomial")
    found = jaxvcam.compare(models["poisson"], counts)
    assert found["loss"][0] == pytest.approx(models["poisson"].cv_loss)
    assert found["difference"][1] > 0
    for other, message in [
        (fit(TABLE[1:], "y ~ z"), "it has 764 rows, and not 765"),
        (fit(TABLE, "exp(y) ~ z"), "other responses"),
        (fit(TABLE, "y ~ z", weights="w"), "other weights"),
        (fit(TABLE.assign(site=TABLE["id"] // 2), "y ~ z", cluster="site"), "other clusters"),
        ("y ~ z", "two or more fitted models"),
    ]:
        with pytest.raises(DataError, match=message):
            jaxvcam.compare(models["peblle"], other)


def test_a_lagged_response_is_fitted_with_independent_weights():
    with pytest.warns(DataWarning, match="Dropped"):
        model = fit(TABLE, "yes ~ lag(yes)", family="binomial")
    assert "each row weighted alone" in model.summary()
    with pytest.warns(DataWarning) as caught:
        fit(TABLE, "yes ~ lag(yes)", family="binomial", correlation="learned")
    assert any("biases the curves" in str(one.message) for one in caught)
    assert {one.filename for one in caught} == {conftest.__file__}


def test_another_package_s_keyword_gets_its_counterpart():
    for kind in (DataError, TypeError):
        with pytest.raises(kind, match=r"no option 'groups'.*subject"):
            jaxvcam.fit("y ~ z", TABLE, time="t", groups="id")


def test_an_effect_that_acts_through_an_interaction_is_not_called_absent():
    table = panel(subjects=60, visits=5).assign(age=lambda d: 50 + d["id"] % 7)
    table["y"] += 3 * (table["arm"] == "high")
    verdict = fit(table, "y ~ const(arm * age)").verdict()
    assert (verdict.tests["zero"].table["p_value"] > 0.05).all()
    assert "arm" not in verdict.no_effect


def test_a_group_with_no_events_has_an_effect_and_finite_means():
    table = TABLE.assign(yes=TABLE["yes"] * (TABLE["arm"] != "low"))
    with pytest.warns(DataWarning, match="Separation"):
        model = fit(table, "yes ~ arm + z", family="binomial")
    assert model.test("zero", "arm").p_value < 0.01
    assert "separation" in model.verdict().sentence
    with warnings.catch_warnings(action="ignore", category=DataWarning):
        sure = fit(TABLE.assign(yes=1 * (TABLE["x"] > 0)), "yes ~ const(x)", family="binomial")
    assert np.isfinite(sure.means({"x": [-500, 500]})).all(axis=None)


@pytest.mark.parametrize(("seed", "strays"), [(0, False), (2, True)])
def test_one_huge_count_does_not_carry_the_fit_away(seed, strays):
    table = panel(seed, 60, 5)
    table.loc[7, "count"] = 950
    with warnings.catch_warnings(action="ignore", category=DataWarning):
        model = fit(table, "count ~ arm + s(x)", family="poisson")
        forced = fit(table, "count ~ arm + s(x)", family="poisson", correlation="learned")
    assert 0.6 < model.predict(table).sum() / table["count"].sum() < 1.5
    assert (not 1 / 1.5 < forced.predict(table).sum() / table["count"].sum() < 1.5) == strays
    assert noted(forced, "950 in row 7") == noted(model, "strayed far") == strays


def test_words_name_the_event_the_reference_cell_and_each_group(models):
    table = TABLE.assign(state=TABLE["yes"].map({0: "ill", 1: "{well}"}), b=TABLE["z"] > 0)
    model = fit(table, "state ~ const(arm:C(z))", family="binomial", event="{well}")
    assert "chance of state = {well}" in str(model.summary())
    assert model.references == {"arm": "high", "z": 0}
    axes = models["poisson"].plot_means({"x": [1.00001, 1.00002]}, labels={"weeks": "W"}).axes[0]
    assert axes.get_ylabel() == "mean count"
    assert [text.get_text() for text in axes.get_legend().texts] == ["1.00001", "1.00002"]


def test_a_forecast_finds_the_baseline_in_its_history():
    model, own = fit(TABLE, "y ~ baseline(x) + within(x)"), TABLE[TABLE["id"] == 3].sort_values("t")
    whole, last = model.forecast(own, own[:-1]), model.forecast(own[-1:], own[:-1])
    np.testing.assert_allclose(last["estimate"], whole["estimate"][-1:])
    with pytest.warns(DataWarning, match="lack the first fitted visits of subject '?3"):
        model.predict(own[-1:])


def test_questions_with_no_meaning_are_refused():
    model = fit(TABLE, "y ~ within(x)")
    with pytest.raises(DataError, match=r"makes within\(x\) 0"):
        model.contrast({"x": 1}, {"x": 0})
    with pytest.raises(DataError, match="other times"):
        jaxvcam.compare(model, fit(TABLE.assign(t=TABLE["t"] ** 2), "y ~ within(x)"))
    with pytest.raises(DataError, match="subtracts or repeats"):
        fit(TABLE, "y ~ z - offset(x)")


def test_whole_levels_stay_whole_beside_a_code_for_missing():
    table = TABLE.assign(z=TABLE["z"].mask(TABLE["id"] == 4, 999))
    with pytest.warns(DataWarning, match="Dropped"):
        assert "z[1]" in set(fit(table, "y ~ C(z)", missing=999).curves()["term"])


def test_a_group_with_few_events_is_named_beside_its_difference():
    rng = np.random.default_rng(0)
    rare = TABLE.assign(yes=rng.uniform(size=len(TABLE)) < np.where(TABLE.arm == "low", 0.04, 0.4))
    with warnings.catch_warnings(action="ignore", category=DataWarning):
        summary = " ".join(str(fit(rare, f"yes ~ {ARM}", family="binomial").summary()).split())
    assert f"events with arm = 'low' is only {rare.yes[rare.arm == 'low'].sum()}," in summary
    assert summary.count("is only") == 1


def test_a_difference_across_the_end_of_a_cycle_is_one_stretch():
    rng, (subject, hour) = np.random.default_rng(0), np.divmod(np.arange(24 * 60), 24)
    y = subject % 2 * 5 * np.cos(2 * np.pi * (hour + 0.5) / 24) + rng.normal(0, 0.2, len(hour))
    table = {"id": subject, "t": hour, "z": subject % 2, "y": y}
    summary = " ".join(str(fit(table, "y ~ z", period=24, method="efficient").summary()).split())
    assert "higher for t from 18 to 5; and lower for t from 6 to 17." in summary
