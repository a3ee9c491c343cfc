"""Random tables of awkward values come back from each format, and a cut file is noticed."""

import gzip
import warnings
import zipfile
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pyreadstat
import pytest
import rdata
from pyarrow import feather, parquet

import jaxvcam
from jaxvcam import DataError, DataWarning, read_table
from jaxvcam.tables import as_frame, parse_times

from .test_readers import values

LEVELS = ["placebo", "low", "high"]
WORDS = [
    "a,b",
    'say "no"',
    "x;y",
    "two\nlines",
    "café",
    "中文",
    "1.10",
    "007",
    "a\tb",
    "'",
    "#1",
    "<&>",
]
NUMBERS = [0.1 + 0.2, 1 / 3, -1e-70, 1e70, 2.0**53, 1234.5, 1.234, -0.0, 1e15, np.nan, np.nan]


def awkward(seed, rows=12):
    rng = np.random.default_rng(seed)
    drawn = rng.normal(size=rows) * 10.0 ** rng.integers(-9, 9, rows)
    return pd.DataFrame(
        {
            "id": rng.integers(-(2**31) + 1, 2**31 - 30, rows),
            "y": rng.permutation([*drawn, *NUMBERS])[:rows],
            "word": pd.Series(rng.choice(WORDS, rows), dtype=object),
            "day": pd.Timestamp("1960-01-01") + pd.to_timedelta(rng.integers(-2e4, 4e4, rows), "D"),
            "arm": pd.Categorical(
                rng.permutation(LEVELS * rows)[: rows - 3].tolist() + LEVELS, LEVELS
            ),
        }
    )


def labelled(write, **options):
    labels = {"arm": dict(enumerate(LEVELS))}
    return lambda table, path: write(
        table.assign(arm=table["arm"].cat.codes), path, variable_value_labels=labels, **options
    )


def plain(write, **options):
    return lambda table, path: write(table.astype({"arm": object}), path, **options)


def as_rds(table, path):
    columns = {"id": "int32", "day": object}
    rdata.write_rds(
        path, table.assign(day=table["day"].astype(str)).astype(columns), compression=None
    )


TEXT = partial(plain, pd.DataFrame.to_csv, index=False)
WITH_LEVELS = {
    "parquet": pd.DataFrame.to_parquet,
    "feather": pd.DataFrame.to_feather,
    "polars.parquet": lambda table, path: (
        pl.from_pandas(table).cast({"arm": pl.Enum(LEVELS)}).write_parquet(path, row_group_size=2)
    ),
    "pandas.dta": partial(pd.DataFrame.to_stata, version=118, write_index=False),
    **{f"{v}.dta": labelled(pyreadstat.write_dta, version=v) for v in (8, 12, 13, 15)},
    "sav": labelled(pyreadstat.write_sav, row_compress=True),
    "zsav": labelled(pyreadstat.write_sav, compress=True),
    "rds": as_rds,
}
WRITERS = WITH_LEVELS | {
    "csv": TEXT(),
    "excel.csv": TEXT(sep=";", decimal=",", encoding="utf-8-sig", lineterminator="\r\n"),
    "txt": TEXT(sep="\t", encoding="utf-16"),
    **{f"csv.{way}": TEXT() for way in ("gz", "bz2", "xz", "zip")},
    "xlsx": plain(pd.DataFrame.to_excel, index=False, engine="openpyxl"),
    **{f"{v}.xpt": plain(pyreadstat.write_xport, file_format_version=v) for v in (5, 8)},
}


@pytest.mark.parametrize("form", WRITERS)
def test_awkward_values_come_back(tmp_path, form):
    for seed in range(4):
        WRITERS[form](table := awkward(seed), path := tmp_path / f"a.{form}")
        found = read_table(path)
        assert list(found) == list(table)
        for name in ("id", "word", "arm"):
            assert values(found[name]) == values(table[name])
        rounding = 1e-15 * (form == "xlsx")  # openpyxl writes 16 digits
        np.testing.assert_allclose(found["y"], table["y"], rtol=rounding, equal_nan=True)
        days = (
            found["day"] if found["day"].dtype.kind == "M" else parse_times(found["day"], "", str)
        )
        assert values(days) == values(table["day"])
        if form in WITH_LEVELS:
            assert list(found["arm"].cat.categories) == LEVELS


