"""Dates and durations written as text."""

import re
from collections.abc import Callable

import numpy as np
import pandas as pd

from ._errors import DataError
from ._reading import missing_option, option
from ._spelling import NARROW

EXCEL_ORIGIN = pd.Timestamp("1899-12-30")

_MONTHS = "january february march april may june july august september october november december"
_MONTH = {n[:k]: i for i, n in enumerate(_MONTHS.split(), 1) for k in range(3, len(n) + 1)}
_ISO = r"[0-9]{4}-[0-9]{2}(?:-[0-9]{2}(?:[T ][0-9:.]+ ?(?:Z|[-+][0-9:]+)?)?)?"
_CLOCK = re.compile(
    r"(?:[\s,:]+|T)(?:at )?(\d{1,2}):(\d\d)(:\d\d(?:[.,]\d+)?)?"
    r"\s*([ap]m)?\s*(z|utc|gmt|[-+][\d:]+)?$",
    re.IGNORECASE,
)
_WEEKDAY = re.compile(r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,?\s+|(?<=\d)(st|nd|rd|th)\b")
_PERIOD = re.compile(
    r"(?P<year>[0-9]{4})[-: ]?(?:q(?P<quarter>[1-4])|m(?P<month>0?[1-9]|1[0-2]))", re.IGNORECASE
)
_QUARTER_FIRST = re.compile(r"^(q[1-4])[-/ ]?([0-9]{4})$", re.IGNORECASE)
_ZONE = r".*:[0-9.]+ ?(?:Z|[-+][0-9:]+)"
_HOURS = re.compile(r"(\d+):([0-5]\d)(:[0-5]\d(?:\.\d+)?)?\s*([ap]m)?", re.IGNORECASE)
_DURATION = re.compile(
    r"-?(P[\d.WD]*(T[\d.HMS]+)?|[\d.]+ ?(days?|hours?|min(ute)?s?|sec(ond)?s?|[hs])\b.*)"
)
_VISIT = re.compile(
    r"base|screen|follow|final|random|enrol|admi|discharge|birth|visit|week|month|unscheduled"
    r"|^(pre|post|end|start|exit|entry|before|after|last|first|early|late)|^(bl|eo[ts]|et|fu)$"
    r"|^[^\W\d]+[\s_.]*-?\d+$|^\d[\d.]*\s*[^\W\d]+$",
    re.IGNORECASE,
)
_LONGEST = 100  # characters of a time. The patterns would be slow on a long cell.
_LONGEST_IN_TWO_DIGITS = pd.Timedelta(days=50 * 365)

# Describes the first of the marked rows, as in "'x' in row 3".
Where = Callable[[np.ndarray], str]


def parse_times(column: pd.Series, name: str, where: Where) -> pd.Series | None:
    """The text as datetimes or durations, or None if most of it is neither."""
    codes, distinct = pd.factorize(column.str.strip())
    text = _narrow(pd.Series(distinct))
    readings = {order: _dates(text, order) for order in ("dmy", "mdy", "ymd")}
    readings["durations"] = pd.to_timedelta(pd.Series(map(_duration, text), dtype=object))
    counts = {way: times.notna().to_numpy()[codes].sum() for way, times in readings.items()}
    best, *others = (readings[way] for way in readings if counts[way] == max(counts.values()))
    if 2 * max(counts.values()) < len(column):
        return None
    if (bad := best.isna().to_numpy()[codes]).any():
        raise DataError(
            f"Column {name!r} holds times, but has {where(bad)}, which cannot be read as one in "
            f"the same form. {stray_time(text[codes[bad.argmax()]], best.dtype.kind == 'M')}."
        )
    for other in others:
        # 25/04/20 could be in 2025, but that reading scatters the days of a month over decades.
        scattered = other is readings["ymd"] and _span(other) > _span(best)
        if (differ := (other != best).to_numpy()).any() and not scattered:
            first = differ[codes].argmax()
            raise DataError(
                f"Column {name!r} has {where(differ[codes])}, which may be "
                f"{best[codes[first]]:%d %B %Y} or {other[codes[first]]:%d %B %Y}. Write dates as "
                f"2020-04-03, or give their order: {option('dates', 'dmy', 'mdy', 'ymd')}."
            )
    short = best.dtype.kind == "M" and not text.str.contains("[0-9]{4}").any()
    if short and _span(best) > _LONGEST_IN_TWO_DIGITS:
        raise DataError(f"Column {name!r} leaves the century open. Write years in four digits.")
    return best.take(codes).set_axis(column.index)


def stray_time(cell: str, among_dates: bool) -> str:
    """What to do about a cell that is not a time like the others. Most such are real visits."""
    if among_dates and re.fullmatch(r"[2-5][0-9]{4}(\.[0-9]+)?", cell):
        date = EXCEL_ORIGIN + pd.Timedelta(days=float(cell))
        return (
            f"It may be Excel's number for {date:%Y-%m-%d}. Write it as a date, as the others are"
        )
    if is_visit(cell):
        return (
            "Write that visit's time as the others are written. Leaving such rows out would lose a "
            "whole part of the curves"
        )
    if is_time(cell):
        return "Write it as the others are written, or correct it"
    return f"Correct the value, or if it means missing, {missing_option(cell)}"


def is_visit(cell: str) -> bool:
    """Whether this names a visit, as "baseline" and "week 4" do."""
    return _VISIT.search(cell[:_LONGEST]) is not None


def as_dates(column: pd.Series, order: str) -> pd.Series:
    """The text as datetimes. If some of it is no date, the rest is respelt for `parse_times`."""
    codes, distinct = pd.factorize(column)
    dates = _dates(text := _narrow(pd.Series(distinct)), order)
    if 2 * dates.count() <= len(dates):
        return column
    if dates.isna().any():
        dates = dates.astype(str).where(dates.notna(), text)
    return dates.reindex(codes).set_axis(column.index)


def is_time(text: str) -> bool:
    """Whether this is a date or a time by the clock. "3 days" may as well name a category."""
    dated = re.fullmatch(_ISO, text) or _as_iso(text, "dmy")
    return bool(dated) or (":" in text and _duration(text) is not None)


def _narrow(text: pd.Series) -> pd.Series:
    return text.str.translate(NARROW) if text.str.contains("[０-９]").any() else text


def _span(times: pd.Series) -> pd.Timedelta:
    return times.max() - times.min()


def _dates(text: pd.Series, order: str) -> pd.Series:
    iso = text.astype(object)
    other = ~text.str.fullmatch(_ISO).to_numpy(bool)
    iso[other] = [_as_iso(cell, order) for cell in text[other]]
    zoned = iso.str.fullmatch(_ZONE).to_numpy(bool)
    if utc := bool(2 * zoned.sum() > len(zoned)):
        zoned = ~zoned
    # Times with and without a zone cannot be compared, so the rarer kind counts as unreadable.
    return pd.to_datetime(iso.mask(zoned, ""), format="ISO8601", errors="coerce", utc=utc)


def _as_iso(text: str, order: str) -> str:
    """The date in ISO 8601, or "" if it is none. `order` settles only what the text leaves open."""
    if len(text) > _LONGEST:
        return ""
    if period := _PERIOD.fullmatch(_QUARTER_FIRST.sub(r"\2\1", text)):
        return f"{period['year']}-{period['month'] or 3 * int(period['quarter']) - 2:0>2}-01"
    clock = _CLOCK.search(text)
    date = _WEEKDAY.sub("", (text[: clock.start()] if clock else text).lower())
    parts = re.findall(r"[0-9]+|[a-z]+|[^-/.,\s年月日]", date)
    if len(parts) == 1 and re.fullmatch("[0-9]{8}", date):
        parts = [date[:4], date[4:6], date[6:]]
    named = [place for place, part in enumerate(parts) if part in _MONTH]
    years = [part for part in parts if re.fullmatch("[0-9]{4}", part)]
    if len(parts) == 2 and len(years) == 1 and (named or "/" in date):  # a month, as in Mar 2020
        parts, order = ["1", *(part for part in parts if part not in years), *years], "dmy"
    elif years and years[0] == parts[0]:
        order = "ymd"
    elif named:
        order = "mdy" if named == [0] else "dmy" if order == "mdy" else order
    if len(parts) != 3:
        return ""
    day, month, year = (parts[order.index(letter)] for letter in "dmy")
    month = str(_MONTH.get(month, month))
    if not re.fullmatch("[0-9]{1,2} [0-9]{1,2} ([0-9]{2}){1,2}", f"{day} {month} {year}"):
        return ""
    century = "" if len(year) == 4 else "19" if int(year) > 68 else "20"
    iso = f"{century}{year}-{month:0>2}-{day:0>2}"
    if not clock:
        return iso
    zone = "Z" if (clock[5] or "").isalpha() else clock[5] or ""
    return f"{iso}T{_hour(clock):02d}:{clock[2]}{(clock[3] or '').replace(',', '.')}{zone}"


def _hour(clock: re.Match[str]) -> int:
    return int(clock[1]) % 12 + 12 * (clock[4].lower() == "pm") if clock[4] else int(clock[1])


def _duration(text: str) -> pd.Timedelta | None:
    """From 36:15, 2:30:00 PM, "3 days 04:00:00" or P3DT4H."""
    if len(text) > _LONGEST:
        return None
    if clock := _HOURS.fullmatch(text.removeprefix("-")):
        seconds = 3600 * _hour(clock) + 60 * int(clock[2]) + float((clock[3] or ":0")[1:])
        text = f"{'-' * text.startswith('-')}{seconds:.6f} s"
    try:
        return pd.Timedelta(text.replace(",", "")) if _DURATION.fullmatch(text) else None
    except (ValueError, OverflowError):
        return None
