"""The response as its family reads it, with its trials and weights."""

from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd

from .._terms import Factor
from ..core._families import FAMILIES, Family, Gaussian, check_family
from ..tables import DataError, listing
from ._columns import Columns
from ._foreign_options import family_counterpart
from ._remedies import in_formula
from ._shares import counted
from ._weights import read_weights
from ._yes_or_no import yes_or_no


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
                f"offset(log({in_formula(trials)})) to a 'poisson' model."
            )
        if event is not None:
            _check_event(event, kind, trials)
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


def _check_event(event: Any, family: type[Family], trials: str | None) -> None:
    if not pd.api.types.is_scalar(event) or pd.isna(event):
        raise DataError(f"event must be one of the response's two labels, not {event!r}.")
    if not family.proportion:
        raise DataError(
            f"event names a label of a yes/no response, which family={family.name!r} does not fit. "
            "Pass family='binomial', or leave out event."
        )
    if trials is not None:
        raise DataError("With trials, the response is already a count of events. Leave out event.")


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
    weights = None if outcome.weights is None else read_weights(outcome.weights, columns)
    if outcome.trials is not None:
        if response.is_column and len(labels := columns.levels_of_words(response.name)) == 2:
            raise DataError(
                f"Column {response.name!r} has the two labels {listing(labels)}, so each row is "
                "one trial. Leave out trials."
            )
        return Observed(*counted(response, outcome.trials, columns), weights, ())
    if outcome.family.proportion:
        y, pair = yes_or_no(response, columns, outcome.event, outcome.weights)
        return Observed(y, None, weights, pair)
    y = _numbers(response, columns)
    columns.refuse(response, y, *outcome.family.impossible(y))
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
