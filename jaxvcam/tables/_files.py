"""Files, frames and dicts, as pandas frames."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any, Literal

import numpy as np
import pandas as pd

from . import _formats
from ._arrow import from_arrow, from_polars, without_arrow_types
from ._compression import unpack
from ._errors import FILTERS, DataError
from ._limits import check_file
from ._names import find
from ._reading import LINES, MISSING, Reading, as_missing
from ._text import read_text


def read_table(
    path: str | os.PathLike[str],
    *,
    table: str | None = None,
    header: int | None = None,
    encoding: str | None = None,
    decimal: Literal[".", ","] | None = None,
    dates: Literal["dmy", "mdy", "ymd"] | None = None,
    missing: Any = (),
) -> pd.DataFrame:
    """Read a CSV, TSV, Excel, Parquet, Stata, SPSS, SAS or R file.

    A column that could be read in two ways stays text, and a fit that uses it names the option
    that settles it. Numbers with leading zeros stay text too, so that `007` and `7` differ.

    Args:
        path: the file, which may be compressed with gzip, bzip2, xz or zip.
        table: the sheet of a workbook, or the table of an R or SAS transport file with several.
        header: the line that holds the columns' names, counted from 1. By default it is found.
        encoding: such as "cp1250", for a file that is not Unicode.
        decimal: the decimal mark, for numbers such as 1,234.
        dates: the order of day, month and year, for dates such as 03/04/2020. Columns of dates
            are then converted. Without it they stay text until they are used as time.
        missing: more values that mean missing, such as -999 or ["-999", "unknown"]. A dict, such
            as {"smoker": 9}, gives them for single columns.
    """
    frame = read(path, Reading(table, header, encoding, decimal, dates, as_missing(missing)))
    check_missing(frame, missing)
    frame.attrs.pop(MISSING, None)
    frame.attrs.pop(LINES, None)  # the caller may go on to move rows
    return frame


def check_missing(table: pd.DataFrame, missing: Any) -> None:
    """Refuse a `missing` dict that names a column which the table lacks."""
    for name in missing if isinstance(missing, Mapping) else ():
        find(table, name)


def read(path: str | os.PathLike[str], reading: Reading) -> pd.DataFrame:
    """`read_table`, with each row's line in the file kept for messages."""
    with FILTERS:  # pandas changes them too, at almost every step
        return _read(Path(path), reading)


def _read(path: Path, reading: Reading) -> pd.DataFrame:
    try:
        check_file(path, path.stat().st_size)
        content = path.read_bytes()
    except OSError as error:
        raise DataError(f"Cannot read {str(path)!r}: {error.strerror}. Check the path.") from None
    content = unpack(path, content)
    if (kind := _formats.recognise(path, content)) is None:
        return read_text(path, content, reading)
    return _formats.read(kind, path, content, reading)


def as_frame(data: Any, reading: Reading = Reading()) -> pd.DataFrame:
    """A pandas frame from a pandas or polars frame, a dict of columns, or a file's path."""
    if isinstance(data, pd.DataFrame):
        return without_arrow_types(data)
    if isinstance(data, str | os.PathLike):
        return read(data, reading)
    if type(data).__module__.startswith("polars") and hasattr(data, "get_columns"):
        return pd.DataFrame({column.name: from_polars(column) for column in data.get_columns()})
    if not isinstance(data, Mapping):
        raise DataError(
            "data must be a pandas or polars frame, a dict of columns or a file's path, "
            f"not {type(data).__name__}."
        )
    if all(map(pd.api.types.is_scalar, data.values())):
        return pd.DataFrame([data])
    try:
        # Columns are matched by position: aligning on an index could add or reorder rows.
        return pd.DataFrame({name: _by_position(column) for name, column in data.items()})
    except ValueError as error:
        raise DataError(f"The columns must be flat and of one length ({error}).") from None


def _by_position(column: Any) -> Any:
    """A dict's column, with no index, and with its time zone and its long integers kept."""
    library = type(column).__module__.partition(".")[0]
    if library == "polars" and hasattr(column, "null_count"):
        return from_polars(column)
    if library == "pyarrow" and hasattr(column, "null_count"):
        return from_arrow(column)
    if isinstance(getattr(column, "dtype", None), pd.ArrowDtype):
        return without_arrow_types(pd.DataFrame({0: pd.array(column)}))[0].array
    if isinstance(column, list | tuple) and any(
        isinstance(value, int | np.integer) and abs(int(value)) > 2**53 for value in column
    ):
        return pd.array(np.array(column, object))
    return getattr(column, "array", column)
