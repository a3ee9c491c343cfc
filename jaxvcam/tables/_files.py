"""Files, frames and dicts, as pandas frames."""

import codecs
import csv
import os
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import pandas as pd

from ._errors import DataError, listing

# Words that pandas also takes for missing, such as "None" and "null", may name a category.
_MISSING = ["", "NA", "N/A", "n/a", "#N/A", "NaN", "nan"]
_BINARY = {
    ".xls",
    ".xlsx",
    ".ods",
    ".parquet",
    ".dta",
    ".sav",
    ".sas7bdat",
    ".rda",
    ".rdata",
    ".rds",
}


def read_table(path: str | os.PathLike[str]) -> pd.DataFrame:
    """Read a text table with a header row, in UTF-8 or UTF-16.

    The separator is the comma, semicolon or tab that the header uses most. A column of numbers
    with leading zeros stays text, so that `007` and `7` differ.
    """
    path = Path(path)
    name = repr(str(path))
    if path.suffix.lower() in _BINARY:
        raise DataError(f"Cannot read {name}: only CSV and TSV files are read. Save it as CSV.")
    try:
        with path.open("rb") as file:
            wide = file.read(2) in (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)
        with path.open(encoding="utf-16" if wide else "utf-8-sig", newline="") as text:
            header = next((line for line in text if line.strip()), "")
            separator = max(",;\t", key=header.count)
            names = [cell.strip() for cell in next(csv.reader([header], delimiter=separator), [])]
            if not names:
                raise DataError(
                    f"{name} is empty. It needs a header row, then a row for each visit."
                )
            with warnings.catch_warnings(action="error", category=pd.errors.ParserWarning):
                table = pd.read_csv(
                    text, sep=separator, names=range(len(names)), index_col=False, dtype=str,
                    na_values=_MISSING, keep_default_na=False, skipinitialspace=True,
                )  # fmt: skip
    except OSError as error:
        raise DataError(f"Cannot read {name}: {error.strerror}. Check the path.") from None
    except UnicodeError:
        raise DataError(f"{name} is not UTF-8 or UTF-16 text. Save it as CSV in UTF-8.") from None
    except (pd.errors.ParserError, pd.errors.ParserWarning, csv.Error):
        raise DataError(
            f"{name} has an unclosed quote, or a row with more cells than its header "
            f"({listing(names)}). Put the header first, and quote cells that hold {separator!r}."
        ) from None
    return pd.DataFrame({index: _typed(table[index]) for index in table}).set_axis(names, axis=1)


def as_frame(data: Any) -> pd.DataFrame:
    """A pandas frame from a pandas or polars frame, a dict of columns, or a file's path."""
    if isinstance(data, pd.DataFrame):
        return data
    if isinstance(data, str | os.PathLike):
        return read_table(data)
    if type(data).__module__.startswith("polars") and hasattr(data, "get_columns"):
        return pd.DataFrame({column.name: _from_polars(column) for column in data.get_columns()})
    if not isinstance(data, Mapping):
        raise DataError(
            "data must be a pandas or polars frame, a dict of columns or a file's path, "
            f"not {type(data).__name__}."
        )
    if all(map(pd.api.types.is_scalar, data.values())):
        return pd.DataFrame([data])
    try:
        # Columns are matched by position: aligning on an index could add or reorder rows.
        return pd.DataFrame(
            {name: getattr(column, "array", column) for name, column in data.items()}
        )
    except ValueError as error:
        raise DataError(f"The columns must be flat and of one length ({error}).") from None


def _typed(column: pd.Series) -> pd.Series:
    column = column.str.strip()
    try:
        numbers = pd.to_numeric(column)
    except ValueError:
        truths = column.str.lower().map({"true": True, "false": False})
        return truths.astype("boolean") if truths.count() == column.count() else column
    # A float cannot hold a long identifier exactly.
    return column if column.str.match(r"0\d|\d{16,}$", na=False).any() else numbers


def _from_polars(column: Any) -> Any:
    """Convert without pyarrow, keeping the order of an Enum's levels."""
    if hasattr(column.dtype, "categories") and type(column.dtype).__name__ == "Enum":
        return pd.Categorical(column.to_list(), column.dtype.categories.to_list())
    return pd.array(column.to_list()) if column.null_count() else column.to_numpy()
