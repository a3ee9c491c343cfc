"""`smooth=False` and `absorb=`, against R's mmrm and fixest and against plain least squares."""

import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import jaxvcam
from experiments.calibration import regression
from jaxvcam import DataError, DataWarning, core

from ...conftest import fit, noted

PEERS = Path(__file__).parents[2] / "peers"
TRIAL, PANEL, FIGURES = (pd.read_csv(PEERS / f"{n}.csv") for n in ("trial", "panel", "figures"))
COMPLETE = TRIAL[TRIAL.groupby("id")["t"].transform("size") == 4]
SLOPES = "y ~ const(x) + const(d)"
pytestmark = pytest.mark.filterwarnings("ignore:Leaving the study:jaxvcam.DataWarning")


def effect(model, term="g", **options):
    return model.curves(**options).query(f"term == {term!r} and kind == 'alpha'")


def dummies(rows, *names):
    return np.hstack([pd.get_dummies(rows[name]).to_numpy(float) for name in names])


def test_an_mmrm_is_that_of_r():
    model = fit(TRIAL, "y ~ g + const(pre)", smooth=False, method="efficient")
    ours, theirs = (
        pd.concat([model.constants(), effect(model)]),
        FIGURES.query("peer == 'mmrm'")[4:],
    )
    np.testing.assert_allclose(ours["estimate"], theirs["estimate"], atol=1e-3)
    np.testing.assert_allclose(ours["se"], theirs["se"], rtol=0.15)
    np.testing.assert_allclose(model.covariance()[1], pd.read_csv(PEERS / "covariance.csv"), 2e-3)
    assert "MMRM" in model.summary()


@pytest.mark.parametrize("method", [None, "peblle", "efficient"])
def test_complete_data_give_each_visits_difference_of_means(method):
    found = effect(fit(COMPLETE, "y ~ g", smooth=False, method=method))
    each = COMPLETE.groupby(["g", "t"])["y"]
    np.testing.assert_allclose(found["estimate"], each.mean()[1] - each.mean()[0], atol=1e-9)
    welch = np.hypot(each.sem()[0], each.sem()[1])
    np.testing.assert_allclose(found["se"], welch, rtol=0.02 if method == "efficient" else 1e-8)


@pytest.mark.parametrize(
    ("name", "formula", "options"),
    [
        ("units", SLOPES, {"absorb": "id", "smooth": False}),
        ("units", SLOPES, {"absorb": "id", "smooth": False, "method": "efficient"}),
        ("units", SLOPES, {"absorb": ["id", "t"]}),
        ("firms", SLOPES, {"absorb": ["id", "firm"], "smooth": False}),
        ("states", SLOPES, {"absorb": ["id", "state"], "smooth": False, "cluster": "state"}),
        ("weights", SLOPES, {"absorb": "id", "smooth": False, "weights": "w"}),
        (
            "counts",
            "n ~ const(x) + const(d) + offset(log(w))",
            {"absorb": "id", "smooth": False, "family": "poisson"},
        ),
    ],
)
def test_fixed_effects_are_those_of_fixest(name, formula, options):
    ours, theirs = fit(PANEL, formula, **options).constants(), FIGURES.query(f"model == {name!r}")
    np.testing.assert_allclose(ours["estimate"], theirs["estimate"], rtol=1e-6)
    np.testing.assert_allclose(ours["se"], theirs["se"], rtol=0.1)