@pytest.mark.parametrize("form", [form for form in WRITERS if not form.endswith(("csv", "txt"))])
def test_a_file_that_is_cut_short_is_refused(tmp_path, form):
    WRITERS[form](awkward(0, 7), path := tmp_path / f"a.{form}")
    content, whole = path.read_bytes(), read_table(path)
    anywhere = np.random.default_rng(0).integers(8, len(content), 25)
    for size in [*anywhere, *range(len(content) - 80, len(content), 16), len(content) - 1]:
        path.write_bytes(content[:size])
        try:
            found = read_table(path)
        except DataError:
            continue
        pd.testing.assert_frame_equal(found, whole)  # only padding was lost


def test_text_that_ends_within_a_row_loses_it_aloud(tmp_path):
    start, path = "id,t,y,z\n" + "1,0,2.5,1\n" * 5, tmp_path / "a.csv"
    for end in ("1", "12,", "12,3", "12,3,4.7"):
        path.write_text(start + end)
        with pytest.warns(DataWarning, match="ends in the middle of line 7"):
            assert len(read_table(path)) == 5
    for whole in (start + "12,3,4.75,1", start + "12,3\n", start.replace("2.5,1", "2", 1) + "12,3"):
        path.write_text(whole)
        assert len(read_table(path)) == 6


