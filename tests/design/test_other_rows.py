"""lag(), lead() and baseline(): which row they read, and when that may not be the one meant."""

import re

import numpy as np
import pandas as pd
import pytest

import jaxvcam
from jaxvcam import DataError, DataWarning
from jaxvcam._audit import examine
from jaxvcam._design import ModelSpec, Outcome, Units
from jaxvcam.formula import parse

from ..clean import TIMES
from ..conftest import fit, learned, noted

pytestmark = pytest.mark.filterwarnings("ignore:Dropped")


def panel(times=range(8), subjects=60, seed=0):
    rng, times = np.random.default_rng(seed), pd.Index(times)
    who = np.repeat(np.arange(subjects), len(times))
    noise = rng.normal(0, 0.5, subjects)[who] + rng.normal(0, 0.3, len(who))
    columns = {"id": who, "t": times[np.tile(np.arange(len(times)), subjects)], "g": who % 2}
    table = pd.DataFrame(columns | {"x": rng.normal(size=len(who)), "e": noise})
    return table.assign(y=table.groupby("id")["x"].shift(fill_value=0) + noise)


def thinned(table, share=0.3):
    return table[np.random.default_rng(1).uniform(size=len(table)) > share]


def values(term, table):
    sample = learned(parse(f"e ~ {term}"), table.sample(frac=1, random_state=0))[1]
    return pd.Series(sample.inputs.z[:, 0], sample.row_names).sort_index()


def said(formula, table, subject=("id",)):
    """The audit's warnings about these functions."""
    spec = ModelSpec(parse(formula), "t", Units(subject), Outcome())
    return [text for text in examine(table, spec)[2] if re.match("(lag|lead|baseline)", text)]


def slope(model, name=""):
    return model.constants().query("term.str.startswith(@name)")["estimate"].iloc[0]


@pytest.mark.parametrize(
    ("term", "shift"),
    [
        ("lag(x, 1)", 1),
        ("lag(x, 3)", 3),
        ("lead(x)", -1),
        ("lead(x, visits=2)", -2),
        ("lead(lag(x, 2))", 1),
    ],
)
def test_counting_visits(term, shift):
    table = thinned(panel())
    expected = table.groupby("id")["x"].shift(shift)
    if "(lag" in term:
        expected = table.groupby("id")["x"].shift(2).groupby(table["id"]).shift(-1)
    pd.testing.assert_series_equal(values(term, table), expected.dropna(), check_names=False)


MONTHS = pd.date_range("2019-11-01", periods=12, freq="MS")
SCHEDULES = {  # by the step, as the warning writes it
    "1": range(2000, 2012),
    "5": range(1950, 2010, 5),
    "0.1": np.arange(12, dtype=np.float32) / 10,
    "0.08333333": 2000 + np.arange(12) / 12,
    "'7 days'": pd.date_range("2021-02-01 09:00", periods=12, freq="7D"),
    "'1 day'": pd.date_range("2021-03-22", periods=12).tz_localize("Europe/Paris"),
    "'1 month'": MONTHS,
    "'3 months'": pd.DatetimeIndex([MONTHS[0] + pd.offsets.MonthEnd(1 + 3 * k) for k in range(12)]),
    "'1 year'": pd.date_range("2000-01-01", periods=12, freq="YS"),
    "'00:30:00'": pd.to_timedelta(30 * np.arange(12), "min"),
}


@pytest.mark.parametrize("step", SCHEDULES)
def test_absent_rows_get_a_warning_whose_term_reads_one_step_back(step):
    whole = panel(SCHEDULES[step])
    table, term = thinned(whole), f"lag(x, time={step})"
    (warning,) = said("y ~ lag(x)", table)
    assert f"write {term}." in warning
    assert not said("y ~ lag(x)", whole) + said(f"y ~ {term} + lag(e, visits=1)", table)
    known = whole["x"].where(whole.index.isin(table.index)).groupby(whole["id"])
    for own, shift in [(term, 1), (term.replace("lag", "lead"), -1)]:
        expected = known.shift(shift)[table.index].dropna()
        pd.testing.assert_series_equal(values(own, table), expected, check_names=False)


