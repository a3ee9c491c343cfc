"""Any function of the means, and their peaks."""

import numpy as np
import pandas as pd
import pytest

from jaxvcam import DataError, DataWarning

from ...conftest import fit
from .test_questions import visits

GRID = np.linspace(0, 9, 37)


def curved(shape, subjects=80, times=range(10), **options):
    table = visits(subjects, times).assign(y=lambda d: shape(d.t, d.g) + d.e)
    return fit(table, "y ~ g", method="efficient", **options)


@pytest.fixture(scope="module")
def hill():
    return curved(lambda t, g: 3 + (1 + g) * np.exp(-(((t - 3 - 2 * g) / 2.5) ** 2)))


def test_the_error_is_that_of_refitting_without_each_subject():
    table = visits(30, range(4)).assign(y=lambda d: 2 + d.g + 0.2 * d.t + d.e)

    def ratio(rows):
        design = np.c_[np.ones(len(rows)), rows.g, rows.t]
        level, g, t = np.linalg.lstsq(design, rows.y)[0]
        return (level + g + 3 * t) / level

    model = fit(table, "y ~ const(1 + g + t)", method="efficient", correlation="independent")
    found = model.derive(lambda m: m[1, 1] / m[0, 0], "g", [0, 3]).iloc[0]
    each = [ratio(table[table.id != i]) for i in range(30)]
    assert found["estimate"] == pytest.approx(ratio(table), rel=1e-5)
    assert found["se"] == pytest.approx(29**0.5 * np.std(each), rel=0.01)


def test_a_function_with_steps_has_an_error_and_its_rows_have_names(hill):
    def read(means):
        means -= 3  # which must not change the fit's own
        return {"onset": GRID[np.argmax(means[1] > 1)], "above": 0.25 * (means[0] > 0.5).sum()}

    found = hill.derive(read, "g", GRID)
    assert found.index.tolist() == ["onset", "above"]
    assert ((found["se"] > 0.05) & (found["se"] < 0.5)).all()
    truth = [5 - 2.5 * np.log(2) ** 0.5, 5 * np.log(2) ** 0.5]
    assert ((found["lower"] < truth) & (truth < found["upper"])).all()


def test_rounding_error_is_not_tested():
    model = fit(visits().assign(y=lambda d: 1e3 + d.t + d.g + d.e), "y ~ const(g)")
    found = model.derive(lambda m: np.diff(m[1] - m[0]), "g")
    assert (found[["estimate", "se", "p_value"]] == [0, 0, 1]).all(axis=None)


def test_the_calls_do_not_grow_with_the_subjects():
    calls, table = [], visits(3000, range(3)).assign(y=lambda d: d.e)
    fit(table, "y ~ g", bandwidth={"t": 2}).derive(lambda m: calls.append(1) or m.sum(), "g")
    assert len(calls) < 1500


def test_a_function_that_is_often_undefined_has_no_bounds(hill):
    edge = hill.means("g", 3)["estimate"][0] - 1e-3

    def crossing(means):
        return GRID[np.flatnonzero(means[0] > edge)[0]]

    for function in (lambda m: [np.sqrt(m[0, 12] - edge), m[0, 0]], crossing):
        with pytest.warns(DataWarning, match="no finite value"):
            found = hill.derive(function, "g", GRID)
        assert found.iloc[0][["lower", "upper", "p_value"]].tolist() == [-np.inf, np.inf, 1]
        assert np.isfinite(found[1:]).all(axis=None)


@pytest.mark.parametrize(
    ("function", "message"),
    [
        ("max", "needs a function"),
        (lambda m: m, r"shape \(2, 2\)"),
        (lambda m: None, "not None"),
        (lambda m: [], "a number or a flat list"),
        (lambda m: np.log(-m[0]), "gives nan in place 0"),
    ],
)
def test_bad_functions_are_refused(hill, function, message):
    with pytest.raises(DataError, match=message):
        hill.derive(function, "g", [1, 2])


def test_peaks_hold_the_truth_and_are_the_highest_of_the_means(hill):
    found, means = hill.peak("g"), hill.means("g")
    assert list(found) == ["g", "what", *list(means)[1:]]
    assert found["what"].tolist() == 2 * ["time", "height"]
    truth, tops = [3, 4, 5, 5], means.loc[means.groupby("g")["estimate"].idxmax()]
    assert ((found["lower"] < truth) & (truth < found["upper"])).all()
    assert (found["upper"] - found["lower"] < [2.5, 0.5, 1.5, 0.5]).all()
    np.testing.assert_allclose(found["estimate"], tops[["at", "estimate"]].to_numpy().ravel())


def test_a_flat_mean_and_one_that_is_highest_at_an_end_say_so(hill):
    model = curved(lambda t, g: 0.2 * t * g)
    with pytest.warns(DataWarning, match="g = 0 does not clearly change"):
        assert model.peak({"g": 0}).loc[0, ["lower", "upper"]].tolist() == [0, 9]
    with pytest.warns(DataWarning, match="g = 1 is highest at the end"):
        assert model.peak({"g": 1}).loc[0, ["estimate", "upper"]].tolist() == [9, 9]
    with pytest.warns(DataWarning, match="highest at the start"):
        assert hill.peak({"g": 0}, over=(5, 9))["estimate"][0] == 5


def test_a_cycle_has_no_end_for_a_peak_to_be_at():
    model = curved(lambda t, g: np.cos(2 * np.pi * t / 24), 30, range(24), period=24)
    found = model.peak().iloc[0]
    assert found["lower"] < 24 * (found["estimate"] > 12) < found["upper"] < found["lower"] + 4


def test_the_time_of_a_peak_is_a_date():
    table, start = visits().assign(y=lambda d: d.e - (d.t - 4) ** 2), pd.Timestamp("2024-03-01")
    found = fit(table.assign(t=start + pd.to_timedelta(table.t, "D")), "y ~ 1").peak().iloc[0]
    assert found["lower"] < found["estimate"] == pd.Timestamp("2024-03-05") < found["upper"]
    assert found["se"] < pd.Timedelta(days=1)
