"""A value comes in as the file holds it, or a message says what became of it."""

import zipfile
from datetime import date, datetime, timedelta

import numpy as np
import openpyxl
import pandas as pd
import polars as pl
import pyarrow as pa
import pyreadstat
import pytest
from openpyxl.utils.datetime import CALENDAR_MAC_1904, CALENDAR_WINDOWS_1900
from pyarrow import feather, parquet

from jaxvcam import DataError, DataWarning, read_table
from jaxvcam.tables import Reading, as_frame, parse_times

LONG = [2**60 + 1, 2**60 + 2, None]
NEW_YEAR = pd.Timestamp("2020-01-01")
DAYS, SECONDS, SPSS_SECONDS = 21915, 21915 * 86400, 13_797_216_000  # up to NEW_YEAR


def values(column):
    return column.astype(object).where(column.notna(), None).tolist()


def statistical(folder, suffix, column, **options):
    write = getattr(pyreadstat, f"write_{suffix.replace('xpt', 'xport')}")
    write(pd.DataFrame({"n": 1, "x": column}), path := folder / f"a.{suffix}", **options)
    return path


@pytest.mark.parametrize(
    ("suffix", "form", "count", "expected"),
    [
        ("dta", "%td", DAYS + 0.5, NEW_YEAR + pd.Timedelta(hours=12)),
        ("dta", "%tdnn/dd/YY", DAYS, NEW_YEAR),
        ("dta", "%-td", -1, pd.Timestamp("1959-12-31")),
        ("dta", "%tcDDmonCCYY_HH:MM", 1000 * SECONDS + 1, NEW_YEAR + pd.Timedelta("1ms")),
        ("dta", "%tC", 1000 * (SECONDS + 27), NEW_YEAR),
        ("dta", "%tcHH:MM", 1000 * SECONDS, NEW_YEAR),
        ("dta", "%tcHh:MM_am", 9e7, pd.Timedelta(hours=25)),
        ("dta", "%tm", 720, 720),
        ("sav", "DATETIME23.2", SPSS_SECONDS + 0.25, NEW_YEAR + pd.Timedelta("250ms")),
        ("sav", "MOYR8", SPSS_SECONDS, NEW_YEAR),
        ("sav", "MTIME8", 90, pd.Timedelta(seconds=90)),
        ("xpt", "DTDATE9", SECONDS, NEW_YEAR),
        ("xpt", "E8601DA10", DAYS, NEW_YEAR),
        ("xpt", "MONYY7", DAYS, NEW_YEAR),
        ("xpt", "YEAR4", DAYS, NEW_YEAR),
        ("xpt", "EURDFDD10", DAYS, NEW_YEAR),
        ("xpt", "NLDATEMN", DAYS, NEW_YEAR),
        ("xpt", "E8601DZ20", SECONDS, NEW_YEAR),
        ("xpt", "NLDATMAP", SECONDS, NEW_YEAR),
        ("xpt", "HOUR4", 90000, pd.Timedelta(hours=25)),
        ("xpt", "MMSS5", -90, pd.Timedelta(seconds=-90)),
        ("xpt", "BEST12", DAYS, DAYS),
    ],
)
def test_formats_of_dates_and_times(tmp_path, suffix, form, count, expected):
    path = statistical(tmp_path, suffix, [count, np.nan], variable_format={"x": form})
    assert values(read_table(path)["x"]) == [expected, None]


def test_a_number_that_is_no_date_in_its_format(tmp_path):
    path = statistical(tmp_path, "dta", [DAYS, 99999999.0], variable_format={"x": "%td"})
    with pytest.warns(DataWarning, match="format %td, but 99999999 .*--missing x=99999999"):
        assert values(read_table(path)["x"]) == [DAYS, 99999999]
    assert values(read_table(path, missing={"x": 99999999})["x"]) == [NEW_YEAR, None]


@pytest.mark.parametrize("suffix", ["sav", "dta"])
def test_values_that_share_a_label_merge_aloud(tmp_path, suffix):
    labels = {"x": {1: "other", 2: "tea", 3: "other"}}
    path = statistical(tmp_path, suffix, [1, 2, 3], variable_value_labels=labels)
    with pytest.warns(DataWarning, match=r"label 'other' to the values 1(\.0)?, 3"):
        assert values(read_table(path)["x"]) == ["other", "tea", "other"]
    as_frame(path, Reading(wanted=("n",)))


def test_subjects_too_long_for_floats_get_a_warning(tmp_path):
    path = statistical(tmp_path, "sav", np.array(LONG, float))
    with pytest.warns(DataWarning, match="Different labels may have become one"):
        as_frame(path, Reading(labels=("x",)))
    read_table(path)


