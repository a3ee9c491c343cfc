"""Baseline rows whose response is known from the right side."""

import numpy as np
import pandas as pd
import pytest

import jaxvcam
from jaxvcam import DataError, DataWarning

from ..conftest import fit, noted


def trial(visits=5, jitter=0):
    """After the first visit, g lowers y by 6."""
    rng, who, visit = np.random.default_rng(0), np.arange(120)[:, None], np.arange(visits)
    y = rng.normal(30, 5, (120, 1)) + rng.normal(0, 3, (120, visits)) - 6 * (who % 2) * (visit > 0)
    columns = {"id": who, "t": visit + jitter * rng.uniform(-1, 1, y.shape), "g": who % 2, "y": y}
    pre = y[:, :1]
    columns |= {"pre": pre, "score": np.round((pre - 30) / 5, 2), "change": y - pre}
    return pd.DataFrame({k: np.broadcast_to(v, y.shape).ravel() for k, v in columns.items()})


@pytest.mark.parametrize("method", ["peblle", "efficient"])
@pytest.mark.parametrize(
    "formula",
    [
        "y ~ const(g) + const(baseline(y))",
        "y ~ const(g) + const(pre)",
        "y ~ const(g) + score",
        "I(y - baseline(y)) ~ const(g) + const(baseline(y))",
        "change ~ const(g)",
        "I((y + 0.1) * pre / pre - pre) ~ const(g)",
    ],
)
def test_they_are_left_out_with_a_warning(formula, method):
    with pytest.warns(DataWarning, match="Left out 120 baseline rows"):
        effect = fit(trial(jitter=0.2), formula, method=method).constants().iloc[0]
    assert effect["lower"] < -6 < effect["upper"] < -4


def test_the_fit_is_that_of_the_later_rows(tmp_path):
    table = trial().query("t > 0 or id % 10 > 0")
    with pytest.warns(DataWarning, match="Left out 108 baseline rows"):
        model = fit(table, "log(y) ~ const(g) + const(pre)")
    later = fit(table.query("t > 0"), "log(y) ~ const(g) + const(pre)")
    pd.testing.assert_frame_equal(model.constants(), later.constants())
    model.save(tmp_path / "model")
    loaded = jaxvcam.load(tmp_path / "model")
    loaded.report(tmp_path / "page.html")
    assert noted(loaded, "Left out 108")
    assert "480 of 588" in (tmp_path / "page.html").read_text()


@pytest.mark.parametrize("formula", ["change ~ g", "y ~ g + const(baseline(t))"])
def test_rows_that_do_no_harm_stay(formula):
    assert not noted(fit(trial(jitter=0.01), formula), "baseline rows")


@pytest.mark.parametrize("method", ["peblle", "efficient"])
def test_with_two_times_the_warning_gives_a_formula_for_ancova(method):
    table = trial(visits=2)
    with pytest.warns(DataWarning) as caught:
        fit(table, "y ~ const(g) + const(baseline(y))", method=method)
    formula = str(caught[0].message).split("Fit ")[1].split(", and read")[0]
    found = fit(table, formula, method=method).contrast({"g": 1}, {"g": 0}, at=[1])
    after = table.query("t == 1").assign(one=1)
    expected = np.linalg.lstsq(after[["g", "pre", "one"]], after["y"])[0][0]
    assert found["estimate"][0] == pytest.approx(expected, abs=0.02)


def test_a_table_of_baselines_alone_is_refused():
    with pytest.raises(DataError, match="Every row is a baseline"):
        fit(trial(jitter=0.2).groupby("id").head(1), "y ~ g + baseline(y)")
