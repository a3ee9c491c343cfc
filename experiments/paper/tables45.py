"""Tables 4 and 5 and their figures: the size and power of both statistics, for both nulls."""

from functools import partial

import numpy as np
import pandas as pd

from jaxvcam import core, inference, simulate

from ..common import study
from . import figures

DESIGNS = {"constant": simulate.dgp1, "linear": simulate.dgp2}
CELLS = [(50, 5), (50, 10), (100, 5), (100, 10), (50, 30), (30, 60), (30, 100)]
PLOTTED = {"constant": [(50, 5), (50, 30), (30, 60)], "linear": [(100, 10), (50, 30), (30, 100)]}
THETAS, LEVELS, DRAWS = np.arange(6) / 5, np.array([0.05, 0.1]), 300


def draw(key, null, n, m, theta):
    return null, DESIGNS[null](n, m, theta)(key)


def both_tests(draws, drawn, key):
    """For each statistic, its verdicts, the value that the bootstrap compares, and the draws."""
    (null, data), options = drawn, {"terms": (), "draws": draws, "chunk": 150}
    summaries = core.summarise(data)
    bandwidth = core.select_bandwidth(summaries).bandwidth
    kernel = inference.kernel_test(key, summaries, bandwidth, null, **options)
    series = inference.series_test(key, data, null, **options)
    both = {"kernel": (kernel, kernel.studentised), "series": (series, series.statistic)}
    return {
        name: {
            "rejected": simulate.rejected(test.p_value[0], LEVELS),
            "statistic": {"observed": observed[0], "drawn": test.drawn[:, 0]},
        }
        for name, (test, observed) in both.items()
    }


def main(argv=None):
    options = study.options(__file__, __doc__, replicates=300, argv=argv, few=4)
    scenarios = pd.concat(simulate.grid(null=DESIGNS, n=n, m=m, theta=THETAS) for n, m in CELLS)
    measure = partial(both_tests, 39 if options.quick else DRAWS)
    results = study.run_grid(options, scenarios, ["null", "n", "m"], draw, measure, with_key=True)
    keys = ["null", "n", "m", "level", "theta"]
    table = study.tidy(results, ["test", "what"], level=LEVELS)
    table = study.side_by_side(table, keys, "test", ["kernel", "series"]).sort_values(keys)
    table = table.merge(study.paper("tables45").rename(columns={"rejected": "paper"}))
    study.save_table(options, table)
    cells = dict(list(results[results["theta"] == 0].groupby(["null", "n", "m"])))
    for null, sizes in PLOTTED.items():
        if shown := {size: cells[null, *size] for size in sizes if (null, *size) in cells}:
            figure = figures.power_and_density(table[table["null"] == null], shown)
            study.save_figure(options, figure, f"power_{null}")


if __name__ == "__main__":
    main()
