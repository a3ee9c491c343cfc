"""Signs that leaving the study, or a covariate, depends on a subject's other responses."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from ..formula import as_products
from ._state import State

_STRATA = 20  # of time
_SURE = 3.3  # standard errors: one false alarm in a thousand
_LEAST_GAP = 0.1  # between those who leave and those who stay, in residual standard deviations
_LEAST_SHARE = 0.01  # of the residuals' mean square


def dependence_notes(state: State) -> Iterator[str]:
    sample = state.sample
    residual = state.linear.residual * state.spread
    if not state.repeated or residual.var() < 1e-4 * state.linear.link.var():
        return
    edges = np.quantile(sample.inputs.time, np.arange(1, _STRATA) / _STRATA, method="nearest")
    stratum = pd.factorize(np.searchsorted(edges, sample.inputs.time))[0]
    weighted = state.estimator.weights_across_visits
    if state.design.cycle is None and (gap := _leavers_gap(state, residual, stratum)):
        yield (
            f"Leaving the study depends on earlier responses: at their last visit, subjects lie "
            f"{abs(gap):.2g} standard deviations {'above' if gap > 0 else 'below'} those who stay. "
        ) + state.estimator.under_dropout()
    if weighted and (names := list(_trends(state, residual, stratum))):
        yield (
            f"The residuals still trend with {' and '.join(names)}, whose effect within subjects "
            "differs from that between them. The fit leans to the first, and predicts new subjects "
            "badly. For the effect across the population, or a covariate that reacts to earlier "
            "responses, use correlation='independent'."
        )


def _leavers_gap(state: State, residual: np.ndarray, stratum: np.ndarray) -> float:
    """The residuals at last visits less the others at about that time, or 0 if it may be chance."""
    time, subject = state.sample.inputs.time, state.sample.subject
    end = np.full(len(state.visits), -np.inf)
    np.maximum.at(end, subject, time)
    both = ((time == end[subject]) * state.spread, residual)
    last, residual = (_centred(values, stratum, state.spread) for values in both)
    if not _sure(state, last * residual):
        return 0
    gap = last @ residual / (last @ last) / residual.std()
    return gap if abs(gap) >= _LEAST_GAP else 0


def _trends(state: State, residual: np.ndarray, stratum: np.ndarray) -> Iterator[str]:
    """An unweighted fit would leave no trend, so one is the two fits' disagreement."""
    inputs, curves = as_products(state.design, state.sample.inputs)
    spread, trends = state.spread, {}
    residual = _centred(residual, stratum, spread)
    for curve, values in zip(curves[1:], [*inputs.z.T, *inputs.x.T], strict=True):
        values = _centred(values * spread, stratum, spread)
        least = _LEAST_SHARE * (values @ values) * (residual @ residual)
        if (values @ residual) ** 2 > least and _sure(state, values * residual):
            trends[state.design.formula.terms[curve.term].name] = True
    yield from trends


def _centred(values: np.ndarray, stratum: np.ndarray, spread: np.ndarray) -> np.ndarray:
    """Less each stratum's weighted mean, for values that have been multiplied by `spread`."""
    level = np.bincount(stratum, values * spread) / np.bincount(stratum, spread**2)
    return values - spread * level[stratum]


def _sure(state: State, products: np.ndarray) -> bool:
    """Whether the mean product differs from 0, by the spread of the subjects' or clusters' sums."""
    sums = np.bincount(state.sample.units[0], products)
    return bool(abs(sums.sum()) > _SURE * np.linalg.norm(sums))