def test_a_lag_across_absent_years_is_mended_by_the_warnings_term():
    table = thinned(panel(range(2000, 2012), 100))
    with pytest.warns(DataWarning, match=r"lag\(x\) counts visits.* lag\(x, time=1\)"):
        assert slope(fit(table, "y ~ const(lag(x))")) < 0.8
    assert slope(fit(table, "y ~ const(lag(x, time=1))")) == pytest.approx(1, abs=0.07)
    assert "lead(x, time=2)" in said("y ~ lead(x, 2)", table)[0]
    assert said("I(y - lag(y)) ~ x", panel(range(12)).query("t != 5"))


@pytest.mark.parametrize("seed", range(3))
def test_irregular_visits_get_no_warning(seed):
    rng, table = np.random.default_rng(seed), panel(seed=seed)
    visit, entry = table["t"].to_numpy(), rng.integers(0, 50, 60)[table["id"]]
    times = [TIMES[kind](rng, visit, entry / 50) for kind in ("irregular", "waves", "doubling")]
    times += [rng.integers(0, top, len(table)) for top in (40, 365)]
    times += [pd.Series(rng.integers(1, 6, len(table))).groupby(table["id"]).cumsum()]
    for plan in (
        [0, 1, 2, 4, 8, 12, 26, 52],
        [0, 1, 2, 3, 4, 5, 6, 8],
        [0, 2, 4, 6, 8, 12, 16, 20],
    ):
        times += [np.array(plan)[visit], np.array(plan)[visit] + entry]
    for time in times:
        for share in (0, 0.15):
            assert not said("y ~ lag(x)", thinned(table.assign(t=time), share))
    assert not said("y ~ lag(x)", panel(pd.bdate_range("2021-01-04", periods=40)))


@pytest.mark.parametrize(
    ("times", "when"),
    [
        ([-2, 0, 1, 2], "0"),
        ([-3, -1.5, 0, 2], "-1.5"),
        (np.float32([0, 0.1, 0.2, 0.3]), "time=0.1"),
        (MONTHS[:4], "'2019-12-01'"),
        (MONTHS[:4].tz_localize("Asia/Tokyo"), "2019-12-01"),
        (pd.to_timedelta([0, 6, 12, 36], "h"), "'6 hours'"),
    ],
)
def test_a_baseline_at_a_stated_time(times, when):
    whole = panel(times)
    table = thinned(whole)
    known = whole["x"].where(whole.index.isin(table.index)).to_numpy().reshape(-1, 4)[:, 1]
    expected = pd.Series(known[table["id"]], table.index).dropna()
    pd.testing.assert_series_equal(values(f"baseline(x, {when})", table), expected)


def screened():
    """The level is set at 0, after a screening that says nothing of it. g then lowers y by 6."""
    table, rng = panel([-2, 0, 1, 2, 3, 4, 5], 100), np.random.default_rng(2)
    start = rng.normal(0, 2, 100)[table["id"]]
    later = start - 6 * table["g"] + table["e"]
    return table.assign(y=np.select([table["t"] < 0, table["t"] == 0], [table["x"], start], later))


def test_rows_up_to_a_stated_baseline_are_left_out_if_they_would_bias_a_constant():
    with pytest.warns(DataWarning, match="Left out 200 baseline rows.* 100 of them come earlier"):
        model = fit(screened(), "y ~ const(g) + const(baseline(y, 0))")
    np.testing.assert_allclose(model.constants()["estimate"], [-6, 1], atol=0.2)
    with pytest.warns(DataWarning, match="Left out 200 baseline rows"):
        assert slope(fit(screened(), "I(y - baseline(y, 0)) ~ const(g)")) == pytest.approx(-6, 0.04)
    with pytest.warns(DataWarning, match="Left out 100 baseline rows"):
        model = fit(screened(), "y ~ g + baseline(y, 0)", bandwidth={"t": 1.1})
    found = model.contrast({"g": 1}, {"g": 0}, at=[-2, 3])["estimate"]
    np.testing.assert_allclose(found, [0, -6], atol=0.5)