@pytest.mark.parametrize("suffix", ["dta", "sav", "por", "rds", "xpt", "parquet", "xls", "zip"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
def test_text_is_text_whatever_its_name(tmp_path, suffix, encoding):
    (path := tmp_path / f"a.{suffix}").write_text("PAR1 y\n1 2\n3 4\n", encoding)
    assert read_table(path).to_dict("list") == {"PAR1": [1, 3], "y": [2, 4]}


@pytest.mark.parametrize("form", ["8.dta", "15.dta", "sav", "5.xpt", "parquet", "xlsx"])
def test_other_formats_are_known_under_any_name_and_compressed(tmp_path, form):
    WRITERS[form](awkward(0), path := tmp_path / f"a.{form}")
    (packed := tmp_path / "a.csv.gz").write_bytes(gzip.compress(path.read_bytes()))
    pd.testing.assert_frame_equal(read_table(packed), read_table(path))


@pytest.mark.parametrize(
    ("content", "message"),
    [(b"<html><table>", "is HTML or XML"), (b"\x28\xb5\x2f\xfd", "Zstandard")],
)
def test_a_format_that_is_not_read_is_named(tmp_path, content, message):
    (path := tmp_path / "a.xls").write_bytes(content)
    with pytest.raises(DataError, match=message):
        read_table(path)


@pytest.mark.timeout(20)
@pytest.mark.parametrize("piece", ["1", "1,", " ", "a", "1:", "$ "])
def test_a_very_long_cell(tmp_path, piece):
    cells = [long := f"1{piece * 200_000}x", "-", "2", "$3", long]
    pd.DataFrame({"a": cells, "b": [1, 2, 3, 4, None], "c": None}).to_csv(
        tmp_path / "a", index=False
    )
    with warnings.catch_warnings(action="ignore", category=DataWarning):
        assert read_table(tmp_path / "a")["a"][0] == long


def test_a_file_that_has_lost_its_line_breaks(tmp_path):
    (path := tmp_path / "a.csv").write_text("id,y" + ",1,2" * 5000)
    with pytest.raises(DataError, match="line breaks may have been lost"):
        read_table(path)


def test_a_spreadsheets_thousands_of_empty_columns(tmp_path):
    (path := tmp_path / "a.csv").write_text(
        "".join(f"{row}{',' * 300}\n" for row in ("a,b", "1,2"))
    )
    assert read_table(path).to_dict("list") == {"a": [1], "b": [2]}


@pytest.mark.parametrize("version", [5, 8])
def test_a_transport_file_with_several_tables(tmp_path, version):
    parts, path = [], tmp_path / "a.xpt"
    for name, columns in {"DM": {"age": [50.0, 60]}, "VS": {"t": [1.0, 2, 3], "y": 0.5}}.items():
        pyreadstat.write_xport(
            pd.DataFrame(columns), path, table_name=name, file_format_version=version
        )
        parts.append(path.read_bytes())
    path.write_bytes(parts[0] + parts[1][240:])  # under one library's header
    with pytest.raises(DataError, match="2 tables: 'DM', 'VS'"):
        read_table(path)
    assert read_table(path, table="dm").to_dict("list") == {"age": [50, 60]}
    assert read_table(path, table="VS").to_dict("list") == {"t": [1, 2, 3], "y": [0.5] * 3}


@pytest.mark.parametrize("form", ["xpt", "12.dta", "13.dta", "sav"])
@pytest.mark.parametrize(("word", "page"), [("thé noir", "cp1252"), ("мужчина старше", "cp1251")])
def test_code_pages_in_statistical_files(tmp_path, form, word, page):
    write = {"xpt": pyreadstat.write_xport, "sav": pyreadstat.write_sav}.get(form)
    write = write or partial(pyreadstat.write_dta, version=int(form[:2]))
    write(pd.DataFrame({"word": ["?" * len(word)]}), path := tmp_path / f"a.{form}")
    path.write_bytes(path.read_bytes().replace(b"?" * len(word), word.encode(page)))
    with warnings.catch_warnings(record=True, action="always") as caught:
        assert set(read_table(path)["word"]) == {word}
    assert len(caught) == (page != "cp1252" or form == "sav")
    assert set(read_table(path, encoding=page)["word"]) == {word}


def test_a_catalog_beside_a_sas_table_gives_its_labels(tmp_path):
    with zipfile.ZipFile(Path(__file__).parents[1] / "files" / "catalog.zip") as archive:
        archive.extractall(tmp_path)
    arm = read_table(path := tmp_path / "visits.sas7bdat")["arm"]
    assert (values(arm), list(arm.cat.categories)) == (["high", "placebo", "low"], LEVELS)
    (tmp_path / "formats.sas7bcat").write_bytes(b"damaged")
    with pytest.warns(DataWarning, match="value labels .* cannot be read"):
        assert values(read_table(path)["arm"]) == [3, 1, 2]


def test_arrow_levels_keep_their_order():
    first = pa.DictionaryArray.from_arrays([1, None], LEVELS[:2])
    column = pa.chunked_array([first, pa.DictionaryArray.from_arrays([1, 0], LEVELS[1:])])
    series = pd.Series(pd.arrays.ArrowExtensionArray(column))
    for data in ({"arm": column}, {"arm": series}, frame := series.to_frame("arm")):
        arm = as_frame(data)["arm"]
        assert (values(arm), list(arm.cat.categories)) == (["low", None, "high", "low"], LEVELS)
    assert isinstance(frame["arm"].dtype, pd.ArrowDtype)


def test_arrow_decimals_in_a_frame_are_numbers(table):
    exact = table.assign(x=table["x"].round(2))
    stored = exact.assign(
        x=pd.arrays.ArrowExtensionArray(pa.array(exact["x"]).cast(pa.decimal128(9, 2)))
    )
    found = (jaxvcam.fit("y ~ const(x)", one, time="t", subject="id") for one in (stored, exact))
    pd.testing.assert_frame_equal(*(model.constants() for model in found))


def test_a_polars_category_has_no_order_in_a_file_either(tmp_path):
    pl.DataFrame({"g": pl.Series(["z", "a"], dtype=pl.Categorical)}).write_parquet(tmp_path / "a")
    assert list(read_table(tmp_path / "a")["g"].cat.categories) == ["a", "z"]


def test_a_category_of_numbers_stays_one_in_parquet(tmp_path):
    table = pd.DataFrame({"id": [5, 6], "g": pd.Categorical([20, 10])}).set_index("id")
    table.to_parquet(tmp_path / "a")
    pd.testing.assert_frame_equal(
        read_table(tmp_path / "a"), table.reset_index(), check_dtype=False
    )


@pytest.mark.parametrize(
    ("cell", "kind"),
    [
        ({"a": 1}, None),
        ([1, 2], None),
        ([1, 2], pa.list_(pa.int64(), 2)),
        ([("a", 1)], pa.map_(pa.string(), pa.int64())),
    ],
)
def test_a_nested_column_matters_only_if_it_is_used(tmp_path, table, cell, kind):
    def fit(formula, data):
        return jaxvcam.fit(formula, data, time="t", subject="id").constants()

    stored = pa.table(table[["id", "t", "y", "z"]])
    stored = stored.append_column("nested", pa.array([cell] * len(table), kind))
    frame = stored.to_pandas(types_mapper=pd.ArrowDtype)
    frame.to_parquet(tmp_path / "a")
    parquet.write_table(stored, tmp_path / "b")
    feather.write_feather(frame, tmp_path / "c")
    columns = {name: stored[name] for name in stored.column_names}
    expected = fit("y ~ const(z)", table)
    for data in (frame, pl.from_arrow(stored), columns, *(tmp_path / name for name in "abc")):
        pd.testing.assert_frame_equal(fit("y ~ const(z)", data), expected)
        with pytest.raises(DataError, match="'nested'"):
            fit("y ~ const(nested)", data)
