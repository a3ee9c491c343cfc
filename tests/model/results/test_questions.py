"""Averages, areas, changes, slopes, ratios, contrasts of contrasts and their p-values."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.special import logit

from jaxvcam import DataError, DataWarning

from ...conftest import fit
from ...draws import panel

TABLE = panel(subjects=90, visits=6)
HIGH, LOW, TIMES = {"arm": "high"}, {"arm": "low"}, [0.2, 0.55, 0.9]
A, B, C, D = ({"arm": arm, "z": z} for z in (1, 0) for arm in ("high", "low"))
LIMITS = ["estimate", "se", "lower", "upper"]


@pytest.fixture(scope="module")
def models():
    return {
        "peblle": fit(TABLE, "y ~ arm * z + s(x)", bandwidth={"t": 0.3, "x": 1}),
        "binomial": fit(TABLE, "yes ~ arm + const(z)", family="binomial"),
    }


def visits(subjects=80, times=range(10), seed=0, scatter=0):
    rng = np.random.default_rng(seed)
    table = pd.DataFrame([(i, t, i % 2) for i in range(subjects) for t in times])
    table.columns = ["id", "t", "g"]
    noise = rng.normal(size=subjects)[table["id"]] + rng.normal(size=len(table))
    return table.assign(t=table["t"] + scatter * rng.uniform(size=len(table)), e=0.3 * noise)


@pytest.mark.parametrize("name", ["peblle", "binomial"])
def test_averages_areas_and_changes_are_those_of_the_means(models, name):
    model, fine = models[name], np.linspace(0.2, 0.7, 401)
    curves = model.means("arm", fine)["estimate"].to_numpy().reshape(3, -1)
    areas = np.trapezoid(curves, fine)
    average, area = (model.means("arm", over=(0.2, 0.7), area=a) for a in (False, True))
    assert list(area) == ["arm", "start", "end", *LIMITS, "corrected"]
    np.testing.assert_allclose(area["estimate"], areas, rtol=1e-4)
    np.testing.assert_allclose(area[LIMITS], average[LIMITS] / 2)
    change = model.means("arm", over=(0.2, 0.7), since=0.2)["estimate"]
    np.testing.assert_allclose(change, average["estimate"] - curves[:, 0])
    slope = model.means("arm", over=(0.2, 0.7), derivative=1)["estimate"]
    np.testing.assert_allclose(slope, (curves[:, -1] - curves[:, 0]) / 0.5)
    found = model.contrast(HIGH, LOW, over=(0.2, 0.7))
    assert found["estimate"].item() == pytest.approx(2 * (areas[0] - areas[1]), rel=1e-3)
    assert not found["simultaneous"].item()


@pytest.mark.parametrize("name", ["peblle", "binomial"])
def test_the_short_calls_are_calls_of_derive(models, name):
    model, by = models[name], {"z": [1, 0], "arm": ["high", "low"]}
    for options, function in [
        ({}, lambda m: (m[0] - m[1])[1:]),
        ({"since": 0.1}, lambda m: (m[0] - m[1])[1:] - (m[0] - m[1])[0]),
        ({"versus": (C, D)}, lambda m: (m[0] - m[1] - m[2] + m[3])[1:]),
    ]:
        short = model.contrast(A, B, TIMES, simultaneous=False, **options)
        long = model.derive(function, by, [0.1, *TIMES])
        pd.testing.assert_frame_equal(short[list(long)], long, rtol=1e-5)


def test_ratios_and_log_odds_combine_with_the_other_options(models):
    model, by = models["binomial"], {"z": [1, 0], "arm": ["high", "low"]}
    for options, function in [
        ({}, lambda m: np.log(m[0] / m[1])[1:]),
        ({"since": 0.1}, lambda m: np.log(m[0] / m[1])[1:] - np.log(m[0, 0] / m[1, 0])),
        ({"versus": (C, D)}, lambda m: np.log(m[0] / m[1] / (m[2] / m[3]))[1:]),
    ]:
        short = model.contrast(A, B, TIMES, "ratio", simultaneous=False, **options)
        long = model.derive(function, by, [0.1, *TIMES])
        np.testing.assert_allclose(np.log(short["estimate"]), long["estimate"])
    high, low = (model.means(group, over=(0.2, 0.7))["estimate"].item() for group in (HIGH, LOW))
    for scale, expected in [("ratio", high / low), ("link", logit(high) - logit(low))]:
        found = model.contrast(HIGH, LOW, scale=scale, over=(0.2, 0.7))
        assert found["estimate"].item() == pytest.approx(expected)


@pytest.mark.parametrize(("name", "scale"), [("peblle", "response"), ("binomial", "link")])
def test_a_slope_is_that_of_the_curve(name, scale):
    text, options = ("y ~ arm", {}) if name == "peblle" else ("yes ~ arm", {"family": name})
    model = fit(TABLE, text, **options)
    curve = model.curves(derivative=1).query("term == 'arm[low]'").reset_index()
    found = model.contrast(LOW, HIGH, scale=scale, simultaneous=False, derivative=1)
    np.testing.assert_allclose(found[LIMITS], curve[LIMITS], atol=1e-5)


def test_a_slope_counts_the_terms_in_time_and_the_link():
    table = visits().assign(y=lambda d: np.random.default_rng(0).poisson(np.exp(0.1 * d.t * d.g)))
    model = fit(table, "y ~ const(1) + const(sqrt(t)) + const(g:t)", family="poisson")
    near = model.means("g", [3.999, 4.001])["estimate"].to_numpy().reshape(2, 2)
    found = model.means("g", [4, 0], derivative=1)["estimate"]
    np.testing.assert_allclose(found[::2], np.diff(near).ravel() / 0.002, rtol=1e-4)


@pytest.mark.parametrize("period", [None, 8])
def test_between_few_visits_a_slope_s_interval_follows_the_bend(period):
    table, at = visits(times=range(8)), np.array([2, 2.5, 4, 4.5])
    table["y"] = 5 * np.sin(np.pi * table.t / 4) + table.e
    found = fit(table, "y ~ 1", method="efficient", period=period).means(at=at, derivative=1)
    truth = 5 * np.pi / 4 * np.cos(np.pi * at / 4)
    assert abs(found["estimate"] - truth).max() > 0.3
    np.testing.assert_allclose(found["corrected"], truth, atol=0.2)


def test_a_balanced_trial_gets_the_two_sample_tests_of_each_subject_s_summary():
    table = visits().assign(y=lambda d: 0.02 * d.t * d.g + d.e)
    model = fit(table, "y ~ const(1) + const(g * t)", method="efficient", correlation="independent")
    wide = table.pivot(index="id", columns="t", values="y")
    slopes = pd.Series(np.polyfit(range(10), wide.T, 1)[0])
    for options, own in [
        ({"over": (0, 9)}, wide.mean(axis=1)),
        ({"at": 9, "since": 0}, 9 * slopes),
    ]:
        found = model.contrast({"g": 1}, {"g": 0}, simultaneous=False, **options).iloc[0]
        test = stats.ttest_ind(own[1::2], own[::2], equal_var=False)
        assert found["estimate"] == pytest.approx(own[1::2].mean() - own[::2].mean(), rel=1e-4)
        assert found["corrected"] / found["se"] == pytest.approx(test.statistic, rel=0.02)
        assert stats.norm.isf(found["p_value"] / 2) == pytest.approx(
            stats.norm.isf(test.pvalue / 2), rel=0.05
        )


@pytest.mark.parametrize("simultaneous", [False, True])
@pytest.mark.parametrize(("scale", "null"), [("response", 0), ("ratio", 1)])
def test_p_values_agree_with_their_intervals(models, simultaneous, scale, null):
    for level in (0.6, 0.8):
        found = models["binomial"].contrast(
            HIGH, {"arm": "placebo"}, np.linspace(0.05, 0.95, 300), scale, level, simultaneous
        )
        excludes = (found["lower"] > null) | (found["upper"] < null)
        assert 0 < excludes.mean() < 1
        assert ((found["p_value"] < 1 - level) == excludes).all()
        assert (found["simultaneous"] == simultaneous).all()


def test_a_constant_s_interval_ends_at_no_effect_at_the_level_of_its_p_value(models):
    (p,) = models["binomial"].constants()["p_value"]
    found = models["binomial"].constants(1 - p, scale="ratio").iloc[0]
    assert min(abs(found[["lower", "upper"]] - 1)) < 1e-3
    assert found["corrected"] == pytest.approx(np.sqrt(found["lower"] * found["upper"]))


@pytest.mark.parametrize("log", ["log", "log2", "log10"])
def test_a_logged_response_gives_the_ratio_of_geometric_means(log):
    table = visits().assign(y=lambda d: np.exp(d.e) * (1 + d.g))
    model = fit(table, f"{log}(y) ~ const(g)", method="efficient", correlation="independent")
    first, second = table.groupby("g")["y"].agg(stats.gmean)
    found = model.contrast({"g": 1}, {"g": 0}, scale="ratio", over=(0, 9))
    assert found["estimate"].item() == pytest.approx(second / first, rel=5e-3)
    names = ["estimate", "lower", "upper", "p_value"]
    np.testing.assert_allclose(model.constants(scale="ratio")[names], found[names], rtol=1e-5)


def test_a_ratio_of_means_near_0_has_no_bounds_and_one_below_is_refused():
    table = visits().assign(y=lambda d: d.e - d.groupby("g")["e"].transform("mean") + d.g + 0.01)
    model = fit(table, "y ~ const(1) + const(g)", method="efficient")
    with pytest.warns(DataWarning, match="may be 0"):
        found = model.contrast({"g": 1}, {"g": 0}, 3, "ratio").iloc[0]
    assert found[["lower", "upper", "p_value"]].tolist() == [0, np.inf, 1]
    with pytest.raises(DataError, match="means above 0"):
        model.contrast({"g": 1}, {"g": -1}, 3, "ratio")


@pytest.mark.parametrize("options", [{"since": 0.1}, {"derivative": 1}, {"versus": (C, D)}])
def test_what_the_formula_rules_out_is_exactly_0_and_says_so(options):
    model = fit(TABLE, "y ~ const(arm) + z", bandwidth={"t": 0.3})
    with pytest.warns(DataWarning, match="exactly 0"):
        found = model.contrast(A, B, TIMES, **options)
    assert (found[[*LIMITS, "p_value"]] == [0, 0, 0, 0, 1]).all(axis=None)


def test_dates_and_durations_count_days():
    table, start = visits().assign(y=lambda d: d.t * d.g + d.e), pd.Timestamp("2024-03-01")
    days = pd.to_timedelta(table["t"], "D")
    expected = fit(table, "y ~ g").means("g", over=(2, 7), area=True, since=1)
    for times, over, since in [
        (start + days, ("2024-03-03", "2024-03-08"), start + pd.Timedelta(days=1)),
        (days, (pd.Timedelta(days=2), pd.Timedelta(days=7)), "1 day"),
    ]:
        model = fit(table.assign(t=times), "y ~ g")
        found = model.means("g", over=over, area=True, since=since)
        np.testing.assert_allclose(found[LIMITS], expected[LIMITS])
        assert found["end"][0] == times[7]
        with pytest.raises(DataError, match="holds d"):
            model.means(over=(2, 7))


def test_an_average_may_run_over_the_end_of_a_cycle():
    table = visits(30, range(24)).assign(y=lambda d: np.cos(2 * np.pi * (d.t - 2) / 24) + d.e)
    model = fit(table, "y ~ 1", period=24, method="efficient")
    night, evening, morning, day, year = (
        model.means(over=over)["estimate"].item()
        for over in [(22, 6), (22, 24), (0, 6), (0, 24), (5, 5 + 24 * 365)]
    )
    assert night == pytest.approx((2 * evening + 6 * morning) / 8)
    assert year == pytest.approx(day, abs=1e-4)


@pytest.mark.parametrize("scatter", [0, 1])
@pytest.mark.parametrize("labels", [(0, 1), ("before", "later")])
def test_a_column_that_time_determines_follows_it(scatter, labels):
    table = visits(scatter=scatter)
    table = table.assign(post=np.take(labels, 1 * (table.t >= 5)), y=2 * table.g * (table.t >= 5))
    model = fit(table.assign(y=table.y + table.e), "y ~ const(g) + const(g:post)")
    rows = {"t": [2, 8], "post": labels}
    expected = model.predict(rows | {"g": 1}) - model.predict(rows | {"g": 0})
    found = model.contrast({"g": 1}, {"g": 0}, [2, 8])["estimate"]
    np.testing.assert_allclose(found, expected)
    np.testing.assert_allclose(found, [0, 2], atol=0.2)
    average = model.contrast({"g": 1}, {"g": 0}, over=(1, 9))["estimate"].item()
    assert average == pytest.approx(expected.mean(), abs=0.01)
    held = model.contrast(*({"g": g, "post": labels[1]} for g in (1, 0)), 2)["estimate"].item()
    assert held == pytest.approx(expected[1])
    summary = " ".join(model.summary().split())
    assert "higher for t from 5" in summary
    assert "rather than post" not in summary


def test_a_smooth_function_of_time_follows_it_and_other_columns_do_not():
    table = visits(scatter=1)
    started = table.t > 3 + table.id % 5
    table = table.assign(square=table.t**2, age=table.t + table.id % 7, started=1 * started)
    model = fit(
        table.assign(y=table.e + table.square * table.g), "y ~ const(g:square + age + started)"
    )
    found = model.means({"g": 1}, [2, 8])["estimate"]
    expected = [model.predict(table.assign(t=t, g=1, square=t**2)).mean() for t in (2, 8)]
    np.testing.assert_allclose(found, expected, rtol=1e-4)


def test_a_group_that_is_unseen_has_no_bounds_in_any_question_that_reads_it():
    table = visits().query("g == 0 or t < 6").assign(y=lambda d: d.e + 3)
    model, pair = fit(table, "y ~ g"), ({"g": 1}, {"g": 0})
    for options in [{"over": (0, 9)}, {"at": 2, "since": 9}, {"at": 8, "derivative": 1}]:
        with pytest.warns(DataWarning, match="no subject with g = 1"):
            found = model.contrast(*pair, **options).iloc[0]
        assert found[["se", "upper", "p_value"]].tolist() == [np.inf, np.inf, 1]
    assert np.isfinite(model.contrast(*pair, over=(0, 5), since=0)["se"]).all()
    with pytest.warns(DataWarning, match="no subject with g = 1"):
        found = model.derive(lambda m: [m[0, 1], m[1, 0], m[1, 1], m.max()], "g", [2, 8])
    assert np.isinf(found["se"]).tolist() == [False, False, True, True]
    with pytest.warns(DataWarning, match="no subject with g = 1"):
        assert np.isinf(model.peak({"g": 1})["se"]).all()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"area": True}, "Add over"),
        ({"over": (0.1, 0.9), "at": 0.5}, "Leave one out"),
        ({"over": (0.9, 0.1)}, "start before the end"),
        ({"over": 0.5}, "two times"),
        ({"over": (0.1, None)}, "over must be a finite number"),
        ({"since": [0.1, 0.2]}, "one time"),
        ({"since": 0.1, "derivative": 1}, "Leave out since"),
        ({"derivative": 2}, "from 0 to 1"),
        ({"scale": "ratio", "derivative": 1}, "ratio of slopes"),
        ({"scale": "link", "over": (0.1, 0.9), "area": True}, "no meaning"),
        ({"versus": HIGH}, "two dicts"),
        ({"versus": (LOW, LOW)}, "nothing to compare"),
        ({"versus": (HIGH, LOW)}, "same pair"),
    ],
)
def test_options_that_do_not_combine_are_refused(models, options, message):
    with pytest.raises(DataError, match=message):
        models["binomial"].contrast(HIGH, LOW, **options)
