"""Files as people save them give the arrays of the clean table, or a message with the remedy."""

import bz2
import csv
import gzip
import sys
import warnings
import zipfile
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pyreadstat
import pytest
import rdata

import jaxvcam
from jaxvcam import DataError, DataWarning, read_table
from jaxvcam._design import ModelSpec, Outcome, Units
from jaxvcam.formula import parse
from jaxvcam.tables import Reading, as_frame

from ..conftest import learned

DAYS = pd.Timestamp("2020-03-04") + pd.to_timedelta([0, 20, 45, 0, 61, 100, 7, 300], "D")
CLEAN = pd.DataFrame(
    {
        "id": ["007", "007", "007", "7", "7", "7", "b", "b"],
        "t": [0, 0.5, 1.25, 0, 2, 3.5, 1, 4],
        "g": ["café", "café", "café", "thé", "thé", "thé", "thé", "thé"],
        "x": [950, 1234, 12000, 7, np.nan, 1500, 2500, 80],
        "y": [0.25, -1.5, 1234.5, 3, 4, 5.125, 6, 7],
    }
)
CSV = CLEAN.to_csv(index=False, lineterminator="\n")
GERMAN = CLEAN.to_csv(index=False, sep=";", decimal=",", lineterminator="\r\n")


def arrays(data, formula="y ~ g + s(x)", **options):
    """What the estimator is given."""
    parsed = parse(formula)
    reading = Reading(
        wanted=ModelSpec(parsed, "t", Units(("id",)), Outcome()).needed_columns,
        labels=("id",),
        **options,
    )
    table = as_frame(data, reading)
    design, sample = learned(parsed, table)
    rows = np.column_stack([*sample.inputs, sample.y, sample.subject]).tolist()
    return rows, [curve.name for curve in design.curves], sample.dropped


