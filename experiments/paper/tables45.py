"""Tables 4 and 5 and their figures: the size and power of both statistics, for both nulls."""

import itertools

import jax
import numpy as np

from jaxvcam import core, inference, simulate
from jaxvcam.core._shared import ops

from ..common import study
from . import figures

DESIGNS = {"constant": simulate.dgp1, "linear": simulate.dgp2}
CELLS = [(50, 5), (50, 10), (100, 5), (100, 10), (50, 30), (30, 60), (30, 100)]
PLOTTED = {"constant": [(50, 5), (50, 30), (30, 60)], "linear": [(100, 10), (50, 30), (30, 100)]}
THETAS, LEVELS, DRAWS = np.arange(6) / 5, np.array([0.05, 0.1]), 300


def both_tests(key, data, null, draws):
    """For each statistic its p-value, the value that the bootstrap compares, and the draws."""
    summaries, options = core.summarise(data), {"terms": (), "draws": draws, "chunk": 150}
    bandwidth = core.select_bandwidth(summaries).bandwidth
    kernel = inference.kernel_test(key, summaries, bandwidth, null, **options)
    series = inference.series_test(key, data, null, **options)
    return {
        "kernel": (kernel.p_value[0], kernel.studentised[0], kernel.drawn[:, 0]),
        "series": (series.p_value[0], series.statistic[0], series.drawn[:, 0]),
    }


def cell(options, null, n, m):
    draws = 39 if options.quick else DRAWS

    def draw(key):  # a replicate's data sets differ in θ alone
        return jax.vmap(lambda theta: DESIGNS[null](n, m, theta)(key))(THETAS)

    def measure(datasets, key):
        tests = ops.map(lambda data: both_tests(key, data, null, draws), datasets)
        return {
            name: {
                "rejected": simulate.rejected(p_value, LEVELS[:, None]),
                "observed": observed[0],
                "drawn": drawn[0],
            }
            for name, (p_value, observed, drawn) in tests.items()
        }

    return study.run(options, (null, n, m), draw, measure, with_key=True)


def rows(results, null, n, m):
    summary = simulate.summary(results)
    for (i, level), (j, theta) in itertools.product(enumerate(LEVELS), enumerate(THETAS)):
        row = {"null": null, "n": n, "m": m, "level": level, "theta": theta}
        for name in ("kernel", "series"):
            row |= study.mean(summary, name, f"{name}.rejected[{i},{j}]")
        yield row | study.counts(results)


def main(argv=None):
    options = study.options(__file__, __doc__, replicates=300, argv=argv, few=4)
    every = [(null, *size) for size in CELLS for null in DESIGNS]
    results = {c: cell(options, *c) for c in study.cells(options, every)}
    table = study.collect(row for c in sorted(results) for row in rows(results[c], *c))
    table = table.merge(study.paper("tables45").rename(columns={"rejected": "paper"}))
    study.save_table(options, table)
    for null, sizes in PLOTTED.items():
        if shown := {size: results[null, *size] for size in sizes if (null, *size) in results}:
            figure = figures.power_and_density(table[table["null"] == null], shown)
            study.save_figure(options, figure, f"power_{null}")


if __name__ == "__main__":
    main()