def test_predictions_and_residuals_are_those_of_least_squares_with_dummies():
    model = fit(PANEL, "y ~ x + const(d)", absorb=["id", "firm"], smooth=False)
    design = np.c_[dummies(PANEL, "id", "firm", "t"), dummies(PANEL, "t") * PANEL[["x"]].values]
    design = np.c_[design, PANEL["d"]]
    solved = np.linalg.lstsq(design, PANEL["y"])[0]
    np.testing.assert_allclose(effect(model, "x")["estimate"], solved[-7:-1], atol=1e-9)
    for found in (model.predict(PANEL), model.residuals()["fitted"]):
        np.testing.assert_allclose(found, design @ solved, atol=1e-8)
    with pytest.warns(DataWarning, match="error of the absorbed constants"):
        assert model.predict_interval(PANEL)["estimate"].to_numpy() == pytest.approx(
            design @ solved
        )
    assert model.predict(PANEL[["t", "x", "d"]]).mean() == pytest.approx(PANEL["y"].mean())
    with pytest.warns(DataWarning, match="'id' has no constant for '999'"):
        new = model.predict(PANEL[:1].assign(id=999))
    parts = model.predict_terms(PANEL).groupby("row")["estimate"].sum()
    np.testing.assert_allclose(parts, design @ solved, atol=1e-8)
    assert new == pytest.approx(model.predict(PANEL[:1].drop(columns="id")))


def test_the_cv_loss_is_that_of_fits_without_each_subject():
    rows = TRIAL[TRIAL["id"] <= 30]
    design, losses = np.c_[dummies(rows, "t"), rows[["g", "pre"]]], []
    for own in rows["id"].to_numpy() == np.unique(rows["id"])[:, None]:
        solved = np.linalg.lstsq(design[~own], rows["y"][~own])[0]
        losses.append(np.mean((rows["y"][own] - design[own] @ solved) ** 2))
    model = fit(rows, "y ~ const(g) + const(pre)", smooth=False)
    assert model.cv_loss == pytest.approx(np.mean(losses))
    assert jaxvcam.compare(model, fit(rows, "y ~ g"))["loss"][0] == pytest.approx(model.cv_loss)
    with pytest.raises(DataError, match="absorbs other columns"):
        jaxvcam.compare(fit(PANEL, SLOPES, absorb="id"), fit(PANEL, SLOPES))


def test_means_count_how_the_absorbed_levels_vary():
    for absorb in ("id", "visit"):
        means = fit(
            COMPLETE.assign(visit=COMPLETE["t"]), "y ~ 1", absorb=absorb, smooth=False
        ).means()
        plain = COMPLETE.groupby("t")["y"].agg(["mean", "sem"])
        np.testing.assert_allclose(means[["estimate", "se"]], plain, rtol=0.02)
    with pytest.warns(DataWarning, match="averaged over the absorbed times"):
        fit(COMPLETE, "y ~ const(1)", absorb="t").means()
    counts = fit(PANEL, "n ~ const(d) + offset(log(w))", absorb="id", family="poisson")
    same = counts.means({"w": 1})["estimate"]
    np.testing.assert_allclose(counts.means({"w": 2})["estimate"], 2 * same)
    assert same.mean() == pytest.approx((PANEL["n"] / PANEL["w"]).mean(), rel=0.1)


@pytest.mark.parametrize("smooth", [False, True])
def test_a_group_within_absorbed_subjects_is_an_event_study(smooth):
    with pytest.warns(DataWarning, match="level of α for 'g' unidentified"):
        model = fit(COMPLETE, "y ~ g", absorb="id", smooth=smooth)
    plain, columns = fit(COMPLETE, "y ~ g", smooth=False), ["corrected", "se"]
    for ask in (
        lambda m: m.contrast({"g": 1}, {"g": 0}, since=2),
        lambda m: m.contrast({"g": 1}, {"g": 0}),
        lambda m: m.means("g"),
    ):
        slack = 0.1 if smooth else 0.005
        np.testing.assert_allclose(ask(model)[columns], ask(plain)[columns], atol=slack)


@pytest.mark.filterwarnings("ignore:absorb leaves the level")
def test_counts_in_absorbed_groups_keep_their_levels():
    rows = COMPLETE.assign(y=np.ceil(np.exp(COMPLETE["y"] / 3 + 2 * COMPLETE["g"])))
    found, plain = (
        fit(rows, "y ~ g", family="poisson", smooth=False, absorb=absorb).means("g")
        for absorb in ("id", None)
    )
    np.testing.assert_allclose(found["estimate"], plain["estimate"], rtol=1e-6)
    np.testing.assert_allclose(found["se"], plain["se"], rtol=0.1)