def test_a_first_visit_that_is_not_the_baseline_gets_a_warning():
    assert "write baseline(y, 0)." in said("e ~ baseline(y)", screened())[0]
    late = panel().query("t > 0 or id >= 6")
    assert re.search(r"for 6 of 60 .* baseline\(x, 0\)", said("y ~ baseline(x)", late)[0])
    assert not said("y ~ baseline(x, 0) + baseline(g) + baseline(t)", late)
    assert not said("y ~ baseline(x)", panel().eval("t = t + id % 9"))


def trials(jitter=0):
    table = panel(range(5), 90)
    table["y"] = table.groupby("id")["x"].transform("first") + table["e"] / 3
    table["t"] = table["t"] + jitter * np.random.default_rng(0).uniform(size=len(table))
    return table.assign(trial=table["id"] % 3, id=table["id"] // 3).drop(columns="g")


@pytest.mark.filterwarnings("ignore:Each subject has")
@pytest.mark.parametrize(
    "table",
    [
        trials(),
        trials().sample(frac=1, random_state=0),
        trials(0.9),
        trials().drop(columns="trial"),
    ],
)
def test_time_that_restarts_gets_a_warning_whose_options_give_each_its_baseline(table):
    (warning,) = said("y ~ baseline(x)", table)
    space = {"data": table.copy()}
    exec(warning.partition("in pandas with ")[2], space)
    options = eval(f"dict({re.search(r'pass (subject=[^.]*)', warning)[1]})")
    model = fit(space["data"], "y ~ const(baseline(x))", **options)
    assert slope(model) == pytest.approx(1, abs=0.05)
    assert not noted(model, "pools")


def test_replicates_and_other_orders_of_the_rows_are_no_restart():
    table = panel(range(12))
    twice = pd.concat([table, panel(range(12), seed=1)]).sort_values(["id", "t"], kind="stable")
    as_text = table.iloc[np.lexsort((table["t"].astype(str), table["id"]))]
    halves = table.assign(part=table["t"] // 6).sort_values(
        ["part"], ascending=False, kind="stable"
    )
    for rows in (twice, as_text, halves):
        assert not said("y ~ baseline(x) + lag(x)", rows)


@pytest.mark.parametrize(
    ("term", "harmless", "harmful"),
    [
        ("lag(x)", "t < 5", "t % 2 == 0"),
        ("lag(x, time=2)", "t % 2 == 0", "t > 3"),
        ("lead(x)", "t > 3", "t < 5"),
        ("baseline(x)", "t % 3 == 0", "t > 0"),
        ("within(x)", "id < 3", "2 <= t <= 5"),
        ("between(lag(x))", "id < 3", "t > 0"),
    ],
)
def test_predicting_at_some_rows_gives_the_same_or_warns(term, harmless, harmful, tmp_path):
    table = panel().assign(y=lambda rows: rows["y"].mask(rows["t"] == 0))
    fit(table, f"y ~ const({term})", period=4).save(tmp_path / "model")
    model = jaxvcam.load(tmp_path / "model")
    whole, rows = pd.Series(model.predict(table)), table.query(harmless)
    np.testing.assert_array_almost_equal(model.predict(rows), whole[rows.index])
    with pytest.warns(DataWarning, match="lack (the first|other) fitted visits of subject '0'"):
        model.predict(table.query(harmful))


def test_new_subjects_who_skip_the_fits_steps_get_a_warning():
    table = panel()
    model, others = fit(table, "y ~ const(lag(x))"), table.assign(id=table["id"] + 100)
    np.testing.assert_array_equal(model.predict(others), model.predict(table))
    with pytest.warns(DataWarning, match="skip steps of the fit's schedule"):
        model.predict(others.query("t % 2 == 0"))


@pytest.mark.parametrize(
    "formula", ["y ~ lead(y)", "y ~ lag(y, 2)", "y ~ lag(y, time=1)", "lead(y) ~ y"]
)
def test_the_response_at_any_other_visit_is_not_weighted_across_visits(formula):
    found, plain = (
        fit(panel(), formula, method="efficient", **options).curves()
        for options in ({}, {"correlation": "independent"})
    )
    pd.testing.assert_frame_equal(found, plain)
    with pytest.warns(DataWarning) as caught:
        fit(panel(), formula, method="efficient", correlation="learned")
    assert any("the response at another visit" in str(one.message) for one in caught)


@pytest.mark.parametrize(
    ("times", "term", "remedy"),
    [
        (range(1, 9), "baseline(x, 0)", "baseline(x, 1)"),
        (range(8), "baseline(x, 'start')", "baseline(x, 0)"),
        (MONTHS, "baseline(x, 0)", "baseline(x, '2019-11-01')"),
        (MONTHS, "baseline(x, '1/12/2019')", "baseline(x, '2019-11-01')"),
        (range(0, 40, 5), "lag(x, time=1)", "lag(x)"),
        (range(8), "lag(x, time='1 month')", "lag(x, time=1)"),
        (range(8), "lag(x, time=-1)", "lag(x, time=1)"),
        (SCHEDULES["'7 days'"], "lead(x, time='soon')", "lead(x, time='7 days')"),
    ],
)
def test_a_time_that_cannot_be_used_is_refused_with_a_term_that_can(times, term, remedy):
    with pytest.raises(DataError, match=re.escape(f" {remedy}.")):
        values(term, panel(times))
    assert len(values(remedy, panel(times))) > 400


MONTHS = pd.date_range("2018-01-01", periods=26, freq="MS")
CALENDARS = {
    "months": MONTHS.strftime("%Y%m").astype(int),
    "months as text": MONTHS.strftime("%Y%m"),
    "quarters": [20181 + 10 * (k // 4) + k % 4 for k in range(12)],
    "rounded years": np.round(2018 + np.arange(20) / 12, 2),
    "trading days": pd.bdate_range("2020-01-01", periods=20),
    "last trading days": pd.date_range("2018-01-31", periods=20, freq="BME"),
}


@pytest.mark.parametrize("name", CALENDARS)
def test_a_skip_in_the_tables_own_calendar(name):
    whole = panel(CALENDARS[name])
    assert said("y ~ lag(x)", whole) == []
    (message,) = said("y ~ lag(x)", table := thinned(whole))
    exec(message.partition("in pandas with ")[2], names := {"data": table})
    filled = names["data"]
    assert said("y ~ lag(x)", filled) == []
    found = values("lag(x)", filled)
    np.testing.assert_allclose(found, (filled["y"] - filled["e"])[found.index], atol=1e-12)


@pytest.mark.parametrize("absent", [[2001], [2010], [2003, 2006, 2009]])
def test_a_year_that_every_subject_lacks(absent):
    table = panel(range(2000, 2012))
    assert "lag(x, time=1)" in said("y ~ lag(x)", table[~table["t"].isin(absent)])[0]


def test_a_step_in_single_precision_is_written_round():
    table = thinned(panel(np.arange(8) / 4 * (1 - 8e-7)))
    assert "lag(x, time=0.25)" in said("y ~ lag(x)", table)[0]


@pytest.mark.parametrize(("step", "months"), [("1 month", 1), ("1 year", 12)])
def test_months_that_are_written_as_numbers(step, months):
    table = panel(CALENDARS["months"])
    expected = table.groupby("id")["x"].shift(months).dropna()
    np.testing.assert_allclose(values(f"lag(x, time='{step}')", table), expected)


def test_sessions_that_only_their_name_shows():
    table = pd.concat(
        [panel(seed=k).assign(session=k, t=lambda d: d["t"] + d["x"] / 9) for k in (1, 2)]
    )
    table = table.sort_values(["id", "t"])
    assert "subject=['id', 'session']" in said("y ~ baseline(x)", table)[0]
    assert said("y ~ baseline(x)", table.assign(t=table["t"] + 9 * table["session"])) == []
