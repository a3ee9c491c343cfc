"""The test of the model as a whole, and what it blames."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ... import inference
from ..._runtime import direct, random_key
from ...inference._tests import LEAST_DEGREE, make_plan
from ...tables import DataError
from .._fitting import Covariates, State, packed
from ._covariates import covariates

_LEAST_NOISE = 1e-16  # of the response's variance
_REJECTED = 0.05
_FEW_UNITS, _CLEAR = 10, 0.01  # a p-value this small stands, however few they are


class Additive(NamedTuple):
    """As in `SpecificationTest`."""

    statistic: float
    p_value: float
    table: pd.DataFrame
    note: str
    blame: tuple[str, ...]


def as_a_whole(
    state: State, chosen: set[int] | None, draws: int, seed: int, whiten: bool
) -> Additive:
    """With `chosen` places, only against functions of those terms' covariates and time."""
    terms = state.design.formula.terms
    names, given = covariates(state, terms if chosen is None else [terms[k] for k in chosen])
    whose = "its covariates" if chosen is None else "those terms' covariates"
    if make_plan(given.levels, given.free) is None:
        raise DataError(
            f"This model cannot be tested for 'additive': it already allows any function of "
            f"{whose} and time."
        )
    _check_room(state)
    result = state.estimator.own_additive_test(given, draws, seed, whiten)
    result = _in_core(state, given, draws, seed, whiten) if result is None else result
    order = 1 + np.argsort(-result.statistic[1:], kind="stable")
    order = order[np.isfinite(result.statistic[order])]
    if not len(order):
        raise DataError(
            f"This model cannot be tested for 'additive': in these rows it leaves no function of "
            f"{whose} and time unexplained."
        )
    larger = result.axes[order, 2] >= 0  # of the many triples and fours, one is enough
    order = order[~larger | (np.cumsum(larger) == 1)]
    blamed = [tuple(names[axis] for axis in axes if axis >= 0) for axes in result.axes[order]]
    columns = {
        name: getattr(result, name)[order] for name in ("statistic", "p_value", "directions")
    }
    table, p_value = pd.DataFrame({"term": map(":".join, blamed), **columns}), result.p_value[0]
    note = _doubt(state, float(result.units)) if p_value > _CLEAR else ""
    blame = blamed[0] if p_value <= _REJECTED else ()
    return Additive(float(result.statistic[0]), float(p_value), table, note, blame)


def _in_core(state: State, given: Covariates, draws: int, seed: int, whiten: bool) -> Any:
    problem, sample, plain = state.problem, state.sample, state.sample.inputs.z.shape[1]
    # The covariates ride among the columns of z, to be laid out as the rows are.
    inputs = sample.inputs._replace(z=np.column_stack([sample.inputs.z, given.values]))
    data = packed(inputs, sample.y, sample.units[0], problem.weight, sample.extras)[0]
    data = problem.trimmed(data)
    return state.engine.run(
        "Testing for 'additive'",
        inference.additive_test,
        random_key(seed),
        direct(replace, data, z=data.z[:, :plain]),
        state.curves,
        settings=problem.settings,
        family=state.estimator.family,
        covariates=data.z[:, plain:],
        levels=given.levels,
        free=given.free,
        whiten=whiten,
        draws=draws,
    )


def _check_room(state: State) -> None:
    design, y = state.design, state.sample.y
    varying = len(design.curves) - len(design.constant)
    if 2 * (len(design.curves) + LEAST_DEGREE * (varying + len(design.smooth))) > len(y):
        raise DataError("The data are too few to test for 'additive'. Use fewer terms.")
    if np.mean((y - state.fitted) ** 2) <= _LEAST_NOISE * y.var():
        raise DataError("The model fits the response exactly, so there is nothing to test.")


def _doubt(state: State, units: float) -> str:
    if units >= _FEW_UNITS:
        return ""
    count, kind = len(state.sample.units[1]), state.design.units.kind
    return (
        f"The test of 'additive' rests in effect on {round(units)} of the {count:,} {kind}s. "
        "That is too few to support a p-value: a large one is no evidence for the model."
    )