@pytest.fixture
def saved(tmp_path):
    def save(content, name="a.csv"):
        (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return tmp_path / name

    return save


TEXTS = {
    **{name: CSV.encode(name) for name in ("utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32")},
    "tabs": CSV.replace(",", "\t"),
    "bars and old Mac lines": CSV.replace(",", "|").replace("\n", "\r"),
    "spaces": CLEAN.to_csv(index=False, sep=" ", na_rep="NA"),
    "decimal commas": GERMAN,
    "decimal commas and thousands": GERMAN.replace("1234,", "1.234,").replace("12000", "12 000"),
    "thousands": CSV.replace("1234.0", '"1,234"').replace(".0,", ","),
    "Excel's separator line": f"sep=;\r\n{GERMAN}",
    "a title": f"Visits, spring 2020\n\n{CSV}",
    "a padded title": f"Visits;;;;\r\nExported;2020;;;\r\n;;;;\r\n{GERMAN}",
    "a title full of commas": f"a, b, c, d, e, f and g\n{CSV}",
    "empty rows": "\n" + CSV.replace("\n7,", "\n\n,,,,\n7,") + "\n \n",
    "spaces and case": CSV.replace("id,t,g,x,y", " ID ,T,\u00a0G,X ,y").replace(",", " , "),
    "trailing separators": CSV.replace("\n", ",\n").replace("y,\n", "y\n"),
    "an unnamed index": CLEAN.to_csv(),
    "a minus sign": CSV.replace("-", "−"),
    "a row of labels": f"Subject,Time,Drink,Dose,Outcome\n{CSV}",
    "a comment as wide as the table": f"# a, b, c, d, e\n{CSV}",
    "a title with a number": f"Study,ABC,Version,2,\n\n{CSV}",
    "R's row names": CLEAN.to_csv(
        sep=" ", index_label=False, na_rep="NA", quoting=csv.QUOTE_NONNUMERIC
    ),
    "R's row names and tabs": CLEAN.to_csv(sep="\t", index_label=False),
    "fast bzip2": bz2.compress(CSV.encode(), 1),
    "gzip": gzip.compress(CSV.encode()),
    **{
        f"missing as {m}": CSV.replace(",,", f",{m},")
        for m in ("NA", ".", "NULL", "-", "None", "?")
    },
}


@pytest.mark.parametrize("form", TEXTS)
def test_text_files(saved, form):
    assert arrays(saved(TEXTS[form])) == arrays(CLEAN)


@pytest.mark.parametrize("footer", ["\nSource: the clinic\n", "Total,12.25,,18271,1258.375\n"])
def test_footers_are_left_out_aloud(saved, footer):
    with pytest.warns(DataWarning, match="Left out the footnotes or totals"):
        assert arrays(saved(CSV + footer), "y ~ s(x)") == arrays(CLEAN, "y ~ s(x)")


def test_code_pages(saved):
    with pytest.warns(DataWarning, match="read as cp1252. If 'café' is misspelt"):
        assert arrays(saved(GERMAN.encode("cp1252"))) == arrays(CLEAN)
    russian = CSV.replace("café", "мужчина старше").replace("thé", "женщина моложе")
    with pytest.warns(DataWarning, match="read as cp1251"):
        assert read_table(saved(russian.encode("cp1251")))["g"][0] == "мужчина старше"
    polish = saved(CSV.replace(",g,", ",płeć,").encode("cp1250"))
    assert arrays(polish, "y ~ płeć")[1] == ["Intercept", "płeć[thé]"]
    assert "płeć" in read_table(polish, encoding="cp1250")


WRITERS = {
    "xlsx": lambda table, path: table.to_excel(path, startrow=2, startcol=1, index=False),
    "parquet": pd.DataFrame.to_parquet,
    "feather": pd.DataFrame.to_feather,
    "dta": lambda table, path: table.to_stata(path, version=118),
    "sav": pyreadstat.write_sav,
    "xpt": pyreadstat.write_xport,
}


@pytest.mark.parametrize("suffix", WRITERS)
@pytest.mark.parametrize("time", [CLEAN["t"], DAYS], ids=["numbers", "dates"])
def test_other_formats(tmp_path, suffix, time):
    table, path = CLEAN.assign(t=time), tmp_path / f"a.{suffix}"
    WRITERS[suffix](table, path)
    assert arrays(path) == arrays(table)
    path.write_bytes(path.read_bytes()[:300])
    with pytest.raises(DataError, match="damaged"):
        read_table(path)


def test_choosing_a_sheet_or_table(tmp_path):
    with pd.ExcelWriter(tmp_path / "a.xlsx") as book:
        CLEAN[:2].to_excel(book, sheet_name="Pilot", index=False)
        CLEAN.to_excel(book, sheet_name="Main", index=False)
    frame = CLEAN.astype({"id": object, "g": "category"})
    rdata.write_rda(tmp_path / "a.rda", {"Pilot": frame[:2], "Main": frame, "n": np.ones(2)})
    for name in ("a.xlsx", "a.rda"):
        with pytest.raises(DataError, match=r"2 tables: 'Pilot', 'Main'.* --table"):
            read_table(tmp_path / name)
        with pytest.raises(DataError, match="Did you mean 'Main'"):
            read_table(tmp_path / name, table="mian")
        assert arrays(read_table(tmp_path / name, table="main")) == arrays(CLEAN)


def test_value_labels_are_categories_or_their_numbers_and_missing_codes_are_missing(tmp_path):
    coded = CLEAN.assign(g=[2, 2, 2, 1, 1, 1, 1, 1], t=[0, 6, 12, 0, 6, 12, 0, 6]).fillna(99)
    labels = {
        "g": {1: "tea", 2: "coffee"},
        "t": {0: "start", 6: "half", 12: "end"},
        "x": {7: "few"},
    }
    pyreadstat.write_sav(
        coded, tmp_path / "a.sav", variable_value_labels=labels, missing_ranges={"x": [99]}
    )
    expected = CLEAN.assign(
        t=coded["t"], g=pd.Categorical.from_codes(coded["g"] - 1, ["tea", "coffee"])
    )
    assert arrays(tmp_path / "a.sav") == arrays(expected)


def test_a_missing_reader_gives_the_install_command(saved, monkeypatch):
    monkeypatch.setitem(sys.modules, "pyarrow", None)
    with pytest.raises(DataError, match=r"pip install 'jaxvcam\[parquet\]'"):
        read_table(saved(b"PAR1", "a.parquet"))


@pytest.mark.parametrize(
    "form",
    [
        "%Y-%m-%d",
        "%d/%m/%Y",
        "%m/%d/%Y",
        "%d.%m.%y",
        "%Y/%m/%d",
        "%Y%m%d",
        "%d-%b-%y",
        "%d%b%Y",
        "%A, %B %d, %Y",
        "%m/%d/%Y %I:%M %p",
        "%Y-%m-%dT%H:%M:%S+02:00",
        "%d%b%Y:%H:%M:%S",
    ],
)
def test_dates(saved, form):
    text = CLEAN.assign(t=DAYS.strftime(form)).to_csv(index=False)
    assert arrays(saved(text)) == arrays(CLEAN.assign(t=(DAYS - DAYS[0]).days))


@pytest.mark.parametrize(
    "spelling",
    ["36:15", "36:15:00", "1 days 12:15:00", "1 day, 12:15:00", "P1DT12H15M", "2175 min"],
)
def test_durations(spelling):
    assert arrays(CLEAN.assign(t=["0:00", spelling] * 4)) == arrays(
        CLEAN.assign(t=[0, 36.25 / 24] * 4)
    )


def test_what_is_ambiguous_is_refused_only_if_used_and_an_option_settles_it(saved):
    table = CLEAN.assign(t=["03/04/2020", "05/04/2020"] * 4, x=["1,234", "2,500"] * 4)
    path = saved(table.to_csv(index=False))
    with pytest.raises(
        DataError, match=r"'03/04/2020' in row 1.*03 April 2020 or 04 March.*--dates"
    ):
        arrays(path)
    assert arrays(read_table(path, dates="mdy"), "y ~ g")[0][1][0] == 61
    for formula in ("y ~ x", "y ~ s(x)"):
        with pytest.raises(
            DataError, match=r"'1,234' in row 1.*decimals or for thousands.*--decimal"
        ):
            arrays(read_table(path, dates="dmy"), formula)
    assert read_table(path, decimal=".")["x"][0] == 1234
    assert read_table(path, decimal=",")["x"][0] == 1.234


@pytest.mark.parametrize("text", [CSV, GERMAN])
@pytest.mark.parametrize("formula", ["y ~ x", "y ~ s(x)"])
def test_a_stray_word_is_reported_with_its_row(saved, text, formula):
    path = saved("Title\n" + text.replace("1500.0", "high").replace("1500,0", "high"))
    with pytest.raises(DataError, match=r"'high' in row 6 \(line 8 of the file\)"):
        arrays(path, formula)
    assert arrays(read_table(path, missing="high"), formula)[2] == 2


def test_a_word_in_a_dropped_row_makes_no_category(saved):
    assert arrays(saved(CSV + "c,1,thé,unknown,\n"), "y ~ x")[1] == ["Intercept", "x"]


def test_types(saved):
    table = read_table(
        saved("id,n,g,ill,code\n007,1,None,TRUE,-999\n7,2,b,False,3\n"), missing=[-999]
    )
    assert table[["id", "n", "g"]].to_dict("list") == {
        "id": ["007", "7"],
        "n": [1, 2],
        "g": ["None", "b"],
    }
    assert table["ill"].tolist() == [True, False]
    np.testing.assert_array_equal(table["code"], [np.nan, 3])
    twins = saved(CSV.replace("007,", "1.1,").replace("\n7,", "\n1.10,").replace("b,", "2,"))
    assert arrays(twins) == arrays(CLEAN)


@pytest.mark.parametrize(
    ("time", "message"),
    [
        (["2020-01-31"] * 7 + ["soon"], "holds times, but has 'soon' in row 8"),
        (["2020-01-31"] * 7 + ["2020-02-31"], "'2020-02-31' in row 8"),
        (["25/01/2020"] * 7 + ["01/25/2020"], "'01/25/2020' in row 8"),
        (["2020-01-31 10:00"] * 7 + ["2020-01-31 10:00Z"], "row 8"),
        ([20200131] * 7 + [20200231], "20200231 in row 8.*missing='20200231'"),
        ([20200131] * 7 + [99999999], "99999999 in row 8"),
        (["2020-01-31"] * 7 + ["9999-12-31"], "row 8.*missing='9999-12-31'"),
        (["2020H1", "2020H2"] * 4, "Give time as numbers"),
        (["25/01/65", "25/01/75"] * 4, "four digits"),
        (["20-03-15", "20-03-28"] * 4, "which may be"),
    ],
)
def test_bad_times(time, message):
    with pytest.raises(DataError, match=message):
        arrays(CLEAN.assign(t=time))


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        (b"", {}, "is empty"),
        (b"a,b\n1,2\n1,2,3\n1,2", {}, "Line 3 .* more cells"),
        (b"a,b\n4,2,5\n7,2,5", {}, "Line 2 .* more cells"),
        (b'a,b\n1,2\n1,"2\n1,2\n', {}, "unclosed quote, in line 3"),
        ("a,b\né,é\n".encode() + b"\xff,1", {}, "Line 3 .* not UTF-8"),
        (b"\x89PNG\r\n\x00\x00", {}, "zero byte"),
        (gzip.compress(b"a,b\n1,2", mtime=0)[:-9], {}, "damaged"),
        (b"a,b\n1,2", {"encoding": "rot13"}, "not an encoding"),
        (b"a,b\n1,2", {"header": 5}, "Line 5 .* is empty"),
        (b"a,b\n1,2", {"dates": "dym"}, "dates must be"),
    ],
)
def test_bad_files(saved, content, options, message):
    with pytest.raises(DataError, match=message):
        jaxvcam.read_table(saved(content), **options)


