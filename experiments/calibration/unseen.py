"""Claims of a difference where one group has no rows, and notes on tables that lack nothing.

There is never an effect. `claimed` is the share of tables in which the summary's comparisons, or
the limits of `contrast`, show a difference at some time. `outside` counts only the times in the
hole, and `noted` is the share with a note that intervals claim nothing.
"""

import warnings

import numpy as np
import pandas as pd

import jaxvcam
from jaxvcam.model._results import comparisons
from jaxvcam.report._groups import stretches

from ..common import study


def table(rng, each=30, visits=11, irregular=False, levels=2, hole=(0, 0), spared=0, leave=0.0):
    """The last group has no rows in the `hole`, but for `spared` subjects. `leave` is a hazard."""
    count = each * levels
    who = np.repeat(np.arange(count), visits)
    t = rng.uniform(0, 10, len(who)) if irregular else np.tile(np.linspace(0, 10, visits), count)
    y = 2 * np.sin(np.pi * t / 5) + rng.normal(size=count)[who] + 0.7 * rng.normal(size=len(who))
    rows = pd.DataFrame({"id": who, "t": t, "g": np.array(list("abcdefgh"))[who // each], "y": y})
    lost = (hole[0] < t) & (t < hole[1]) & (count - each <= who) & (who < count - spared)
    return rows[~lost & (leave * t <= rng.exponential(size=count)[who])]


DESIGNS = {
    "seen to 4": {"hole": (4, 11)},
    "seen to 4, irregular": {"hole": (4, 11), "irregular": True},
    "one subject goes on": {"hole": (4, 11), "spared": 1},
    "late entry": {"hole": (-1, 5)},
    "gap": {"hole": (3, 7), "irregular": True},
    "gap in a cycle": {"hole": (3, 7), "irregular": True, "period": 10},
    "six groups": {"hole": (4, 11), "levels": 6, "each": 12},
    "whole": {},
    "whole, 10 each at 3 random times": {"each": 10, "visits": 3, "irregular": True},
    "whole, 10 each at 30 random times": {"each": 10, "visits": 30, "irregular": True},
    "whole, eight groups": {"levels": 8, "each": 10, "visits": 5, "irregular": True},
    "whole, a cycle": {"each": 10, "visits": 5, "irregular": True, "period": 10},
    "two thirds leave": {"each": 20, "leave": 0.11},
}


def replicate(stream, name, method):
    design = dict(DESIGNS[name])
    options = {"method": method, "period": design.pop("period", None)}
    rows, (start, end) = table(np.random.default_rng(stream), **design), design.get("hole", (0, 0))
    with warnings.catch_warnings(action="ignore", category=jaxvcam.DataWarning):
        fit = jaxvcam.fit("y ~ g", rows, time="t", subject="id", **options)
        band = fit.contrast({"g": rows["g"].max()}, {"g": "a"})
    spans = stretches(comparisons(fit._state)[0].contrasts[-1].table)
    spans += [(t, t) for t in band["at"][(band["lower"] > 0) | (band["upper"] < 0)]]
    return {
        "claimed": bool(spans),
        "outside": any(start < span[1] and span[0] < end for span in spans),
        "noted": any("claim nothing" in note for note in fit.notes),
    }


def row(options, name, method):
    streams = np.random.SeedSequence(study.seed(options, (name,))).spawn(options.replicates)
    found = pd.DataFrame(replicate(stream, name, method) for stream in streams).astype(float)
    results = {**found.mean(), **found.sem().add_suffix("_error")}
    return {"design": name, "method": method, **results, "replicates": len(found)}


if __name__ == "__main__":
    options = study.options(__file__, __doc__, replicates=60, keep=False)
    every = [(name, method) for name in DESIGNS for method in ("peblle", "efficient")]
    study.save_table(options, study.collect(row(options, *c) for c in study.cells(options, every)))
