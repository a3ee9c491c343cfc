"""A period or a bandwidth that is a bare number, where time holds dates or durations.

Such a number is of days, unless the times show that it cannot be.
"""

from collections.abc import Iterator

import numpy as np

from .._design import LENGTHS, DesignInfo, Sample

# The numbers that spell a common cycle in a unit other than days.
_CYCLES = {
    "seconds": (60, 3600, 86_400, 604_800),
    "minutes": (60, 1440, 10_080),
    "hours": (12, 24, 168, 8760),
    "weeks": (52,),
    "months": (12,),
}
_IN_DAYS = (1, 7, 365, 365.25, 366)
_COVERED = 0.75  # of a cycle
_NEAR = 0.04  # as a tide's 12.42 hours are to 12, and a year's 52.18 weeks to 52


def meant_period(number: float, design: DesignInfo, sample: Sample) -> tuple[float, list[str]]:
    """The period in days, and a warning if that is in doubt."""
    if design.clock.kind == "numbers" or number in _IN_DAYS or not np.ptp(sample.inputs.time):
        return number, []
    step, span = _extent(sample)
    named = [u for u, numbers in _CYCLES.items() if np.isclose(number, numbers, _NEAR).any()]
    # A day's clock times may cover just its working hours.
    units = [u for u in named if 2 * step <= number * LENGTHS[u] <= max(span / (1 - _COVERED), 1)]
    possible = step < number <= span / _COVERED
    if not possible and len(units) == 1:
        return number * LENGTHS[units[0]], []
    if not possible and not units:
        units = _other_unit(number, design, step, span / _COVERED)
    choices = " or ".join(f"period='{number:g} {unit}'" for unit in units)
    return number, [_doubt("period", number, design, choices)] if units else []


def bandwidth_doubts(number: float, design: DesignInfo, sample: Sample) -> Iterator[str]:
    """A very wide one may have been meant, for a straight line, so it is never changed."""
    if design.clock.kind == "numbers":
        return
    step, span = _extent(sample)
    if number >= 1 and not step / 2 <= number <= span:
        for unit in _other_unit(number, design, step, span):
            choice = f"bandwidth={ {design.time: f'{number:g} {unit}'} }"
            yield _doubt("The bandwidth", number, design, choice)


def _extent(sample: Sample) -> tuple[float, float]:
    """The least step between two times, and their range."""
    times = np.unique(sample.inputs.time)
    return float(np.diff(times).min()), float(np.ptp(times))


def _other_unit(number: float, design: DesignInfo, step: float, span: float) -> list[str]:
    """The unit, if any, in which a number that is too long or too short in days suits the times."""
    if number <= step:
        longer = ("years", "quarters", "months", "weeks")
        units = [unit for unit in longer if LENGTHS[unit] < 1.1 * step]
    elif design.clock.tick != "D":
        units = ["hours", "minutes", *["seconds"] * (span < 1 / 24)]
    else:
        units = []
    return [unit for unit in units if step <= number * LENGTHS[unit] <= span][:1]


def _doubt(option: str, number: float, design: DesignInfo, choices: str) -> str:
    return (
        f"{option} was read as {number:g} days, since {design.time!r} holds {design.clock.kind}. "
        f"Name its unit: pass {choices}, or '{number:g} days' if that was meant."
    )
