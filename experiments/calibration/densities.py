"""The coverage of `Distribution.curves`, where each visit gives a sample or a histogram.

100 subjects have 6 visits, and their own level and spread. The spread changes with time and with z.
A histogram counts 200 values in 16 unequal bins. Each figure is the average along the curves of the
intercept, of z and of x, between the 5% and 95% points of their axes.
"""

import warnings

import numpy as np
import pandas as pd
from scipy import stats

import jaxvcam

from ..common import study

LAWS = {"normal": stats.norm(), "gamma": stats.gamma(2, -(2**0.5), 0.5**0.5)}
SIZES = {"samples of 10": 10, "samples of 40": 40, "histograms": 200}
EDGES = np.array([-15, -6, -4, -3, -2, -1.25, -0.5, 0, 0.5, 1.25, 2, 3, 4, 5, 7, 10, 30])
LEVELS, AT = (0.1, 0.5, 0.9), {"t": np.linspace(0.05, 0.95, 19), "x": np.linspace(-0.9, 0.9, 19)}


def table(rng, law, kind, subjects=100, visits=6):
    who = np.repeat(np.arange(subjects), visits)
    t, x, z = rng.uniform(size=len(who)), rng.uniform(-1, 1, len(who)), who % 2
    centre = np.sin(5 * t) + z * t + (1 + t) * x**2 + 0.4 * rng.normal(size=subjects)[who]
    spread = (0.8 + 0.6 * t + 0.4 * z) * rng.uniform(0.7, 1.3, subjects)[who]
    values = centre[:, None] + spread[:, None] * LAWS[law].rvs((len(who), SIZES[kind]), rng)
    rows = pd.DataFrame({"id": who, "t": t, "z": z, "x": x})
    if kind != "histograms":
        return rows.loc[rows.index.repeat(SIZES[kind])].assign(y=values.ravel())
    counts = np.ravel([np.histogram(own, EDGES)[0] for own in values])
    bins = {"y": np.tile(EDGES[:-1], len(who)), "n": counts}
    return rows.loc[rows.index.repeat(len(EDGES) - 1)].assign(**bins)


def covered(rows, law):
    bins = {"counts": "n", "upper": EDGES[-1]} if "n" in rows else {}
    with warnings.catch_warnings(action="ignore", category=jaxvcam.DataWarning):
        fit = jaxvcam.fit_densities("y ~ z + s(x)", rows, time="t", subject="id", **bins)
        curves = fit.curves(LEVELS, AT).query("term != 'x' or kind == 'beta'")
    at, error, square = curves["at"], LAWS[law].ppf(curves["p"]), (rows["x"] ** 2).mean()
    truths = {
        "Intercept": np.sin(5 * at) + (1 + at) * square + (0.8 + 0.6 * at) * error,
        "z": at + 0.4 * error,
        "x": (1 + rows["t"].mean()) * (at**2 - square),
    }
    truth = np.select([curves["term"] == name for name in truths], list(truths.values()))
    inside = (curves["lower"] <= truth) & (truth <= curves["upper"])
    by_level = inside.groupby(curves["p"]).mean().add_prefix("p_")
    return dict(by_level) | dict(inside.groupby(curves["term"]).mean())


def row(options, law, kind):
    rng = np.random.default_rng(study.seed(options, (law, kind)))
    found = pd.DataFrame(covered(table(rng, law, kind), law) for _ in range(options.replicates))
    return {"law": law, "kind": kind} | dict(found.mean()) | {"error": found.sem().max()}


def main(argv=None):
    options = study.options(__file__, __doc__, replicates=20, argv=argv, keep=False)
    every = study.cells(options, [(law, kind) for kind in SIZES for law in LAWS])
    study.save_table(options, study.collect(row(options, *cell) for cell in every))


if __name__ == "__main__":
    main()
