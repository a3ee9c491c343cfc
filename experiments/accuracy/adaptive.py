"""`bandwidth="adaptive"` beside the default fit, on curves that are uneven and on plain ones.

Ratios are to the default fit of the same tables. Errors and coverage are those of the mean at the
rows. `one` is the error over that of one bandwidth for all α, with no second smoothing. The time is
that of the fit with its curves' intervals.
"""

from dataclasses import replace

import numpy as np
import pandas as pd

import jaxvcam
from jaxvcam import core
from jaxvcam._runtime import direct

from ..common import study, uneven


def one_bandwidth(design, table):
    with uneven.quietly():
        made = jaxvcam.prepare(uneven.DESIGNS[design][0], table, time="t", subject="id")
        fit = direct(core.fit, made.data, replace(made.settings, second=None))
        return np.mean((made.model(fit.curves).predict(table) - table["mean"]) ** 2)


def row(options, design):
    tables = uneven.tables(design, study.seed(options, (design,)), options.replicates)
    scores = [[uneven.scores(design, one, rule) for rule in ("adaptive", "cv")] for one in tables]
    ours, plain = map(pd.DataFrame, zip(*scores, strict=True))
    one = pd.Series(one_bandwidth(design, table) for table in tables)
    return {
        "design": design,
        **study.ratio("error", ours["error"], plain["error"]),
        **study.ratio("one", ours["error"], one),
        "coverage": ours["coverage"].mean(),
        "coverage_error": ours["coverage"].sem(),
        "plain_coverage": plain["coverage"].mean(),
        "length": ours["length"].mean() / plain["length"].mean(),
        "time": ours["seconds"].median() / plain["seconds"].median(),
        "converged": ours["converged"].mean(),
    }


def main(argv=None):
    options = study.options(__file__, __doc__, replicates=60, argv=argv, keep=False)
    designs = study.cells(options, list(uneven.DESIGNS), "a wider, lower peak")
    study.save_table(options, study.collect(row(options, design) for design in designs))


if __name__ == "__main__":
    main()
