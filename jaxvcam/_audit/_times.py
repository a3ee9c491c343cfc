"""Time columns that mean something other than the numbers that they are read as."""

import re
from collections.abc import Hashable, Iterator

import numpy as np
import pandas as pd

from .._design import spelt_dates, visit_times
from ..tables import CODES, EXCEL_ORIGIN, folded, listing
from ._excerpt import Excerpt

_SERIALS = (29_221, 51_136)  # Excel's numbers for 1980 and 2040
_STAMPS = [(6, "%Y%m"), (10, "%Y%m%d%H"), (12, "%Y%m%d%H%M"), (14, "%Y%m%d%H%M%S")]  # by digits
_DATED = re.compile(r".*(dat[eu]|fecha|day).*")


def time_doubts(rows: Excerpt, cyclic: bool) -> Iterator[str]:
    name, kind, times = rows.design.time, rows.design.clock.kind, np.unique(rows.time)
    if kind == "numbers":
        yield from _labelled(rows)
        yield from _serials(name, times)
        yield from _packed(name, times)
        yield from _stamped(rows.columns[name].name, times)
    elif kind == "durations" and not cyclic and times[0] >= 0 and rows.sample.inputs.time.max() < 1:
        yield from _past_midnight(rows, times)


def _labelled(rows: Excerpt) -> Iterator[str]:
    """Visits 1, 2, 3 whose value labels say baseline, week 4 and week 24."""
    column = rows.columns[rows.design.time]
    codes = rows.table.attrs.get(CODES, {}).get(column.name, {})
    if len(codes) < 3 or column.dtype != "category" or not (times := visit_times(list(codes))):
        return
    if np.ptp(times) and np.corrcoef(times, list(codes.values()))[0, 1] < 0.9999:
        yield (
            f"Column {column.name!r} was read as the codes behind its labels, {listing(codes)}, "
            "which are spaced otherwise. For curves over real time, recode it, in pandas with "
            f"data[{column.name!r}] = data[{column.name!r}].map("
            f"{dict(zip(codes, times, strict=True))!r}).astype(float)"
        )


def _serials(name: str, times: np.ndarray) -> Iterator[str]:
    whole = (times == np.round(times)).all() and np.ptp(times) < 7300
    if (
        _SERIALS[0] <= times[0]
        and times[-1] < _SERIALS[1]
        and (whole or _DATED.match(folded(name)))
    ):
        date = EXCEL_ORIGIN + pd.Timedelta(days=times[0])
        yield (
            f"Column {name!r} looks like Excel's day numbers, where {times[0]:.6g} is "
            f"{date:%Y-%m-%d}. The fit is the same, but shows numbers. For dates, format the cells "
            f"as dates, or in pandas: data[{name!r}] = pd.to_datetime(data[{name!r}], unit='D', "
            f"origin='{EXCEL_ORIGIN:%Y-%m-%d}')"
        )


def _packed(name: str, times: np.ndarray) -> Iterator[str]:
    """Two units in one number, as in 1345 or 13.45 for 13:45, and 2020.11 for a month."""
    for scale in (1, 100):
        digits = times * scale
        if times[0] < 0 or digits[-1] > 1e6 or np.abs(digits - np.round(digits)).max() > 1e-6:
            continue
        large, small = np.divmod(np.round(digits), 100)
        seen, column = set(small.tolist()), f"data[{name!r}]"
        quarters = {15, 45} <= seen <= {0, 15, 30, 45} or (seen == {0, 30} and len(times) >= 8)
        minutes = (
            scale == 1 and np.count_nonzero(small) >= 15 and small.min() < 10 < 49 < small.max()
        )
        if large[-1] <= 24 and small.max() < 60 and len(set(large)) >= 3 and (quarters or minutes):
            k = small.argmax()
            what = f"clock times, with {times[k]:g} for {large[k]:.0f}:{small[k]:02.0f}"
            line = f"{column} // 100 + {column} % 100 / 60"
            line = line if scale == 1 else f"{column} // 1 + {column} % 1 / 0.6"
        elif scale == 100 and 1900 <= large[0] < large[-1] <= 2100 and _are_periods(seen):
            parts, step = (12, "100") if max(seen) <= 12 else (4, "10")
            what = f"years with their {'month' if parts == 12 else 'quarter'} after the point"
            line = f"{column} // 1 + ({column} % 1 * {step} - 1) / {parts}"
        else:
            continue
        yield (
            f"Column {name!r} was read as plain numbers, but looks like {what}, which such numbers "
            f"space unevenly. If it is, in pandas: {column} = {line}"
        )
        return


def _stamped(name: Hashable, times: np.ndarray) -> Iterator[str]:
    """A year and its month, week or quarter in one whole number, or a date and its time of day."""
    column = f"data[{name!r}]"
    number = f"pd.to_numeric({column})"
    text = f"{number}.map('{{:.0f}}'.format, na_action='ignore')"
    ways = [(digits, form, times, text) for digits, form in _STAMPS]
    ways.append((7, "%G%V%u", 10 * times + 1, f"{text} + '1'"))  # each week's Monday
    line = ""
    # Numbers that differ only in their last two digits are evenly spaced anyway.
    for digits, form, numbers, source in ways if np.ptp(times // 100) else ():
        if (dates := spelt_dates(numbers, digits, form)) is not None and not dates.hasnans:
            line = line or f"pd.to_datetime({source}, format={form!r})"
    years, quarters = np.divmod(times, 10)
    if 1900 <= years[0] < years[-1] <= 2100 and set(quarters) == {1, 2, 3, 4}:
        line = f"{number} // 10 + ({number} % 10 - 1) / 4"
    if line:
        yield (
            f"Column {name!r} was read as plain numbers, but looks like dates, which numbers such "
            f"as {times[0]:.0f} space unevenly. If it is, in pandas: {column} = {line}"
        )


def _are_periods(hundredths: set[float]) -> bool:
    months = len(hundredths) >= 4 and hundredths <= set(range(1, 13))
    return months or hundredths == {10, 20, 30, 40}


def _past_midnight(rows: Excerpt, times: np.ndarray) -> Iterator[str]:
    """Times of day that run into the next day, where they start again from 0."""
    steps = np.diff(rows.time[np.lexsort((rows.picked, rows.subject))])[rows.follows[1:]]
    back = steps < -0.25
    restarts = back.sum() >= max(3, 0.1 * rows.subject.max()) and np.mean(steps > 0) > 0.7
    restarts = restarts and back.sum() > 0.9 * np.sum(steps < 0)
    # Whatever the rows' order, a night leaves a gap in the middle of the day.
    gaps = np.diff(times)
    night = len(gaps) > 3 and gaps.max() > max(0.25, 3 * np.sort(gaps)[-2], 3 * (1 - np.ptp(times)))
    if restarts or night:
        yield (
            f"Column {rows.design.time!r} holds times of day that seem to pass midnight, where "
            "they start again from 0:00, so later visits were fitted as earlier ones. Give the "
            "date too, or the time since the start, as in 26:30. For a daily pattern, pass "
            "period='24 hours'."
        )
