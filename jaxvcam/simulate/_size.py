"""The fewest subjects that reach a power, read from a simulated power curve."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtri

from ..tables import listing, warn
from ._frames import scenario_columns
from ._summary import named_columns, usable_results


def sample_size(
    results: pd.DataFrame,
    power: float = 0.8,
    *,
    result: str | None = None,
    size: str | None = None,
    level: float = 0.95,
) -> pd.DataFrame:
    """The fewest subjects that reach `power`, with the range that Monte Carlo error leaves.

    Between the sizes that were run, the power's normal score is taken to be linear in the root of
    the size. Nothing is extrapolated: outside them the answer is NaN, with a `DataWarning`.

    Args:
        results: from `Model.power`, or from `run` with several sizes among its scenarios.
        power: the chance of rejecting that is wanted.
        result: the result that is 1 for a rejection and 0 otherwise, if there is more than one.
            A replicate in which it failed counts as no rejection.
        size: the column of the number of subjects, if it is neither `n` nor `subjects`.
        level: that of the range, which is where the limits of the power reach `power`.

    Returns:
        A row for each value of the other scenario columns, with those columns, `subjects`, `lower`
        and `upper`. `lower` is 1, or `upper` infinite, if the sizes do not bound that side.
    """
    for name, value in {"power": power, "level": level}.items():
        if not 0 < value < 1:
            raise ValueError(f"{name} must lie between 0 and 1, not {value!r}")
    rows = []
    for scenario, curve in _curves(results, result, size):
        sizes, (rate, count) = curve.index.to_numpy(float), curve.to_numpy(float).T
        if len(sizes) < 2 or sizes.min() <= 0:
            raise ValueError("sample_size needs at least two positive sizes in each scenario")
        low, high = _wilson(rate, count, ndtri(0.5 + level / 2))
        edge = 0.5 / (count + 1)  # a rate of 0 or 1 has no normal score
        found, upper = (_crossing(sizes, own, edge, power, first=False) for own in (rate, low))
        lower = _crossing(sizes, high, edge, power, first=True)
        if not sizes[0] <= found <= sizes[-1]:
            where = ", ".join(f"{name}={value}" for name, value in scenario.items())
            where = where and f"Where {where}, "
            end, remedy = (-1, "larger") if found > sizes[-1] else (0, "smaller")
            warn(
                f"{where}{sizes[end]:g} subjects give a power of {rate[end]:.3g}, so the number "
                f"for {power:g} lies outside the sizes that were run. Run {remedy} ones."
            )
            found = math.nan
        lower, upper = np.clip(lower, 1, sizes[-1]), max(upper, sizes[0])
        rows.append(scenario | {"subjects": found, "lower": lower, "upper": upper})
    return pd.DataFrame(rows)


def _curves(
    results: pd.DataFrame, result: str | None, size: str | None
) -> Iterator[tuple[dict[str, Any], pd.DataFrame]]:
    """Each scenario, with the rate of rejection and the number of replicates at each size."""
    if "replicate" not in results:
        if not {"subjects", "power", "replicates"} <= set(results) or result or size:
            raise ValueError("pass the frame of run, or that of Model.power with no result or size")
        if not results["subjects"].is_unique:
            raise ValueError("the frame has a number of subjects twice")
        yield {}, results.set_index("subjects")[["power", "replicates"]].sort_index()
        return
    usual = [name for name in ("n", "subjects") if name in results]
    size = _only(results, size, usual, "size")
    others = [name for name in scenario_columns(results) if name != size]
    measured = results.drop(columns=["replicate", "failed", size, *others])
    result = _only(results, result, list(map(str, measured)), "result")
    if not results[result].astype(float).dropna().isin([0, 1]).all():
        raise ValueError(f"{result!r} must be 0 or 1, as simulate.rejected makes of a p-value")
    if results.duplicated(["replicate", size, *others]).any():
        raise ValueError(
            "a replicate is there twice at one size. Pass one scenario's rows, or list the "
            "scenarios' columns in results.attrs['scenarios']"
        )
    usable = usable_results(results, [size, *others], "result")[result].to_numpy()
    rejected = pd.Series(usable == 1, results[size].to_numpy())
    codes = np.zeros(len(results), int)
    if others:
        codes = results.groupby(others, sort=False, dropna=False, observed=True).ngroup().to_numpy()
    for code, row in zip(*np.unique(codes, return_index=True), strict=True):
        curve = rejected[codes == code].groupby(level=0).agg(["mean", "count"])
        yield {name: results[name].iloc[row] for name in others}, curve


def _only(results: pd.DataFrame, given: str | None, choices: list[str], option: str) -> str:
    if given is None and len(choices) != 1:
        raise ValueError(f"name the {option}, with {option}= one of {listing(choices or results)}")
    return named_columns(results, given or choices, option)[0]


def _wilson(rate: np.ndarray, count: np.ndarray, z: float) -> tuple[np.ndarray, np.ndarray]:
    pull = z**2 / count
    half = np.sqrt(pull * (rate * (1 - rate) + pull / 4))
    return (rate + pull / 2 - half) / (1 + pull), (rate + pull / 2 + half) / (1 + pull)


def _crossing(
    sizes: np.ndarray, rate: np.ndarray, edge: np.ndarray, power: float, first: bool
) -> float:
    """Where the rate rises to `power`, for the first or the last time. Outside, it is 0 or inf."""
    short = rate < power
    short = np.logical_and.accumulate(short) if first else short
    if short[-1] or not short.any():
        return math.inf if short[-1] else 0.0
    pair = np.flatnonzero(short)[-1] + np.arange(2)
    scores = ndtri(np.clip(rate, edge, 1 - edge)[pair])
    return float(math.ceil(np.interp(ndtri(power), scores, np.sqrt(sizes[pair])) ** 2 - 1e-9))
