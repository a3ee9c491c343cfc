"""Intervals where a few subjects or clusters carry the estimate, beside ordinary designs.

Each table has two groups, and is fitted as y ~ g. The figures are the shares of tables in which the
95% band of `contrast` misses the truth at some time, and the shares of times at which its pointwise
interval, and that of `predict_interval` for the second group, miss. Lengths are medians.
"""

import warnings

import numpy as np
import pandas as pd

import jaxvcam

from ..common import study

METHODS = ("peblle", "efficient")


def table(rng, sizes, visits=6, irregular=False, spread=1.0, law=None, cluster=None, **columns):
    """The groups' `sizes` count subjects. `visits`, `spread` and the rest are for each subject."""
    count, law = sum(sizes), law or rng.standard_normal
    visits = np.broadcast_to(visits, count)
    who = np.repeat(np.arange(count), visits)
    even = np.concatenate([np.linspace(0, 1, each) for each in visits])
    t, g = rng.uniform(size=len(who)) if irregular else even, 1 * (who >= sizes[0])
    errors = law(count)[who] + 0.5 * law(count)[who] * np.cos(np.pi * t) + 0.7 * law(len(who))
    errors *= np.broadcast_to(spread, count)[who]
    if cluster is not None:
        errors, columns = errors + law(count)[cluster[who]], columns | {"site": cluster}
    rows = {"id": who, "t": t, "g": g, "y": mean(t, g) + errors}
    return pd.DataFrame(rows | {name: values[who] for name, values in columns.items()})


def mean(t, g):
    return np.sin(3 * t) + g * t


def last(count, values, rest=1):
    return np.r_[np.full(count - len(values), rest), values]


DESIGNS = {
    "50 and 50": lambda rng: table(rng, (50, 50)),
    "30 and 30, irregular": lambda rng: table(rng, (30, 30), irregular=True),
    "10 and 10": lambda rng: table(rng, (10, 10), 12),
    "10 and 10, skewed": lambda rng: table(rng, (10, 10), 12, law=lambda n: rng.gamma(2, 1, n) - 2),
    "one weight of 100": lambda rng: table(rng, (50, 51), w=last(101, [100])),
    "four weights of 100": lambda rng: table(rng, (50, 50), w=last(100, 4 * [100])),
    "one subject of 1,000 rows": lambda rng: table(rng, (25, 25), last(50, [1000], 4), True),
    "10 noisy against 100": lambda rng: table(rng, (100, 10), spread=last(110, 10 * [5])),
    "the same, irregular": lambda rng: table(rng, (100, 10), 6, True, last(110, 10 * [5])),
    "5 noisy within a group": lambda rng: table(rng, (40, 40), spread=last(80, 5 * [10])),
    "one big cluster": lambda rng: table(
        rng, (40, 60), cluster=np.minimum(np.arange(100) // 4, 15)
    ),
    "3 against 50": lambda rng: table(rng, (50, 3)),
    "2 against 50": lambda rng: table(rng, (50, 2)),
    "4 of 30 stay to the end": lambda rng: table(rng, (30, 30), 11).query(
        "t < 0.65 or g == 0 or id > 55"
    ),
    "one cluster dosed": lambda rng: table(rng, (76, 4), cluster=np.arange(80) // 4),
}


def fitted(rows, method):
    options = {"weights": "w"} if "w" in rows else {"cluster": "site"} if "site" in rows else {}
    if method == "efficient" and rows["id"].value_counts().max() == 1000:
        options["correlation"] = "independent"
    return jaxvcam.fit("y ~ g", rows, time="t", subject="id", method=method, **options)


def replicate(stream, name, method):
    with warnings.catch_warnings(action="ignore", category=jaxvcam.DataWarning):
        fit = fitted(DESIGNS[name](np.random.default_rng(stream)), method)
        band, each = (fit.contrast({"g": 1}, {"g": 0}, simultaneous=s) for s in (True, False))
        t = band["at"].to_numpy()
        second = fit.predict_interval({"t": t, "g": 1})

    def misses(found, truth):
        return ~((found["lower"] <= truth) & (truth <= found["upper"]))

    return {
        "band": misses(band, t).any(),
        "pointwise": misses(each, t).mean(),
        "mean": misses(second, mean(t, 1)).mean(),
        "band_length": (band["upper"] - band["lower"]).median(),
        "pointwise_length": (each["upper"] - each["lower"]).median(),
    }


def row(options, name, method):
    streams = np.random.SeedSequence(study.seed(options, (name,))).spawn(options.replicates)
    found = pd.DataFrame(replicate(stream, name, method) for stream in streams).astype(float)
    missed, lengths = found.iloc[:, :3], found.iloc[:, 3:]
    results = {**missed.mean(), **missed.sem().add_suffix("_error"), **lengths.median()}
    return {"design": name, "method": method, **results, "replicates": len(found)}


if __name__ == "__main__":
    options = study.options(__file__, __doc__, replicates=200, keep=False)
    cells = study.cells(options, [(name, method) for name in DESIGNS for method in METHODS])
    study.save_table(options, study.collect(row(options, *cell) for cell in cells))
