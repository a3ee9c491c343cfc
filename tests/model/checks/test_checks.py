"""Each fit is compared with a plain analysis, and what it then says is true and can be followed."""

import ast
import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import jaxvcam
from experiments.calibration.checks import CAUSES, Trial
from jaxvcam import DataWarning
from jaxvcam.model._checks import doubts

from ...conftest import drawn, error, fit, noted

METHODS = ("peblle", "efficient")
HELD = "y ~ const(g) + const(w)"


def trial(seed=0, **changes):
    return Trial(**changes)(np.random.default_rng(seed))


def note(model, words):
    (found,) = (note for note in model.notes if words in note)
    return found


def quiet(model):
    return not any(noted(model, words) for cause in CAUSES.values() for words in cause)


def quoted(text):
    """The fit's number, the plain one and its standard error."""
    number = r"(-?[\d.]+)"
    pattern = rf"is {number} in this fit, and {number} \(standard error {number}\)"
    return list(map(float, re.search(pattern, text).groups()))


def least_squares(table, column, *absorbed):
    dummies = [pd.get_dummies(table[name], dtype=float) for name in absorbed]
    return np.linalg.lstsq(np.column_stack([table[column], *dummies]), table["y"])[0][0]


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    "changes", [{}, {"subjects": 12}, {"subjects": 50, "long": 1000}, {"leaving": 0.2}], ids=str
)
def test_sound_tables_pass(method, changes):
    tables = [trial(seed, **changes).eval("id = id + 1") for seed in range(3)]
    assert all(quiet(fit(table, "y ~ g + const(w)", method=method)) for table in tables)


@pytest.mark.parametrize("method", METHODS)
def test_a_constant_that_is_not_gets_the_plain_number_and_a_formula(method):
    table = trial(change=2, subjects=200, visits=2)
    model = fit(table, "y ~ const(g)", method=method)
    text = note(model, "const(g) does not hold")
    means = table[table["t"] == float(re.search(r"At t (\d),", text)[1])].groupby("g")["y"]
    se = np.sqrt((means.var() / means.size()).sum())
    expected = [model.constants()["estimate"][0], means.mean().diff()[1], se]
    assert quoted(text) == pytest.approx(expected, abs=0.01)
    assert quiet(fit(table, text.split(" fit ")[-1][:-1], method=method))


@pytest.mark.parametrize("terms", ["const(g) + const(g:t)", "const(1) + const(C(g) * t)"])
def test_the_formula_drops_the_products_with_time_that_a_free_curve_takes_up(terms):
    table = trial(subjects=200)
    table["y"] += 2 * table["g"] * np.cos(2 * np.pi * table["t"])
    text = note(fit(table, f"y ~ {terms} + const(w)"), "not hold")
    assert quiet(fit(table, text.split(" fit ")[-1][:-1]))


def test_a_constant_odds_ratio_is_checked_too():
    model = fit(trial(family="binomial", change=4), HELD, family="binomial")
    assert noted(model, "const(g) does not hold")


def test_a_constant_that_is_far_from_the_average_is_a_warning():
    table = trial(subjects=200)
    table["y"] = np.where(table["t"] > 0, table["y"] + 3 * table["g"], 0.02 * table["y"])
    with pytest.warns(DataWarning, match="not even the average"):
        fit(table, "y ~ const(g)", method="efficient")


@pytest.mark.parametrize("axis", ["t", "x"])
def test_a_bandwidth_that_is_far_too_wide(axis):
    table = drawn("Example 1", effect=lambda t, x: np.cos(2 * np.pi * x))
    wide, tuned = fit(table, bandwidth={axis: 1}), fit(table)
    assert f"At {axis} " in note(wide, f"Leave '{axis}' out of bandwidth")
    assert quiet(tuned)
    assert error(tuned, table) < error(wide, table) / 2


def test_a_tuned_fit_that_is_too_smooth_names_a_bandwidth_that_mends_it():
    table = drawn("Example 1")
    state = fit(table, bandwidth={"t": 0.5})._state
    tuned = replace(state.estimator, tuned=np.ones(2, bool))
    (doubt,) = doubts(replace(state, estimator=tuned))
    assert doubt.urgent
    bandwidth = ast.literal_eval(doubt.text.split("bandwidth=")[1][:-1])
    assert error(fit(table, bandwidth=bandwidth), table) < 0.15


def test_the_bandwidth_follows_visits_that_crowd_at_the_start():
    table = trial(subjects=200, visits=8)
    table["t"] **= 2
    rise = 3 * (1 - np.exp(-40 * table["t"]))
    model = fit(table.assign(y=table["y"] + rise), "y ~ g")
    plain = (table["y"] + rise).groupby([table["t"], table["g"]]).transform("mean")
    assert np.abs(model.predict(table) - plain).max() < 0.2


