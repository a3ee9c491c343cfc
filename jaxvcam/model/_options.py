"""Checks of the options that users pass."""

import math
from collections.abc import Iterable, Mapping
from numbers import Integral, Real
from typing import Any

import numpy as np

from ..tables._errors import DataError, listing, suggestion

_MOST_KNOTS = 20


def one_of(name: str, value: Any, choices: Iterable[Any]) -> None:
    value = value.item() if isinstance(value, np.generic) else value
    if not any(isinstance(value, type(choice)) and value == choice for choice in choices):
        raise DataError(f"{name} must be one of {listing(choices)}, not {value!r}.")


def whole(name: str, value: Any, least: int, most: int) -> int:
    if not (_is_number(value) and isinstance(value, Integral) and least <= int(value) <= most):
        raise DataError(f"{name} must be a whole number from {least} to {most:,}, not {value!r}.")
    return int(value)


def probability(name: str, value: Any) -> float:
    if not (_is_number(value) and 0 < value < 1):
        raise DataError(f"{name} must be a number between 0 and 1, not {value!r}.")
    return float(value)


def seed(value: Any) -> int:
    return whole("seed", value, 0, 2**63 - 1)


def draws(value: Any, significance: float = 0.5) -> int:
    """A number of draws that can give a p-value as low as `significance`."""
    if whole("draws", value, 1, 1_000_000) < (fewest := math.ceil(1 / significance - 1)):
        raise DataError(f"A test at the {significance:g} level needs at least {fewest} draws.")
    return int(value)


def knots(value: Any) -> Any:
    if value is None or isinstance(value, str):
        one_of("knots", value, ("auto", "bic", None))
        return value or "auto"
    if not isinstance(value, tuple | list | np.ndarray) or np.shape(value) != (2,):
        raise DataError(
            f"knots must be 'auto', 'bic' or two counts, (time, covariates), not {value!r}."
        )
    return tuple(whole("A number of knots", count, 0, _MOST_KNOTS) for count in value)


def pilot_penalty(value: Any) -> Any:
    if isinstance(value, str) and value == "auto":
        return value
    if not (_is_number(value) and 0 <= value < math.inf):
        raise DataError(f"pilot_penalty must be 'auto' or a number from 0 up, not {value!r}.")
    return float(value)


def keyed(name: str, given: Any, keys: list[str]) -> Mapping[str, Any]:
    """A dict whose keys are all among `keys`."""
    if not isinstance(given, Mapping):
        raise DataError(f"{name} must be a dict with keys among {listing(keys)}, not {given!r}.")
    for key in given:
        if key not in keys:
            raise DataError(f"{name} has the unknown key {key!r}. {suggestion(key, keys)}")
    return given


def widths(name: str, given: Any, axes: list[str]) -> np.ndarray:
    """One half-width for each axis, with NaN for those left out."""
    for axis, value in keyed(name, given, axes).items():
        if not (_is_number(value) and 0 < value < math.inf):
            raise DataError(
                f"The {name} for {axis!r} must be a positive, finite number in that column's "
                f"units, not {value!r}."
            )
    return np.array([given.get(axis, np.nan) for axis in axes], float)


def points(given: Any, axes: list[str]) -> dict[str, np.ndarray]:
    """The points of `at=`, as flat arrays."""
    found = {}
    for axis, values in keyed("at", given, axes).items():
        problem = DataError(f"at[{axis!r}] must be a finite number, or a flat list of them.")
        try:
            array = np.atleast_1d(values)
        except ValueError:
            raise problem from None
        if array.dtype.kind not in "iuf" or array.ndim > 1 or not np.isfinite(array).all():
            raise problem
        found[axis] = array.astype(float)
    return found


def _is_number(value: Any) -> bool:
    if getattr(value, "shape", None) == ():  # a NumPy or JAX scalar
        value = value.item()
    return isinstance(value, Real) and not isinstance(value, bool)
