"""`Model.test("additive")`: what it blames, what it leaves alone, and where it shows."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

import jaxvcam
from jaxvcam import DataError, DataWarning, core

from ...conftest import NAME, fit

pytestmark = pytest.mark.filterwarnings("ignore:(?!The test of):jaxvcam.DataWarning")
QUICK = {"knots": (1, 3), "pilot_penalty": 1, "bandwidth": {"t": 0.3}}


def drawn(misfit="0 * a", seed=0, subjects=96, noise=0.5):
    rng, who = np.random.default_rng(seed), np.repeat(np.arange(subjects), 6)
    a, b, c = rng.uniform(-1, 1, (3, len(who)))
    t = np.tile(np.linspace(0, 1, 6), subjects)
    table = pd.DataFrame(
        {"id": who, "t": t, "a": a, "b": b, "c": c, "k": who % 3, "w": 1 + who % 4}
    )
    mean = np.sin(3 * t) + (0.5 + t) * np.sin(2 * a) + b + 0.5 * c + table.eval(misfit)
    return table.assign(
        g=np.array(["low", "mid", "top"])[who % 3],
        site=who // 2,
        y=mean + noise * (rng.normal(size=subjects)[who] + rng.normal(size=len(who))),
        yes=1 * (rng.uniform(size=len(who)) < expit(mean - 0.5)),
        count=rng.poisson(np.exp(mean / 2)),
    )


def as_a_whole(table, formula="y ~ s(a) + b + c + g", **options):
    return fit(table, formula, **options or QUICK).test("additive", draws=199)


@pytest.mark.parametrize(
    ("misfit", "blamed"),
    [
        ("a * b", "a:b"),
        ("2 * exp(-6 * a**2 - 6 * c**2) - 0.7 * exp(-6 * c**2)", "a:c"),
        ("1.5 * a * b * c", "a:b:c"),
        ("b * c * (3 * t - 1.5)", "b:c"),
        ("a * (k == 1)", "a:g"),
        ("a**2 * (4 * t - 2)", "a:t"),
        ("b**2", "b"),
    ],
)
def test_it_names_what_is_to_blame(misfit, blamed):
    test = as_a_whole(drawn(misfit))
    assert test.p_value == test.table["p_value"][0] == 0.005
    assert test.table["term"][0] == ":".join(test.blame) == blamed
    assert f"Most to blame: {test.blame[0]}" in str(test)
    assert test.table["statistic"].is_monotonic_decreasing


@pytest.mark.parametrize(
    ("formula", "options"),
    [
        ("y ~ s(a) + b + c", {"method": "efficient"}),
        ("yes ~ s(a) + b + c", {"family": "binomial"}),
        ("count ~ s(a) + b + c + offset(log(w))", {"family": "poisson"}),
        ("y ~ s(a) + b + c", {"family": core.Quantile(0.7)}),
        ("y ~ s(a) + b + c", {"weights": "w", "cluster": "site", **QUICK}),
        ("y ~ s(a) + b + c", {"period": 1.2, **QUICK}),
        ("y ~ surface(a) + b + c", {"method": "efficient"}),
        ("y ~ s(a, by=g) + b + c", QUICK),
        ("y ~ s(a) + b + c", {"smooth": False, "method": "efficient"}),
        ("y ~ s(a, by=g) + b + c", {"absorb": "id"}),
    ],
)
def test_every_kind_of_fit_passes_when_right_and_fails_when_wrong(formula, options):
    right, wrong = (
        as_a_whole(drawn(misfit), formula, **options) for misfit in ("0 * a", "3 * b * c")
    )
    assert right.p_value > 0.01
    assert wrong.blame == ("b", "c")


@pytest.mark.parametrize(
    ("misfit", "formula"),
    [
        ("2 * b * c * t", "y ~ s(a) + b * c"),
        ("b**2", "y ~ s(a) + b + I(b**2) + c"),
        ("2 * a**2 * (k == 1)", "y ~ s(a, by=g) + b + c"),
        ("a**2 * (4 * t - 2)", "y ~ surface(a) + b + c"),
    ],
)
def test_the_term_that_was_missing_satisfies_it(misfit, formula):
    test = as_a_whole(drawn(misfit), formula, method="efficient")
    assert test.p_value > 0.01
    assert set(":".join(test.table["term"]).split(":")) <= set("abcgt")


def test_absorbed_constants_are_no_misfit():
    table = drawn("3 * sin(id) * (1 + k)").assign(d=lambda rows: np.sin(rows["id"]))
    formula = "y ~ s(a) + b + c + d + g"
    assert as_a_whole(table, formula).blame == ("d", "g")
    assert as_a_whole(table, formula, absorb="id").p_value > 0.01


def test_smoothing_bias_is_no_misfit():
    """The bandwidths are far too wide, so the bias is several times the noise."""
    table = drawn(subjects=600, noise=0.01).eval("b = b + a").eval("y = y + a")
    table = table.eval("y = y + (0.5 + t) * cos(5 * a)")
    model = fit(table, "y ~ s(a) + b + c", bandwidth={"t": 0.6, "a": 0.4})
    assert np.std(table["y"] - model.predict(table)) > 0.05
    assert model.test("additive", draws=199).p_value > 0.01


def test_p_values_are_uniform_under_the_model():
    """The mean of 24 has error 0.06."""
    options = QUICK | {"bandwidth": {"t": 0.3, "a": 0.5}}
    found = [as_a_whole(drawn(seed=k, subjects=32), "y ~ s(a) + b", **options) for k in range(24)]
    assert np.mean([test.p_value for test in found]) == pytest.approx(0.5, abs=0.17)
    assert all(
        bool(test.blame) == ("blame" in str(test)) == (test.p_value <= 0.05) for test in found
    )


def test_neither_the_formulas_order_nor_a_unit_nor_a_reference_level_matters():
    table = drawn("0.2 * a * b")
    first = as_a_whole(table).table
    second = as_a_whole(table.eval("b = 1000 * b + 7"), "y ~ C(g, ref='top') + c + b + s(a)").table
    pd.testing.assert_frame_equal(
        first.drop(columns="p_value"), second.drop(columns="p_value"), atol=0.01
    )


def test_terms_narrow_where_it_looks():
    model = fit(drawn("a * b"), "y ~ s(a) + b + c", **QUICK)
    test = model.test("additive", ["b", "c"], draws=199)
    assert test.terms == ("b", "c")
    assert set(test.table["term"]) == {"b", "c", "b:c", "b:t", "c:t"}
    assert test.p_value > 0.01


@pytest.mark.parametrize("options", [QUICK, {"absorb": "id"}])
def test_a_saved_model_gives_the_same_test(options, tmp_path):
    model = fit(drawn("a * b"), "y ~ s(a) + b * g + log(c + 2)", **options)
    model.save(tmp_path / "model.npz")
    tests = (
        own.test("additive", draws=49) for own in (model, jaxvcam.load(tmp_path / "model.npz"))
    )
    pd.testing.assert_frame_equal(*(test.table for test in tests))


def test_the_report_shows_it_when_asked(tmp_path):
    table = drawn("a * b", subjects=40, noise=0.2).rename(columns={"b": NAME})
    model, path = fit(table, f"y ~ s(a) + `{NAME}`", **QUICK), tmp_path / "report.html"
    model.report(path, verdict=False, additive=True)
    page = path.read_text("utf-8")
    assert page.count("Most to blame: &lt;img") == 2
    assert NAME not in page
    assert "The tests were not run" not in page
    with pytest.raises(DataError, match="additive"):
        model.report(path, verdict=False, additive=model.test("zero", draws=9))


def test_too_few_clusters_are_said_to_be():
    model = fit(drawn("a * b").eval("site = id % 5"), "y ~ a + b", cluster="site", **QUICK)
    with pytest.warns(DataWarning, match="of the 5 clusters"):
        test = model.test("additive")
    assert test.p_value == pytest.approx(1 / 16, abs=0.025)  # of five signs all agreeing
    assert "a:b" in test.unsupported


@pytest.mark.parametrize("formula", ["y ~ 1", "y ~ g", "y ~ surface(a)", "y ~ g * C(w)"])
def test_a_model_that_allows_any_function_is_refused(formula):
    with pytest.raises(DataError, match="already allows any function"):
        as_a_whole(drawn(), formula, method="efficient")


def test_what_has_no_meaning_is_refused():
    model = fit(drawn(), "y ~ a + b", **QUICK)
    with pytest.raises(DataError, match="no kernel statistic for 'additive'"):
        model.test("additive", statistic="kernel")
    with pytest.raises(DataError, match="fit it as a term such as x:z"):
        model.power(100, null="additive")
    with pytest.raises(DataError, match="fits the response exactly"):
        as_a_whole(drawn().eval("y = a + 2 * b"), "y ~ a + b", smooth=False)
    assert "additive" not in model.verdict(draws=99).tests