@pytest.fixture
def quiet():
    with warnings.catch_warnings(action="error"):
        yield


@pytest.mark.parametrize(
    "levels",
    [["none", "10 mg", "20 mg"], ["None", "1-5", "6-10"], ["None", "a", "b"], ["-", "+", "++"]],
)
def test_a_level_is_not_taken_for_missing(saved, quiet, levels):
    table = CLEAN.assign(g=(levels * 3)[:8], other=[levels[0], *range(7)])
    path = saved(table.to_csv(index=False))
    assert arrays(path) == arrays(table)
    assert read_table(path)["other"].isna().sum() == 1


def test_null_is_missing_among_labels_only_if_it_is_among_numbers_or_dates(saved):
    table = CLEAN.assign(g=["null", *CLEAN["g"][1:]])
    with pytest.warns(DataWarning, match="'null', which was read as a label.*--missing"):
        assert arrays(saved(table.to_csv(index=False))) == arrays(table)
    dated = table.assign(seen=["null", "-", *DAYS[2:].strftime("%d/%m/%Y")])
    assert read_table(saved(dated.to_csv(index=False)))[["g", "seen"]].count().tolist() == [7, 6]


@pytest.mark.parametrize(
    "text", ["x\tn\n1.024\t1\n962\t2", "x;n\n1.024;1\n9.620;2", "x;n\n1.024;1\n5;2"]
)
def test_a_point_that_may_be_for_thousands_is_a_decimal_point_with_a_warning(saved, quiet, text):
    with pytest.warns(DataWarning, match="'x' has '1.024'.*--decimal"):
        assert read_table(saved(text))["x"][0] == 1.024
    assert read_table(saved(text), decimal=",")["x"][0] == 1024
    assert read_table(saved(text + ".5"))["x"][0] == 1.024
    assert read_table(saved(text + "\n0.123"))["x"][0] == 1.024


