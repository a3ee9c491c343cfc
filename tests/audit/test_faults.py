"""Tables that do not mean what they seem to. Each gets its message, whose remedy works."""

import json
import re
import shlex

import numpy as np
import pandas as pd
import pyreadstat
import pytest
from typer.testing import CliRunner

import jaxvcam
from jaxvcam import DataError, DataWarning, cli
from jaxvcam._audit import examine, spelling_notes
from jaxvcam._design import ModelSpec, Outcome, Units, option_counterpart
from jaxvcam.formula import parse
from jaxvcam.model._saving._design import design_from_json, design_to_json

from ..clean import clean_table

ROW = np.arange(480)


def trial(subjects=60):
    """Eight visits each. `visit` counts them, and `t` is irregular."""
    rng, row = np.random.default_rng(0), np.arange(8 * subjects)
    person, x = row // 8, rng.uniform(-1, 1, len(row)).round(3)
    t = np.sort(rng.uniform(0, 10, (subjects, 8))).ravel().round(3)
    y = 20 + t / 5 * (person % 2) + 2 * x + rng.normal(size=subjects)[person]
    y = (y + rng.normal(0, 0.7, len(row))).round(3)
    columns = {"id": person + 1, "t": t, "visit": row % 8, "z": person % 2, "x": x, "y": y}
    return pd.DataFrame(columns)


TRIAL = trial()
IRREGULAR = TRIAL.drop(columns="visit")
REGULAR = IRREGULAR.assign(t=TRIAL["visit"])


def read(data, formula="y ~ z + s(x)", subject="id", missing=(), cyclic=False, **options):
    units = Units.of("t", subject, options.pop("cluster", None))
    outcome = Outcome.of(**{"family": "gaussian", "trials": None, "weights": None} | options)
    return examine(data, ModelSpec(parse(formula), "t", units, outcome), missing, cyclic)


def caution(data, *arguments, **options):
    (text,) = read(data, *arguments, **options)[2]
    return text


def refusal(data, *arguments, **options):
    with pytest.raises(DataError) as caught:
        read(data, *arguments, **options)
    return str(caught.value)


def rows(data, *arguments, **options):
    """The fitted rows in one order, from a table that gets no warning."""
    _, sample, cautions = read(data, *arguments, **options)
    assert not cautions
    found = np.column_stack([*sample.inputs, sample.y, sample.subject])
    return found[np.lexsort(found.T)].round(9).tolist()


def mended(data, message):
    """The table after the line of pandas that ends the message."""
    names = {"data": data.copy(), "pd": pd}
    exec(re.split(r"[Ii]n pandas(?::| with) ", message)[1], names)
    return names["data"]


def advised(message):
    return eval(re.search(r"missing=(.*) to fit or read_table", message)[1])


def put(table, name, where, value):
    column = table[name].astype(object if isinstance(value, str) else float)
    return table.assign(**{name: column.mask(where, value)})


def test_clean_tables_get_no_warning():
    assert [seed for seed in range(60) if read(clean_table(seed)[0], "y ~ z + w + x")[2]] == []


TWO, FEW = TRIAL["id"].isin([3, 20]), ROW % 32 == 5
CODED = {
    "a flag": (IRREGULAR, "z", TWO, 999),
    "a flag with 9": (REGULAR, "z", TWO, 9),
    "a response": (IRREGULAR, "y", FEW, 999),
    "one response": (IRREGULAR, "y", ROW == 7, -99),
    "a smooth covariate": (IRREGULAR, "x", FEW, -999.9),
    "-1 under a measurement": (IRREGULAR, "y", FEW, -1),
    "0 under a measurement": (IRREGULAR, "y", FEW, 0),
    "a scale": (IRREGULAR.assign(x=1 + ROW % 7 % 5), "x", FEW, 9),
    "within the range": (IRREGULAR.assign(x=np.round(900 * IRREGULAR["x"]) + 900), "x", FEW, 999),
    "time": (REGULAR, "t", FEW, 99),
    "a subject's label": (IRREGULAR, "id", TWO, -99),
    "also a subject's label": (trial(120).drop(columns="visit"), "y", np.arange(960) % 50 == 0, 99),
}


