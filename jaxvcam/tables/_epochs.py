"""Dates and durations that Stata, SPSS and SAS keep as counts, and mark only by a format."""

import re

import numpy as np
import pandas as pd

from ._errors import warn
from ._missing import blank
from ._reading import Reading, missing_option

_DAY = 86400
_ORIGINS = {"Stata": "1960-01-01", "SPSS": "1582-10-14", "SAS": "1960-01-01"}
_LANGUAGES = "[A-Z]{3}"  # as in EURDFDD and DEUDFDD
# For each program: a pattern for formats, the seconds in their unit, and whether they show a date.
_FORMATS: dict[str, list[tuple[str, float, bool]]] = {
    "Stata": [
        (r"%-?t[cC](?:[Hh][Hh]|MM|mm|SS|ss|\.s+|[ap]\.?m\.?|[AP]\.?M\.?|[:._])+", 1e-3, False),
        (r"%-?t[cC].*", 1e-3, True),
        (r"%-?t?d.*", _DAY, True),
    ],
    "SPSS": [(r"[DM]?TIME", 1, False), (r"[AEJS]?DATE|DATETIME|YMDHMS|MOYR|QYR|WKYR", 1, True)],
    "SAS": [
        (r"TIME(AMPM)?|TOD|HHMM|HOUR|MMSS|NLTIM(E|AP)|(IS|E|B)8601(TM|TZ|TX|LZ)", 1, False),
        (r"DATETIME|(DATE|MDY)AMPM|DT(DATE|MONYY|WKDATX|YEAR|YYQC)|NLDATM[A-Z]*", 1, True),
        (rf"(IS|E|B)8601(D[TNZX]|LX)|{_LANGUAGES}DFDT", 1, True),
        (r"(DDMMYY|MMDDYY|YYMMDD|MMYY|YYMM|YYQR?)[BCDNPS]?|(IS|E|B)8601DA", _DAY, True),
        (r"DATE|NLDATE[A-Z]*|(WEEK|WORD)DAT[EX]|MONYY|YYMON|JUL(IAN|DAY)|PDJUL[GI]", _DAY, True),
        (r"DAY|DOWNAME|WEEKDAY|(YY)?WEEK[UVW]|MONTH|MONNAME|QTRR?|YEAR", _DAY, True),
        (rf"{_LANGUAGES}DF(DD|DE|DN|DWN|MN|MY|WDX|WKX)|MINGUO|NENGO|H(EB)?DATE", _DAY, True),
    ],
}
_EARLIEST_DATETIME = 3650 * _DAY  # after the origin
# The days that began just after a leap second. Stata's %tC counts those seconds.
_LEAPS = sorted(
    [f"{year}-01-01" for year in (*range(1973, 1981), 1988, 1990, 1991, 1996, 1999)]
    + [f"{year}-01-01" for year in (2006, 2009, 2017)]
    + [f"{year}-07-01" for year in (1972, 1981, 1982, 1983, 1985, 1992, 1993, 1994, 1997)]
    + [f"{year}-07-01" for year in (2012, 2015)]
)


def with_times(counts: pd.Series, form: str, program: str, reading: Reading) -> pd.Series:
    """A column as the dates or durations that its format shows, or else as it is."""
    bare = form if program == "Stata" else form.upper().rstrip("0123456789.")
    found = [entry for entry in _FORMATS[program] if re.fullmatch(entry[0], bare)]
    if not found or (counts.dtype.kind not in "iuf" and counts.notna().any()):
        return counts
    (_, unit, dated), origin = found[0], np.datetime64(_ORIGINS[program], "s")
    # A code for every column, such as 999, may well be a real day's number.
    values = blank(counts, reading.missing_only_in(counts.name)).to_numpy(float, na_value=np.nan)
    first, last = (_since(origin, ["0001-01-01", "10000-01-01"]) / unit).tolist()
    if (far := (values < (first if dated else -last)) | (values >= last)).any():
        if reading.needs(counts.name):
            value = f"{values[far][0]:.15g}"
            warn(
                f"Column {counts.name!r} has the format {form}, but {value} is no date or time in "
                "it, so the column was read as plain numbers. Correct the value or the format, or "
                f"if it means missing, {missing_option(value, counts.name)}."
            )
        return counts
    known = ~np.isnan(values)
    # A float cannot hold the microseconds since 1582, so the whole units are scaled apart.
    fraction, whole = np.modf(np.where(known, values, 0))
    scale = round(unit * 1e6)
    micros = whole.astype(np.int64) * scale + np.round(fraction * scale).astype(np.int64)
    # A format that shows only the hour may have been put on whole datetimes.
    dated = dated or (known.any() and micros[known].min() >= _EARLIEST_DATETIME * 10**6)
    if dated and re.match("%-?tC", form):
        leaps = _since(origin, _LEAPS) + np.arange(1, len(_LEAPS) + 1)
        micros -= 10**6 * np.searchsorted(10**6 * leaps, micros, side="right")
    elapsed = np.where(known, micros.astype("m8[us]"), np.timedelta64("NaT", "us"))
    return pd.Series(origin + elapsed if dated else elapsed, counts.index)


def _since(origin: np.datetime64, days: list[str]) -> np.ndarray:
    """The seconds from the origin to each day."""
    return (np.array(days, "M8[s]") - origin).astype(np.int64)
