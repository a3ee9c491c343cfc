"""Each family through `fit`: against statsmodels' GEE, and on known answers."""

import copy
import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import stats
from scipy.special import expit

import jaxvcam
from jaxvcam import DataError, DataWarning

from ...conftest import drawn, error, fit, noted
from ...draws import panel

TABLE = panel()
CASES = {  # the response, what the formula adds, and the options
    "binomial": ("yes", "", {}),
    "trials": ("events", "", {"family": "binomial", "trials": "trials"}),
    "poisson": ("count", " + offset(log(weeks))", {}),
    "negative_binomial": ("count", " + offset(log(weeks))", {}),
    "gamma": ("cost", "", {}),
    "student": ("y", "", {}),
    "gaussian": ("y", " + offset(log(weeks))", {}),
}


def fitted(case, terms="z + s(x)", table=TABLE, **options):
    response, more, own = CASES[case]
    return fit(table, f"{response} ~ {terms}{more}", **{"family": case} | own | options)


@pytest.fixture(scope="module")
def models():
    return {case: fitted(case, "arm + z + s(x)") for case in CASES}


@pytest.mark.parametrize("weights", [None, "w", "weeks"])
@pytest.mark.parametrize("case", sorted(set(CASES) - {"student"}))
def test_a_linear_model_is_the_gee_of_statsmodels(case, weights):
    terms = "const(1) + const(z) + const(x)"
    model = fitted(case, terms, correlation="independent", weights=weights)
    response, offset, _ = CASES[case]
    shape = model.family_parameters.get("shape", 1)
    family = {
        "poisson": sm.families.Poisson(),
        "negative_binomial": sm.families.NegativeBinomial(alpha=1 / shape),
        "gamma": sm.families.Gamma(sm.families.links.Log()),
        "gaussian": sm.families.Gaussian(),
    }.get(case, sm.families.Binomial())
    trials = TABLE["trials"] if case == "trials" else 1 + 0 * TABLE["t"]
    theirs = sm.GEE(
        TABLE[response] / trials,
        sm.add_constant(TABLE[["z", "x"]]),
        TABLE["id"],
        family=family,
        offset=np.log(TABLE["weeks"]) if offset else None,
        weights=(trials * (TABLE[weights] if weights else 1)).to_numpy(),
    ).fit(ctol=1e-10)
    np.testing.assert_allclose(model.constants()["estimate"], theirs.params, atol=1e-5)
    np.testing.assert_allclose(model.constants()["se"], theirs.bse, rtol=0.1)


@pytest.mark.parametrize("case", sorted(set(CASES) - {"gaussian"}))
def test_the_curves_are_found_and_covered(case):
    table = panel(subjects=400)
    model, new = fitted(case, "arm + z + s(x)", table), table.assign(weeks=1)
    found = model.predict_interval(new, scale="link")
    assert model.converged
    assert np.mean((found["estimate"] - new["link"]) ** 2) < 0.2 * new["link"].var()
    assert new["link"].between(found["lower"], found["upper"]).mean() > 0.8


@pytest.mark.parametrize("case", CASES)
def test_the_scales_and_the_terms_agree(models, case):
    model, mean = models[case], {"yes": expit, "events": expit, "y": np.positive}
    mean = mean.get(CASES[case][0], np.exp)
    link, found = model.predict_interval(TABLE, scale="link"), model.predict_interval(TABLE)
    limits = ["estimate", "lower", "upper"]
    np.testing.assert_allclose(found[limits], mean(link[limits]))
    slope = (mean(link["estimate"] + 1e-6) - mean(link["estimate"] - 1e-6)) / 2e-6
    np.testing.assert_allclose(found["se"], link["se"] * slope, rtol=1e-6)
    terms = model.predict_terms(TABLE).groupby("row")["estimate"].sum()
    np.testing.assert_allclose(terms, model.predict(TABLE, scale="link"), atol=1e-12)
    np.testing.assert_allclose(model.residuals()["fitted"], model.predict(TABLE))


@pytest.mark.parametrize("case", CASES)
def test_saving_pickling_and_copying_are_exact(models, case, tmp_path):
    model = models[case]
    model.save(tmp_path / "model")
    others = jaxvcam.load(tmp_path / "model"), pickle.loads(pickle.dumps(model))
    for other in (*others, copy.deepcopy(model)):
        assert other.summary() == model.summary()
        for call in (
            lambda one: one.predict_interval(TABLE),
            lambda one: one.residuals(),
            lambda one: one.curves(derivative=1),
        ):
            pd.testing.assert_frame_equal(call(other), call(model), check_exact=True)


