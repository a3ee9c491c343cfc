"""Writes sheets.ods and sheets.xls, from made-up values. Needs LibreOffice, which saves them."""

import subprocess
import tempfile
from datetime import date, datetime, time, timedelta
from pathlib import Path

import openpyxl

ROWS = [
    ["id", "arm", "y", "span", "clock", "day"],
    [1, "a  b", "=1/0", timedelta(hours=6), time(1, 30), date(2020, 1, 31)],
    [1, None, "=NA()", timedelta(hours=36), time(0, 0), datetime(2020, 2, 1, 12, 30)],
    [2, "中文", "=A4*0", timedelta(hours=-3), time(23, 59, 59), date(1969, 12, 31)],
    *2 * [[3, "c", 0.1, timedelta(days=41, seconds=1.5), time(12), date(2020, 1, 31)]],
]

if __name__ == "__main__":
    book = openpyxl.Workbook()
    for row in ROWS:
        book.active.append(row)
    book.copy_worksheet(book.active).sheet_state = "hidden"
    book.active.merge_cells("B2:B3")
    book.active["A2"].comment = openpyxl.comments.Comment("not a value", "")
    with tempfile.TemporaryDirectory() as folder:
        for suffix, stray in [("xls", "AZ3"), ("ods", "XFD1048576")]:
            book.active[stray] = "x"
            book.save(source := Path(folder, "sheets.xlsx"))
            book.active[stray] = None
            command = ["soffice", "--headless", "--convert-to", suffix, source]
            subprocess.run(command, cwd=Path(__file__).parent, check=True)
