"""Rows that are not one outcome's measurements. Each remedy gives the fit of the clean table."""

import numpy as np
import pandas as pd
import pytest

from jaxvcam import DataWarning
from jaxvcam.tables import filtered

from .advice import advised, assert_same, panel, quiet, tried

ONE = panel()
OTHER = ONE.assign(y=panel(seed=1)["y"])
LARGE = OTHER.assign(y=120 + 10 * OTHER["y"])


@pytest.fixture(scope="module")
def plain():
    return quiet(tried("y ~ g", ONE))


def stacked(key, value, second=LARGE, levels=("glucose", "pressure")):
    parts = [part.assign(**{key: level}) for part, level in zip([ONE, second], levels, strict=True)]
    return pd.concat(parts, ignore_index=True).rename(columns={"y": value})


@pytest.mark.parametrize(
    ("key", "value", "second", "options"),
    [
        ("PARAM", "AVAL", LARGE, {}),
        ("PARAMCD", "CHG", OTHER, {}),
        ("PARAM", "AVAL", LARGE, {"subject": ["PARAM", "id"]}),
        ("PARAMCD", "AVAL", LARGE.assign(id=LARGE["id"] + 100), {}),
        ("LBTESTCD", "LBSTRESN", LARGE.assign(t=LARGE["t"] + 0.5), {}),
        ("VSTEST", "VSSTRESN", OTHER, {}),
        ("CMT", "DV", OTHER, {}),
        ("variable", "y", OTHER, {}),
        ("analyte", "y", LARGE.assign(t=LARGE["t"] + 0.5), {}),
        ("Series Name", "y", LARGE, {"subject": ["Series Name", "id"]}),
        ("what", "value", OTHER, {}),
        ("what's this", "y", LARGE, {}),
        ("kind", "y", OTHER.assign(y=20 * OTHER["y"] - 10), {}),
    ],
)
def test_stacked_outcomes_are_fitted_one_at_a_time(plain, key, value, second, options):
    attempt = tried(f"{value} ~ g", stacked(key, value, second), **options)
    assert "subject=" not in attempt.run()[1][0]
    assert_same(quiet(advised(attempt, f"stack 2 outcomes, which .{key}. names")), plain)


def test_outcomes_that_nothing_shows_to_be_so_are_still_named():
    (message,) = tried("y ~ g", stacked("kind", "y", OTHER)).run()[1]
    assert "If 'kind' names different outcomes, fit one at a time" in message


