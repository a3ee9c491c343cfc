"""Checks of the options that users pass."""

import inspect
import math
import re
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from datetime import timedelta
from functools import wraps
from numbers import Integral, Real
from typing import Any, NamedTuple, ParamSpec, TypeVar, get_args

import numpy as np
import pandas as pd

from .._audit import bandwidth_doubts, meant_period
from .._design import DAY, LENGTHS, Columns, DesignInfo, Sample, option_counterpart
from ..core._shared import KERNELS, Kernel, Tabulated, check_kernel
from ..inference import Regime
from ..tables import DataError, listing, suggestion

_MOST_KNOTS = 20
_P = ParamSpec("_P")
_R = TypeVar("_R")


class _UnknownOption(DataError, TypeError):
    """Python's own error for an unknown keyword is a `TypeError`."""


def naming_counterparts(function: Callable[_P, _R]) -> Callable[_P, _R]:
    """Refuse a keyword from another package with its counterpart here."""
    signature = inspect.signature(function)

    @wraps(function)
    def checked(*arguments: _P.args, **options: _P.kwargs) -> _R:
        check_names(function.__name__, options, signature)
        return function(*arguments, **options)

    return checked


def check_names(function: str, options: Iterable[str], signature: inspect.Signature) -> None:
    for name in options:
        if name not in signature.parameters:
            hint = option_counterpart(name, list(signature.parameters))
            raise _UnknownOption(f"{function} has no option {name!r}. {hint}")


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


def scale(value: Any) -> str:
    one_of("scale", value, ("response", "link"))
    return str(value)


def draws(value: Any, significance: float = 0.5) -> int:
    """A number of draws that can give a p-value as low as `significance`."""
    if whole("draws", value, 1, 1_000_000) < (fewest := math.ceil(1 / significance - 1)):
        raise DataError(f"A test at the {significance:g} level needs at least {fewest} draws.")
    return int(value)


class Bands(NamedTuple):
    """Which curves to give, and with which limits. `bands` makes one."""

    level: float = 0.95
    interval: str = "jackknife"
    simultaneous: bool = False
    derivative: int = 0
    seed: int = 0


def bands(level: Any, interval: Any, simultaneous: Any, derivative: Any, draw: Any) -> Bands:
    derivative, level = whole("derivative", derivative, 0, 1), probability("level", level)
    one_of("interval", interval, ("jackknife", *get_args(Regime)))
    one_of("simultaneous", simultaneous, (False, True))
    return Bands(level, str(interval), bool(simultaneous), derivative, seed(draw))


def check_flags(level: Any, count: Any = 999, draw: Any = 0) -> None:
    """Refuse a command's --level, --draws or --seed now, and not after a long fit."""
    probability("--level", level)
    draws(count, significance=0.05)
    seed(draw)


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


def kernel(value: Any) -> Kernel:
    """One of ours, or a table of the caller's."""
    if isinstance(value, str) or not callable(value):
        one_of("kernel", value, KERNELS)
        return KERNELS[value]
    try:
        check_kernel(value)
    except ValueError as error:
        raise DataError(f"The {error}.") from error
    return value if value in KERNELS.values() else Tabulated.of(value)


def keyed(name: str, given: Any, keys: list[str]) -> Mapping[str, Any]:
    """A dict whose keys are all among `keys`."""
    if not isinstance(given, Mapping):
        raise DataError(f"{name} must be a dict with keys among {listing(keys)}, not {given!r}.")
    for key in given:
        if key not in keys:
            raise DataError(f"{name} has the unknown key {key!r}. {suggestion(key, keys)}")
    return given


def widths(name: str, given: Any, design: DesignInfo) -> np.ndarray:
    """One half-width for each axis, with NaN for those left out."""
    found = dict(keyed(name, design.for_each_level(given, design.axes), design.axes))
    for axis, value in found.items():
        timed = axis == design.time and design.clock.kind != "numbers"
        if timed and isinstance(value, timedelta | np.timedelta64 | str):
            found[axis] = _days(value)
        if not (_is_number(found[axis]) and 0 < found[axis] < math.inf):
            unit = (
                "of days, or a duration such as '12 hours'" if timed else "in that column's units"
            )
            raise DataError(
                f"The {name} for {axis!r} must be a positive, finite number {unit}, not {value!r}."
            )
    return np.array([found.get(axis, np.nan) for axis in design.axes], float)


def _days(duration: timedelta | np.timedelta64 | str) -> float:
    """Its length, or NaN. A month and a year have their average ones."""
    if isinstance(duration, str):
        if not re.search(r"[^\d\s.,eE+-]", duration):  # pandas would take it for nanoseconds
            return math.nan
        found = re.fullmatch(r"\s*(\d+\.?\d*|\.\d+)\s*([a-z]+?)s?\s*", duration.lower())
        if found and LENGTHS.get(f"{found[2]}s", 0) > 1:
            return float(found[1]) * LENGTHS[f"{found[2]}s"]
    with suppress(ValueError, OverflowError):
        return pd.Timedelta(duration) / DAY
    return math.nan


def period(value: Any, design: DesignInfo) -> float:
    return float(widths("period", {design.time: value}, design)[0])


def cycle(value: Any, design: DesignInfo, sample: Sample) -> tuple[float, list[str]]:
    """The period that these times show was meant, and a warning if its unit is in doubt."""
    length = period(value, design)
    return meant_period(length, design, sample) if _is_number(value) else (length, [])


def unit_doubts(bandwidth: Any, design: DesignInfo, sample: Sample) -> list[str]:
    """Of a `bandwidth` that `widths` has accepted."""
    value: Any = bandwidth.get(design.time) if isinstance(bandwidth, Mapping) else None
    return list(bandwidth_doubts(float(value), design, sample)) if _is_number(value) else []


def points(given: Any, design: DesignInfo, axes: list[str] | None = None) -> dict[str, np.ndarray]:
    """The points of `at=`, as flat arrays on the estimator's scale."""
    found, axes = {}, axes or design.axes
    for axis, values in keyed("at", design.for_each_level(given, axes), axes).items():
        timed = axis == design.time and design.clock.kind != "numbers"
        kind = f"one of its {design.clock.kind}" if timed else "a finite number"
        problem = DataError(f"at[{axis!r}] must be {kind}, or a flat list of them.")
        try:
            array = np.atleast_1d(values)
        except ValueError:
            raise problem from None
        if array.ndim > 1 or pd.isna(array).any():
            raise problem
        if timed:
            array = Columns(pd.DataFrame({axis: array}), [axis], axis, design.clock).numbers(axis)
        if array.dtype.kind not in "iuf" or not np.isfinite(array).all():
            raise problem
        found[axis] = array.astype(float)
    return found


def _is_number(value: Any) -> bool:
    if getattr(value, "shape", None) == () and value.dtype.kind in "biuf":  # a NumPy or JAX scalar
        value = value.item()
    return isinstance(value, Real) and not isinstance(value, bool | np.timedelta64)
