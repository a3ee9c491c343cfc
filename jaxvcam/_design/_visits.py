"""A table's visits, and which of them each function of a subject's rows reads."""

import re
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._terms import Factor
from ..tables import DataError
from ._clock import DAY, Clock

CARRIED = ("baseline", "lag", "lead")  # each takes the value at one other visit
_MONTHS = {"month": 1, "quarter": 3, "year": 12}
_CALENDAR = re.compile(rf"\s*(\d{{1,4}})\s*({'|'.join(_MONTHS)})s?\s*", re.IGNORECASE)
_OF_STEP, _OF_RANGE = 1e-3, 1e-7  # how far rounding may have moved a time


class KnownVisits(NamedTuple):
    """Those that a fit's functions read, whether or not their rows were fitted."""

    labels: np.ndarray  # of the subjects, as text
    counts: np.ndarray
    times: np.ndarray  # subject by subject
    step: float = 0  # of their schedule, if that is regular


class Visits:
    """Rows by subject and time. A subject's rows at one time make one visit.

    Attributes:
        of_row: each row's visit, or -1 if its subject is -1 or its time is NaN.
        subject, time: of each visit, in order.
        starts: whether each visit is its subject's first.
    """

    def __init__(self, subject: np.ndarray, time: np.ndarray, name: str, clock: Clock) -> None:
        self.name, self.clock, self._subject_of_row = name, clock, subject
        rows = np.flatnonzero(~np.isnan(time) & (subject >= 0))
        rows = rows[np.lexsort((time[rows], subject[rows]))]
        starts = np.diff(subject[rows], prepend=-1) != 0
        new = starts | (np.diff(time[rows], prepend=np.nan) != 0)
        self.of_row = np.full(len(time), -1)
        self.of_row[rows] = np.cumsum(new) - 1
        self.subject, self.time, self.starts = subject[rows][new], time[rows][new], starts[new]

    @property
    def gaps(self) -> np.ndarray:
        """The time since the visit before, and NaN at a first one."""
        return np.where(self.starts, np.nan, np.diff(self.time, prepend=np.nan))

    def means(self, values: np.ndarray) -> np.ndarray:
        """Each visit's mean of its rows' values, then NaN for visit -1."""
        return _means(self.of_row, values)

    def apply(self, call: Factor, values: np.ndarray) -> np.ndarray:
        """A call such as lag(x) at each row, from x at each row."""
        if (function := call.call[0]) in CARRIED:
            return self.means(values)[np.append(self.source(call), -1)[self.of_row]]
        mean = _means(self._subject_of_row, values)[self._subject_of_row]
        return mean if function == "between" else values - mean

    def source(self, call: Factor) -> np.ndarray:
        """The visit that each one takes its value from, or -1."""
        function, reach, places = call.call[0], call.reach, np.arange(len(self.time))
        if function == "baseline" and reach.time is None:
            return np.maximum.accumulate(places * self.starts)
        if function == "baseline":
            return self.at(self.subject, np.full(len(places), self._moment(call)))
        sign = 1 if function == "lead" else -1
        if reach.time is not None:
            low, high = self._moved(call, sign)
            slack = _OF_STEP * np.minimum(np.abs(low - self.time), self._least_gap)
            return self._between(self.subject, low - slack, high + slack)
        other = places + sign * reach.visits
        inside = other.clip(0, max(len(places) - 1, 0))
        return np.where((other == inside) & (self.subject[inside] == self.subject), other, -1)

    def at(self, subject: np.ndarray, time: np.ndarray) -> np.ndarray:
        """The visit of each of these subjects at these times, or -1."""
        scale = np.abs(time) + (np.ptp(self.time) if len(self.time) else 0)
        slack = np.minimum(_OF_RANGE * scale, _OF_STEP * self._least_gap)
        return self._between(subject, time - slack, time + slack)

    def require_source(self, call: Factor) -> None:
        """Refuse a time that no subject has."""
        if call.reach.time is None or not len(self.time) or (self.source(call) >= 0).any():
            return
        if call.call[0] == "baseline":
            nearest = self.time[np.abs(self.time - self._moment(call)).argmin()]
            raise DataError(
                f"{call.name} needs each subject's row at that time, and no row has it. Add those "
                f"rows, or for the nearest {self.name!r} that there is, fit "
                f"{call.at_time(self.written(nearest)).written()}."
            )
        function, argument = call.call
        raise DataError(
            f"{call.name} finds no two visits of a subject that are just so far apart in "
            f"{self.name!r}. Check the units, or to count visits, write "
            f"{function}({argument.written()})."
        )

    def written(self, time: float) -> float | str:
        """A time, as a formula would give it."""
        if self.clock.kind == "numbers":
            return int(time) if time == round(time) else float(f"{time:.12g}")
        shown = self.clock.show(np.array([time]))[0]
        return str(shown).removesuffix(" 00:00:00")

    @property
    def _least_gap(self) -> float:
        return np.fmin.reduce(self.gaps, initial=np.inf)

    def _between(self, subject: np.ndarray, low: np.ndarray, high: np.ndarray) -> np.ndarray:
        """Each subject's first visit from `low` to `high`, or -1."""
        places = np.searchsorted(self.subject + 1j * self.time, subject + 1j * low)
        owner, time = np.append(self.subject, -2)[places], np.append(self.time, np.nan)[places]
        return np.where((owner == subject) & (time <= high), places, -1)

    def _moment(self, call: Factor) -> float:
        """The time of a baseline, on the estimator's scale."""
        given, clock = call.reach.time, self.clock
        try:
            if clock.origin is not None and isinstance(given, str):
                date = pd.Timestamp(given)
                date = date if date.tz else date.tz_localize(clock.origin.tz)
                if re.match(r"\d{4}-\d\d", given):  # any other form could be read two ways
                    return (date - clock.origin) / DAY
            elif clock.origin is None:
                return self._length(given)
        except (ValueError, TypeError, OverflowError):
            pass
        example = call.at_time(self.written(self.time.min() if len(self.time) else 0)).written()
        raise DataError(f"{self.name!r} holds {clock.kind}, so write {call.name} as in {example}.")

    def _length(self, given: float | str | None) -> float:
        """A number as it is, which for dates and durations counts days."""
        try:
            length = float(given)  # type: ignore[arg-type]
        except ValueError:
            length = np.nan if self.clock.kind == "numbers" else pd.Timedelta(str(given)) / DAY
        if not np.isfinite(length):
            raise ValueError(given)
        return length

    def _moved(self, call: Factor, sign: int) -> tuple[np.ndarray, np.ndarray]:
        """The earliest and latest time that is one step from each visit."""
        given, dated = call.reach.time, self.clock.origin is not None
        try:
            if (match := _CALENDAR.fullmatch(str(given))) and int(match[1]):
                months = sign * int(match[1]) * _MONTHS[match[2].lower()]
                if dated:
                    return self._by_calendar(pd.DateOffset(months=months), by_months=True)
                year, month = np.divmod(self.time, 100)
                if ((year >= 1000) & (year <= 9999) & np.isin(month, range(1, 13))).all():
                    year, month = np.divmod(12 * year + month - 1 + months, 12)  # as in 202012
                    return 100 * year + month + 1, 100 * year + month + 1
            if (length := self._length(given)) > 0:
                if dated and length.is_integer():  # a day is not always 24 hours long
                    return self._by_calendar(sign * length * DAY, by_months=False)
                return self.time + sign * length, self.time + sign * length
        except (ValueError, OverflowError, NotImplementedError):  # the last, for far dates
            pass
        example = call.at_time(1 if self.clock.kind == "numbers" else "7 days").written()
        raise DataError(
            f"{call.name} needs a positive step of {self.name!r}, which holds {self.clock.kind}. "
            f"Write it as in {example}."
        )

    def _by_calendar(self, step: Any, by_months: bool) -> tuple[np.ndarray, np.ndarray]:
        """From a month's last day, any day that is left of the other month will do."""
        dates = self.clock.show(self.time)
        local = dates.tz_localize(None)
        moved = (local + step).tz_localize(dates.tz, ambiguous="NaT", nonexistent="NaT")
        low = np.asarray((moved - self.clock.origin) / DAY)
        left = (moved.days_in_month - moved.day + 1 / 24) * (local.is_month_end & by_months)
        return low, low + np.asarray(left)


def _means(group: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Each group's mean of its known values, exact if they are equal, then NaN for group -1."""
    size, known = group.max(initial=-1) + 2, (group >= 0) & ~np.isnan(values)
    group, values, least = group[known], values[known], np.full(size, np.nan)
    np.fmin.at(least, group, values)
    counts = np.maximum(np.bincount(group, minlength=size), 1)
    return least + np.bincount(group, values - least[group], size) / counts
