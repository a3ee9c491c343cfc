"""Tables 2 and 3: coverage and length of the four plug-in intervals, and of the jackknife's."""

import itertools
from typing import get_args

import jax
import numpy as np

from jaxvcam import core, inference, simulate
from jaxvcam.core._shared import ops, xp

from ..common import study
from ..common.study import TIME, X

CELLS = [(n, m) for n in (50, 100) for m in (5, 10, 30, 80, 200)]
LEVELS, REGIMES = np.array([0.9, 0.95]), get_args(inference.Regime)


def scores(intervals, truth, whole=False):
    """`intervals(level)`'s coverage and length at both levels."""

    def at(level):
        limits = intervals(level)
        covered = simulate.coverage(limits, truth, simultaneous=whole)
        return {"coverage": covered, "length": simulate.length(limits, truth)}

    return ops.vmap(at)(LEVELS)


def cell(options, n, m):
    design = simulate.example1(n, m)

    def measure(data, key):
        summaries, truth = core.summarise(data), design.truth(data, TIME, X)
        tuned = core.select_bandwidth(summaries).bandwidth
        best = simulate.ase_bandwidth(summaries, xp.asarray(design.mean(data))).bandwidth
        jack = inference.jackknife(summaries, tuned)

        def plug_in(bandwidth):
            parts = inference.asymptotics(summaries, bandwidth)
            return {
                r: scores(lambda level, r=r: inference.plug_in_intervals(parts, r, level), truth)
                for r in REGIMES
            }

        both = ops.map(plug_in, xp.stack([best, tuned]))
        by_ase, by_cv = (jax.tree.map(lambda a, k=k: a[k], both) for k in (0, 1))
        by_cv["jackknife"] = scores(lambda p: inference.pointwise_intervals(jack, p), truth)
        by_cv["simultaneous"] = scores(
            lambda p: inference.simultaneous_bands(key, jack, p), truth, True
        )
        return {"ase": by_ase, "cv": by_cv}

    results = study.run(options, (n, m), design, measure, with_key=True)
    summary = simulate.summary(results)
    kinds = [
        *itertools.product(["ase", "cv"], REGIMES),
        ("cv", "jackknife"),
        ("cv", "simultaneous"),
    ]
    for (i, level), (rule, interval), (k, curve) in itertools.product(
        enumerate(LEVELS), kinds, enumerate(study.curve_names(design))
    ):
        yield {
            "n": n,
            "m": m,
            "level": level,
            "bandwidth": rule,
            "interval": interval,
            "curve": curve,
            **study.mean(summary, "coverage", f"{rule}.{interval}.coverage[{i},{k}]"),
            **study.mean(summary, "length", f"{rule}.{interval}.length[{i},{k}]"),
            **study.counts(results),
        }


def main(argv=None):
    options = study.options(__file__, __doc__, replicates=300, argv=argv, few=8)
    table = study.collect(row for c in study.cells(options, CELLS) for row in cell(options, *c))
    names = {"coverage": "paper_coverage", "length": "paper_length"}
    table = table.merge(study.paper("tables23").rename(columns=names), how="left")
    for name, level in zip(["table2", "table3"], LEVELS, strict=True):
        study.save_table(options, table[table["level"] == level], name)


if __name__ == "__main__":
    main()
