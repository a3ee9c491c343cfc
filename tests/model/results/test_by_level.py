"""s(x, by=g): an α·β for each level."""

import re

import numpy as np
import pandas as pd
import pytest

import jaxvcam
from experiments.calibration.levels import ALPHA, BETA, TIMES, Design
from jaxvcam import DataError, DataWarning, core
from jaxvcam.formula import parse

from ...conftest import directly, fit, noted

FORMULA = "y ~ s(x, by=g)"
TABLE = Design()(np.random.default_rng(0))
WIDTHS = {"t": 0.3, "x": 0.5}


@pytest.fixture(scope="module", params=["peblle", "efficient"])
def model(request):
    return fit(TABLE, FORMULA, method=request.param)


def curve(model, name, kind, **options):
    return model.curves(**options).query("term == @name and kind == @kind")


def rms(values):
    return np.sqrt(np.mean(np.square(values)))


@pytest.mark.parametrize("level", "ab")
def test_each_level_has_its_own_curves_over_its_own_rows(model, level):
    rows, name = TABLE[TABLE["g"] == level], f"x:g[{level}]"
    assert curve(model, name, "beta")["at"].iloc[[0, -1]].tolist() == [
        *rows["x"].agg(["min", "max"])
    ]
    alpha, beta = (
        curve(model, name, kind, at={"t": rows["t"], name: rows["x"]})["estimate"].to_numpy()
        for kind in ("alpha", "beta")
    )
    np.testing.assert_allclose([alpha.mean(), beta.mean()], [1, 0], atol=1e-9)
    assert rms(alpha - ALPHA[level](rows["t"])) < 0.15
    assert np.std(beta - BETA[level](rows["x"])) < 0.1
    terms = model.predict_terms(TABLE).query("term == @name")[["estimate", "se"]].to_numpy()
    np.testing.assert_allclose(terms[rows.index, 0], alpha * beta, atol=1e-9)
    assert not terms[TABLE["g"] != level].any()
    np.testing.assert_allclose(model.residuals()["fitted"], model.predict(TABLE), atol=1e-9)


@pytest.mark.parametrize("level", "ab")
def test_it_is_a_separate_fit_of_each_level(level):
    """With PEBLLE's choices fixed, and few enough times for the nodes to be the same."""
    table = TABLE.assign(t=TABLE["t"].round(1), x=TABLE["x"].round(1))
    rows, options = table[table["g"] == level], {"knots": (0, 1), "pilot_penalty": 1}
    joint = fit(table, FORMULA, bandwidth=WIDTHS, **options)
    apart = fit(rows, "y ~ s(x)", bandwidth=WIDTHS, **options)
    for kind in ("alpha", "beta"):
        found, expected = curve(joint, f"x:g[{level}]", kind), curve(apart, "x", kind)
        np.testing.assert_allclose(found["estimate"], expected["estimate"], atol=0.01)
        np.testing.assert_allclose(found["se"], expected["se"], rtol=0.15)


def test_other_levels_rows_move_neither_a_curve_nor_its_bandwidth():
    other = TABLE["g"] == "b"
    moved = TABLE.assign(x=TABLE["x"].mask(other, 100 * TABLE["x"] + 7), y=TABLE["y"] + 50 * other)
    first = fit(TABLE, FORMULA, bandwidth={"t": 0.3})
    second = fit(moved, FORMULA, bandwidth={"t": 0.3})
    assert second.bandwidth["x:g[a]"] == pytest.approx(first.bandwidth["x:g[a]"], rel=0.1)
    assert first.bandwidth["x:g[b]"] > 2 * first.bandwidth["x:g[a]"]
    pair = (curve(one, "x:g[a]", "beta")["estimate"] for one in (first, second))
    np.testing.assert_allclose(*pair, atol=0.03)