def test_the_tests_find_what_is_there():
    for case in ("trials", "poisson", "gamma"):
        verdict = fitted(case, "arm + z + s(x)", panel(subjects=400)).verdict(draws=199)
        assert verdict.tests["constant"].table["p_value"][0] < 0.05
        assert verdict.tests["linear"].p_value < 0.05 < verdict.tests["product"].p_value
        assert "".join(verdict.formula.partition(" + offset")[1:]) == CASES[case][1]


def test_the_parameters_are_learned():
    rng, table = np.random.default_rng(1), panel(subjects=400)
    mean = table["weeks"] * np.exp(table["link"] + 1)
    table["count"] = rng.negative_binomial(2.5, 2.5 / (2.5 + mean))
    table["y"] = table["link"] + 3 * rng.standard_t(4, len(table))
    table["cost"] = mean / table["weeks"] * rng.gamma(4, 1 / 4, len(table))
    for case, expected in {
        "negative_binomial": {"shape": 2.5, "dispersion": 1},
        "student": {"freedom": 4, "scale": 3},
        "gamma": {"dispersion": 0.25},
    }.items():
        model = fitted(case, "arm + z + s(x)", table)
        assert model.family_parameters == pytest.approx(expected, rel=0.15)
        assert stats.kstest(model.residuals()["quantile"], "norm").pvalue > 0.01
    model = fitted("poisson", "arm + z + s(x)", table)
    assert noted(model, "times as much as Poisson")
    assert model.residuals()["quantile"].std() > 1.5
    assert model.residuals()["standardised"].std() == pytest.approx(1, abs=0.02)


def test_quantile_residuals_of_events_are_normal(models):
    residuals = models["trials"].residuals()
    assert stats.kstest(residuals["quantile"], "norm").pvalue > 0.01
    assert not residuals["quantile"].equals(models["trials"].residuals(seed=1)["quantile"])
    variance = residuals["fitted"] * (1 - residuals["fitted"]) / TABLE["trials"]
    np.testing.assert_allclose(residuals["pearson"], residuals["residual"] / variance**0.5)


def uneven(seed, subjects=100, visits=6):
    """A fifth of the subjects are four times as noisy, and all grow noisier with time."""
    rng, who = np.random.default_rng(seed), np.repeat(np.arange(subjects), visits)
    t, z = np.tile(np.linspace(0, 1, visits), subjects), 1 * (who % 5 == 0)
    errors = 0.6 * rng.normal(size=subjects)[who] + 0.8 * rng.normal(size=len(who))
    return pd.DataFrame({"id": who, "t": t, "z": z, "y": (1 + 3 * z) * (1 + 2 * t) * errors})


@pytest.mark.parametrize("family", ["student", "huber"])
def test_a_robust_fit_allows_for_a_noisier_group(family):
    """With normal errors it should be about as sure as least squares."""
    ratios = []
    for table in map(uneven, range(5)):
        models = [fit(table, "y ~ z", method="efficient", family=f) for f in (family, "gaussian")]
        errors = [m.contrast({"z": 1}, {"z": 0}, at=[0.5])["se"].item() for m in models]
        tests = [m.test("zero", draws=199).p_value for m in models]
        ratios.append([errors[0] / errors[1], tests[0] / tests[1]])
    error, p_value = np.median(ratios, 0)
    assert 0.85 < error < 1.25
    assert 0.5 < p_value < 2


@pytest.mark.parametrize("family", ["student", "huber"])
def test_a_robust_forecast_widens_as_the_noise_grows(family):
    table = uneven(0, 300).query("z == 0")
    new = pd.DataFrame({"id": -1, "t": [0, 1]})
    np.testing.assert_allclose(fit(table, "y ~ 1", family=family).forecast(new)["se"], [1, 3], 0.2)


@pytest.mark.parametrize("size", [30, 1e6])
def test_student_ignores_gross_outliers(size):
    table = drawn("Example 1")
    clean = error(fit(table, method="efficient"), table)
    assert error(fit(table, family="student"), table) < 1.1 * clean
    table.loc[::50, "y"] += size
    assert error(fit(table, family="student"), table) < 1.3 * clean


def test_labels_booleans_and_numbers_are_one_response():
    expected = fitted("binomial", "z").predict(TABLE)
    for values, event in [(["none", "severe"], "'severe'"), ([False, True], "1"), ([1, 2], "2")]:
        model = fitted("binomial", "z", TABLE.assign(yes=np.array(values)[TABLE["yes"]]))
        np.testing.assert_allclose(model.predict(TABLE), expected)
        assert f"the event is yes = {event}" in model.summary()


