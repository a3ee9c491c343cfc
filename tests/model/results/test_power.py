"""`Model.power`, against a t test's formula. experiments/calibration/power.py has fresh tables."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import jaxvcam
from jaxvcam import DataError, DataWarning, simulate

from ...conftest import fit
from ...draws import panel


def trial(subjects, effect, sites=1):
    """The arms' errors have the same means, so the pilot's effect is the true one."""
    rng, who = np.random.default_rng(0), np.repeat(np.arange(subjects), 4)
    site = who // sites
    errors = rng.normal(size=subjects)[site] + rng.normal(size=len(who))
    table = pd.DataFrame({"id": who, "site": site, "t": np.tile(range(4), subjects), "e": errors})
    table["arm"], table["x"] = site % 2, rng.normal(size=len(who))
    centre = table.groupby(["arm", "t"])["e"].transform("mean")
    return table.assign(y=effect * table["arm"] + table["e"] - centre)


def t_test(table, unit, effect, count):
    spread = table.groupby(unit)["e"].mean().std()
    shift = effect / spread * np.sqrt(count / 4)
    return stats.nct.sf(stats.t.ppf(0.975, count - 2), count - 2, shift)


def test_the_power_for_a_shift_is_a_t_tests():
    table = trial(600, 0.7)
    model = fit(table, "y ~ const(arm) + const(x)")
    found = model.power([40, 100], terms="arm", replicates=150)
    assert list(found)[:3] == ["subjects", "power", "se"]
    expected = t_test(table, "id", 0.7, found["subjects"])
    assert (abs(found["power"] - expected) < 3 * found["se"]).all()
    np.testing.assert_allclose(found["se"], np.sqrt(expected * (1 - expected) / 150), rtol=0.2)
    needed = next(n for n in range(40, 100) if t_test(table, "id", 0.7, n) >= 0.8)
    size = simulate.sample_size(found).iloc[0]
    assert size["lower"] <= needed <= size["upper"]
    assert model.power(40, terms="x", replicates=60)["power"].item() < 0.15


def test_clusters_are_drawn_whole():
    table = trial(600, 0.9, sites=3)
    found = fit(table, "y ~ const(arm)", cluster="site").power(90, replicates=150).iloc[0]
    assert found["clusters"] == 30
    assert abs(found["power"] - t_test(table, "site", 0.9, 30)) < 3 * found["se"]


@pytest.mark.filterwarnings("ignore::jaxvcam.DataWarning")
@pytest.mark.parametrize(
    ("formula", "options"),
    [
        ("y ~ z + surface(x)", {"weights": "w"}),
        ("events ~ z + x", {"family": "binomial", "trials": "trials"}),
        ("count ~ z + x + offset(log(weeks))", {"family": "negative_binomial"}),
        ("y ~ z + x", {"family": jaxvcam.core.Quantile(0.7)}),
    ],
)
def test_power_grows_with_the_study_for_any_model_and_survives_saving(formula, options, tmp_path):
    model = fit(pd.DataFrame(panel()), formula, **options)
    found = model.power([6, 250], terms="z", replicates=6)
    assert found["power"][0] <= 0.5 < found["power"][1]
    model.save(tmp_path / "model.npz")
    again = jaxvcam.load(tmp_path / "model.npz").power(6, terms="z", replicates=6)
    pd.testing.assert_frame_equal(again, found[:1])


def test_an_effect_that_may_be_chance_is_warned_of():
    model = fit(trial(24, 0.5), "y ~ const(arm)")
    with pytest.warns(DataWarning, match="pilot itself does not reject 'zero'"):
        model.power(400, replicates=10)


@pytest.mark.filterwarnings("ignore::jaxvcam.DataWarning")
def test_pilots_that_cannot_serve():
    with pytest.raises(DataError, match="6 subjects are too few"):
        fit(trial(6, 1), "y ~ const(arm)").power(50)
    table = trial(40, 0).eval("y = (y > 0) * arm")
    with pytest.raises(DataError, match="separation"):
        fit(table, "y ~ const(arm)", family="binomial").power(50)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"subjects": []}, "at least one number"),
        ({"subjects": [50.5]}, "must be a whole number"),
        ({"replicates": 0}, "replicates must be"),
        ({"significance": 5}, "between 0 and 1"),
        ({"null": "none"}, "null must be one of"),
        ({"terms": "w"}, "has no term 'w'"),
    ],
)
def test_bad_options(model, options, message):
    with pytest.raises(DataError, match=message):
        model.power(**{"subjects": 50} | options)


@pytest.mark.filterwarnings("ignore::jaxvcam.DataWarning")
def test_a_model_of_parts_plans_as_the_fit_does():
    table = pd.DataFrame(panel())
    model = fit(table, "y ~ z + x")
    made = jaxvcam.prepare("y ~ z + x", table, time="t", subject="id")
    of_parts = made.model(model._state.curves, model._state.jackknife)
    ours, theirs = (one.power(30, "constant", replicates=20) for one in (of_parts, model))
    pd.testing.assert_frame_equal(ours, theirs)
