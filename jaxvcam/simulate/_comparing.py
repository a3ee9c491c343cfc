"""Each replicate's results beside the truth, or beside another result.

`values` holds the results, with NaN for those that failed, and `known` adds the scenarios' columns.
Each function gives a column for every result that it applies to.
"""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from ..tables import listing, suggestion
from ._frames import cells


def errors(values: pd.DataFrame, known: pd.DataFrame, truth: Any) -> pd.DataFrame:
    true = _true_values(values, known, truth)
    return values[true.columns] - true


def covered(values: pd.DataFrame, known: pd.DataFrame, truth: Any, limits: Any) -> pd.DataFrame:
    """1 where an interval holds the truth, and 0 where it does not."""
    true, names = _true_values(values, known, truth), _names(values)
    pairs = {}
    for name in _estimates(_names(true)):
        pair = [name.removesuffix("estimate") + side for side in ("lower", "upper")]
        if set(pair) <= set(names):
            pairs[name] = pair
    if not isinstance(limits, Mapping | None):
        raise TypeError("limits must be a dict, such as {'slope': ('low', 'high')}")
    found: dict[str, np.ndarray] = {}
    for name, pair in (pairs | dict(limits or {})).items():
        if not set(own := _cells(values, name, "limits")) <= set(true):
            raise ValueError(f"limits names {name!r}, which has no truth")
        if isinstance(pair, str) or len(pair) != 2:
            raise ValueError(f"the limits of {name!r} must be two names, not {pair!r}")
        lower, upper = (_matched(known, side, own, "limits") for side in pair)
        margin = np.minimum(true[own].to_numpy() - lower, upper - true[own].to_numpy())
        found |= dict(zip(own, np.where(np.isnan(margin), np.nan, margin >= 0).T, strict=True))
    return pd.DataFrame(found, index=values.index)


def differences(values: pd.DataFrame, keys: pd.DataFrame, against: Any) -> pd.DataFrame:
    """`keys` has the columns that tell the rows apart."""
    if isinstance(against, Mapping):
        return values - _in_scenario(values, keys, against)
    if not isinstance(against, str):
        raise TypeError(f"against must be a result's name or a dict, not {against!r}")
    if against in values:
        return values.sub(values[against], axis=0)
    wanted, labels = _parts(against), {_parts(str(label)): label for label in values}
    partners = {}
    for parts, label in labels.items():
        for start in range(len(parts) - len(wanted) + 1):
            if (other := (*parts[:start], *wanted, *parts[start + len(wanted) :])) in labels:
                partners[label] = labels[other]
                break
    if not partners:
        raise ValueError(f"against names no result {against!r}. {suggestion(against, values)}")
    return values[list(partners)] - values[list(partners.values())].to_numpy()


def _in_scenario(values: pd.DataFrame, keys: pd.DataFrame, chosen: Mapping[str, Any]) -> np.ndarray:
    """For each row, the results of its replicate in the scenario that differs by `chosen` alone."""
    there = np.ones(len(keys), bool)
    for name, value in chosen.items():
        if name not in keys.columns[1:]:
            known = listing(keys.columns[1:]) or "none"
            raise ValueError(f"against names no column of scenarios {name!r}. They are: {known}")
        there &= np.array([own == value for own in keys[name]], bool)
    if not (chosen and there.any()):
        raise ValueError(f"against names no scenario: none has {dict(chosen)}")
    rest = keys.drop(columns=list(chosen))
    codes = rest.groupby(list(rest), sort=False, dropna=False, observed=True).ngroup().to_numpy()
    if len(set(codes[there])) < there.sum():
        raise ValueError("a replicate is in that scenario twice: list all its columns in by")
    return values[there].set_axis(codes[there]).reindex(codes).to_numpy()


def _true_values(values: pd.DataFrame, known: pd.DataFrame, truth: Any) -> pd.DataFrame:
    if not isinstance(truth, Mapping):
        names = [name for name in _names(values) if not (isinstance(truth, str) and name == truth)]
        truth = dict.fromkeys(_estimates(names) or names, truth)
    found: dict[str, np.ndarray] = {}
    for name, given in truth.items():
        own = _cells(values, name, "truth")
        found |= dict(zip(own, _matched(known, given, own, "truth").T, strict=True))
    return pd.DataFrame(found, index=values.index)


def _matched(known: pd.DataFrame, given: Any, own: list[str], option: str) -> np.ndarray:
    """A column's name or numbers, as an array (rows, cells of a result)."""
    if isinstance(given, str):
        found = known[_cells(known, given, option)].to_numpy(float)
    elif not np.isfinite(found := np.asarray(given, float).reshape(1, -1)).all():
        raise ValueError(f"{option} must be finite, not {given!r}")
    if found.shape[1] not in (1, len(own)):
        raise ValueError(
            f"{option} gives {found.shape[1]} numbers for {_names(own)[0]!r}, which has {len(own)}"
        )
    return np.broadcast_to(found, (len(known), len(own)))


def _cells(frame: pd.DataFrame, name: str, option: str) -> list[str]:
    try:
        return cells(frame, name)
    except KeyError:
        hint = suggestion(name, _names(frame))
        raise ValueError(f"{option} names no result {name!r}. {hint}") from None


def _names(labels: Any) -> list[str]:
    return list(dict.fromkeys(str(label).partition("[")[0] for label in labels))


def _estimates(names: list[str]) -> list[str]:
    return [name for name in names if _parts(name)[-1] == "estimate"]


def _parts(label: str) -> tuple[str, ...]:
    return tuple(re.split(r"\.|(?=\[)", label))
