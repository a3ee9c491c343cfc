"""Files that are not text. Each format's library is imported only when it is needed."""

from pathlib import Path

import pandas as pd

from ._cells import with_options
from ._errors import DataError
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
_EARLIEST_DATETIME = pd.Timedelta(days=3650)  # after the format's origin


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
    except (DataError, MemoryError):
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
    """The named levels of an index that pandas saved become columns."""
    try:
        import pyarrow  # noqa: F401
    except ImportError:
        raise DataError(f"{kind} files need pyarrow: pip install 'jaxvcam[parquet]'") from None
    with path.open("rb") as file:
        table = pd.read_parquet(file) if kind == "Parquet" else pd.read_feather(file)
    named = [name for name in table.index.names if name is not None and name not in table]
    return table.reset_index(named) if named else table


def _statistics(kind: str, path: Path, reading: Reading) -> pd.DataFrame:
    """The library blanks the codes that the file declares missing."""
    import pyreadstat

    reader = getattr(pyreadstat, f"read_{_READSTAT[kind]}")
    encoding = {"encoding": reading.encoding} if reading.encoding else {}
    try:
        table, facts = reader(str(path), dates_as_pandas_datetime=True, **encoding)
    except pd.errors.OutOfBoundsDatetime:  # pandas 2 ends in 2262, before the usual placeholder
        table, facts = reader(str(path), **encoding)
    # The library makes a duration a time of day, which starts again after 24 hours.
    clocks = [name for name in table if pd.api.types.infer_dtype(table[name]) == "time"]
    if clocks:
        counts = reader(str(path), usecols=clocks, disable_datetime_conversion=True, **encoding)[0]
        for name in clocks:
            table[name] = _elapsed(counts[name].astype(float), kind)
    return with_labels(table.infer_objects(), facts.variable_value_labels, reading)


def _elapsed(counts: pd.Series, kind: str) -> pd.Series:
    """Durations, or datetimes if a format that shows only the hour was put on whole datetimes."""
    micros = (counts * (1e3 if kind == "Stata" else 1e6)).round()
    elapsed = pd.Series(micros.to_numpy().astype("m8[us]"), counts.index)
    if elapsed.min() < _EARLIEST_DATETIME:
        return elapsed
    return elapsed + pd.Timestamp("1582-10-14" if "SPSS" in kind else "1960-01-01").as_unit("us")