def test_an_effect_rests_on_the_subjects_who_switch():
    def limits(switching):
        rows = COMPLETE.assign(
            d=COMPLETE["g"].where(
                COMPLETE["id"].rank(method="dense") > switching, COMPLETE["t"] // 3
            )
        )
        model = fit(rows, "y ~ const(d)", absorb="id", smooth=False)
        one, other = model.constants().iloc[0], model.contrast({"d": 1}, {"d": 0}, over=(1, 4))
        assert other["upper"][0] == pytest.approx(one["upper"], rel=1e-3)
        return one["upper"] - one["estimate"], one["se"]

    with pytest.warns(DataWarning, match="rests on 1 subject"):
        assert limits(1) == (np.inf, np.inf)
    assert np.divide(*limits(2)) > 8  # a t on about one degree of freedom
    assert np.divide(*limits(30)) < 2.3


def test_levels_with_no_events_identify_nothing():
    few = PANEL["id"] <= 10
    rows = PANEL.assign(d=np.where(few, PANEL["t"] // 4, PANEL["id"] % 2), n=PANEL["n"] * ~few)
    with pytest.raises(DataError, match=r"leaves const\(d\) unidentified"):
        fit(rows, "n ~ const(d)", absorb="id", family="poisson")


def test_cohorts_that_no_subject_links_are_compared_as_they_are():
    rows = PANEL[(PANEL["id"] <= 45) == (PANEL["t"] <= 3)]
    with pytest.warns(DataWarning, match="No subject links"):
        found = fit(rows, "y ~ 1", absorb="id", smooth=False).means(at=6, since=1)
    plain = fit(rows, "y ~ 1", smooth=False).means(at=6, since=1)
    np.testing.assert_allclose(found["se"], plain["se"], rtol=0.15)


@pytest.mark.filterwarnings("ignore:absorb leaves the level")
@pytest.mark.parametrize("smooth", [False, True])
@pytest.mark.parametrize("term", ["g", "age"])
def test_a_term_with_no_level_upsets_neither_the_tests_nor_the_verdict(term, smooth):
    rows = PANEL.assign(g=PANEL["id"] % 2, age=PANEL["t"] + PANEL["w"])
    verdict = fit(rows, f"y ~ {term} + const(x)", absorb="id", smooth=smooth).verdict()
    assert verdict.tests["zero"].table["p_value"].iloc[1] == 0.001
    assert verdict.formula == "y ~ const(x)"


@pytest.mark.parametrize("method", [None, "efficient"])
def test_a_visit_that_a_group_missed_claims_nothing_and_leaves_the_others(method):
    rows = COMPLETE[(COMPLETE["t"] != 3) | (COMPLETE["g"] == 0)]
    with pytest.warns(DataWarning, match="no subject with g = 1 is seen for t between 2 and 4"):
        found = fit(rows, "y ~ g", smooth=False, method=method).contrast({"g": 1}, {"g": 0})
    whole = effect(fit(COMPLETE, "y ~ g", smooth=False))["estimate"].to_numpy()
    np.testing.assert_allclose(found["estimate"], [*whole[:2], whole[1::2].mean(), whole[3]], 1e-6)
    assert np.isinf(found["se"]).tolist() == [False, False, True, False]


@pytest.mark.parametrize("smooth", [True, False])
@pytest.mark.parametrize("term", ["s(x)", "surface(x)"])
def test_a_bent_effect_is_freed_of_the_levels_that_confound_it(term, smooth):
    _, rows, _, truth, _ = regression.panel(np.random.default_rng(0), 400, term="s(x)")
    at = pd.DataFrame({"t": np.repeat([2, 5], 2), "x": [-1, 1.5] * 2, "idle": 0})
    true = np.diff(truth["x", "alpha"](at["t"]) * truth["x", "beta"](at["x"]))[::2]
    model = fit(rows, f"y ~ {term} + idle", absorb="id", smooth=smooth)
    np.testing.assert_allclose(np.diff(model.predict(at))[::2], true, atol=0.3)
    pooled = fit(rows, f"y ~ {term}", correlation="independent")
    assert np.abs(np.diff(pooled.predict(at))[::2] - true).min() > 0.6
    tests = model.verdict(draws=199).tests
    assert tests["zero"].table.set_index("term")["p_value"]["x"] <= 0.01
    assert tests["constant"].p_value <= 0.01 < tests["product"].p_value
    assert term != "s(x)" or tests["linear"].p_value <= 0.01
    assert model.test("zero", "idle").p_value > 0.01


def test_a_moving_peak_is_no_product():
    rows = regression.panel(np.random.default_rng(0), 200)[1]
    rows["y"] += np.sin(2 * rows["x"] + rows["t"] / 2)
    for term in ("s(x)", "surface(x)"):
        assert fit(rows, f"y ~ {term}", absorb="id").test("product").p_value < 0.01


def test_the_test_of_a_constant_agrees_with_its_interval():
    model = fit(PANEL.assign(y=PANEL["y"] - 0.8 * PANEL["d"]), SLOPES, absorb="id", smooth=False)
    estimate, se = model.constants().iloc[1][["estimate", "se"]]
    p_value = model.test("zero", "d", draws=9999).p_value
    assert p_value == pytest.approx(2 * stats.norm.sf(estimate / se), abs=0.02)


@pytest.mark.parametrize("family", ["binomial", "poisson", "negative_binomial", "gamma"])
def test_a_saturated_family_gives_each_cells_mean(family):
    y = 1.0 * (TRIAL["y"] > 0) if family == "binomial" else np.ceil(np.exp(TRIAL["y"] / 3))
    model = fit(TRIAL.assign(y=y), "y ~ g", smooth=False, family=family)
    np.testing.assert_allclose(
        model.predict(TRIAL), y.groupby([TRIAL.g, TRIAL.t]).transform("mean"), 1e-5
    )


@pytest.mark.parametrize(
    ("family", "share"), [("student", 0.5), ("huber", 0.5), (core.Quantile(0.8), 0.8)]
)
def test_a_loss_finds_its_place_at_each_visit(family, share):
    rows = regression.long(
        y=np.random.default_rng(0).standard_t(3, (1500, 3)) * [1, 2, 4] + [0, 5, 1]
    )
    found = fit(rows, "y ~ 1", smooth=False, family=family).curves()
    true = stats.t.ppf(share, 3) * np.array([1, 2, 4]) + [0, 5, 1]
    assert (np.abs(found["estimate"] - true) < 3 * found["se"]).all()
    assert (found["se"] < 0.07 * np.array([1, 2, 4])).all()


def test_cyclic_times_are_each_free():
    rows = PANEL.assign(t=PANEL["t"] + 12)
    model = fit(rows, "y ~ 1", smooth=False, period=3)
    np.testing.assert_allclose(model.predict(rows), rows.groupby(rows.t % 3)["y"].transform("mean"))


@pytest.mark.parametrize(
    ("formula", "options"),
    [
        ("y ~ s(x) + d", {"absorb": ["id", "firm"]}),
        ("n ~ const(x) + offset(log(w))", {"absorb": ["id", "t"], "family": "poisson"}),
        ("y ~ x + const(d)", {"smooth": False, "method": "efficient", "cluster": "state"}),
    ],
)
def test_a_saved_fit_is_the_same(formula, options, tmp_path):
    with warnings.catch_warnings(action="ignore", category=DataWarning):
        (model := fit(PANEL, formula, **options)).save(tmp_path / "model")
        loaded = jaxvcam.load(tmp_path / "model")
        assert loaded.summary() == model.summary()
        for ask in (lambda m: m.curves(derivative=1), lambda m: m.predict_interval(PANEL)):
            pd.testing.assert_frame_equal(ask(loaded), ask(model))
        assert loaded.test("zero").statistic == pytest.approx(model.test("zero").statistic)
        loaded.report(tmp_path / "page.html")
    words = "absorbs a constant for each id (90)" if "absorb" in options else "smooth=False"
    assert words in (tmp_path / "page.html").read_text("utf-8")


@pytest.mark.parametrize(
    ("formula", "options", "words"),
    [
        ("y ~ const(x) + const(w)", {"absorb": "id"}, r"leaves const\(w\) unidentified.*'id'"),
        ("y ~ s(w)", {"absorb": "id"}, r"leaves s\(w\) unidentified"),
        ("y ~ const(age)", {"absorb": "id"}, r"leaves const\(age\) unidentified"),
        ("y ~ state", {"absorb": "year", "smooth": False}, "leaves state unidentified"),
        ("w ~ const(x)", {"absorb": "id"}, "w never changes within a level of 'id'"),
        ("y ~ x", {"absorb": "state:t"}, "each combination of state and t"),
        ("y ~ x + C(id)", {}, "absorb='id'"),
        ("y ~ x", {"absorb": "row"}, "as many constants as there are rows"),
        ("y ~ x", {"absorb": "nothing"}, "no column 'nothing'"),
        ("y ~ x", {"absorb": 3}, "absorb must name"),
        ("y ~ x", {"smooth": "no"}, "smooth must be one of"),
        ("y ~ x", {"absorb": "id", "correlation": "learned"}, "each row is weighted alone"),
        ("y ~ x", {"absorb": "id", "family": "student"}, "20 rows for each"),
        ("y ~ x", {"smooth": False, "bandwidth": {"t": 2}}, "Leave out bandwidth"),
        ("y ~ x", {"smooth": False, "time": "exact"}, "too many: 4.., where the limit"),
        ("y ~ x", {"smooth": False, "time": "rounded"}, "too many distinct values for that"),
        ("y ~ 1", {"smooth": False, "time": "many", "method": "efficient"}, "too many distinct"),
        ("y ~ x", {"smooth": False, "subject": "state", "method": "efficient"}, "one row for each"),
        ("y ~ late", {"smooth": False}, "late cannot be told .* at some values of 't'"),
    ],
)
@pytest.mark.filterwarnings("ignore::jaxvcam.DataWarning")
def test_what_cannot_be_fitted_is_refused(formula, options, words):
    row, t = np.arange(len(PANEL)), PANEL["t"]
    rows = PANEL.assign(
        row=row, exact=t + row / 1000, rounded=t + (row == 7) / 2, age=t + PANEL["w"]
    )
    rows = rows.assign(year=PANEL["state"] * 10 + t, many=t * 7 + PANEL["id"] % 7)
    with pytest.raises(DataError, match=words):
        fit(rows.assign(late=PANEL["x"] * (t > 2)), formula, **options)


def test_what_a_fit_with_constants_cannot_give():
    model = fit(PANEL, SLOPES, absorb="id")
    for ask in (model.trajectories, lambda: model.forecast(PANEL), lambda: model.power(50)):
        with pytest.raises(DataError, match="absorb"):
            ask()
    with pytest.raises(DataError, match="Leave out whiten"):
        model.test("zero", whiten=True)
    with pytest.raises(DataError, match="Use fit"):
        jaxvcam.prepare(SLOPES, PANEL, time="t", subject="id", absorb="id").data  # noqa: B018


@pytest.mark.filterwarnings("ignore::jaxvcam.DataWarning")
def test_the_biases_of_short_panels_are_named():
    assert noted(fit(PANEL, "y ~ const(lag(y))", absorb="id"), "Nickell")
    yes = fit(PANEL.assign(y=PANEL["n"] > 0), SLOPES, absorb="id", family="binomial")
    assert noted(yes, "biased away from 0")
    assert not noted(yes, "Separation")
    assert noted(fit(PANEL, "y ~ x", absorb="id", method="peblle"), "penalised splines")
