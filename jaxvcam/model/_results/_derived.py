"""Any function of the groups' means, with its interval."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtri

from ...tables import DataError, warn
from .._fitting import State
from .._options import Bands
from .._support import Fault, warn_unbounded
from ._fits import ROUNDING, Fits, columns, on_link, spread
from ._population import Population
from ._questions import asked

_STEP = 0.01  # of a standard error, for the function's slopes
_DRAWS, _PROBES = 1000, 4
_BENT = 0.25  # how far the draws may be from a plane, in its standard errors
_HELD = 0.95  # the share of the draws that a bent function's standard error is read from
_FAILURES = (ArithmeticError, LookupError, RuntimeError, StopIteration, TypeError, ValueError)


class _Function:
    """The caller's, of flat means. Near the fit it may fail, which gives NaN."""

    def __init__(self, function: Callable[[np.ndarray], Any], means: np.ndarray) -> None:
        if not callable(function):
            raise DataError(
                f"derive needs a function, such as lambda m: m[1] - m[0], not {function!r}."
            )
        self._function, self._shape = function, means.shape
        with np.errstate(all="ignore"):
            found = function(means.copy())
        found = pd.Series(found) if isinstance(found, Mapping) else found
        self.names = found.index if isinstance(found, pd.Series) else None
        try:
            self.estimate = _numbers(found)
        except (TypeError, ValueError):
            shape = getattr(found, "shape", ())
            what = f"an array of shape {shape}" if len(shape) > 1 else repr(found)
            raise DataError(
                f"The function must return a number or a flat list of them, not {what}."
            ) from None
        if not (finite := np.isfinite(self.estimate)).all():
            raise DataError(
                f"The function gives {self.estimate[finite.argmin()]} in place {finite.argmin()} "
                "for the fitted means. Look at them with means(), and choose by and at to suit it."
            )

    def __call__(self, rows: np.ndarray) -> np.ndarray:
        found = np.full((len(rows), len(self.estimate)), np.nan)
        with np.errstate(all="ignore"):
            for result, means in zip(found, rows, strict=True):
                try:
                    values = _numbers(self._function(means.reshape(self._shape).copy()))
                    result[:] = values.reshape(result.shape)
                except _FAILURES:
                    continue
        return np.where(np.isfinite(found), found, np.nan)


def _numbers(given: Any) -> np.ndarray:
    found = np.asarray(list(given.values()) if isinstance(given, Mapping) else given)
    if found.dtype.kind not in "biuf" or found.squeeze().ndim > 1 or not found.size:
        raise ValueError
    return found.astype(float).ravel()


def derived_table(state: State, function: Any, by: Any, at: Any, bands: Bands) -> pd.DataFrame:
    population, random = Population(state), np.random.default_rng(bands.seed)
    times, each = asked(population, at).at, population.scenarios.crossed(by)
    population.scenarios.warn(each)
    means = np.hstack([population.means(one, times) for one in each])
    own = _Function(function, means[0].reshape(len(each), -1))
    fits, undefined = _through(state, own, means, random)
    # What the formula makes 0 is left as rounding error, which a p-value must not test.
    shaken = means[0] * (1 + ROUNDING * random.normal(size=(_PROBES, len(means[0]))))
    noise = np.abs(own(shaken) - own.estimate).max(0)
    fits[:, np.abs(fits).max(0) <= np.minimum(noise, 1e3 * ROUNDING * np.abs(means[0]).max())] = 0
    if undefined.any():
        warn(
            f"The function has no finite value for some means that the data allow, so "
            f"{undefined.sum():,} of {len(undefined):,} rows have no bounds."
        )

    def reads(cells: np.ndarray) -> np.ndarray:
        """Which results change with these means."""
        reach = np.ptp(means[0]) + np.abs(means[0]) + 1e-300
        moves = np.abs(random.normal(size=(_PROBES, len(reach)))) * reach * cells.ravel()
        return (own(means[0] + np.vstack([moves, -moves])) != own.estimate).any(0)

    levels = np.eye(len(each), dtype=bool).repeat(len(times), 1)
    lacking = np.zeros(len(undefined), bool)
    faults: list[Fault] = []
    for scenario, level in zip(each, levels, strict=True):
        grounds = population.grounds([scenario], times)
        unseen = level & np.tile(grounds.lacking, len(each))
        if unseen.any() and (found := reads(unseen)).any():
            lacking, faults = lacking | found, faults + grounds.faults
    warn_unbounded(state, faults)
    kinds, kind = np.unique(list(map(reads, levels)), axis=1, return_inverse=True)
    used = ([one for one, read in zip(each, column, strict=True) if read] for column in kinds.T)
    freedom = np.array([population.grounds(some or each, times).freedom for some in used])
    se, quantile = spread(state, fits, bands, freedom[kind.ravel()])
    se = np.where(undefined | (lacking & (state.adjusted is True)), np.inf, se)
    return pd.DataFrame(columns(fits, se, bands.level, quantile, quantile), own.names)


def _through(
    state: State, function: _Function, means: Fits, random: np.random.Generator
) -> tuple[Fits, np.ndarray]:
    """The function's own fits, and where it is too often undefined to have limits.

    The replicates vary along a few axes, and go through the function's slope along each. So its
    calls do not grow with the subjects. A replicate moves too little to show a corner or a step,
    as of a maximum. Draws with the jackknife's covariance do, and then set the replicates' spread.
    """
    present = np.asarray(state.jackknife.present)
    shrink = np.sqrt(1 - 1 / present.sum())
    deviations = shrink * present[:, None] * (means[2:] - means[2:][present].mean(0))
    se = np.linalg.norm(deviations, axis=0)
    units, sizes, axes = np.linalg.svd(deviations / np.where(se > 0, se, 1), full_matrices=False)
    kept = sizes >= 1e-8 * sizes[0]
    units, axes = units[:, kept], (sizes[:, None] * axes * se)[kept]
    centre = function(means[1:2])[0]
    slopes = (function(means[1] + _STEP * axes) - function(means[1] - _STEP * axes)) / (2 * _STEP)

    def bends(found: np.ndarray) -> np.ndarray:
        off = np.sqrt(np.mean((found - normal @ slopes) ** 2, axis=0))
        return ~(off <= _BENT * np.linalg.norm(slopes, axis=0) + 1e-12 * np.abs(centre))

    normal = random.normal(size=(_DRAWS, len(axes)))
    moves = normal @ axes
    bent = bends(drawn := function(means[1] + moves) - centre)
    if bent.any() and not state.design.family.additive:  # draws on the link's scale stay in range
        link = on_link(state, means)[1]
        moves = moves / np.maximum(state.slope(link), np.finfo(float).tiny)
        bent &= bends(drawn := function(state.mean(link + moves)) - centre)
    distances, drawn = np.nan_to_num(np.abs(drawn), nan=np.inf), np.nan_to_num(drawn)
    wanted = np.quantile(distances, _HELD, axis=0, method="higher") / ndtri((1 + _HELD) / 2)
    wanted = np.where(wanted > 0, wanted, np.sqrt(np.mean(np.minimum(abs(drawn), 1e150) ** 2, 0)))
    undefined = np.isinf(wanted)
    along = normal.T @ np.clip(drawn, -3 * wanted, 3 * wanted)
    size = np.linalg.norm(along, axis=0)
    along = along * np.where(undefined, 0, wanted) / np.where(size > 0, size, 1)
    slopes, centre = (
        np.where(bent, along, slopes),
        np.where(np.isnan(centre), function.estimate, centre),
    )
    return np.vstack([function.estimate, centre, centre + units @ slopes / shrink]), undefined