def test_other_peoples_rows_are_no_other_outcome():
    table = pd.concat([ONE.assign(series=1), OTHER.assign(series=2, g=ONE["id"] // 2 % 2)])
    assert len(quiet(advised(tried("y ~ g", table), "labels start anew")).influence()) == 80


def test_stacked_outcomes_explain_a_refusal(plain):
    words = OTHER.assign(y="NEGATIVE")
    attempt = tried("LBSTRESC ~ g", stacked("LBTESTCD", "LBSTRESC", words))
    assert_same(quiet(advised(attempt, "must hold numbers.*stack 2")), plain)


@pytest.mark.parametrize("key", ["PARAMCD", "variable"])
def test_an_outcome_that_is_named_as_a_column(plain, key):
    attempt = tried("glucose ~ g", stacked(key, "AVAL"))
    assert_same(quiet(advised(attempt, "stacks its outcomes")), plain)


def test_what_is_not_stacked():
    quiet(tried("AVAL ~ PARAM * g", stacked("PARAM", "AVAL").assign(PARAMCD=lambda d: d["PARAM"])))
    quiet(tried("y ~ item + g", stacked("item", "y", OTHER)))
    quiet(tried("AVAL ~ g", ONE.assign(AVAL=ONE["y"], PARAMCD="GLUC", DTYPE="", ANL01FL="Y")))
    quiet(tried("y ~ g", ONE.assign(outcome=ONE["g"], y=ONE["y"] + 50 * ONE["g"], test=ONE["t"])))
    repeats = stacked("VSTPT", "VSSTRESN", OTHER).rename(columns={"id": "USUBJID"})
    quiet(tried("VSSTRESN ~ g", repeats, subject="USUBJID"))


@pytest.mark.parametrize("kind", [object, "category", "string"])
def test_one_line_leaves_adams_observed_records_of_one_parameter(plain, kind):
    last = ONE[ONE["t"] == 5]
    extra = [last.assign(t=6, DTYPE="LOCF", ANL01FL="Y"), OTHER[::7].assign(DTYPE=None)]
    glucose = pd.concat([ONE.assign(ANL01FL="Y"), *extra]).assign(PARAMCD="GLUC")
    table = pd.concat([glucose, LARGE.assign(PARAMCD="SYSBP", ANL01FL="Y")])
    table = table.astype(dict.fromkeys(["PARAMCD", "DTYPE", "ANL01FL"], kind))
    attempt = tried("AVAL ~ g", table.rename(columns={"y": "AVAL"}))
    assert_same(quiet(advised(attempt, "stack 2.*'ANL01FL' marks.*40 rows as derived")), plain)


def test_an_average_beside_its_readings_is_derived(plain):
    table = pd.concat([ONE.assign(DTYPE=""), ONE.assign(DTYPE="AVERAGE")]).assign(PARAMCD="HR")
    assert_same(quiet(advised(tried("y ~ g", table), "'AVERAGE'")), plain)
    quiet(tried("y ~ g", ONE.assign(PARAMCD="HR", DTYPE=np.where(ONE["t"], "AVERAGE", ""))))


def test_results_in_each_laboratorys_units(plain):
    own = ONE["id"] % 3 == 0
    table = ONE.assign(LBTESTCD="GLUC", LBSTRESN=ONE["y"], LBORRES=ONE["y"] * np.where(own, 2, 1))
    table["LBORRESU"] = np.where(own, "a", "b")
    assert_same(quiet(advised(tried("LBORRES ~ g", table), "several units")), plain)


def dosed(filler, response="DV", **flags):
    seen = ONE.assign(y=np.exp(ONE["y"]), AMT=0, **dict.fromkeys(flags, 0))
    doses = seen[seen["t"] == 0].assign(t=-1, y=filler, AMT=lambda d: 10 + d["g"], **flags)
    return pd.concat([doses, seen]).sort_values(["id", "t"]).rename(columns={"y": response})


@pytest.mark.parametrize(
    ("filler", "response", "flags"),
    [
        (0, "DV", {"EVID": 1, "MDV": 1}),
        (-99, "DV", {"MDV": 1}),
        (".", "DV", {"EVID": 101}),
        (0, "DV", {}),
        (0, "level", {"evid": 1}),
    ],
)
def test_nonmems_dose_rows_are_no_observations(plain, filler, response, flags):
    table = dosed(filler, response, **flags)
    before = table.copy()
    model, said = tried(f"log({response}) ~ g", table).run()
    assert any("in the 40 rows where" in text and "NONMEM" in text for text in said)
    assert_same(model, plain)
    pd.testing.assert_frame_equal(table, before)


def test_a_dose_row_still_gives_its_dose_and_its_other_columns(plain):
    model = tried("log(DV) ~ I(baseline(AMT) - 10)", dosed(0, EVID=1)).run()[0]
    assert_same(model, plain)
    assert not any("NONMEM" in text for text in tried("x ~ g", dosed(0, EVID=1)).run()[1])
    quiet(tried("DV ~ g", ONE.assign(DV=ONE["y"], AMT=1 + ONE["g"])))


def test_a_response_that_never_changes_within_a_subject():
    once = ONE.groupby("id")["y"].transform("first")
    for y, options in [
        (once, {}),
        (once, {"method": "efficient"}),
        (once > 0.5, {"family": "binomial"}),
    ]:
        said = tried("y ~ const(g)", ONE.assign(y=y), **options).run()[1]
        assert "y never changes within a subject" in said[0]
    quiet(tried("y ~ const(g)", ONE.assign(y=once.mask(ONE.index == 7, 0))))


def exported(header, *series):
    parts = []
    for code, table in series:
        wide = table.pivot(index="id", columns="t", values="y")
        wide = wide.rename(columns=lambda t: header.format(2000 + t))
        labels = {"Country Name": "Land " + wide.index.astype(str), "Country Code": wide.index}
        labels |= {"Series Name": f"The {code}", "Series Code": code}
        parts.append(pd.concat([pd.DataFrame(labels, wide.index), wide], axis=1))
    return pd.concat(parts, ignore_index=True)


YEARLY = {"time": "year", "subject": "Country Code"}


@pytest.mark.parametrize("header", ["{0} [YR{0}]", "{0}", "YR{0}", "X{0}..YR{0}."])
@pytest.mark.parametrize("formula", ["value ~ 1", "SP.LE ~ 1"])
@pytest.mark.parametrize("count", [1, 2])
def test_the_world_banks_export_is_wide(header, formula, count):
    table = exported(header, *[("SP.LE", ONE), ("NY.GDP", LARGE)][:count])
    model = quiet(advised(tried(formula, table, **YEARLY), "table is wide"))
    assert_same(model, quiet(tried("y ~ 1", ONE)))


@pytest.mark.parametrize("reader", [pd.read_csv, lambda path: path])
def test_an_export_with_its_dots_and_its_footer(tmp_path, reader):
    gaps = ONE.assign(y=ONE["y"].mask(ONE.index % 17 == 3))
    table = exported("{0} [YR{0}]", ("SP.LE", gaps), ("NY.GDP", ONE.assign(y=ONE["x"])))
    footer = [
        "",
        "",
        "Data from database: World Development Indicators",
        "Last Updated: 01/01/2024",
    ]
    text = table.to_csv(index=False, na_rep="..", lineterminator="\n")
    (path := tmp_path / "a.csv").write_text(text + "".join(f"{n}{',' * 9}\n" for n in footer))
    attempt = tried("SP.LE ~ NY.GDP", reader(path), **YEARLY)
    with filtered("ignore", DataWarning):
        model = advised(attempt, "table is wide").run()[0]
    assert_same(model, tried("y ~ x", gaps).run()[0])


def test_a_wide_table_keeps_all_of_its_subjects_whatever_their_columns_are_called():
    table = exported("{0}", ("SP.LE", ONE)).assign(outcome=lambda d: d["Country Code"] % 2)
    assert len(advised(tried("value ~ 1", table, **YEARLY), "table is wide").data) == len(ONE)


@pytest.mark.parametrize(("key", "value"), [("name", "value"), ("code", "DV"), ("unit", "y")])
def test_outcomes_that_are_measured_at_different_times(plain, key, value):
    attempt = tried(f"{value} ~ g", stacked(key, value, LARGE.assign(t=LARGE["t"] + 0.4)))
    assert_same(quiet(advised(attempt, f"stack 2 outcomes, which .{key}. names")), plain)


def test_bands_and_phases_of_one_outcome_are_not_stacked():
    table = panel(100, range(8)).rename(columns={"y": "value"})
    for bands in (3, 10, 30):
        quiet(tried("value ~ g", table.assign(flag=pd.cut(table["value"], bands))))
    late = table["t"] > 3
    quiet(tried("value ~ g", table.assign(late=late, value=table["value"] + 50 * late)))


@pytest.mark.parametrize(
    ("filler", "response", "dose", "flags"),
    [(0, "CP", "AMT", {}), (0, "DV", "DOSE", {}), (-99, "CP", "AMT", {"EVID": 1})],
)
def test_dose_rows_under_other_names(plain, filler, response, dose, flags):
    table = dosed(filler, response, **flags).rename(columns={"AMT": dose})
    model, said = tried(f"log({response}) ~ g", table).run()
    assert "in the 40 rows where" in said[-1]
    assert_same(model, plain)


def test_the_line_keeps_no_level_that_holds_a_filler():
    table = pd.concat([ONE[ONE["t"] == 0].assign(y=-20, given=100), ONE.assign(given=0)])
    assert len(advised(tried("y ~ g", table), "stack 2").data) == len(ONE)


@pytest.mark.parametrize("header", ["{0}Q{1} [YR{0}Q{1}]", "{0}M0{1}", "Q{1} {0}"])
def test_an_export_of_quarters_or_months(header):
    names = {str(2000 + k): header.format(2000 + k // 4, 1 + k % 4) for k in range(6)}
    table = exported("{0}", ("SP.LE", ONE)).rename(columns=names)
    model = quiet(advised(tried("value ~ 1", table, **YEARLY), "table is wide"))
    assert model.curves()["at"].iloc[0] == pd.Timestamp("2000-01-01")


@pytest.mark.parametrize(
    ("column", "subject", "labels"),
    [
        ("Country Name", "Country Name", ["World", "Euro area", "Low & middle income"]),
        ("Country Code", "Country Code", ["EUU", "SSF"]),
        ("country", "id", ["Sub-Saharan Africa (excluding high income)"]),
        ("location", "location", ["World", "Asia"]),
        ("state", "state", ["Total"]),
    ],
)
def test_aggregates_are_no_subjects(plain, column, subject, labels):
    sums = [OTHER[OTHER["id"] == 1].assign(id=-k, **{column: own}) for k, own in enumerate(labels)]
    table = pd.concat([ONE.assign(**{column: "South Africa " + ONE["id"].astype(str)}), *sums])
    attempt = tried("y ~ g", table, subject=subject)
    assert_same(quiet(advised(attempt, "may sum or average other subjects")), plain)


def test_labels_that_are_no_aggregates():
    codes = ONE["id"].astype(str).replace({"1": "SAS", "2": "WLD", "3": "Asia"})
    quiet(tried("y ~ g", ONE.assign(id=codes)))
    quiet(tried("y ~ g", ONE.assign(country="Income group " + codes), subject="country"))