def test_numbers_that_are_no_dates(quiet):
    for start, step in [(2001, 1), (200001, 1), (195000, 1000), (20000000, 5000)]:
        assert arrays(CLEAN.assign(t=start + step * np.arange(8)))[0][0][0] == start


@pytest.mark.parametrize("suffix", ["xlsx", "parquet", "sav"])
def test_the_missing_option_removes_a_placeholder_date(tmp_path, suffix):
    days = [*DAYS[:7].date, DAYS[0].date().replace(9999, 12, 31)]
    WRITERS[suffix](CLEAN.assign(t=days), path := tmp_path / f"a.{suffix}")
    with pytest.raises(DataError, match=r"row 8.*missing='9999-12-31"):
        arrays(path)
    assert arrays(path, missing=("9999-12-31",))[2] == 2


def test_the_dates_option_leaves_subjects_alone(saved):
    table = CLEAN.assign(id=["2-1-11", "02-01-11"] * 4)
    assert arrays(saved(table.to_csv(index=False)), dates="dmy") == arrays(table)


def test_a_column_of_words_is_not_told_to_be_missing():
    with pytest.raises(DataError, match="use it as a plain term") as caught:
        arrays(CLEAN, "y ~ s(g)")
    assert "missing" not in str(caught.value)


@pytest.mark.parametrize("suffix", ["parquet", "dta", "sav"])
def test_stray_spaces_in_typed_files(tmp_path, suffix):
    padding = ["", " "] * 4
    table = CLEAN.assign(id=padding + CLEAN["id"], g=(CLEAN["g"] + padding).astype("category"))
    WRITERS[suffix](table, path := tmp_path / f"a.{suffix}")
    assert arrays(path) == arrays(CLEAN)