def test_means_and_contrasts_are_averages_of_predictions(model):
    found = model.contrast({"g": "b", "x": 0.5}, {"g": "a", "x": 0.5}, at=TIMES)
    rows = pd.DataFrame({"t": TIMES, "x": 0.5})
    expected = model.predict(rows.assign(g="b")) - model.predict(rows.assign(g="a"))
    np.testing.assert_allclose(found["estimate"], expected, atol=1e-9)
    truth = Design().link("b", TIMES, 0.5) - Design().link("a", TIMES, 0.5)
    assert (np.abs(found["estimate"] - truth) < 3 * found["se"]).all()
    with pytest.warns(DataWarning, match=r"'x:g\[b\]' is outside"):
        everyone = model.predict(TABLE.assign(t=0.5, g="b", x=TABLE["x"].mask(TABLE.index == 0, 3)))
    mean = model.means({"g": "b"}, at=0.5)["estimate"][0]
    assert mean == pytest.approx(everyone.mean(), abs=0.005)
    with pytest.warns(DataWarning, match=r"'x:g\[a\]' is outside the fitted range"):
        model.contrast({"g": "b", "x": 1.5}, {"g": "a", "x": 1.5})
    model.means({"g": "b", "x": 1.5})
    with pytest.warns(DataWarning, match="Where g = 'a', .* 19% of all rows lie well outside"):
        model.contrast({"g": "b"}, {"g": "a"})
    assert noted(model, "Give them a value of 'x' too")


def test_it_is_drawn_reported_and_saved(model, tmp_path):
    panels = {axes.get_title("left") or axes.get_title(): axes for axes in model.plot().axes}
    assert panels["β: x:g[a]"].get_xlim()[1] < 1.2 < 1.9 < panels["β: x:g[b]"].get_xlim()[1]
    model.save(tmp_path / "model")
    loaded = jaxvcam.load(tmp_path / "model")
    assert (loaded.formula, loaded.summary()) == ("y ~ g + s(x, by=g)", model.summary())
    pd.testing.assert_frame_equal(loaded.predict_interval(TABLE), model.predict_interval(TABLE))
    pd.testing.assert_frame_equal(loaded.curves(derivative=1), model.curves(derivative=1))
    slices = loaded.surface("x:g[b]", at={"t": [0.5], "x": [1]})
    assert slices["lower"][0] < 0.5 < slices["upper"][0]
    with pytest.raises(DataError, match=r"each level: 'x:g\[a\]', 'x:g\[b\]'"):
        loaded.surface("x")


@pytest.mark.parametrize("family", ["poisson", "binomial", "negative_binomial", "gamma", "student"])
def test_families(family):
    rng, kinds = np.random.default_rng(1), {"negative_binomial": "poisson", "student": "gaussian"}
    table = Design(kinds.get(family, family), subjects=150)(rng)
    if family == "gamma":
        table["y"] = rng.gamma(5, np.exp(table["link"]) / 5)
    model = fit(table, FORMULA, family=family)
    error = rms(model.predict(table, scale="link") - table["link"])
    assert error < (0.4 if family == "binomial" else 0.2)


def test_the_verdict_keeps_what_some_level_needs_and_its_formula_runs():
    assert fit(TABLE, FORMULA).verdict(draws=99).formula.endswith(" s(x, by=g)")
    table = Design(plain=True)(np.random.default_rng(0))
    table["g"] = np.where(table["g"] == "b", 2, 1 + 2 * (table["id"] % 2))
    formula = fit(table, FORMULA, bandwidth=WIDTHS).verdict(draws=99).formula
    assert formula.endswith("const(x:C(g))")
    slopes = fit(table, formula).constants().query("term.str.startswith('x')")
    np.testing.assert_allclose(slopes["estimate"], [1, 0.5, 1], atol=0.12)


def test_a_shape_that_changes_in_one_level_gets_a_surface_for_each(tmp_path):
    wave = np.where(TABLE["g"] == "a", 2 * np.sin(3 * TABLE["x"] + 5 * TABLE["t"]), 0)
    table = TABLE.assign(y=TABLE["y"] + wave)
    products = fit(table, FORMULA)
    assert noted(products, "fit surface(x, by=g)")
    formula = products.verdict(draws=99).formula
    assert formula.endswith("surface(x, by=g)")
    model = fit(table, formula)
    assert rms(model.predict(table) - TABLE["link"] - wave) < 0.25
    assert model.test("product", draws=99).p_value < 0.05
    model.save(tmp_path / "model")
    loaded = jaxvcam.load(tmp_path / "model")
    np.testing.assert_allclose(loaded.predict(table), model.residuals()["fitted"], atol=1e-8)
    assert loaded.surface("x:g[a]")["x"].max() < 1 < loaded.surface("x:g[b]")["x"].max()