def test_effects_read_as_ratios(models):
    model = fitted("binomial", "const(z) + s(x)")
    link, ratio = model.curves(), model.curves(scale="ratio")
    multiplier = (link["term"] == "x") & (link["kind"] == "alpha")
    np.testing.assert_allclose(
        ratio["upper"], link["upper"].where(multiplier, np.exp(link["upper"]))
    )
    odds = model.constants(scale="ratio")["estimate"][0]
    assert odds == pytest.approx(np.exp(model.constants()["estimate"][0]))
    assert f"{odds:.4g}" in model.summary().split("each as an odds ratio")[1]
    twin = model.plot().axes[1].child_axes[0]
    assert twin.get_ylabel() == "odds ratio"
    shown = [float(label.get_text()) for label in twin.get_yticklabels()]
    assert len(shown) > 1
    np.testing.assert_allclose(np.exp(twin.get_yticks()), shown)


def test_the_calibration_plot_and_the_report(models, tmp_path):
    axes = models["binomial"].plot_diagnostics().axes[0]
    expected, observed = axes.lines[0].get_data()
    assert axes.get_title("left") == "Calibration"
    assert np.mean(observed) == pytest.approx(TABLE["yes"].mean())
    assert np.corrcoef(np.float64(expected), np.float64(observed))[0, 1] > 0.8
    models["poisson"].report(tmp_path / "page.html", verdict=False)
    for words in ("log rate of count is the sum of", "offset log(weeks)", "dispersion"):
        assert words in (tmp_path / "page.html").read_text()


@pytest.mark.parametrize("method", ["peblle", "efficient"])
def test_an_offset_is_taken_from_a_gaussian_response(method):
    first = fit(TABLE, "y ~ z + s(x) + offset(weeks)", method=method)
    second = fit(TABLE.assign(y=TABLE["y"] - TABLE["weeks"]), method=method)
    pd.testing.assert_frame_equal(first.curves(), second.curves(), rtol=1e-6)
    assert first.test("linear").statistic == pytest.approx(second.test("linear").statistic)
    ours, theirs = (
        one.forecast(TABLE, history=t)["upper"] for one, t in [(first, TABLE), (second, None)]
    )
    np.testing.assert_allclose(ours, theirs + TABLE["weeks"], atol=1e-6)


@pytest.mark.parametrize("method", ["peblle", "efficient"])
@pytest.mark.parametrize("unit", ["subject", "row"])
@pytest.mark.filterwarnings("ignore:Leaving the study")
def test_weights_undo_a_sample_that_favours_high_responses(method, unit):
    table, rng = panel(subjects=900), np.random.default_rng(1)
    left, chance = table["y"] - table["link"], pd.Series(rng.uniform(size=len(table)))
    if unit == "subject":
        left, chance = left.groupby(table["id"]).transform("mean"), chance[table["id"]].to_numpy()
    table["w"] = np.where(left > 0, 1, 2.5)
    table = table[chance < 1 / table["w"]]

    def bias(**options):
        model = fit(table, "y ~ arm + z + s(x)", method=method, **options)
        return np.mean(model.predict(table) - table["link"])

    assert bias() > 0.2
    assert abs(bias(weights="w")) < 0.12


@pytest.mark.parametrize("method", ["peblle", "efficient"])
def test_the_unit_of_weights_does_not_matter_and_0_drops_a_row(method):
    table = TABLE.assign(w=TABLE["w"] * (TABLE["id"] != 3))
    with pytest.warns(DataWarning, match="Left out 6 rows that have 0 in 'w'"):
        first = fit(table.assign(w=1e6 * table["w"]), method=method, weights="w")
    second = fit(table[table["id"] != 3], method=method, weights="w")
    pd.testing.assert_frame_equal(first.curves(), second.curves(), rtol=1e-5)
    assert "Weights  w, from" in first.summary()
    assert np.diag(first.covariance().gamma).mean() == pytest.approx(1.2, abs=0.5)


