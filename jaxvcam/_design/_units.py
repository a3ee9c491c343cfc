"""Whom each row belongs to: its subject, and the cluster that the subject is nested in."""

from collections.abc import Sequence
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd

from ..tables import DataError, keys, listing


class Units(NamedTuple):
    """The columns that together name a subject, and the one that names a cluster."""

    subject: tuple[str, ...]
    cluster: str | None = None
    absorbed: tuple[str, ...] = ()  # those whose levels each get a constant
    time_absorbed: bool = False  # its distinct values do too

    @classmethod
    def of(cls, time: Any, subject: Any, cluster: Any, absorb: Any = None) -> Self:
        names = tuple(subject) if isinstance(subject, list | tuple) else (subject,)
        if not names or not all(isinstance(name, str) for name in (time, *names)) or time in names:
            raise DataError(
                f"time and subject must name two columns, not {time!r} and {subject!r}."
            )
        if len(set(names)) < len(names):
            raise DataError(f"subject names a column twice: {listing(names)}.")
        if isinstance(cluster, list | tuple) and sorted(cluster, key=str) == sorted(names):
            cluster = None
        if not isinstance(cluster, str | None) or cluster == time:
            raise DataError(
                f"cluster must name a column that subjects are nested in, not {cluster!r}."
            )
        absorb = () if absorb is None else absorb if isinstance(absorb, list | tuple) else (absorb,)
        if not all(isinstance(name, str) for name in absorb):
            raise DataError("absorb must name a column, or be a list of columns' names.")
        absorbed = tuple(name for name in dict.fromkeys(absorb) if name != time)
        return cls(names, None if (cluster,) == names else cluster, absorbed, time in absorb)

    @property
    def columns(self) -> tuple[str, ...]:
        cluster = () if self.cluster is None else (self.cluster,)
        return tuple(dict.fromkeys([*self.subject, *cluster, *self.absorbed]))

    def absorbed_with(self, time: str) -> list[str]:
        """In the order of `Absorbed`."""
        return [*self.absorbed, *[time] * self.time_absorbed]

    @property
    def absorbs(self) -> bool:
        return bool(self.absorbed or self.time_absorbed)

    @property
    def name(self) -> str:
        return " / ".join(self.subject)

    @property
    def kind(self) -> str:
        """What the jackknife, cross-validation and the tests treat as independent."""
        return "subject" if self.cluster is None else "cluster"


def joined(parts: Sequence[Any]) -> pd.Series:
    """Each row's label. Those of several columns read "A / 17"."""
    if len(parts) == 1:
        return parts[0]
    codes, distinct = pd.MultiIndex.from_arrays([keys(part) for part in parts]).factorize()
    quoted = ([repr(k) if {"/", "'", '"'} & set(k) else k for k in row] for row in distinct)
    return pd.Series(np.array(list(map(" / ".join, quoted)), object)[codes])


def grouped(parts: Sequence[Any]) -> np.ndarray:
    """A code for each row, shared by the rows that `joined` gives one label."""
    codes = pd.factorize(parts[0] if len(parts) == 1 else keys(parts[0]))[0]
    for part in parts[1:]:
        own, distinct = pd.factorize(keys(part))
        codes = pd.factorize(codes * len(distinct) + own)[0]
    return codes


def numbered(
    labels: pd.Series, y: np.ndarray, time: np.ndarray, covariates: Sequence[np.ndarray]
) -> tuple[np.ndarray, np.ndarray]:
    """Each row's code, and each code's label.

    Codes follow from the data, so that folds and draws ignore labels and the order of the rows.
    """
    codes = pd.factorize(labels)[0]
    sizes = np.bincount(codes)

    def distance(values: np.ndarray) -> np.ndarray:
        scaled = (values - values.mean()) / (np.ptp(values) or 1)
        return np.round(np.abs(np.bincount(codes, scaled) / sizes), 9)

    order = [distance(time), distance(y), sizes]
    if pd.MultiIndex.from_arrays(order).has_duplicates:  # as with a score, at fixed visits
        centred = [values - values.mean() for values in (y, time, *covariates)]
        order = [distance(values * by) for values in centred for by in centred[:2]] + order
    codes = np.argsort(np.lexsort(order))[codes]
    return codes, labels.to_numpy()[pd.Series(codes).drop_duplicates().sort_values().index]


def check_nesting(units: Units, subjects: pd.Series, clusters: pd.Series) -> None:
    pairs = pd.DataFrame({"subject": keys(subjects), "cluster": keys(clusters)}).drop_duplicates()
    if len(split := pairs[pairs["subject"].duplicated(keep=False)]):
        first = split["subject"].iloc[0]
        homes = listing(split["cluster"][split["subject"] == first])
        raise DataError(
            f"Subjects must be nested in {units.cluster!r}, but {split['subject'].nunique():,} are "
            f"not: {units.name} {first} is in {homes}. If labels start anew in each, "
            f"pass subject={[units.cluster, *units.subject]}. If "
            "subjects move, use a column that gives each one cluster, such as their first."
        )
