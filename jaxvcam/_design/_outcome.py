"""The response as its family reads it, with its trials and weights."""

from typing import Any, NamedTuple, Self

import numpy as np

from .._terms import Factor
from ..core._families import FAMILIES, Family, Gaussian, check_family
from ..tables import DataError, listing, missing_option
from ._columns import Columns
from ._foreign_options import family_counterpart


class Outcome(NamedTuple):
    """A family, and the columns that say how much each row counts."""

    family: type[Family] = Gaussian
    trials: str | None = None
    weights: str | None = None
    labels: tuple[Any, ...] = ()  # of a yes/no response that is not 0 and 1, with the event last
    start: tuple[tuple[str, Any], ...] = ()  # the family's fields, where a name does not say them
    event: Any = None  # the label that was named as such

    @classmethod
    def of(cls, family: Any, trials: Any = None, weights: Any = None, event: Any = None) -> Self:
        if not isinstance(family, Family) and not (isinstance(family, str) and family in FAMILIES):
            ours = family_counterpart(family)
            raise DataError(
                f"family must be one of {listing(FAMILIES)}, or a core.Family, not {family!r}."
                + (f" Pass {ours}." if ours else "")
            )
        for name, column in {"trials": trials, "weights": weights}.items():
            if not isinstance(column, str | None):
                raise DataError(f"{name} must name a column. Add its values to the table as one.")
        kind = type(family) if isinstance(family, Family) else FAMILIES[family]
        if trials is not None and not kind.proportion:
            raise DataError(
                f"trials is for a count of events out of a known number: "
                f"pass family='binomial'. For a count over an exposure, add "
                f"offset(log({trials})) to a 'poisson' model."
            )
        start = _fields(family) if isinstance(family, Family) else ()
        return cls(kind, trials, weights, (), start, event)

    def as_given(self) -> Family:
        return self.family(**dict(self.start))

    @property
    def foreign(self) -> bool:
        """Whether the family is a caller's own."""
        return FAMILIES.get(self.family.name) is not self.family

    @property
    def columns(self) -> tuple[str, ...]:
        return tuple(name for name in (self.trials, self.weights) if name is not None)


class Observed(NamedTuple):
    """With trials, y is the share of them that were events."""

    y: np.ndarray
    trials: np.ndarray | None
    weights: np.ndarray | None
    labels: tuple[Any, ...]

    @property
    def weightless(self) -> np.ndarray:
        """The rows that say nothing, since they have no weight or no trials."""
        empty = (values == 0 for values in (self.trials, self.weights) if values is not None)
        return np.any([np.zeros(len(self.y), bool), *empty], axis=0)


def observe(outcome: Outcome, response: Factor, columns: Columns) -> Observed:
    """Read the response, and refuse what its family cannot give."""
    weights = None if outcome.weights is None else columns.numbers(outcome.weights)
    if weights is not None:
        name = outcome.weights
        _refuse(columns, name, weights, weights < 0, "A weight cannot be negative.")
    if outcome.trials is not None:
        return Observed(*_shares(response, outcome.trials, columns), weights, ())
    if outcome.family.proportion:
        y, labels = _yes_or_no(response, columns)
        return Observed(y, None, weights, labels)
    y = _numbers(response, columns)
    _refuse(columns, response, y, *outcome.family.impossible(y))
    return Observed(y, None, weights, ())


def _fields(family: Family) -> tuple[tuple[str, Any], ...]:
    """Those that differ from the class's defaults."""
    try:
        check_family(family)
        if family.foreign:
            probe: Any = np.full(2, 0.5)
            (
                family.linearised(family.link(probe)),
                family.variance(probe),
                family.deviance(probe, probe),
            )
    except (ValueError, TypeError, NotImplementedError) as error:
        reason = str(error).partition("\n")[0] or "it lacks a method"
        raise DataError(
            f"The family {family.name} cannot be used: {reason}."
            + " It needs link, mean, variance and deviance, written in jax.numpy."
            * (not isinstance(error, ValueError))
        ) from error
    own = {name: np.asarray(value) for name, value in vars(family).items()}
    if FAMILIES.get(family.name) is type(family) and any(value.ndim for value in own.values()):
        raise DataError(f"Each field of {family!r} must be one number.")
    plain = {name: value if value.ndim else value.item() for name, value in own.items()}
    return tuple((k, v) for k, v in plain.items() if np.any(v != getattr(type(family), k, None)))


def _shares(response: Factor, name: str, columns: Columns) -> tuple[np.ndarray, np.ndarray]:
    events, trials = columns.evaluate(response), columns.numbers(name)
    counts: list[tuple[Factor | str, np.ndarray]] = [(name, trials), (response, events)]
    for column, values in counts:
        _refuse(columns, column, values, values < 0, "A count cannot be negative.")
        rule = "With trials, both columns hold whole counts. Multiply a share by its trials."
        _refuse(columns, column, values, np.abs(values - np.round(values)) > 1e-6, rule)
    events, trials = np.round(events), np.round(trials)
    if (over := events > trials).any():
        rule = f"There {name!r} is {trials[over][0]:g}, and events cannot outnumber their trials."
        _refuse(columns, response, events, over, rule)
    return events / np.maximum(trials, 1), trials


def _yes_or_no(response: Factor, columns: Columns) -> tuple[np.ndarray, tuple[Any, ...]]:
    if (labels := columns.levels(response)) is not None:
        if len(labels) != 2:
            rarest = labels[np.bincount(columns.codes(response, labels)).argmin()]
            raise DataError(
                f"A binomial response has two labels, and {response.name!r} has {len(labels)}: "
                f"{listing(labels)}. Add a column that says whether each row is an event."
                + f" If {rarest!r} means missing, {missing_option(rarest, response.name)}."
                * (len(labels) == 3)
            )
        return columns.codes(response, labels).astype(float), labels
    y = columns.evaluate(response)
    other = (y != 0) & (y != 1)
    if other.any() and (labels := tuple(np.unique(y).tolist())) in [(1, 2), (-1, 1)]:
        return 1.0 * (y == labels[1]), tuple(map(int, labels))
    rule = (
        "A binomial response is 0 and 1, or two labels. For a count of events, name the column "
        "that it is out of with trials."
    )
    if other.any() and not (y == 0).any():  # 1 and 2, or -1 and 1, beside a code
        pair = (1, 2) if (y == 2).any() else (-1, 1)
        other = rest if columns.for_codes(response, rest := ~np.isin(y, pair)) else other
    _refuse(columns, response, y, other, rule)
    return y, ()


def _numbers(response: Factor, columns: Columns) -> np.ndarray:
    try:
        return columns.evaluate(response)
    except DataError:
        if not response.is_column or len(labels := columns.levels_of_words(response.name)) != 2:
            raise
    raise DataError(
        f"Column {response.name!r} must hold numbers, but has the two labels {listing(labels)}. "
        f"For a yes/no response, pass family='binomial'."
    )


def _refuse(columns: Columns, source: Any, values: np.ndarray, bad: np.ndarray, rule: str) -> None:
    if bad.any():
        name, remedy = getattr(source, "name", source), columns.for_codes(source, bad)
        shown = columns.first(bad, values)
        raise DataError(f"Column {name!r} has {shown}. {rule} {remedy or ''}".rstrip())
