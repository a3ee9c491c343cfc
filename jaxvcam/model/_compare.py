"""Which of several fits of the same rows predicts left-out subjects best."""

import numpy as np
import pandas as pd

from .._design import or_else
from .._runtime import direct
from ..core._families import FAMILIES, Family, Gaussian
from ..tables import DataError, keys
from ._fitting import State
from ._model import Model


def compare(*fits: Model) -> pd.DataFrame:
    """A row for each fit, in order: `formula`, `method`, `family`, `loss`, `difference` and `se`.

    `loss` is the mean over subjects of their mean error under the fit without them, or without
    their cluster. `difference` is from the fit with the least, and `se` is its standard error, from
    the subjects' paired differences. The error is the deviance if all fits are binomial, or gamma,
    Poisson's if all are of counts, the pinball loss if all are of one quantile, and
    else the squared error.

    Raises:
        DataError: if the fits differ in their rows, response, subjects, clusters or weights.
    """
    if len(fits) < 2 or not all(isinstance(fit, Model) for fit in fits):
        raise DataError("compare takes two or more fitted models, as in compare(first, second).")
    states = [fit._state for fit in fits]
    for place, state in enumerate(states[1:], 2):
        _check_alike(states[0], state, place)
    family = _loss(states)
    losses = np.array([_in_order(state, state.estimator.losses(family)) for state in states])
    sample, weight = states[0].sample, states[0].problem.weight
    share = _in_order(states[0], np.bincount(sample.units[0], weight / weight.sum()))
    gaps = losses - losses[losses.sum(1).argmin()]
    left = gaps - share * gaps.sum(1, keepdims=True)
    return pd.DataFrame(
        {
            "formula": [fit.formula for fit in fits],
            "method": [state.estimator.method for state in states],
            "family": [fit.family for fit in fits],
            "loss": losses.sum(1),
            "difference": gaps.sum(1),
            "se": np.sqrt((left**2).sum(1) * len(share) / (len(share) - 1)),
        }
    )


def _loss(states: list[State]) -> Family:
    kinds = [state.design.family for state in states]
    first = direct(states[0].design.outcome.as_given)
    if (
        not all(kind.typical for kind in kinds)
        and len({repr((s.design.family, s.design.outcome.start)) for s in states}) > 1
    ):
        raise DataError("A quantile can be compared only with other fits of the same quantile.")
    scored = {FAMILIES[kind.compared_as] if kind.compared_as else kind for kind in kinds}
    if len(scored) > 1:
        return direct(Gaussian)
    return first if scored == {kinds[0]} else direct(scored.pop())


def _in_order(state: State, by_unit: np.ndarray) -> np.ndarray:
    return by_unit[np.argsort(keys(state.sample.units[1]), kind="stable")]


def _check_alike(first: State, other: State, place: int) -> None:
    start = f"Fit {place} cannot be compared with the first"
    if len(first.sample.y) != len(other.sample.y):
        raise DataError(
            f"{start}: it has {len(other.sample.y):,} rows, and not {len(first.sample.y):,}. If "
            "missing values differ, drop those rows from the table, and fit both again."
        )
    absorbed = ({*s.design.units.absorbed_with(s.design.time)} for s in (first, other))
    if next(absorbed) != next(absorbed):
        raise DataError(
            f"{start}: it absorbs other columns. A subject who is left out keeps its constants, so "
            "the fit that absorbs more would always seem better."
        )
    timed = (first.design.time, first.design.cycle) == (other.design.time, other.design.cycle)
    ours, theirs = _rows(first, timed), _rows(other, timed)
    for what, values in ours.items():
        same = np.array_equal if values.dtype.kind == "U" else _close
        if not same(values, theirs[what]):
            names = (state.design.formula.response.name for state in (other, first))
            detail = " ({!r} against {!r})".format(*names) * (what == "responses")
            raise DataError(f"{start}: its rows have other {what}{detail}. Fit both to one table.")


def _close(first: np.ndarray, second: np.ndarray) -> bool:
    return np.allclose(first, second, rtol=0, atol=1e-9 * np.abs(first).max())


def _rows(state: State, timed: bool) -> dict[str, np.ndarray]:
    """In an order that does not depend on the table's."""
    sample, (unit, labels) = state.sample, state.sample.units
    trials, weights = (or_else(v, 1, len(sample.y)) for v in sample.extras[1:])
    found = {
        "subjects": keys(sample.labels).astype(str)[sample.subject],
        "responses": sample.y,
        "trials": trials,
        "weights": weights / weights.mean(),
        "clusters": keys(labels).astype(str)[unit],
    }
    found |= {"times": sample.inputs.time} if timed else {}
    order = np.lexsort(list(found.values())[::-1])
    return {what: values[order] for what, values in found.items()}
