"""Tables 2 and 3: coverage and length of the four plug-in intervals, and of the jackknife's."""

from functools import partial
from typing import get_args

import jax
import numpy as np
import pandas as pd

from jaxvcam import core, inference, simulate
from jaxvcam.core._shared import ops, xp

from ..common import study
from ..common.study import TIME, X

SCENARIOS = simulate.grid(n=[50, 100], m=[5, 10, 30, 80, 200])
LEVELS, REGIMES = np.array([0.9, 0.95]), get_args(inference.Regime)


def scores(intervals, truth, whole=False):
    """`intervals(level)`'s coverage and length at both levels."""

    def at(level):
        limits = intervals(level)
        covered = simulate.coverage(limits, truth, simultaneous=whole)
        return {"coverage": covered, "length": simulate.length(limits, truth)}

    return ops.vmap(at)(LEVELS)


def draw(key, n, m):
    design = simulate.example1(n, m)
    return design, design(key)


def measure(drawn, key):
    design, data = drawn
    summaries, truth = core.summarise(data), design.truth(data, TIME, X)
    tuned = core.select_bandwidth(summaries).bandwidth
    best = simulate.ase_bandwidth(summaries, xp.asarray(design.mean(data))).bandwidth
    jack = inference.jackknife(summaries, tuned)

    def plug_in(bandwidth):
        parts = inference.asymptotics(summaries, bandwidth)
        return {r: scores(partial(inference.plug_in_intervals, parts, r), truth) for r in REGIMES}

    both = ops.map(plug_in, xp.stack([best, tuned]))
    by_ase, by_cv = (jax.tree.map(lambda a, k=k: a[k], both) for k in (0, 1))
    by_cv["jackknife"] = scores(partial(inference.pointwise_intervals, jack), truth)
    by_cv["simultaneous"] = scores(partial(inference.simultaneous_bands, key, jack), truth, True)
    return {"ase": by_ase, "cv": by_cv}


def main(argv=None):
    options = study.options(__file__, __doc__, replicates=300, argv=argv, few=8)
    results = study.run_grid(options, SCENARIOS, ["n", "m"], draw, measure, with_key=True)
    curves = study.curve_names(simulate.example1(*study.SMALL))
    table = study.tidy(results, ["bandwidth", "interval", "score"], level=LEVELS, curve=curves)
    keys = ["n", "m", "level", "bandwidth", "interval", "curve"]
    table = study.side_by_side(table, keys, "score", ["coverage", "length"])
    table["interval"] = pd.Categorical(table["interval"], [*REGIMES, "jackknife", "simultaneous"])
    table = table.sort_values(keys[:-1])
    names = {"coverage": "paper_coverage", "length": "paper_length"}
    table = table.merge(study.paper("tables23").rename(columns=names), how="left")
    for name, level in zip(["table2", "table3"], LEVELS, strict=True):
        study.save_table(options, table[table["level"] == level], name)


if __name__ == "__main__":
    main()
