"""When each group's mean is highest, and how high it is then."""

from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtr, ndtri, stdtrit

from ...report import group_name
from ...tables import warn
from .._fitting import State
from .._options import Bands
from .._support import Fault, warn_unbounded
from ._fits import Fits, on_link, spread, total
from ._groups import VALUES, means_table, off_link
from ._population import Population
from ._questions import corners, stretch
from ._scenarios import Scenario

_DRAWS, _MOST_NAMED = 2000, 3
_DOUBTS = {
    "flat": "does not clearly change with time, so it has no clear peak",
    "start": "is highest at the start, so it has no peak within these times",
    "end": "is highest at the end, so it has no peak within these times",
    "near": "may be highest at the start or the end, so a peak within these times is not certain",
}


def peak_table(state: State, by: Any, over: Any, bands: Bands) -> pd.DataFrame:
    population, design = Population(state), state.design
    population.scenarios.warn(each := population.scenarios.crossed(by))
    times, around = population.nodes, population.cyclic and over is None
    if over is not None:
        times = design.clock.rounded(corners(population, *stretch(population, over)))
    lines = []
    faults: list[Fault] = []
    doubts: dict[str, list[Scenario]] = {}
    for scenario in each:
        grounds = population.grounds([scenario], times)
        fits = on_link(state, population.means(scenario, times))
        when, height, doubt = _peak(state, fits, times, around, bands, grounds.freedom)
        if grounds.lacking.any():  # it could be at the times that are unseen
            faults, doubt = faults + grounds.faults, ""
            when |= {"se": np.inf, "lower": times[0], "upper": times[-1]}
            height |= {"se": np.inf, "lower": -np.inf, "upper": np.inf}
        doubts.setdefault(doubt, []).append(scenario)
        lines.append((scenario, _rows(state, when, height)))
    warn_unbounded(state, faults)
    for doubt, groups in doubts.items():
        if doubt:
            name = f"{state.aim} of {design.formula.response.name}"
            warn(f"The {name}{_among(groups)} {_DOUBTS[doubt]}.")
    return means_table(state, lines)


def _peak(
    state: State, fits: Fits, times: np.ndarray, around: bool, bands: Bands, freedom: float
) -> tuple[dict[str, float], dict[str, float], str]:
    """Its time and height, and the key of any doubt. `around` says that the times are a cycle."""
    best, top = fits[0].argmax(), fits[1].argmax()
    whole = bands._replace(simultaneous=True)
    change = total([(1, fits), (-1, fits.mean(1, keepdims=True))])
    se, quantile = spread(state, change, whole, freedom)
    flat = (np.abs(change[1]) <= quantile * se).all()
    possible = flat | _unbeaten(state, fits, bands, freedom)
    possible[best] = True

    # The highest of several noisy values is too high, so the lower limit holds for all at once.
    se, quantile = spread(state, fits[:, possible], bands, freedom)
    own, band = fits[1, possible], spread(state, fits[:, possible], whole, freedom)[1]
    height = {"estimate": fits[0, best], "se": se[own.argmax()], "lower": (own - band * se).max()}
    upper = own + quantile * se + _bulges(times, fits[1])[possible]
    height |= {"upper": upper.max(), "corrected": fits[1, top]}

    # Between two visits that are fitted freely, the mean may do anything.
    reach, steps = 1 if state.design.free_times else 0.5, np.diff(times)
    starts, ends = times - reach * np.r_[0, steps], times + reach * np.r_[steps, 0]
    turn = np.zeros(len(times))
    if around and not possible.all():  # the cycle is cut in the longest stretch that is ruled out
        period, kept = np.ptp(state.nodes[0]), times[possible]
        starts[0] -= reach * steps[-1]
        turn = period * (times <= kept[np.diff(kept, append=kept[0] + period).argmax()])
        turn = turn - turn[best]
    lower, upper = (starts + turn)[possible].min(), (ends + turn)[possible].max()
    when = {"estimate": times[best], "se": (upper - lower) / (2 * ndtri((1 + bands.level) / 2))}
    when |= {"lower": lower, "upper": upper, "corrected": (times + turn)[top]}
    cases = {"flat": flat, "start": not best, "end": best == len(times) - 1}
    cases["near"] = possible[[0, -1]].any()
    return when, height, next((k for k, v in cases.items() if v and (flat or not around)), "")


def _bulges(times: np.ndarray, values: np.ndarray) -> np.ndarray:
    """How far above each local top a parabola through it and its neighbours rises."""
    steps = np.diff(times)
    slopes = np.diff(values) / steps
    tops = (slopes[:-1] > 0) & (slopes[1:] < 0)
    bend = np.where(tops, -np.diff(slopes) / (steps[:-1] + steps[1:]), 1)
    return np.r_[0, tops * (slopes[:-1] - bend * steps[:-1]) ** 2 / (4 * bend), 0]


def _unbeaten(state: State, fits: Fits, bands: Bands, freedom: float) -> np.ndarray:
    """The times at which the mean is not clearly below its value at another.

    Each is tested against all the others at once, by draws from the jackknife's covariance. In
    those, a rival is as high as the time itself, or as near to that as its own interval allows.
    """
    each = fits[2:][np.asarray(state.jackknife.present)]
    covariance = np.cov(each.T, bias=True) * (len(each) - 1)
    own = np.diag(covariance)
    se = np.sqrt(np.maximum(own[:, None] + own - 2 * covariance, 1e-12 * own.max() + 1e-300))
    above = (fits[1] - fits[1][:, None]) / se
    sizes, axes = np.linalg.eigh(covariance)
    normal = np.random.default_rng(bands.seed).normal(size=(_DRAWS, len(own)))
    paths = normal @ (axes * np.sqrt(np.maximum(sizes, 0))).T
    least, freedom = ndtri((1 + bands.level) / 2), min(freedom, len(each) - 1)
    worst, tails = above.max(1), np.full(len(own), (1 - bands.level) / 2)
    # Beyond Bonferroni's limit, or within the pointwise one, the draws could change nothing.
    for k in np.flatnonzero((least < worst) & (worst < -stdtrit(freedom, tails / len(own)))):
        rivals = (paths - paths[:, [k]]) / se[k] + np.minimum(above[k] + least, 0)
        tails[k] = min(ndtr(-np.quantile(rivals.max(1), bands.level)), tails[k])
    return worst <= -stdtrit(freedom, tails)


def _rows(state: State, when: dict[str, Any], height: dict[str, float]) -> pd.DataFrame:
    clock, at = state.design.clock, when["estimate"]
    high = off_link(state, pd.DataFrame([height])).iloc[0]
    if clock.kind != "numbers":
        se = when["se"] if np.isinf(when["se"]) else pd.Timedelta(days=when["se"]).round("us")
        when = when | {name: clock.show([when[name]])[0] for name in VALUES} | {"se": se}
    found = {name: [when[name], high[name]] for name in height}
    return pd.DataFrame({"what": ["time", "height"], "at": at, **found, "covered": True})


def _among(groups: list[Scenario]) -> str:
    names, rest = "; ".join(map(group_name, groups[:_MOST_NAMED])), len(groups) - _MOST_NAMED
    return f" with {names}" * bool(names) + f" (and {rest} more)" * (rest > 0)