def test_a_level_that_leaves_early_is_scaled_over_its_own_times():
    table = TABLE.query("g == 'a' or t < 0.5")
    with pytest.warns(DataWarning, match="g = 'b'"):
        alpha = curve(fit(table, FORMULA), "x:g[b]", "alpha", at={"t": [0.25, 0.9]})
    assert alpha["estimate"].iloc[0] == pytest.approx(1, abs=0.05)
    assert (alpha["lower"] > 0).tolist() == [True, False]


@directly
def test_the_core_gives_the_same_from_prepare():
    made = jaxvcam.prepare(FORMULA, TABLE, time="t", subject="id", bandwidth=WIDTHS)
    summaries, widths = core.summarise(made.data, made.settings), np.array([0.3, 0.5, 0.5])
    whole = core.fit(made.data, made.settings, widths)
    steps = core.beta_step(summaries, core.alpha_step(summaries, widths), widths)
    assert whole.finite
    np.testing.assert_allclose(steps.beta, whole.curves.beta, atol=1e-6)
    assert not whole.curves.beta[:, -1].any()


@pytest.mark.parametrize(
    ("typed", "meant"),
    [
        ("s(x, by=g)", "g + s(x, by=g)"),
        ("const(s(x, by = g))", "const(g) + const(s(x, by=g))"),
        ("const(g) + s(x, by=g)", "const(g) + s(x, by=g)"),
        ("const(s(w, by=g)) + s(x, by=g)", "g + const(s(w, by=g)) + s(x, by=g)"),
        ("s(x, by=C(g, ref='b'))", "C(g, ref='b') + s(x, by=C(g, ref='b'))"),
        (
            "s(lag(x), by=baseline(`a b`, 0))",
            "baseline(`a b`, 0) + s(lag(x), by=baseline(`a b`, 0))",
        ),
    ],
)
def test_the_levels_get_their_own_means(typed, meant):
    assert parse(f"y ~ {typed}").written() == f"y ~ {meant}"


@pytest.mark.parametrize(
    ("terms", "words"),
    [
        ("s(x, by=g) - g", "g cannot be removed"),
        ("s(x, by=g) + x", "already any function of x"),
        ("s(x, by=g) + s(x)", "already any function of x"),
        ("s(x, by=g) + const(g:x)", "already any function of x"),
        ("s(x, by=link)", "holds 600 different numbers"),
        ("s(dose, by=g)", "only 1 value of 'dose' where g = 'b'"),
        ("s(x, by=g:dose)", "joins those categories"),
        ("s(x, by=g, by=dose)", "takes one by="),
        ("s(x, by=x)", "must be a number and stand alone"),
    ],
)
def test_refusals(terms, words):
    with pytest.raises(DataError, match=re.escape(words)):
        fit(TABLE.assign(dose=TABLE["x"] * (TABLE["g"] == "a")), f"y ~ {terms}")


def test_the_papers_intervals_are_refused():
    with pytest.raises(DataError, match="ignores by="):
        fit(TABLE, FORMULA, bandwidth=WIDTHS).curves(interval="unified")


@pytest.mark.parametrize("options", [{"smooth": False}, {"absorb": "site"}])
def test_with_free_times_or_absorbed_constants(options):
    table = TABLE.assign(t=TABLE["t"].round(1), site=TABLE["id"] // 5)
    found = fit(table, FORMULA, **options).contrast(
        {"g": "b", "x": 0.5}, {"g": "a", "x": 0.5}, at=0.4
    )
    truth = Design().link("b", 0.4, 0.5) - Design().link("a", 0.4, 0.5)
    assert found["lower"][0] < truth < found["upper"][0] < 0


def test_levels_that_are_absorbed_get_a_remedy_that_runs():
    with pytest.raises(DataError, match="write g outside const"):
        fit(TABLE, "y ~ const(s(x, by=g))", absorb="id")
    with pytest.warns(DataWarning, match="unidentified"):
        fit(TABLE, "y ~ g + const(s(x, by=g))", absorb="id")
