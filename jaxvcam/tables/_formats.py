"""Files that are not text. Each format's library is imported only when it is needed."""

import re
from pathlib import Path

import pandas as pd

from ._arrow import read_arrow
from ._cells import with_options
from ._errors import DataError, DataWarning
from ._excel import read_workbook
from ._labels import trimmed
from ._r import read_r
from ._reading import ORIGINAL, Original, Reading
from ._statistics import read_statistics

_SIGNATURES = {
    "Excel": rb"PK\x03\x04|\xd0\xcf\x11\xe0",
    "Parquet": rb"PAR1[\x10-\x1f]",
    "Feather": rb"ARROW1\0|FEA1.*\0|\xff{4}..\0\0",
    "Stata": rb"<stata_dta>|[\x66-\x73][\x01\x02]\x01",
    "SPSS": rb"\$FL[23]",
    "SPSS portable": rb".{0,200}SPSS PORT FILE|.{440,480}SPSSPORT",
    "SAS": rb"\0{12}\xc2\xea\x81\x60",
    "SAS transport": rb"HEADER RECORD\*{7}LIB",
    "R": rb"RD[ABX][23]\r?\n[ABX]\r?\n|X\n\0\0\0[\2\3]|B\n[\2\3]\0\0\0"
    rb"|A\r?\n[23]\r?\n[0-9]{6}\r?\n(?:131840|197888)\r?\n",
}
# So that a damaged file is named for what it should be.
_SUFFIXES = {".dta": "Stata", ".rda": "R", ".rdata": "R", ".rds": "R", ".sas7bdat": "SAS"}
_SUFFIXES |= {".por": "SPSS portable", ".sav": "SPSS", ".zsav": "SPSS", ".xpt": "SAS transport"}
_SUFFIXES |= {".parquet": "Parquet", ".feather": "Feather"}


def recognise(path: Path, content: bytes) -> str | None:
    """The name of the file's format, or None for text. What it holds outweighs its name."""
    start = content[:4096]
    for kind, signature in _SIGNATURES.items():
        if re.match(signature, start, re.DOTALL):
            return kind
    return None if _is_text(start) else _SUFFIXES.get(path.suffix.lower())


def _is_text(start: bytes) -> bool:
    if start.startswith((b"\xff\xfe", b"\xfe\xff")):
        return True
    separated = re.search(rb"[\t;|, ][^\r\n]*[\r\n]", start)
    return bool(separated) and not re.search(rb"[\0-\x08\x0e-\x19]", start)


def read(kind: str, path: Path, content: bytes, reading: Reading) -> pd.DataFrame:
    if kind != "Excel":
        reading.refuse(f"{kind} files", "header", "decimal")
    if kind not in ("Excel", "R", "SAS transport"):
        reading.refuse(f"{kind} files", "table")
    if kind in ("Excel", "Parquet", "Feather", "SPSS portable"):
        reading.refuse(f"{kind} files", "encoding")
    try:
        if kind == "Excel":
            return read_workbook(path, content, reading)
        table = _typed_table(kind, path, content, reading)
        tidy = with_options(trimmed(table), reading)
    except (DataError, DataWarning, MemoryError):
        raise
    except BaseException as error:  # each library has its own, and none lists them all
        if not isinstance(error, Exception) and type(error).__name__ != "PanicException":
            raise  # a panic in Rust is no Exception, and neither is Ctrl-C
        raise DataError(
            f"Cannot read {str(path)!r} as {kind}: it is damaged, protected or of another format "
            f"({' '.join(str(error).split())[:150]}). Save it again, or as CSV."
        ) from error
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


def _typed_table(kind: str, path: Path, content: bytes, reading: Reading) -> pd.DataFrame:
    if kind == "R":
        return read_r(path, content, reading)
    if kind in ("Parquet", "Feather"):
        return read_arrow(kind, content)
    return read_statistics(kind, path, content, reading)