def test_surfaces_cycles_and_clusters():
    table = panel(subjects=200).assign(site=lambda t: t["id"] // 4)
    table["link"] = np.sin(2 * np.pi * table["t"] + table["x"].clip(-2, 2))
    table["count"] = np.random.default_rng(1).poisson(table["weeks"] * np.exp(table["link"]))
    model = fitted("poisson", "surface(x)", table, period=1, cluster="site")
    assert np.mean((model.predict(table.assign(weeks=1), "link") - table["link"]) ** 2) < 0.04
    assert model.test("product", draws=99).p_value == 0.01


def test_a_fast_wave_in_counts_gets_more_detail():
    table = panel(subjects=100, visits=30)
    wave = np.cos(28 * np.pi * table["t"])
    table["count"] = np.random.default_rng(1).poisson(table["weeks"] * np.exp(wave))
    found = fitted("poisson", "1", table).predict(table.assign(weeks=1), "link")
    assert np.mean((found - wave) ** 2) < 0.03


def test_rows_are_weighted_alone_when_effects_within_and_between_differ():
    table = panel(subjects=200)
    level = table.groupby("id")["x"].transform("mean") * 2.5
    table["count"] = np.random.default_rng(1).poisson(table["weeks"] * np.exp(1 + level))
    table["x"] += level
    with pytest.warns(DataWarning, match="each row was weighted alone"):
        model = fitted("poisson", "x", table)
    learned = fitted("poisson", "x", table, correlation="learned")
    assert noted(learned, "still trend")
    assert model.cv_loss < 0.9 * learned.cv_loss


@pytest.mark.parametrize(
    ("case", "change", "words"),
    [
        ("binomial", lambda t: t["yes"] * (t["arm"] != "low"), "no events where arm = 'low'"),
        ("binomial", lambda t: t["yes"] | t["z"], "only events where z = 1"),
        ("binomial", lambda t: t["yes"] * (t["t"] < 0.7), r"no events for t from 0\.[67]"),
        ("binomial", lambda t: 1 * (t["x"] > 0), "the terms set apart"),
        ("poisson", lambda t: t["count"] * (t["t"] > 0.3), r"no events for t from 0\.0"),
        ("negative_binomial", lambda t: t["count"] * t["z"], "no events where z = 0"),
    ],
)
def test_separation_gives_finite_curves_and_a_note(case, change, words):
    table = TABLE.assign(**{CASES[case][0]: change})
    with pytest.warns(DataWarning) as caught:
        model = fitted(case, "arm + z + s(x)", table)
    assert (
        pd.Series([str(one.message) for one in caught]).str.contains(f"Separation.*{words}").any()
    )
    assert np.isfinite(model.curves().iloc[:, 2:]).all(axis=None)
    assert np.isfinite(model.predict_interval(table)).all(axis=None)
    assert np.isfinite([model.cv_loss, model.verdict(draws=99).tests["constant"].p_value]).all()


def test_few_events_get_a_note(models):
    rare = TABLE.assign(yes=1 * (TABLE.index % 25 == 0))
    assert noted(fitted("binomial", "z", rare), "Only 20 events")
    assert not noted(models["trials"], "Only")


def test_a_gaussian_fit_names_the_family_that_would_suit(models):
    with pytest.warns(DataWarning, match="0 or 1.*family='binomial'"):
        fit(TABLE, "yes ~ z")
    assert noted(fit(TABLE, "count ~ z"), "family='poisson'")
    assert not noted(fit(TABLE.assign(y=np.round(100 + 9 * TABLE["y"])), "y ~ z"), "family=")
    assert not any(noted(model, "Separation") for model in models.values())


@pytest.mark.parametrize(
    ("case", "column", "value", "options", "message"),
    [
        ("poisson", "count", -1, {}, "'count' has -1.* in row 8.* negative"),
        ("poisson", "weeks", 0, {}, "in row 8, where 'weeks' is 0. An exposure"),
        ("poisson", "w", -2, {"weights": "w"}, "'w' has -2.* in row 8.* negative"),
        ("trials", "events", 40, {}, "'events' has 40.* in row 8.* outnumber"),
        ("trials", "trials", 20.5, {}, "'trials' has 20.5 in row 8"),
        ("binomial", "yes", 2, {}, "'yes' has 2.* in row 8.* trials"),
        ("gamma", "cost", 0, {}, "'cost' has 0.* in row 8.* positive"),
        ("gamma", "cost", 1, {"method": "peblle"}, "needs method='efficient'"),
        ("gamma", "cost", 1, {"trials": "trials"}, "family='binomial'"),
        ("gamma", "cost", 1, {"family": "beta"}, "family must be one of"),
        ("gamma", "cost", 1, {"weights": [1, 2]}, "weights must name a column"),
    ],
)
def test_bad_input_is_refused(case, column, value, options, message):
    table = TABLE.assign(**{column: TABLE[column].mask(TABLE.index == 7, value)})
    with pytest.raises(DataError, match=message):
        fitted(case, "z", table, **options)


def test_calls_with_no_meaning_say_so(models):
    model = models["poisson"]
    for call, message in [
        (lambda: model.forecast(TABLE), "no meaning for family='poisson'"),
        (model.trajectories, "no meaning"),
        (model.plot_subjects, "no meaning"),
        (lambda: model.test("linear", statistic="kernel"), "for the Gaussian family"),
        (lambda: model.curves(interval="unified"), "jackknife"),
        (lambda: models["student"].curves(scale="ratio"), "no meaning"),
        (lambda: fit(TABLE, "count ~ offset(50 * weeks)", family="poisson"), r"offset\(log"),
        (lambda: fit(TABLE, "count ~ z:offset(weeks)"), "stand alone"),
        (lambda: fit(TABLE, weights="w").curves(interval="unified"), "ignores weights"),
    ]:
        with pytest.raises(DataError, match=message):
            call()
