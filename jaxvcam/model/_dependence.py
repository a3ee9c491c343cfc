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
    if state.design.cycle is None and _has_noise(state) and (gap := _leavers_gap(state)):
        yield (
            f"Leaving the study depends on earlier responses: at their last visit, subjects lie "
            f"{abs(gap):.2g} standard deviations {'above' if gap > 0 else 'below'} those who stay. "
        ) + state.estimator.under_dropout()
    if names := trends(state):
        yield (
            f"The residuals still trend with {' and '.join(names)}, whose effect within subjects "
            "differs from that between them. The fit leans to the first, and predicts new subjects "
            "badly. For the effect across the population, or a covariate that reacts to earlier "
            "responses, use correlation='independent'. To fit both, use within() and between()."
        )


def _has_noise(state: State) -> bool:
    noise = np.var(state.linear.residual * state.spread)
    return state.repeated and noise >= 1e-4 * state.linear.link.var()


def _strata(state: State) -> np.ndarray:
    time = state.sample.inputs.time
    edges = np.quantile(time, np.arange(1, _STRATA) / _STRATA, method="nearest")
    return pd.factorize(np.searchsorted(edges, time))[0]


def _leavers_gap(state: State) -> float:
    """The residuals at last visits less the others at about that time, or 0 if it may be chance."""
    time, subject = state.sample.inputs.time, state.sample.subject
    end = np.full(len(state.visits), -np.inf)
    np.maximum.at(end, subject, time)
    both, stratum = (time == end[subject], state.linear.residual), _strata(state)
    last, residual = (_centred(values, stratum, state.spread) for values in both)
    if not _sure(state, last * residual):
        return 0
    gap = last @ residual / (last @ last) / residual.std()
    return gap if abs(gap) >= _LEAST_GAP else 0


def trends(state: State, sure: float = _SURE) -> list[str]:
    """The terms that the residuals trend with. A fit that weights rows alone would leave none."""
    if not (state.estimator.weights_across_visits and _has_noise(state)):
        return []
    inputs, curves = as_products(state.design, state.sample.inputs)
    spread, stratum, found = state.spread, _strata(state), {}
    residual = _centred(state.linear.residual, stratum, spread)
    for curve, values in zip(curves[1:], [*inputs.z.T, *inputs.x.T], strict=True):
        values = _centred(values, stratum, spread)
        least = _LEAST_SHARE * (values @ values) * (residual @ residual)
        if (values @ residual) ** 2 > least and _sure(state, values * residual, sure):
            found[state.design.formula.terms[curve.term].name] = True
    return list(found)


def _centred(values: np.ndarray, stratum: np.ndarray, spread: np.ndarray) -> np.ndarray:
    """Less each stratum's weighted mean, and then times `spread`."""
    level = np.bincount(stratum, values * spread**2) / np.bincount(stratum, spread**2)
    return spread * (values - level[stratum])


def _sure(state: State, products: np.ndarray, sure: float = _SURE) -> bool:
    """Whether the mean product differs from 0, by the spread of the subjects' or clusters' sums."""
    sums = np.bincount(state.sample.units[0], products)
    return bool(abs(sums.sum()) > sure * np.linalg.norm(sums))