def test_arms_that_lose_opposite_subjects(tmp_path):
    table = trial(subjects=200, visits=4, leaving=0.25, selection=(-1.5, 1.5))
    with pytest.warns(DataWarning, match="Leaving the study.* subjects with g = "):
        kernel = fit(table, "y ~ g")
    text = note(kernel, "At t 0, α for g is")
    assert quoted(text)[1] == pytest.approx(
        least_squares(table.query("t == 0"), "g", "t"), abs=0.01
    )
    assert "Use method='efficient' and trust that" in text
    ends = fit(table, "y ~ g", method="efficient").contrast({"g": 1}, {"g": 0}, at=[0, 1])
    assert (np.abs(ends["estimate"] - 0.3) < 2.5 * ends["se"]).all()
    kernel.save(tmp_path / "model")
    assert jaxvcam.load(tmp_path / "model").notes == kernel.notes


def slow_effect(subjects):
    """Only w's drift acts on y, and its changes from visit to visit are mostly noise."""
    rng, shape = np.random.default_rng(0), (subjects, 7)
    drift = rng.normal(size=shape).cumsum(1)
    y = 3 * rng.normal(size=(subjects, 1)) + 0.5 * rng.normal(size=shape).cumsum(1) - drift
    columns = {"id": np.arange(subjects)[:, None], "t": np.arange(7), "y": y}
    columns["w"] = drift + rng.normal(size=shape)
    return pd.DataFrame({k: np.broadcast_to(v, shape).ravel() for k, v in columns.items()})


def test_fixed_effects_give_least_squares():
    table = slow_effect(20).eval("unit = id")
    with pytest.warns(DataWarning, match="as in least squares with fixed effects"):
        model = fit(table, "y ~ const(w) + const(C(unit))", method="efficient")
    expected = least_squares(table, "w", "id", "t")
    with pytest.warns(DataWarning, match="Only 1 subject has unit = 0"):
        constants = model.constants()
    assert constants["estimate"][0] == pytest.approx(expected, abs=0.02)
    assert np.isfinite(constants["se"]).tolist() == [True] + 19 * [False]
    with pytest.raises(jaxvcam.DataError, match=r"For fixed effects.*absorb='id'"):
        fit(table, "y ~ const(w) + const(C(id))")
    within = fit(table, "y ~ const(within(w))").constants()["estimate"][0]
    assert within == pytest.approx(expected, abs=0.02)


def test_weighting_that_misses_a_slow_effect_is_a_warning():
    table = slow_effect(100)
    with pytest.warns(DataWarning, match="still trend with within"):
        model = fit(table, "y ~ const(within(w))", method="efficient")
    fitted, plain, _ = quoted(note(model, "still trend"))
    assert fitted == pytest.approx(model.constants()["estimate"][0], abs=0.01)
    assert plain == pytest.approx(least_squares(table, "w", "id", "t"), abs=0.01)
    alone = fit(table, "y ~ const(within(w))", correlation="independent")
    assert abs(alone.constants()["estimate"][0] - plain) < abs(fitted - plain) / 3


def test_the_default_says_when_effects_within_and_between_differ():
    table = trial(between=0.6)
    text = note(fit(table, "y ~ const(w)"), "within subjects differs")
    assert quoted(text)[1] == pytest.approx(least_squares(table, "w", "id", "t"), abs=0.005)
    assert quiet(fit(table, "y ~ const(within(w)) + const(between(w))"))


@pytest.mark.parametrize(
    ("shift", "words"),
    [(lambda t: 0.25, "has moved the fit"), (lambda t: np.cos(3 * np.pi * t), "too smooth")],
)
def test_an_efficient_fit_that_strays_from_complete_curves_is_caught(shift, words):
    state = fit(trial(visits=20), "y ~ g", method="efficient")._state
    alpha = np.array(state.curves.alpha)
    alpha[0] += shift(state.curves.time)
    strayed = replace(state.estimator, curves=state.curves._replace(alpha=alpha))
    (doubt,) = doubts(replace(state, estimator=strayed))
    assert doubt.urgent
    assert words in doubt.text
    assert not doubts(state)


@pytest.mark.parametrize("size", [(4500, 10), (20, 2200)], ids=str)
def test_a_large_table_is_checked_on_a_sample(size):
    table = trial(subjects=size[0], visits=size[1], change=4)
    assert noted(fit(table, HELD), "const(g) does not hold")
    assert quiet(fit(table, "y ~ g + const(w)"))
