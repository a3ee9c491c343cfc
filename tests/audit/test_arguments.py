"""Arguments that cannot have been meant as they stand, and the like ones that can."""

import numpy as np
import pandas as pd
import pytest

import jaxvcam
from jaxvcam import DataError
from jaxvcam._audit import examine, meant_period
from jaxvcam.model import specified
from jaxvcam.tables import places_among

from .advice import advised, assert_same, panel, quiet, tried

RNG = np.random.default_rng(0)
TABLE, START = panel(40, range(12)), pd.Timestamp("2021-03-01")
HOURS = RNG.integers(0, 24 * 60, len(TABLE))
STAMPS = START + pd.to_timedelta(HOURS, "h")
MONTHS = pd.date_range(START, periods=48, freq="MS")[HOURS % 48]


def timed(times, **options):
    return tried("y ~ const(g)", TABLE.assign(t=times), **options)


@pytest.mark.parametrize(
    ("times", "number", "meant"),
    [
        (STAMPS.strftime("%H:%M"), 24, "1 day"),
        (STAMPS.strftime("%H:%M"), 1440, "1 day"),
        (STAMPS.strftime("%H:%M"), 1, "24 hours"),
        (pd.to_timedelta(8 + HOURS % 10, "h"), 24, "1 day"),
        (START + pd.to_timedelta(HOURS % 100, "h"), 24, "1 day"),
        (STAMPS, 168, "1 week"),
        (STAMPS, 7, "168 hours"),
        (STAMPS, 28, "4 weeks"),
        (STAMPS.floor("D"), 24, "24 days"),
        (MONTHS, 12, "1 year"),
        (MONTHS, 365.25, "12 months"),
    ],
)
def test_a_bare_period_has_the_one_unit_that_the_times_allow(times, number, meant):
    assert_same(quiet(timed(times, period=number)), quiet(timed(times, period=meant)))


