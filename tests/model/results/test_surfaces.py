"""Effects that are not a product: the test, the verdict and the free surface."""

import numpy as np
import pandas as pd
import pytest

import jaxvcam
from experiments.common.unlike import SHAPES, wave
from jaxvcam import DataError, inference
from jaxvcam._runtime import direct
from jaxvcam.inference._intervals import _means

from ...conftest import drawn, error, fit, noted

PHASE = "a phase that moves with x"


@pytest.fixture(scope="module")
def moving():
    return drawn(PHASE)


@pytest.fixture(scope="module")
def free(moving):
    return fit(moving, "y ~ z + surface(x)")


@pytest.mark.filterwarnings("ignore::jaxvcam.DataWarning")
def test_the_fit_says_so_and_the_verdict_frees_only_that_term(moving):
    other = np.random.default_rng(1).uniform(-1, 1, len(moving))
    table = moving.assign(w=other, y=moving["y"] + (2 + 2 * wave(moving["t"])) * other**2)
    model = fit(table, "y ~ z + s(x) + s(w)")
    assert noted(model, "fit surface(x)")
    assert not noted(model, "fit surface(w)")
    verdict = model.verdict()
    assert (verdict.model, verdict.formula) == ("surface", "y ~ z + surface(x) + s(w)")
    assert "keep a free surface for x" in verdict.sentence
    again = fit(table, verdict.formula)
    assert again.cv_loss < model.cv_loss - 0.2
    assert again.verdict().formula == verdict.formula
    ours, theirs = (one.test("product").table.set_index("term") for one in (again, model))
    np.testing.assert_allclose(ours["statistic"], theirs["statistic"][ours.index], rtol=1e-3)


def test_the_verdict_makes_a_product_of_a_needless_surface():
    assert fit(drawn("Example 1"), "y ~ z + surface(x)").verdict().formula == "y ~ z + s(x)"


def test_a_surface_is_accurate_and_reads_as_one_term(free, moving):
    assert error(free, moving) < 0.11
    terms = free.predict_terms(moving)
    assert terms["term"].unique().tolist() == ["Intercept", "z", "x"]
    np.testing.assert_allclose(terms.groupby("row")["estimate"].sum(), free.predict(moving))
    assert set(free.curves()["term"]) == {"Intercept", "z"}
    assert free.freedom["kind"].tolist() == ["alpha", "alpha", "surface"]
    assert "Surfaces" in free.summary()

    grid = free.surface("x", {"t": [0.2, 0.5, 0.8], "x": np.linspace(-0.4, 0.4, 5)})
    rows = free.predict_terms(grid.rename(columns={"time": "t"}).assign(z=0)).query("term == 'x'")
    np.testing.assert_allclose(grid.iloc[:, 2:6], rows.iloc[:, 2:], atol=1e-9)
    effect = SHAPES[PHASE].effect
    truth = effect(grid.time, grid.x) - [effect(t, moving["x"]).mean() for t in grid.time]
    assert np.abs((grid["estimate"] - truth) / grid["se"]).max() < 3.5


def test_large_models_get_the_same_intervals_without_a_covariance(free, monkeypatch):
    arguments = (inference.mean_intervals, free._state.jackknife, *free._state.sample.inputs)
    usual = direct(*arguments)
    monkeypatch.setattr(_means, "_LARGEST_COVARIANCE", 0)
    np.testing.assert_allclose(direct(*arguments), usual, atol=1e-9)


def test_a_surface_is_drawn_saved_and_warns_past_its_range(free, moving, tmp_path):
    titles = [axes.get_title("left") for axes in free.plot().axes]
    assert titles[:4] == ["α: Intercept", "α: z", "Surface: x", "Slices: x"]
    free.save(tmp_path / "model")
    loaded = jaxvcam.load(tmp_path / "model")
    pd.testing.assert_frame_equal(loaded.surface("x"), free.surface("x"), check_exact=True)
    assert loaded.predict_interval(moving).equals(free.predict_interval(moving))
    loaded.report(tmp_path / "report.html", verdict=False)
    assert "Surface: x" in (tmp_path / "report.html").read_text("utf-8")
    with pytest.warns(jaxvcam.DataWarning, match="'x' is outside the fitted range"):
        free.predict({"t": [0.5], "z": 0, "x": 9})


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        ("surface(x)", {"method": "peblle"}, "needs method='efficient'"),
        ("const(surface(x))", {}, r"write const\(s\(x\)\)"),
        ("z:surface(x)", {}, "stand alone"),
        ("log(x + 3) + surface(x)", {}, "cannot be told from surface"),
        ("surface(z)", {}, "only two values"),
        ("surface(t)", {}, "time alone"),
    ],
)
def test_refusals(moving, formula, options, message):
    with pytest.raises(DataError, match=message):
        fit(moving, f"y ~ {formula}", **options)


def test_what_has_no_meaning_says_so(free, model, table):
    with pytest.raises(DataError, match="no kernel statistic"):
        model.test("product", statistic="kernel")
    with pytest.raises(DataError, match="cannot be tested for 'product'"):
        fit(table, "y ~ const(s(x))").test("product")
    with pytest.raises(DataError, match=r"'z' is not an s\(\) or surface"):
        free.surface("z")
