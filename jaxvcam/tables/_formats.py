"""Files that are not text. Each format's library is imported only when it is needed."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ._cells import with_options
from ._epochs import with_times
from ._errors import DataError, DataWarning, filtered
from ._excel import read_workbook
from ._labels import trimmed, with_labels
from ._reading import ORIGINAL, Original, Reading

_SIGNATURES = {
    b"PK\x03\x04": "Excel",
    b"\xd0\xcf\x11\xe0": "Excel",
    b"PAR1": "Parquet",
    b"ARROW1": "Feather",
    b"<stata_dta>": "Stata",
    b"$FL2": "SPSS",
    b"$FL3": "SPSS",
    bytes(12) + b"\xc2\xea\x81\x60": "SAS",
    b"HEADER RECORD*******LIB": "SAS transport",
}
# For formats without a signature, and so that a damaged file is named for what it should be.
_SUFFIXES = {".dta": "Stata", ".rda": "R", ".rdata": "R", ".rds": "R", ".sas7bdat": "SAS"}
_SUFFIXES |= {".por": "SPSS portable", ".sav": "SPSS", ".parquet": "Parquet"}
_READSTAT = {"Stata": "dta", "SPSS": "sav", "SPSS portable": "por", "SAS": "sas7bdat"}
_READSTAT |= {"SAS transport": "xport"}


def recognise(path: Path, start: bytes) -> str | None:
    """The name of the file's format, or None for text."""
    if path.suffix.lower() == ".zip":  # a workbook has the same signature
        return None
    signed = (kind for signature, kind in _SIGNATURES.items() if start.startswith(signature))
    return next(signed, _SUFFIXES.get(path.suffix.lower()))


def read(kind: str, path: Path, reading: Reading) -> pd.DataFrame:
    if kind != "Excel":
        reading.refuse(f"{kind} files", "header", "decimal")
    if kind not in ("Excel", "R"):
        reading.refuse(f"{kind} files", "table")
    if kind in ("Excel", "Parquet", "Feather"):
        reading.refuse(f"{kind} files", "encoding")
    try:
        if kind == "Excel":
            return read_workbook(path, reading)
        table = _typed_table(kind, path, reading)
    except (DataError, DataWarning, MemoryError):
        raise
    except Exception as error:  # each library has its own, and none lists them all
        raise DataError(
            f"Cannot read {str(path)!r} as {kind}: it is damaged, protected or of another format "
            f"({' '.join(str(error).split())[:150]}). Save it again, or as CSV."
        ) from error
    tidy = with_options(trimmed(table), reading)
    if reading.keep_original:
        tidy.attrs[ORIGINAL] = Original(_with_whole_numbers(table))
    return tidy


def _with_whole_numbers(table: pd.DataFrame) -> pd.DataFrame:
    """The libraries give 3 as 3.0 in some formats, and in any column with a gap."""
    for place, (_, column) in enumerate(table.items()):
        if column.dtype.kind == "f":
            known = column.dropna()
            if (known.abs().lt(1e15) & known.eq(known.round())).all():
                table.isetitem(place, column.astype("Int64").array)
    return table


def _typed_table(kind: str, path: Path, reading: Reading) -> pd.DataFrame:
    if kind == "R":
        from ._r import read_r

        return read_r(path, reading)
    return _statistics(kind, path, reading) if kind in _READSTAT else _arrow(kind, path)


def _arrow(kind: str, path: Path) -> pd.DataFrame:
    try:
        import pyarrow  # noqa: F401
    except ImportError:
        raise DataError(f"{kind} files need pyarrow: pip install 'jaxvcam[parquet]'") from None
    # In nanoseconds, Spark's 9999-12-31 would overflow into 1816.
    parquet = partial(pd.read_parquet, coerce_int96_timestamp_unit="us")
    load: Callable[..., pd.DataFrame] = parquet if kind == "Parquet" else pd.read_feather
    with path.open("rb") as file:
        table = _with_index(load(file))
        # Integers with a gap among them have become floats, which round the long ones.
        floats = (place for place, dtype in enumerate(table.dtypes) if dtype == np.float64)
        if long := [place for place in floats if table.iloc[:, place].abs().max() >= 2**53]:
            file.seek(0)
            stored = _with_index(load(file, dtype_backend="pyarrow"))
            for place in long:
                if (column := stored.iloc[:, place]).dtype.kind in "iu":
                    dtype = "Int64" if column.dtype.kind == "i" else "UInt64"
                    table.isetitem(place, column.astype(pd.api.types.pandas_dtype(dtype)).array)
    return table


def _with_index(table: pd.DataFrame) -> pd.DataFrame:
    """The named levels of an index that pandas saved become columns."""
    named = [name for name in table.index.names if name is not None and name not in table]
    return table.reset_index(named) if named else table


def _statistics(kind: str, path: Path, reading: Reading) -> pd.DataFrame:
    """The library blanks the codes that the file declares missing."""
    import pyreadstat

    reader = getattr(pyreadstat, f"read_{_READSTAT[kind]}")
    encoding = {"encoding": reading.encoding} if reading.encoding else {}
    # The library's own dates miss many formats, and its durations start again after 24 hours.
    table, facts = reader(str(path), disable_datetime_conversion=True, **encoding)
    table = table.infer_objects()
    for name, form in facts.original_variable_types.items():
        table[name] = with_times(table[name], form or "", kind.split()[0], reading)
    labels = facts.variable_value_labels
    if kind == "Stata" and any(len(set(own.values())) < len(own) for own in labels.values()):
        labels = _with_final_spaces(path, labels, facts.variable_to_label)
    return with_labels(table, labels, reading)


def _with_final_spaces(
    path: Path, labels: dict[str, dict[Any, str]], sets: dict[str, str]
) -> dict[str, dict[Any, str]]:
    """Stata's labels with the final spaces that the library trims, and that may tell two apart."""
    try:
        with filtered("ignore", Warning), pd.read_stata(path, iterator=True) as file:
            stored: dict[Any, dict[Any, str]] = dict(file.value_labels())
    except ValueError:  # a version that pandas does not read
        return labels

    def spaces(name: str, value: Any) -> str:
        text = stored.get(sets[name], {}).get(value, "")
        return text[len(text.rstrip()) :]

    return {
        name: {value: label + spaces(name, value) for value, label in own.items()}
        for name, own in labels.items()
    }