def test_a_workbook_is_read_as_it_is_shown(tmp_path):
    book = openpyxl.Workbook()
    for row in [["Title"], ["id", "dose", "y"], ["a", 0.5, 1], [None, "sham", 2], ["b", "no", 3]]:
        book.active.append(row)
    book.copy_worksheet(book.active).sheet_state = "hidden"
    book.active.merge_cells("A1:C1")
    book.active.merge_cells("A3:A4")
    book.save(tmp_path / "a.xlsx")
    expected = {"id": ["a", "a", "b"], "dose": ["0.5", "sham", "no"], "y": [1, 2, 3]}
    assert read_table(tmp_path / "a.xlsx").to_dict("list") == expected


def test_zip_archives(tmp_path):
    CLEAN.to_csv(path := tmp_path / "a.csv.zip", index=False)
    assert arrays(path) == arrays(CLEAN)
    with zipfile.ZipFile(path, "a") as archive:
        archive.writestr("b.csv", CSV)
    with pytest.raises(DataError, match=r"zip archive of 'a.csv', 'b.csv'.*Unzip"):
        read_table(path)


def test_an_r_workspace(quiet):
    path = Path(__file__).parents[1] / "files" / "workspace.RData"
    with pytest.warns(DataWarning, match="'both' .* matrix.* left out"):
        table = read_table(path)
    winter, summer = (pd.Timestamp(f"2020-{month}-01 10:30", tz="Europe/Paris") for month in (1, 7))
    assert table.astype(object).where(table.notna(), None).to_dict("list") == {
        "id": ["a", "a", "b", "b"],
        "arm": ["coffee", "coffee", "tea", "tea"],
        "coded": [5, None, None, 6],
        "scaled": [0.5, 1, 1.5, 2],
        "day": [DAYS[0], None, None, pd.Timestamp("9999-12-31")],
        "local": [winter, None, summer, None],
        "weeks": [pd.Timedelta(0), pd.Timedelta(days=7), None, pd.Timedelta(days=14)],
        "answer": ["no", "<NA>", "no", "yes"],
        "count": [1, None, 3, 4],
    }
    with pytest.raises(DataError, match=r"'both' .* make it a plain vector"):
        as_frame(path, Reading(wanted=("both",)))


