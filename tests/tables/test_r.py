"""R's own files, which tests/files/awkward.R wrote."""

import gzip
import lzma
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from jaxvcam import DataError, DataWarning, read_table
from jaxvcam.tables import Reading, as_frame

from .test_readers import R_INTEGER, R_LIST, R_TEXT, r_class, r_file, r_vector, values

FILES = Path(__file__).parents[1] / "files"
NATIVE = lzma.decompress((FILES / "awkward-native.rds").read_bytes())
VISITS = {
    "falling": [6, 5, 4, 3, 2, 1],
    "across": [2, 1, 0, -1, -2, -3],
    "long": [3_000_000_005 - k for k in range(6)],
    "sorted": [1, 2.5, 3, 4, 9, None],
    "wrapped": [6, 5, 4, 3, 2, 1],
    "spelt": ["1e+05", "1e-04", "123456.7", "0.333333333333333", None, "-Inf"],
    "counted": ["100000", None, "1", "2", "3", "4"],
    "extreme": [2**31 - 1, 1 - 2**31, None, 0, 1, 2],
    "tiny": [5e-324, 1e308, None, np.inf, -0.5, None],
    "truth": [True, None, False, True, True, False],
    "text": ["NA", None, 'a "b"\n\\c?', "中文", "café", ""],
    "arm": ["high", "placebo", "low", None, "placebo", "high"],
    "day": list(pd.date_range("2019-12-27", "2020-01-01")[::-1]),
    "clock": [x and pd.Timedelta(x) for x in ("0s", "60s", None, "1s", "2s", "3s")],
}


@pytest.mark.parametrize("form", [".RData", "-2.RData", "-ascii.RData", "-native.rds"])
def test_a_table_among_objects_of_every_type(form):
    table = read_table(FILES / f"awkward{form}")
    assert {name: values(column) for name, column in table.items()} == VISITS
    assert list(table["arm"].cat.categories) == ["placebo", "low", "high"]


@pytest.mark.parametrize("name", [".RData", "visits", "visits.csv"])
def test_the_name_of_the_file_does_not_matter(tmp_path, name):
    (tmp_path / name).write_bytes(gzip.compress(NATIVE))
    assert values(read_table(tmp_path / name)["falling"]) == VISITS["falling"]


def unmarked(folder, session, text):
    """The table with a string that only the session's encoding explains."""

    def string(flags, content):
        return flags.to_bytes(4, "little") + len(content).to_bytes(4, "little") + content

    content = NATIVE.replace(string(0x8009, "中文".encode()), string(9, text))
    content = content.replace(b"\5\0\0\0UTF-8", string(0, session)[4:])
    (path := folder / "a.rds").write_bytes(content)
    return path


def test_text_is_in_the_encoding_of_the_session_that_saved_it(tmp_path):
    assert read_table(unmarked(tmp_path, b"CP1250", "żółć".encode("cp1250")))["text"][3] == "żółć"
    assert read_table(unmarked(tmp_path, b"UTF-8", "żółć".encode()))["text"][3] == "żółć"
    path = unmarked(tmp_path, b"UTF-8", "thé noir".encode("cp1252"))
    with pytest.warns(DataWarning, match="read as cp1252. If 'thé'"):
        assert read_table(path)["text"][3] == "thé noir"
    assert read_table(path, encoding="cp1251")["text"][3] == "thй noir"
    with pytest.raises(DataError, match="not utf-8 text"):
        read_table(path, encoding="utf-8")


def test_a_list_column_that_the_model_does_not_use_gets_no_warning(tmp_path):
    numbers = r_vector(R_INTEGER, [7])
    path = r_file(tmp_path, numbers, r_vector(R_LIST, [numbers]), names="xy")
    assert values(as_frame(path, Reading(wanted=("x",)))["x"]) == [7]


def test_a_level_that_is_listed_twice(tmp_path):
    factor = r_vector(R_INTEGER, [3, 2, 1], levels=r_vector(R_TEXT, "aba"), **r_class("factor"))
    assert values(read_table(r_file(tmp_path, factor))["x"]) == ["a", "b", "a"]


def test_columns_of_unequal_length_are_not_padded(tmp_path):
    path = r_file(tmp_path, r_vector(R_INTEGER, [1, 2]), r_vector(R_INTEGER, [1]), names="xy")
    with pytest.raises(DataError, match="differ in length"):
        read_table(path)