@pytest.mark.parametrize("case", CODED)
def test_a_code_is_named_and_the_advice_drops_just_its_rows(case):
    clean, name, where, code = CODED[case]
    table = put(clean, name, where, code)
    message, before = caution(table), table.copy()
    assert f"{name!r}" in message
    assert re.search(rf"(?<![\d.=-]){re.escape(str(code))}\b", message.split(",")[0])
    assert rows(table, missing=advised(message)) == rows(clean[~where])
    pd.testing.assert_frame_equal(table, before)


def test_codes_are_found_wherever_a_column_is_used():
    table = put(put(IRREGULAR.assign(w=1.0 + ROW % 3), "w", FEW, 998), "w", ROW % 32 == 9, 999)
    for formula in ("y ~ log(w)", "y ~ lag(w)", "y ~ C(w):z", "y ~ z + offset(w)"):
        assert advised(caution(table, formula)) == [998, 999]
    assert advised(caution(table, weights="w")) == [998, 999]
    assert read(table, "log(w) ~ x + w:z")[0].suspects == ("log(w)", "w:z")
    large = trial(4000)
    assert "in 1 of 32,000 rows" in caution(put(large, "y", large.index == 12345, 9999))


@pytest.mark.parametrize("suffix", ["csv", "xlsx", "parquet", "dta", "sav", "frame", "dict"])
def test_missing_works_for_every_source(tmp_path, suffix):
    clean = IRREGULAR[:160]
    table = put(put(clean, "y", FEW[:160], 999.9), "z", TWO[:160], 9).astype({"y": "float32"})
    table["x"] = table["x"].astype(str).mask(table.index == 1, "refused")
    path = tmp_path / f"a.{suffix}"
    source = {"frame": table, "dict": table.to_dict("list")}.get(suffix, path)
    if suffix == "sav":
        pyreadstat.write_sav(table, path, variable_value_labels={"z": {9: "Not asked"}})
    elif source is path:
        getattr(table, "to_" + {"xlsx": "excel", "dta": "stata"}.get(suffix, suffix))(path)
    sample = read(source, "y ~ z + x", missing={"y": 999.9, "z": [9], "x": "refused"})[1]
    assert sample.missing == {"y": 5, "z": 16, "x": 1}
    assert sample.inputs.z.shape[1] == 2
    assert 9 in sample.labels
    with pytest.raises(DataError, match="no column 'zz'"):
        read(source, missing={"zz": 9})


def test_a_fit_keeps_its_missing_values_for_predictions():
    table = put(IRREGULAR, "z", TWO, 999)
    with pytest.warns(DataWarning, match="'z' has 999"):
        jaxvcam.fit("y ~ z", table, time="t", subject="id")
    design = read(table, missing=999)[0]
    design = design_from_json(json.loads(json.dumps(design_to_json(design))))
    assert (design.columns(table).complete == ~TWO).all()


def test_the_command_gives_a_flag_that_works(tmp_path):
    put(REGULAR, "z", TWO, 9).to_csv(path := tmp_path / "a.csv", index=False)
    flags = shlex.split(re.search(r"or (--missing .*) on the command", caution(path))[1])
    words = ["fit", str(path), "y ~ z", "--time=t", "--subject=id", "--no-tests"]
    result = CliRunner().invoke(cli._app, [*words, f"--out={tmp_path}", *flags])
    assert result.exit_code == 0, result.output
    model = jaxvcam.load(tmp_path / "model.npz")
    assert model.notes[0] == "Dropped 16 of 480 rows for missing values (16 in 'z')."
    assert (np.isnan(model.predict(pd.read_csv(path))) == TWO).all()


