"""Workbooks as libraries and LibreOffice write them."""

import io
import re
import struct
import tracemalloc
import zipfile
from datetime import timedelta
from pathlib import Path

import openpyxl
import pandas as pd
import pytest
from python_calamine import CalamineWorkbook

from jaxvcam import DataError, DataWarning, read_table
from jaxvcam.tables import LINES, Reading, as_frame, parse_times
from jaxvcam.tables._xls import squeezed_sheets

from .test_readers import values

FILES = Path(__file__).parents[1] / "files"
ROWS = [["id", "t", "y"], *([k // 2, k % 2, k + 0.5] for k in range(6))]


def written(folder, sheets=None, cells=None, edit=None):
    """`edit` changes the XML of each part."""
    book = openpyxl.Workbook()
    for name, rows in (sheets or {"Data": ROWS}).items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    for place, value in (cells or {}).items():
        sheet[place] = value
    book.save(content := io.BytesIO())
    return edited(content, folder / "a.xlsx", edit or str)


def edited(source, path, edit):
    with zipfile.ZipFile(source) as old, zipfile.ZipFile(path, "w") as new:
        for name in old.namelist():
            new.writestr(name, edit(old.read(name).decode()) if ".xml" in name else old.read(name))
    return path


def results(*stored, saved_by_excel=False):
    def edit(xml):
        cells = iter(stored)
        xml = re.sub(r"<v ?/>|<v></v>", lambda _: f"<v>{next(cells)}</v>", xml)
        return xml.replace('fullCalcOnLoad="1"', "") if saved_by_excel else xml

    return edit


FORMULAS = {"Data": [["id", "y"], *([k, f"=A{k + 1}-1"] for k in (1, 2, 3))]}


def test_the_zero_that_a_library_stores_for_a_formula_is_missing(tmp_path):
    with pytest.warns(DataWarning, match=r"never calculated in line 2 \(and 2 more\)"):
        table = read_table(written(tmp_path, FORMULAS, edit=results(0, 0, 0)))
    assert values(table["y"]) == [None] * 3


@pytest.mark.parametrize(("stored", "excel"), [([0, 1, 2], False), ([0, 0, 0], True)])
def test_zeros_that_were_calculated_stay(tmp_path, stored, excel):
    path = written(tmp_path, FORMULAS, edit=results(*stored, saved_by_excel=excel))
    assert values(read_table(path)["y"]) == stored


def test_an_array_formula_that_was_never_calculated(tmp_path):
    def edit(xml):
        return results(0)(xml).replace("<f>", '<f t="array" ref="B2:B3">')

    rows = [["id", "y"], [1, "=A2:A3"], [2, 0], [3, 0]]
    with pytest.warns(DataWarning, match="never calculated"):
        table = read_table(written(tmp_path, {"Data": rows}, edit=edit))
    assert values(table["y"]) == [None, None, 0]


@pytest.mark.parametrize("line", [3, 8])
def test_a_row_of_formulas_is_not_lost_in_silence(tmp_path, line):
    path = written(tmp_path, cells={f"{column}{line}": "=1" for column in "ABC"})
    with pytest.warns(DataWarning, match=f"never calculated in line {line}"):
        read_table(path)


@pytest.mark.parametrize("place", ["CV100000", "XFD1048576", "XFD3", "AZ3"])
def test_a_stray_cell_is_left_out_aloud(tmp_path, place):
    path = written(tmp_path, cells={place: "x"})
    tracemalloc.start()
    with pytest.warns(DataWarning, match=f"far to the side of the table: 'x' in {place}"):
        table = read_table(path)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert [list(table), *table.to_numpy().tolist()] == ROWS
    assert peak < 2e7


def test_far_rows_and_named_columns_are_data_and_keep_their_lines(tmp_path):
    def merge(xml):
        merged = '<mergeCells><mergeCell ref="A900000:A900001"/></mergeCells>'
        return xml.replace("</sheetData>", f"</sheetData>{merged}")

    cells = {"ZZ1": "z", "ZZ2": 5, "A900000": 9, "B900000": 0, "B900001": 1, "C900001": "=1"}
    with pytest.warns(DataWarning, match="'y' has a formula .* in line 900001"):
        table = as_frame(written(tmp_path, cells=cells, edit=merge))
    assert table.attrs[LINES].numbers[-3:].tolist() == [7, 900000, 900001]
    assert (values(table["id"])[-2:], table["z"][0]) == ([9, 9], 5)


def test_cells_that_do_not_say_where_they_are(tmp_path):
    path = written(tmp_path, edit=lambda xml: re.sub(r'<c r="\w+"', "<c", xml))
    assert read_table(path).to_numpy().tolist() == ROWS[1:]


def test_a_stray_cell_on_another_sheet_does_no_harm(tmp_path):
    path = written(tmp_path, {"Data": ROWS, "Notes": [["a"]]}, {"XFD1048576": "x"})
    assert read_table(path).to_numpy().tolist() == ROWS[1:]


def test_a_scatter_of_cells_is_refused(tmp_path):
    cells = {f"{openpyxl.utils.get_column_letter(k)}{k}": 1 for k in range(1, 2001)}
    with pytest.raises(DataError, match="nearly empty, yet spread over 2,000 rows"):
        read_table(written(tmp_path, cells=cells))


def test_a_stray_cell_in_a_binary_workbook_is_named(tmp_path):
    row, cell = (
        b"\0\4" + struct.pack("<I", 2**20 - 1),
        b"\5\x10" + struct.pack("<IId", 16383, 0, 1),
    )
    with zipfile.ZipFile(tmp_path / "a.xlsb", "w") as archive:
        archive.writestr("xl/workbook.bin", b"")
        archive.writestr("xl/worksheets/sheet1.bin", row + cell)
    with pytest.raises(DataError, match="as far out as XFD1048576"):
        read_table(tmp_path / "a.xlsb")


@pytest.mark.parametrize("about", ["Series - Metadata", "Definition and Source", "README", "Notes"])
@pytest.mark.parametrize("order", [1, -1])
def test_a_sheet_about_the_data_is_passed_over(tmp_path, about, order):
    sheets = [(about, [["id", "region"], [0, "North"]]), ("Visits", ROWS)]
    path = written(tmp_path, dict(sheets[::order]))
    assert list(as_frame(path, Reading(wanted=("id", "value")))) == ROWS[0]
    assert list(read_table(path, table=about)) == ["id", "region"]
    with pytest.raises(DataError, match=f"table='{about}'"):
        as_frame(path, Reading(wanted=("id", "region")))


def test_the_world_banks_archive_gives_its_data(tmp_path):
    with zipfile.ZipFile(tmp_path / "a.zip", "w") as archive:
        archive.writestr("Metadata_Country_API_SP.csv", "Code,Region\nABW,North\n")
        rows = ["Data Source,WDI,", "", "Name,Code,Series,1960,1961,", "Aruba,ABW,People,1,2,", ""]
        archive.writestr("API_SP.csv", "\r\n".join(rows))
    assert values(read_table(tmp_path / "a.zip")["1961"]) == [2]


@pytest.mark.parametrize("suffix", ["ods", "xls"])
def test_what_libreoffice_saves(suffix):
    """tests/files/sheets.py has the cells."""
    with pytest.warns(DataWarning) as caught:
        table = read_table(FILES / f"sheets.{suffix}")
    stray, error = (str(one.message) for one in caught)
    assert "far to the side" in stray
    assert "'y' has #DIV/0! in line 2," in error
    assert values(table["id"]) == [1, 1, 2, 3, 3]
    assert values(table["arm"]) == ["a  b", "a  b", "中文", "c", "c"]
    assert values(table["y"]) == [None, None, 0, 0.1, 0.1]
    spans = [timedelta(hours=hours) for hours in (6, 36, -3)] + 2 * [timedelta(41, 1.5)]
    assert values(parse_times(table["span"], "span", str)) == spans
    assert values(table["clock"])[:3] == ["01:30:00", "00:00:00", "23:59:59"]
    assert parse_times(table["day"], "day", str)[1] == pd.Timestamp("2020-02-01 12:30")


def test_an_error_that_is_stored_as_zero(tmp_path):
    def edit(xml):
        error = 'office:value-type="string" office:string-value="" calcext:value-type="error"'
        assert error in xml or "<office:body>" not in xml
        return xml.replace(error, 'office:value-type="float" office:value="0"')

    with pytest.warns(DataWarning, match="#DIV/0!|far to the side"):
        table = read_table(edited(FILES / "sheets.ods", tmp_path / "a.ods", edit))
    assert values(table["y"])[:3] == [None, None, 0]


def test_a_stray_cell_in_an_old_workbook_is_moved_close(tmp_path):
    content = (FILES / "sheets.xls").read_bytes()
    near, far = (struct.pack("<4H", 0xFD, 10, *place) for place in [(2, 51), (65535, 255)])
    (path := tmp_path / "a.xls").write_bytes(content := content.replace(near, far))
    book = CalamineWorkbook.from_filelike(io.BytesIO(squeezed_sheets(content)[0]))
    assert book.get_sheet_by_index(0, load_merged_cells=False).end == (6, 6)
    with pytest.warns(DataWarning) as caught:
        pd.testing.assert_frame_equal(read_table(path), read_table(FILES / "sheets.xls"))
    assert "'x' in IV65536" in str(caught[0].message)


@pytest.mark.parametrize("place", ["A1048576", "C900", "H40"])
def test_a_stray_cell_below_the_table_is_left_out_aloud(tmp_path, place):
    with pytest.warns(DataWarning, match=f"far below the table: 'x' in line {place[1:]}"):
        table = read_table(written(tmp_path, cells={place: "x"}))
    assert table[ROWS[0]].to_numpy().tolist() == ROWS[1:]