@pytest.mark.parametrize(
    ("times", "number", "meant"),
    [
        (STAMPS, 24, "1 day"),
        (STAMPS.strftime("%H:%M"), 8, "480 minutes"),
        (MONTHS, 4, pd.Timedelta(days=365.25 / 3)),
        (START + pd.to_timedelta(HOURS // 7, "W"), 52, "364 days"),
    ],
)
def test_a_period_in_doubt_stays_in_days_with_a_warning(times, number, meant):
    attempt = timed(times, period=number)
    model, said = attempt.run()
    assert f"period was read as {number} days" in said[0]
    assert_same(model, timed(times, period=f"{number} days").run()[0])
    assert_same(quiet(attempt.following(said[0])), quiet(timed(times, period=meant)))


@pytest.mark.parametrize(
    ("times", "number", "days", "options"),
    [
        (STAMPS.strftime("%H:%M"), 3, 1 / 8, {}),
        (STAMPS.strftime("%H:%M"), 180, 1 / 8, {}),
        (STAMPS, 3, 1 / 8, {"period": "24 hours"}),
        (MONTHS, 6, 365.25 / 2, {}),
    ],
)
def test_a_bandwidth_that_suits_another_unit(times, number, days, options):
    attempt = timed(times, bandwidth={"t": number}, **options)
    (message,) = [text for text in attempt.run()[1] if f"was read as {number} days" in text]
    assert quiet(attempt.following(message)).bandwidth["t"] == pytest.approx(days)


def test_bandwidths_that_may_be_days():
    for times, number in [(STAMPS, 10), (STAMPS, 1e6), (MONTHS, 90), (HOURS, 2000)]:
        assert quiet(timed(times, bandwidth={"t": number})).bandwidth["t"] == number


@pytest.mark.parametrize(
    "text", ["24", "24.5", "1e3", "months", "1 fortnight", "9" * 400 + " years"]
)
def test_text_that_is_no_duration(text):
    assert "such as '12 hours'" in timed(STAMPS, period=text).run()[1][0]


def exposed(name, low, high, seed=0, subjects=60, logged=False):
    rng, table = np.random.default_rng(seed), panel(subjects, seed=seed)
    exposure = np.exp(rng.uniform(np.log(low), np.log(high), len(table)))
    table["k"] = rng.poisson(4 * exposure / exposure.mean() * np.exp(table["y"] / 2))
    return table.assign(**{name: np.log(exposure) if logged else exposure})


@pytest.mark.parametrize(
    ("name", "written", "low", "high"),
    [
        ("years", "years", 0.8, 1.2),
        ("e", "e", 0.05, 3),
        ("e", "e", 1, 30),
        ("e", "e", 1e3, 1e6),
        ("at risk", "`at risk` / 1000", 200, 2000),
        ("days", "days", 7, 7),
        ("e", "log10(e)", 1, 30),
    ],
)
def test_an_exposure_without_its_log(name, written, low, high):
    table = exposed(name, low, high)
    attempt = tried(f"k ~ const(g) + offset({written})", table, family="poisson")
    message = attempt.run()[1][0]
    inner = written.replace("log10", "")
    meant = quiet(tried(f"k ~ const(g) + offset(log({inner}))", table, family="poisson"))
    assert_same(quiet(attempt.following(message)), meant)


@pytest.mark.parametrize("name", ["e", "log_years", "lnpop", "population"])
def test_an_offset_that_is_already_a_log(name):
    options = {"time": "t", "subject": "id", "family": "poisson"}
    spec = specified(f"k ~ g + offset({name})", options)
    for seed, (low, high) in enumerate([(0.1, 3), (1, 30), (1e3, 1e6)] * 5):
        assert examine(exposed(name, low, high, seed, logged=True), spec)[2] == []


def test_the_subject_may_be_its_own_cluster():
    plain = quiet(tried("y ~ g", TABLE))
    for subject in ("id", ["id"]):
        assert_same(quiet(tried("y ~ g", TABLE, subject=subject, cluster="id")), plain)


DAYS = pd.to_datetime(["2020-01-15", "2020-04-03", "2021-01-01"])


@pytest.mark.parametrize("levels", [DAYS, DAYS.date, DAYS.tz_localize("Asia/Tokyo")])
def test_a_level_that_is_a_date_is_named_as_text(levels, tmp_path):
    table = TABLE.assign(wave=levels[TABLE["id"] % 3], k=TABLE["id"] % 3)
    numbered = quiet(tried("y ~ C(k, ref=1)", table))
    expected = numbered.contrast({"k": 2}, {"k": 0}, at=3)["estimate"]
    model = quiet(tried("y ~ C(wave, ref='2020-04-03')", table))
    assert_same(model, numbered)
    model.save(tmp_path / "model")
    for one in (model, jaxvcam.load(tmp_path / "model")):
        for first in (
            "2020-01-15",
            "15 Jan 2020",
            DAYS[0],
            DAYS.date[0],
            DAYS.as_unit("ns").values[0],
        ):
            found = one.contrast({"wave": "2021-01-01"}, {"wave": first}, at=3)
            np.testing.assert_allclose(found["estimate"], expected)
        means = one.means(by={"wave": ["2021-01-01", "2020-01-15"]}, at=3)["estimate"]
        np.testing.assert_allclose(-np.diff(means), expected)
        texts = table.assign(wave=DAYS.strftime("%Y-%m-%d")[table["k"]])
        np.testing.assert_allclose(one.predict(texts), numbered.predict(table))
        for other in ("2020-01-16", "03/04/2020", "2020-01-15T00:00-05:00", "soon"):
            with pytest.raises(DataError, match="has no level"):
                one.means(by={"wave": [other]})


def test_a_level_that_is_a_duration_is_named_as_text():
    levels = pd.to_timedelta([12, 168], "h").tolist()
    assert places_among(["7 days", "12:00", "1 day"], levels).tolist() == [1, 0, -1]


@pytest.mark.parametrize("method", ["peblle", "efficient"])
@pytest.mark.parametrize("unit", [5e307, 1e200, 1e19, 1e-29, 1e-200, 2.0**-1070])
def test_weights_in_any_unit_give_one_fit(method, unit):
    weights, options = 1 + TABLE["id"] % 3, {"weights": "w", "method": method}
    model, said = tried("y ~ g", TABLE.assign(w=unit * weights), **options).run()
    assert_same(model, quiet(tried("y ~ g", TABLE.assign(w=weights), **options)))
    assert ["divided by the largest" in text for text in said] == [True] * (not 1e-30 < unit < 1e30)


ONE_ROW, EVENTS = TABLE.index == 5, {"family": "binomial", "trials": "v"}


@pytest.mark.parametrize(
    ("formula", "values", "options"),
    [
        ("y ~ g", np.where(ONE_ROW, 1e308, 1), {"weights": "v"}),
        ("y ~ g", np.where(TABLE["id"] == 3, 1, 1e-20), {"weights": "v", "method": "efficient"}),
        ("k ~ g", 1e308, EVENTS),
        ("k ~ g", 1e-300, EVENTS),
        ("k ~ g", np.where(ONE_ROW, 1e15, 10), EVENTS),
        ("y ~ g + offset(v)", 1e308, {}),
        ("y ~ g + offset(v)", 1e30, {}),
        ("k ~ g + offset(v)", -800, {"family": "poisson"}),
        ("k ~ g + offset(v)", np.where(ONE_ROW, -1e308, 1e308), {"family": "binomial"}),
        ("k ~ g + offset(log(v))", 1e-308, {"family": "poisson"}),
    ],
)
def test_extremes_that_no_unit_mends_are_refused_by_name(formula, values, options):
    model, (message,) = tried(formula, TABLE.assign(v=values, k=HOURS % 2), **options).run()
    assert model is None
    assert "'v'" in message or "(v)" in message


def test_an_exposure_near_1_with_a_neutral_name():
    spec = specified("k ~ g + offset(e)", {"time": "t", "subject": "id", "family": "poisson"})
    warned = np.zeros(2)
    for seed in range(20):
        rng, table = np.random.default_rng(seed), panel(60, range(8))
        table["e"] = rng.uniform(0.5, 2, len(table))
        for place, mean in enumerate([2 * table["e"], 0.7 * np.exp(table["e"])]):
            warned[place] += bool(examine(table.assign(k=rng.poisson(mean)), spec)[2])
    assert warned[0] >= 13
    assert warned[1] <= 1


def test_the_subjects_columns_may_be_listed_as_the_cluster():
    plain = quiet(tried("y ~ g", TABLE, subject=["g", "id"]))
    assert_same(quiet(tried("y ~ g", TABLE, subject=["g", "id"], cluster=["id", "g"])), plain)


@pytest.mark.parametrize(
    ("start", "unit", "count", "period", "days", "offered"),
    [
        (pd.Timedelta("9h"), "h", 4, 24, 1, ""),
        (pd.Timestamp("2021"), "h", 1500, 12.42, 12.42, "12.42 hours"),
        (pd.Timestamp("2021"), "W", 150, 52.18, 52.18, "52.18 weeks"),
        (pd.Timestamp("2021"), "D", 900, 28, 28, ""),
    ],
)
def test_a_period_near_a_common_cycle(start, unit, count, period, days, offered):
    steps = np.random.default_rng(0).integers(0, count, len(TABLE))
    table = TABLE.assign(t=start + pd.to_timedelta(steps, unit))
    spec = specified("y ~ g", {"time": "t", "subject": "id", "family": "gaussian"})
    length, said = meant_period(period, *examine(table, spec, cyclic=True)[:2])
    assert length == pytest.approx(days)
    assert [offered in text for text in said] == [True] * bool(offered)


@pytest.mark.parametrize(
    ("event", "other", "certain"),
    [
        ("Positivo", "negativo", True),
        ("cas", "témoin", True),
        ("Evet", "Hayır", True),
        ("Pass", "fail", False),
        ("died", "lived", False),
    ],
)
def test_more_labels_of_an_event(event, other, certain):
    table = TABLE.assign(y=np.where(TABLE["x"] > 0, event, other))
    spec = specified("y ~ g", {"time": "t", "subject": "id", "family": "binomial"})
    design, _, said = examine(table, spec)
    assert (design.outcome.labels[1] == event, not said) == (certain, certain)


@pytest.mark.parametrize("kind", [int, str])
@pytest.mark.parametrize(("form", "step"), [("%Y%m", "MS"), ("%G%V", "W-MON"), ("%Y%m%d%H%M", "h")])
def test_numbers_that_spell_dates(kind, form, step):
    dates = pd.date_range("2019-10-07", periods=30, freq=step)[panel(20, range(30))["t"]]
    table = panel(20, range(30)).assign(t=dates.strftime(form).astype(kind))
    assert (advised(tried("y ~ g", table), "looks like dates").data["t"] == dates).all()


def test_numbers_that_spell_quarters():
    table = panel(20, range(8))
    attempt = tried("y ~ g", table.assign(t=20181 + 10 * (table["t"] // 4) + table["t"] % 4))
    assert (advised(attempt, "looks like dates").data["t"] == 2018 + table["t"] / 4).all()