def test_none_among_a_few_doses_is_a_level(saved):
    table = read_table(saved("dose,y\nnone,1\n10,2\n20,3\n10,4\n"))
    assert table["dose"].tolist() == ["none", "10", "20", "10"]


@pytest.mark.parametrize(
    "units", [",years,,mg/dL,kg", "Subject,(years),Drink,%,-", ",,,,kg", "a b,c,d,e,f\n,yr,,mg,kg"]
)
def test_units_under_the_header_are_left_out_aloud(saved, units):
    with pytest.warns(DataWarning, match="Left out the units .* in line 2"):
        assert arrays(saved(CSV.replace("y\n", f"y\n{units}\n", 1))) == arrays(CLEAN)


@pytest.mark.parametrize("first", ["b,baseline,thé,<5,BLQ", "c,NA,thé,.,", "c,soon,tea,,"])
def test_a_first_row_of_data_is_not_taken_for_units(saved, quiet, first):
    assert len(read_table(saved(CSV.replace("y\n", f"y\n{first}\n", 1)))) == 9


def test_a_repeated_header_is_left_out_aloud(saved):
    with pytest.warns(DataWarning, match="header, where it is repeated.* line 5"):
        assert arrays(saved(CSV.replace("\n7,", "\nid,t,g,x,y\n7,", 1))) == arrays(CLEAN)


WIDE_DIGITS = str.maketrans("0123456789.", "０１２３４５６７８９．")


@pytest.mark.parametrize(
    "dress",
    [
        "${:,.2f}".format,
        lambda x: f"{x:,.2f} €".translate(str.maketrans(",.", ".,")),
        "{:g}%".format,
        lambda x: f"{x:.1f}".translate(WIDE_DIGITS),
    ],
)
def test_numbers_in_dress(saved, quiet, dress):
    table = CLEAN.assign(x=CLEAN["x"].map(dress, na_action="ignore"))
    assert arrays(saved(table.to_csv(index=False)), "y ~ g + x") == arrays(CLEAN, "y ~ g + x")
    for formula in ("y ~ x", "y ~ s(x)"):
        with pytest.raises(DataError, match="read the file with read_table"):
            arrays(table, formula)


def test_brackets_are_negative_only_where_they_can_be(saved, quiet):
    def read(*cells):
        return read_table(saved(pd.DataFrame({"n": 1, "x": cells}).to_csv(index=False)))[
            "x"
        ].tolist()

    with pytest.warns(DataWarning, match=r"'\(0.35\)', which was read as negative"):
        assert read("(0.35)", "1.5", "2") == [-0.35, 1.5, 2]
    with pytest.warns(DataWarning, match="read as negative"):
        assert read("($1,632.17)", "$5.25", "$7") == [-1632.17, 5.25, 7]
    for cells in (["(1)", "(2)"], ["(1)", "-2", "3"], ["$1.25", "€2.25"], ["5%", "10%"]):
        assert read(*cells) == cells


@pytest.mark.parametrize(
    ("suffix", "form", "per_hour"),
    [
        ("sav", "TIME8", 3600),
        ("sav", "DTIME11", 3600),
        ("xpt", "TIME8", 3600),
        ("dta", "%tcHH:MM:SS", 3.6e6),
    ],
)
def test_durations_in_statistical_files_are_read_whole(tmp_path, suffix, form, per_hour):
    hours, path = 14 * CLEAN["t"] - 1, tmp_path / f"a.{suffix}"
    write = getattr(pyreadstat, f"write_{suffix.replace('xpt', 'xport')}")
    write(CLEAN.assign(t=(per_hour * hours).where(hours < 50)), path, variable_format={"t": form})
    assert arrays(path) == arrays(CLEAN.assign(t=hours.where(hours < 50) / 24))