def workbook(folder, column, form=None, epoch=CALENDAR_WINDOWS_1900):
    book = openpyxl.Workbook()
    book.epoch, sheet = epoch, book.create_sheet("Visits & more")
    for row in [["Title"], ["n", "x"], *enumerate(column)]:
        sheet.append(row)
    for cell in sheet["B"][2:] if form else ():
        cell.number_format = form
    book.save(path := folder / "a.xlsx")
    return path


@pytest.mark.parametrize(
    ("cell", "message"), [("#DIV/0!", "#DIV/0!"), ("=1+1", "a formula that was never calculated")]
)
def test_cells_without_a_value_are_missing_aloud(tmp_path, cell, message):
    path = workbook(tmp_path, [1, "#N/A", cell, cell])
    with pytest.warns(DataWarning, match=rf"'x' has {message} in line 5 \(and 1 more\)"):
        assert values(read_table(path)["x"]) == [1, None, None, None]
    as_frame(path, Reading(wanted=("n",)))


@pytest.mark.filterwarnings("error")
def test_a_warning_made_an_error_is_not_taken_for_damage(tmp_path):
    with pytest.raises(DataWarning, match="#REF!"):
        read_table(workbook(tmp_path, [1, "#REF!"]))


def test_an_error_may_be_declared_missing(tmp_path):
    assert values(read_table(workbook(tmp_path, [1, "#NUM!"]), missing="#NUM!")["x"]) == [1, None]


def test_formulas_with_results_get_no_warning(tmp_path):
    with zipfile.ZipFile(path := workbook(tmp_path, ["=1+1", '=""'])) as archive:
        parts = {name: archive.read(name) for name in archive.namelist()}
    with zipfile.ZipFile(path, "w") as archive:
        for name, part in parts.items():
            part = part.replace(b"<v></v>", b"<v/>").replace(b"<v />", b"<v/>")
            part = part.replace(b"1+1</f><v/>", b"1+1</f><v>2</v>")
            archive.writestr(name, part.replace(b'<c r="B4"', b'<c r="B4" t="str"'))
    assert values(read_table(path)["x"]) == [2, None]


@pytest.mark.parametrize("epoch", [CALENDAR_WINDOWS_1900, CALENDAR_MAC_1904])
@pytest.mark.parametrize("form", ["h:mm", "[h]:mm"])
def test_times_in_a_workbook_do_not_wrap(tmp_path, epoch, form):
    days = [0.25, 1.5, -0.125, 2, 0]
    column = read_table(workbook(tmp_path, days, form, epoch))["x"]
    assert values(parse_times(column, "x", str)) == [timedelta(days=count) for count in days]


def test_a_negative_number_among_dates_is_no_time_of_day(tmp_path):
    path = workbook(tmp_path, [date(2020, 1, 1), -99], "yyyy-mm-dd")
    assert values(read_table(path)["x"]) == ["2020-01-01", "-99"]


@pytest.mark.parametrize("write", [parquet.write_table, feather.write_feather])
def test_long_integers_with_a_gap_in_arrow_files(tmp_path, write):
    columns = {"id": LONG, "unsigned": [2**64 - 1, None, 1], "real": [1e20, 0.5, None]}
    types = pa.schema({"id": pa.int64(), "unsigned": pa.uint64(), "real": pa.float64()})
    write(pa.table(columns, types), tmp_path / "a")
    assert {name: values(column) for name, column in read_table(tmp_path / "a").items()} == columns


def test_sparks_far_dates_do_not_overflow(tmp_path):
    days = [datetime(9999, 12, 31), datetime(2020, 1, 1)]
    parquet.write_table(pa.table({"x": days}), tmp_path / "a", use_deprecated_int96_timestamps=True)
    assert values(read_table(tmp_path / "a")["x"]) == days


@pytest.mark.parametrize("kind", [list, pl.Series, pa.array])
def test_long_integers_with_a_gap_in_a_dict(kind):
    assert values(as_frame({"id": kind(LONG)})["id"]) == LONG


@pytest.mark.parametrize("gap", [[], [None]])
def test_time_zones_and_nanoseconds_are_kept(gap):
    stored = pa.array([10**18 + 1, *gap], pa.timestamp("ns", "Europe/Paris"))
    for data in (pl.DataFrame({"t": stored}), {"t": pl.Series(stored)}, {"t": stored}):
        assert as_frame(data)["t"][0].isoformat() == "2001-09-09T03:46:40.000000001+02:00"


