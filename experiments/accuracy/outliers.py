"""family="student" against the efficient Gaussian fit on Example 1, with and without outliers."""

import warnings

import numpy as np
import pandas as pd

import jaxvcam

from ..common import study
from ..common.unlike import Shape

SHARE = 0.02
ADDED = {  # to that share of the rows. The errors' own standard deviation is 1.4.
    "none": lambda rng, rows: np.zeros(rows),
    "± 10": lambda rng, rows: rng.choice([-10, 10], rows),
    "± 20": lambda rng, rows: rng.choice([-20, 20], rows),
    "+ 15": lambda rng, rows: np.full(rows, 15),
    "normal, sd 30": lambda rng, rows: rng.normal(0, 30, rows),
}


def scores(table, family):
    with warnings.catch_warnings(action="ignore", category=jaxvcam.DataWarning):
        options = {"time": "t", "subject": "id", "method": "efficient", "family": family}
        found = jaxvcam.fit("y ~ z + s(x)", table, **options).predict_interval(table)
    return {
        family: np.mean((found["estimate"] - table["mean"]) ** 2),
        f"{family}_coverage": table["mean"].between(found["lower"], found["upper"]).mean(),
    }


def replicate(rng, added):
    table = Shape()(rng)
    table["y"] += (rng.uniform(size=len(table)) < SHARE) * added(rng, len(table))
    return scores(table, "student") | scores(table, "gaussian")


def row(options, name):
    streams = np.random.SeedSequence(study.seed(options, (name,))).spawn(options.replicates)
    found = pd.DataFrame(replicate(np.random.default_rng(s), ADDED[name]) for s in streams)
    ratio = study.ratio("ratio", found["student"], found["gaussian"])
    return {"outliers": name, **found.mean(), **ratio, "replicates": len(found)}


if __name__ == "__main__":
    options = study.options(__file__, __doc__, replicates=100, keep=False)
    rows = (row(options, name) for name in study.cells(options, list(ADDED)))
    study.save_table(options, study.collect(rows))
