"""Designs whose curves differ in detail, and the scores of an adaptive fit on them."""

import warnings
from dataclasses import replace
from time import perf_counter

import numpy as np
import pandas as pd

import jaxvcam

from .unlike import SHAPES, Shape, bump, by_visit, wave

POINTS = np.linspace(0.02, 0.98, 97)


def _plain(intercept, slope, subjects=100, visits=10):
    shape = Shape(subjects, visits, intercept, slope, lambda t, x: 0 * x)
    return "y ~ z", shape


def _peak(t):
    return 5 * bump(t, 0.4, 0.03)


def _chirp(t):
    return 2 * np.sin(25 * t**3)


DESIGNS = {
    "a peak beside a straight slope": _plain(_peak, lambda t: 1 + t),
    "the same, with 30 visits": _plain(_peak, lambda t: 1 + t, 100, 30),
    "a wider, lower peak": _plain(lambda t: 3 * bump(t, 0.6, 0.06), lambda t: 1 + t),
    "a straight intercept beside a peak": _plain(lambda t: 6 * t, _peak),
    "a peak beside a straight β": (
        "y ~ z + s(x)",
        Shape(100, 15, _peak, lambda t: 1 + t, lambda t, x: (1 + t) * x, by_visit),
    ),
    "a peak in β": (
        "y ~ z + s(x)",
        Shape(100, 15, effect=lambda t, x: (1 + t) * 3 * bump(x, 0.2, 0.08), x=by_visit),
    ),
    "a chirp": _plain(_chirp, lambda t: 1 + t, 100, 20),
    "Example 1": ("y ~ z + s(x)", SHAPES["Example 1"]),
    "Example 1, (50, 5)": ("y ~ z + s(x)", replace(SHAPES["Example 1"], subjects=50, visits=5)),
    "Example 1, (100, 50)": ("y ~ z + s(x)", replace(SHAPES["Example 1"], visits=50)),
    "one wave in each": _plain(lambda t: 2 * wave(t + 0.25), lambda t: 2 * wave(t)),
    "three waves in each": _plain(lambda t: 2 * wave(t + 0.08, 3), lambda t: 2 * wave(t, 3)),
    "a lone wave": ("y ~ 1", _plain(lambda t: 2 * wave(t + 0.1, 2), lambda t: 0 * t)[1]),
    "straight lines": _plain(lambda t: 6 * t, lambda t: 1 + t),
    "6 visits in waves": ("y ~ z + s(x)", SHAPES["6 waves, x fixed"]),
}


def quietly():
    return warnings.catch_warnings(action="ignore", category=jaxvcam.DataWarning)


def tables(design, seed, count):
    streams = np.random.SeedSequence(seed).spawn(count)
    return [DESIGNS[design][1](np.random.default_rng(stream)) for stream in streams]


def scores(design, table, bandwidth):
    """The mean's squared error and coverage at the rows, and the same for z's α along time."""
    formula, shape = DESIGNS[design]
    with quietly():
        start = perf_counter()
        model = jaxvcam.fit(formula, table, time="t", subject="id", bandwidth=bandwidth)
        curves = model.curves({"t": table["t"].unique() if shape.waves else POINTS})
        seconds, found = perf_counter() - start, model.predict_interval(table)
    slope = curves[curves["term"] == "z"]
    pairs = {"": (found, table["mean"]), "slope_": (slope, shape.slope(slope["at"]))}
    result = {"seconds": seconds, "converged": model.converged}
    for name, (own, truth) in pairs.items():
        result[f"{name}error"] = ((own["estimate"] - truth) ** 2).mean()
        result[f"{name}coverage"] = ((own["lower"] <= truth) & (truth <= own["upper"])).mean()
        result[f"{name}length"] = (own["upper"] - own["lower"]).mean()
    return pd.Series(result, dtype=float)
