"""Fitting `y ~ g` to tables with the true mean in `mean`, by us and by mgcv."""

import warnings

import numpy as np
import pandas as pd

import jaxvcam

from . import mgcv, study


def tables(options, name, draw):
    streams = np.random.SeedSequence(study.seed(options, (name,))).spawn(options.replicates)
    return [draw(np.random.default_rng(stream)) for stream in streams]


def ours(table, method):
    with warnings.catch_warnings(action="ignore", category=jaxvcam.DataWarning):
        fit = jaxvcam.fit("y ~ g", table, time="t", subject="id", method=method)
    return fit.predict_interval(table)


def peer(drawn):
    """With subject curves, and up to 20 splines for a group's mean."""
    k = min(drawn[0]["t"].nunique(), 20)
    formula = f'y ~ s(t, k = {k}) + s(t, by = g, k = {k}) + s(t, id, bs = "fs", k = 5, m = 1)'
    for found in mgcv.means([table.assign(cluster=0) for table in drawn], formula):
        middle, half = found["estimate"], 1.96 * found["se"]
        yield found.assign(lower=middle - half, upper=middle + half)


def covered(table, found):
    truth = table["mean"].to_numpy()
    return (found["lower"].to_numpy() <= truth) & (truth <= found["upper"].to_numpy())


def scores(drawn, results):
    """A row for each table that has a result."""
    return pd.DataFrame(
        {
            "error": np.mean((found["estimate"] - table["mean"]) ** 2),
            "coverage": covered(table, found).mean(),
            "length": np.mean(found["upper"] - found["lower"]),
        }
        for table, found in zip(drawn, results, strict=False)
    )