def test_long_negative_labels_stay_text(tmp_path):
    (path := tmp_path / "a.csv").write_text(f"id,y\n{-LONG[0]},1\n{-LONG[1]},2\n")
    assert values(read_table(path)["id"]) == [str(-LONG[0]), str(-LONG[1])]


@pytest.mark.parametrize("kind", [int, str])
def test_a_long_missing_code_spares_its_neighbours(tmp_path, kind):
    pd.DataFrame({"id": map(kind, LONG[:2])}).to_parquet(path := tmp_path / "a.parquet")
    assert values(read_table(path, missing=LONG[0])["id"]) == [None, kind(LONG[1])]


@pytest.mark.parametrize("lines", [False, True])
def test_json_is_not_taken_for_csv(tmp_path, lines):
    pd.DataFrame({"a": [1, 2], "b": 3}).to_json(tmp_path / "a", orient="records", lines=lines)
    with pytest.raises(DataError, match="is JSON"):
        read_table(tmp_path / "a")


# R's serialization in its ASCII form, where each object starts with its type and flags.
R_NULL, R_PAIR, R_INTEGER, R_REAL, R_TEXT, R_LIST, R_DEFERRED = 254, 2, 13, 14, 16, 19, 238
R_ATTRIBUTES, R_TAG = 512, 1024


def r_word(word):
    return [9, len(word), word]


def r_vector(kind, items, **attributes):
    tokens = [kind + R_ATTRIBUTES * bool(attributes), len(items)]
    for item in items:
        tokens += r_word(item) if kind == R_TEXT else item if kind == R_LIST else [item]
    for name, value in attributes.items():
        tokens += [R_PAIR + R_TAG, 1, *r_word(name), *value]
    return tokens + [R_NULL] * bool(attributes)


def r_class(name):
    return {"class": r_vector(R_TEXT, [name])}


def r_file(folder, *columns, names="x"):
    frame = r_vector(R_LIST, columns, names=r_vector(R_TEXT, names), **r_class("data.frame"))
    tokens = ["A", 3, 0x40300, 0x30500, 5, "UTF-8", *frame, ""]
    (path := folder / "a.rds").write_bytes("\n".join(map(str, tokens)).encode())
    return path


@pytest.mark.parametrize(
    ("kind", "numbers", "expected"),
    [(R_INTEGER, [7, "NA"], ["7", None]), (R_REAL, [0.1 + 0.2, "NA", 7], ["0.3", None, "7"])],
)
def test_numbers_that_r_has_made_text(tmp_path, kind, numbers, expected):
    about = [R_PAIR, 1, *r_word("deferred_string"), R_PAIR, 1, *r_word("base")]
    about += [R_PAIR, *r_vector(R_INTEGER, [R_TEXT]), R_NULL]
    state = [R_PAIR, *r_vector(kind, numbers), *r_vector(R_INTEGER, [0])]
    path = r_file(tmp_path, [R_DEFERRED, *about, *state, R_NULL])
    assert values(read_table(path)["x"]) == expected


def test_a_lubridate_period_is_more_than_its_seconds(tmp_path):
    counts = {"year": 1, "month": 0, "day": 2, "hour": 3, "minute": 4}
    parts = {name: r_vector(R_REAL, [count, "NA"]) for name, count in counts.items()}
    path = r_file(tmp_path, r_vector(R_REAL, [5, "NA"], **parts, **r_class("Period")))
    assert values(read_table(path)["x"]) == [pd.Timedelta("367 days 09:04:05"), None]


def test_a_class_built_on_integer64(tmp_path):
    classes = {".S3Class": r_vector(R_TEXT, ["integer64"]), **r_class("nanotime")}
    bits = np.int64(LONG[0]).view(float).item()
    assert (
        values(read_table(r_file(tmp_path, r_vector(R_REAL, [bits], **classes)))["x"]) == LONG[:1]
    )


def test_an_r_date_too_far_off_is_not_made_missing(tmp_path):
    path = r_file(tmp_path, r_vector(R_REAL, [1, 1.6e9], **r_class("Date")))
    with pytest.raises(DataError, match="1600000000 is too large for a date"):
        as_frame(path, Reading(wanted=("x",)))


def test_labelled_r_columns_of_one_name_keep_their_numbers(tmp_path):
    labels = r_vector(R_REAL, [1], names=r_vector(R_TEXT, ["tea"]))
    column = r_vector(R_REAL, [1], labels=labels, **r_class("haven_labelled"))
    assert read_table(r_file(tmp_path, column, column, names="xx")).to_numpy().tolist() == [[1, 1]]