@pytest.mark.parametrize(
    ("values", "code", "options"),
    [
        (ROW % 3 // 2, 9, {"family": "binomial"}),
        (1 + ROW % 3 // 2, 99, {"family": "binomial"}),
        (np.array(["no", "yes"])[ROW % 3 // 2], "unknown", {"family": "binomial"}),
        (ROW % 3, 99, {"family": "binomial", "trials": "n"}),
        (ROW % 7, -9, {"family": "poisson"}),
        (TRIAL["y"], -99, {"family": "gamma"}),
        (TRIAL["y"], -999, {"formula": "log(y) ~ z"}),
    ],
)
def test_a_refused_code_names_missing(values, code, options):
    clean = IRREGULAR.assign(y=values, n=5)
    table = put(clean, "y", FEW, code)
    missing = advised(refusal(table, **options))
    assert rows(table, missing=missing, **options) == rows(clean[~FEW], **options)


def test_real_values_are_not_told_to_be_missing():
    for options in ({"family": "binomial"}, {"family": "gamma"}, {"formula": "log(y) ~ z"}):
        assert not re.search("missing|[Rr]emove", refusal(IRREGULAR.assign(y=ROW % 10), **options))


@pytest.mark.parametrize("limit", ["<19", "< 0,5", ">1000", "≤19 mg/L", "BLQ", "<LOD"])
@pytest.mark.parametrize(("formula", "cut"), [("y ~ z", 19), ("x ~ y", 19), ("x ~ y", 22)])
def test_a_limit_of_detection_is_refused(limit, formula, cut):
    message = refusal(put(IRREGULAR, "y", TRIAL["y"] < cut, limit), formula)
    assert re.search("limit of detection, which is not modelled. Dropping .* biases", message)
    assert "missing" not in message


def test_limits_in_other_forms():
    low = TRIAL["y"] < 19
    assert "limit of detection" in caution(put(IRREGULAR, "y", low, "<19"), missing="<19")
    assert "9.5, its lowest value" in caution(put(IRREGULAR, "y", low, 9.5), "log(y) ~ z")
    assert re.search("nothing was measured.*limit", refusal(put(IRREGULAR, "y", low, "ND")))
    bands = IRREGULAR.assign(z=np.array(["<18", "18-65", ">65"])[TRIAL["id"] % 3])
    assert len(rows(bands)) == 480


def test_a_marker_among_a_frames_labels():
    table = IRREGULAR.assign(z=np.where(TWO, "nan", np.where(TRIAL["z"], "a", "b")))
    assert rows(table, missing=advised(caution(table))) == rows(
        IRREGULAR.assign(z=table["z"])[~TWO]
    )


def restarted(table, name="z"):
    arms = table.assign(**{name: np.where(table["z"], "drug", "placebo")})
    return arms.assign(id=(table["id"] + 1) // 2)


@pytest.mark.parametrize(
    ("table", "name"),
    [
        (restarted(REGULAR), "z"),
        (restarted(REGULAR).sample(frac=0.8, random_state=0), "z"),
        (restarted(REGULAR).query("z == 'drug' or id < 4"), "z"),
        (REGULAR.assign(lab=TRIAL["id"] // 7, id=TRIAL["id"] % 7), "lab"),
        (restarted(IRREGULAR), "z"),
        (restarted(IRREGULAR).sample(frac=0.9, random_state=0), "z"),
        (restarted(IRREGULAR, "site").drop(columns="z").assign(z=ROW % 5 % 2), "site"),
    ],
)
def test_labels_that_start_anew(table, name):
    assert f"subject={[name, 'id']}" in caution(table)
    _, sample, cautions = read(table, subject=[name, "id"])
    assert (len(sample.labels), cautions) == (len(table.groupby([name, "id"])), [])


def test_what_is_no_merge():
    changing = np.random.default_rng(1).integers(2, size=480)
    replicates = pd.concat([REGULAR, REGULAR.assign(y=REGULAR["y"] + np.sin(ROW))])
    for table in (
        IRREGULAR.assign(z=changing),
        IRREGULAR.assign(z=changing).sort_values(["z", "id", "t"]),
        IRREGULAR.assign(z=TRIAL["visit"] // 4 ^ TRIAL["z"]),
        IRREGULAR.assign(z=ROW % 2),
        IRREGULAR.assign(id=ROW).sample(frac=1, random_state=0),
        replicates,
        replicates.assign(y=replicates["y"] > 22),
    ):
        assert not read(table)[2]


def test_copies_are_counted():
    half = IRREGULAR[::2]
    for table, count in [
        (pd.concat([half, half]), 240),
        (pd.concat([IRREGULAR, IRREGULAR[:3]]), 3),
        (half.merge(pd.DataFrame({"drug": ["a", "b", "c"]}), how="cross"), 480),
        (pd.concat([half, half]).assign(y=lambda t: t["y"] > 21, x=lambda t: t["z"] * t["t"]), 240),
    ]:
        message = caution(table)
        assert message.startswith(f"{count} of {len(table)} rows are exact copies")
        assert len(rows(mended(table, message))) == len(table) - count


NAMES = "P" + TRIAL["id"].astype(str).str.zfill(2)
DOUBTFUL = {
    "differ only in case": IRREGULAR.assign(id=NAMES.mask(ROW == 3, "p01 ")),
    "'P01', 'P1'|'P1', 'P01'": IRREGULAR.assign(id=NAMES.mask(ROW == 3, "P1")),
    r"e\\u0301": IRREGULAR.assign(id=("é" + NAMES).mask(ROW == 3, "e\u0301P01")),
    "these have more: 7": REGULAR.replace({"id": {9: 7}}),
    "pass subject='patient'": IRREGULAR.assign(patient=TRIAL["id"], id=ROW // 4),
    "Each 'id' has one row": IRREGULAR.assign(id=ROW),
    "'t' ever changes": IRREGULAR.assign(t=TRIAL["id"] / 7),
    "pass midnight": REGULAR.assign(t=[f"{(20 + k) % 24}:00" for k in TRIAL["visit"]])[::-1],
    "start again from 0:00": REGULAR.assign(t=[f"{(8 + 3 * k) % 24}:00" for k in TRIAL["visit"]]),
}


@pytest.mark.parametrize("words", DOUBTFUL)
def test_doubtful_subjects_and_times(words):
    assert re.search(words, caution(DOUBTFUL[words]))


def test_what_settles_those_doubts():
    assert not read(DOUBTFUL["pass midnight"], cyclic=True)[2]
    assert not read(REGULAR.assign(id=NAMES.replace({"P02": "P1"})))[2]
    assert not read(REGULAR.assign(t=[f"{8 + k}:30" for k in TRIAL["visit"]]))[2]


MINUTES = 480 + np.round(60 * TRIAL["t"])


@pytest.mark.parametrize(
    ("typed", "meant"),
    [
        (MINUTES // 60 * 100 + MINUTES % 60, MINUTES / 60),
        (8 + ROW % 16 // 4 + ROW % 4 * 0.15, 8 + ROW % 16 / 4),
        (2020 + ROW % 24 // 12 + (ROW % 12 + 1) / 100, 2020 + ROW % 24 / 12),
        (2020 + ROW % 8 // 4 + (ROW % 4 + 1) / 10, 2020 + ROW % 8 / 4),
        (42078 + 7 * TRIAL["visit"], 7 * TRIAL["visit"]),
    ],
)
def test_numbers_that_spell_a_time(typed, meant):
    table = IRREGULAR.assign(t=typed)
    assert rows(mended(table, caution(table))) == rows(IRREGULAR.assign(t=meant))


@pytest.mark.parametrize(
    ("labels", "times"),
    [
        (["baseline", *(f"week {k}" for k in range(4, 32, 4))], range(0, 32, 4)),
        (["Baseline", *"1234567"], range(8)),
        (["BL", "Day 3", *(f"{k} weeks" for k in range(1, 7))], [0, 3, *range(7, 43, 7)]),
        ([f"V{k}" for k in range(8)], range(8)),
    ],
)
def test_words_among_the_times(labels, times):
    table = REGULAR.assign(t=labels * 60)
    assert rows(mended(table, refusal(table))) == rows(REGULAR.assign(t=list(times) * 60))


@pytest.mark.parametrize(
    ("labels", "words"),
    [
        (["screening", *"1234567"], "Replace 'screening' by"),
        (["baseline", *(f"{k} days" for k in range(1, 8))], "Write that visit's time"),
        (["42078", *(f"2015-04-0{k}" for k in range(1, 8))], "Excel's number for 2015-03-15"),
        (["2015-03-15", *(f"4210{k}" for k in range(1, 8))], "mixes numbers with times"),
    ],
)
def test_real_visits_are_not_told_to_be_missing(labels, words):
    assert words in (message := refusal(REGULAR.assign(t=labels * 60)))
    assert "missing" not in message


def test_visits_whose_labels_are_spaced_unlike_their_codes(tmp_path):
    weeks = [0, 1, 2, 4, 8, 12, 24, 52]
    labels = {"t": {code: f"Week {week}" for code, week in enumerate(weeks)}}
    pyreadstat.write_sav(REGULAR, path := tmp_path / "a.sav", variable_value_labels=labels)
    assert rows(mended(jaxvcam.read_table(path), caution(path))) == rows(
        REGULAR.assign(t=weeks * 60)
    )


def widened(form, *names):
    wide = REGULAR.pivot(index=["id", "z"], columns="t", values=list(names))
    return wide.set_axis([form(*pair) for pair in wide.columns], axis=1).reset_index()


@pytest.mark.parametrize(
    ("wide", "formula"),
    [
        (widened("{}_{}".format, "y"), "y ~ z"),
        (widened("{}_{}".format, "y").drop(columns="id"), "y ~ z"),
        (widened("{}_{}".format, "y").set_index("id"), "y ~ z"),
        (widened("{}{}".format, "y", "x"), "y ~ z + s(x)"),
        (widened("{}.week{}".format, "y").rename(columns={"y.week0": "Y baseline"}), "y ~ z"),
        (widened("wk{1}_{0}".format, "y"), "y ~ z"),
        (widened("{}_{}".format, "y").assign(**{f"t_{k}": k for k in range(8)}), "y ~ z"),
        (widened("it's {1}".format, "y"), "y ~ z"),
        (widened(lambda _, k: k, "y"), "y ~ z"),
        (widened(lambda _, k: f"2020-01-0{k + 1}", "y"), "y ~ z"),
    ],
)
def test_a_wide_table_gets_a_line_that_makes_it_long(wide, formula):
    assert "table is wide" in (message := refusal(wide, formula))
    assert rows(mended(wide, message), formula) == rows(REGULAR, formula)


def test_a_misspelt_time_is_no_sign_of_a_wide_table():
    table = REGULAR.rename(columns={"t": "tt"}).assign(x1=1, x2=2, x3=3)
    assert "no column 't'" in refusal(table)


FIRST = TRIAL["visit"] == 0


def test_a_covariate_that_is_filled_in_once():
    for clean, message in [(REGULAR, refusal), (IRREGULAR, caution)]:
        table = put(clean, "z", ~FIRST, np.nan)
        assert re.match(r"Column 'z' .* first visit only.* baseline\(z\)", message(table))
        assert rows(table, "y ~ baseline(z) + s(x)") == rows(clean)
    assert "baseline(z)" in refusal(table, "y ~ z + lag(x)")


@pytest.mark.parametrize(
    ("name", "kept", "options"),
    [("z", TRIAL["visit"] == 7, {}), ("id", FIRST, {}), ("w", FIRST, {"weights": "w"})],
)
def test_other_columns_that_are_filled_in_once(name, kept, options):
    clean = REGULAR.assign(w=1 + TRIAL["id"] % 3)
    table = put(clean, name, ~kept, np.nan)
    assert rows(mended(table, refusal(table, **options)), **options) == rows(clean, **options)


@pytest.mark.parametrize("typed", ["z/id", "z:id", "~ 1 | z/id", "z, id"])
def test_nested_subjects_typed_as_in_r(typed):
    assert re.search(r"subject=\['z', 'id'\].*cluster='z'", refusal(REGULAR, subject=typed))


def test_families_and_options_of_other_packages():
    for ours, others in {
        "binomial": [
            "logit",
            "quasibinomial",
            "binomial(link='logit')",
            type("Binomial", (), {})(),
        ],
        "negative_binomial": ["nb", "negbin", "negative.binomial", "nbinom2"],
        "gamma": ["Gamma"],
        "poisson": ["quasipoisson", "Poisson"],
        "student": ["t", "scat"],
    }.items():
        for family in others:
            assert f"Pass family={ours!r}" in refusal(REGULAR, family=family)
    assert "Write C(z)" in refusal(REGULAR, "y ~ i.z")
    for name, ours in {"groups": "subject=", "random": "cluster=", "famly": "'family'"}.items():
        assert ours in option_counterpart(name, ["time", "family"])


@pytest.mark.parametrize("other", ["10mg", "10\u00a0mg", "10 mg\u200b", "１０ mg"])
def test_levels_that_differ_only_in_form(other):
    table = REGULAR.assign(z=np.array(["10 mg", other, "sham"])[TRIAL["id"] % 3])
    assert len(list(spelling_notes(read(table)[0]))) == 1


def test_a_new_table_may_have_a_level_in_another_unicode_form():
    design = read(REGULAR.assign(z=np.where(TRIAL["z"], "thé", "café")), "y ~ z")[0]
    new = pd.DataFrame({"t": [0, 0], "z": ["the\u0301 ", "cafe\u0301"]})
    assert design.inputs(design.columns(new)).z.tolist() == [[1], [0]]


def test_arrows_text_is_text():
    table = REGULAR.assign(id=NAMES, z=np.where(TRIAL["z"], "a", "b"))
    arrow = table.convert_dtypes(dtype_backend="pyarrow")
    assert rows(arrow, "y ~ z + lag(x)") == rows(table, "y ~ z + lag(x)")
