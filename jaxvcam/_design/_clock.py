"""The user's scale of time. The estimator sees dates and durations as a number of days."""

from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
import pandas as pd
from pandas.api import types

from ..tables import DataError, Where, missing_option, parse_times

DAY = pd.Timedelta(days=1)
NUMERIC = ("integer", "floating", "mixed-integer-float", "decimal")  # as pandas infers them
_YEARS = (1000, 8999)  # an axis needs a margin, and cannot leave the years 1 to 9999
_TICKS = ("D", "h", "min", "s", "ms", "us", "ns")
_UNITS = {"days": 1, "hours": 24, "minutes": 24 * 60, "seconds": 24 * 3600}
LENGTHS = {unit: 1 / count for unit, count in _UNITS.items()}  # in days
LENGTHS |= {"weeks": 7, "months": 365.25 / 12, "quarters": 365.25 / 4, "years": 365.25}


@dataclass(frozen=True)
class Clock:
    """What a time column holds.

    Attributes:
        kind: numbers are used as they are.
        origin: for dates, day 0: the first in the fitted rows, in their time zone if any.
        tick: the coarsest pandas unit that all the fitted times are whole multiples of.
    """

    kind: Literal["numbers", "dates", "durations"] = "numbers"
    origin: pd.Timestamp | None = None
    tick: str = "D"

    @staticmethod
    def of(times: pd.Series | None) -> "Clock":
        """The clock for a result of `as_times`."""
        if times is None:
            return Clock()
        origin = times.min() if times.dtype.kind == "M" else None
        if origin is not None and not origin.nanosecond:
            origin = origin.as_unit("us")  # the unit that results have after saving and loading
        elapsed = times if origin is None else times - origin
        tick = next(tick for tick in _TICKS if (elapsed.dt.floor(tick) == elapsed).all())
        return Clock("durations" if origin is None else "dates", origin, tick)

    def days(self, times: pd.Series | None, name: str) -> np.ndarray:
        """Dates or durations from `as_times`, on the estimator's scale."""
        if times is None or self.kind != ("dates" if times.dtype.kind == "M" else "durations"):
            raise DataError(f"The fit's {name!r} holds {self.kind}, so new values must too.")
        if self.origin is None:
            return np.asarray(pd.TimedeltaIndex(times) / DAY)
        if self.origin.tz is None and times.dt.tz is not None:
            raise DataError(
                f"The fit's {name!r} has no time zone, so new values must have none. Write them "
                "as local times, or use .dt.tz_localize(None)."
            )
        if self.origin.tz is not None and times.dt.tz is None:
            raise DataError(
                f"The fit's {name!r} has a time zone, so new values need one. Write them as in "
                f"{self.origin.isoformat()}, or use .dt.tz_localize({str(self.origin.tz)!r})."
            )
        return ((times - self.origin) / DAY).to_numpy(float)

    def rounded(self, values: np.ndarray) -> np.ndarray:
        """The distinct values, at whole ticks if they are dates or durations."""
        if self.kind == "numbers":
            return np.unique(values)
        ticks = DAY / pd.Timedelta(f"1{self.tick}")
        return np.unique(np.round(values * ticks)) / ticks

    def show(self, values: Any) -> Any:
        """An array of the estimator's times, on the user's scale."""
        if self.kind == "numbers":
            return values
        unit, per_day = ("ns", 86400e9) if self.tick == "ns" else ("us", 86400e6)
        elapsed = pd.TimedeltaIndex(np.round(np.asarray(values) * per_day).astype(f"m8[{unit}]"))
        return elapsed if self.origin is None else self.origin + elapsed

    def text(self, value: float) -> str:
        """One time, for a message."""
        if self.origin is None:
            return self.length(value, digits=6)
        shown = self.show(self.rounded(np.array([value])))[0]
        return str(shown.date() if self.tick == "D" else shown)

    def length(self, value: float, digits: int = 4) -> str:
        """A stretch of time, for a message."""
        if self.kind == "numbers":
            return (
                f"{value:.{digits}g}" if abs(value) < 1e4 or abs(value) >= 1e12 else f"{value:.0f}"
            )
        unit, per_day = unit_for(abs(value) or 2)
        return f"{value * per_day:.{digits}g} {unit}"


def unit_for(days: float) -> tuple[str, int]:
    """The longest unit that this many days hold twice, and how many of it make a day."""
    return next((u for u in _UNITS.items() if days * u[1] >= 2), ("seconds", _UNITS["seconds"]))


def as_times(column: pd.Series, name: str, where: Where) -> pd.Series | None:
    """A column without missing values as datetimes or timedeltas, or None if it is neither."""
    try:
        times = _read_times(column, name, where)
    except DataError:  # pandas 2 reads no date past 2262
        years = column.astype(str).str.extract(r"^(\d{4})-\d\d-\d\d")[0].astype(float)
        _refuse_far(column, years, name, where)
        raise
    if times is not None and times.dtype.kind != "m":
        _refuse_far(column, times.dt.year, name, where)
    return times


def _refuse_far(column: pd.Series, years: pd.Series, name: str, where: Where) -> None:
    if (far := (years.notna() & ~years.between(*_YEARS)).to_numpy(bool)).any():
        cell = column.iloc[int(far.argmax())]
        text = str(cell.replace(tzinfo=None) if isinstance(cell, pd.Timestamp) else cell)
        raise DataError(
            f"Column {name!r} has {where(far)}, which is too far off to be a real date. Correct "
            f"the value, or if it means missing, {missing_option(text)}."
        ) from None


def _read_times(column: pd.Series, name: str, where: Where) -> pd.Series | None:
    if isinstance(column.dtype, pd.CategoricalDtype):
        column = column.astype(column.cat.categories.dtype)
    if isinstance(column.dtype, pd.PeriodDtype):
        return column.dt.to_timestamp()
    if column.dtype.kind in "mM" and not isinstance(column.dtype, pd.ArrowDtype):
        return column
    if not len(column):
        return None
    if column.dtype.kind in "iuf":
        return _from_digits(column, name, where)
    if types.infer_dtype(column) in NUMERIC:
        return _from_digits(column.astype(float), name, where)
    return parse_times(column.astype(object).map(str), name, where)


def _from_digits(column: pd.Series, name: str, where: Where) -> pd.Series | None:
    """Dates, if most numbers spell one. As a number, 20200131 is 70 short of the next day."""
    numbers = column.to_numpy(float)
    if (dates := spelt_dates(numbers, 8, "%Y%m%d")) is None:
        return None
    if (bad := np.asarray(dates.isna())).any():
        raise DataError(
            f"Column {name!r} holds dates such as {dates[~bad][0]:%Y%m%d}, but has {where(bad)}, "
            "which is not one. Correct the value, or if it means missing, "
            f"{missing_option(f'{numbers[bad][0]:.15g}')}."
        )
    return pd.Series(dates, column.index)


def spelt_dates(numbers: np.ndarray, digits: int, form: str) -> pd.DatetimeIndex | None:
    """The dates from 1900 to 2100 that the numbers spell, or None unless most spell one."""
    if numbers.max() < 10 ** (digits - 1):
        return None
    years = numbers / 10 ** (digits - 4)
    likely = (years >= 1900) & (years < 2101) & (numbers == np.floor(numbers))
    if 2 * likely.sum() <= len(numbers):
        return None
    codes, distinct = pd.factorize(np.where(likely, numbers, 0).astype(np.int64))
    dates = pd.to_datetime(distinct.astype(str), format=form, errors="coerce")[codes]
    return dates if 2 * np.count_nonzero(dates.notna()) > len(numbers) else None
