"""Whether the times are few enough, and shared enough, for each to stand alone."""

import numpy as np

from ...._design import DesignInfo, Sample
from ....tables import DataError, listing

_MOST_TIMES, _MOST_IN_COVARIANCE = 200, 30
_UNITS_A_LEVEL = 4  # with fewer, the constants take up what a covariance would describe


def check_times(design: DesignInfo, sample: Sample) -> int:
    """The number of distinct times, or a `DataError` if `smooth=False` cannot give each its own."""
    times, visit = np.unique(sample.inputs.time, return_inverse=True)
    remedy = "Round it to the planned visits, or keep smooth=True."
    if len(times) > _MOST_TIMES:
        raise DataError(
            f"smooth=False gives each distinct time its own effects, and {design.time!r} has too "
            f"many: {len(times):,}, where the limit is {_MOST_TIMES}. {remedy}"
        )
    seen = np.bincount(np.unique(sample.units[0] * len(times) + visit) % len(times))
    needed = 2 + len(design.curves) - len(design.constant)
    if design.varies and (rare := seen < needed).any():
        raise DataError(
            f"smooth=False gives each distinct time its own effects, for which this model needs "
            f"{needed} {design.units.kind}s at each. {design.time!r} has too many distinct values "
            f"for that: {rare.sum():,} of its {len(times):,} have fewer "
            f"({listing(map(design.clock.text, times[rare]))}). Leave those rows out. Or: {remedy}"
        )
    return len(times)


def learns_covariance(design: DesignInfo, sample: Sample, insisted: bool) -> bool:
    """For the efficient method: whether it can be an MMRM. `insisted` is correlation='learned'."""
    subjects = len(sample.labels)
    levels = sum(map(len, sample.absorbed.labels)) if sample.absorbed else 0
    if not design.free_times or _UNITS_A_LEVEL * levels > subjects:
        if insisted:
            raise DataError(
                "With absorb, each row is weighted alone, as in least squares with fixed effects. "
                "Leave out correlation, or write a column of few levels as const(C(column))."
            )
        return False
    times, visit = np.unique(sample.inputs.time, return_inverse=True)
    remedy = "Pass correlation='independent', or keep smooth=True."
    if len(times) > min(_MOST_IN_COVARIANCE, subjects - len(design.curves) - 1):
        raise DataError(
            f"{design.time!r} has too many distinct values for an unstructured covariance: "
            f"{len(times):,}. It can have {_MOST_IN_COVARIANCE}, and needs more subjects than "
            f"times and curves together. {remedy}"
        )
    pairs, counts = np.unique(sample.subject * len(times) + visit, return_counts=True)
    if (counts > 1).any():
        subject, place = divmod(pairs[counts.argmax()], len(times))
        raise DataError(
            f"An unstructured covariance needs one row for each subject and time, and "
            f"{design.units.name} {sample.labels[subject]} has {counts.max()} at {design.time} "
            f"{design.clock.text(times[place])}. {remedy}"
        )
    return True
