"""A first fit with its intervals: as `fit` chooses, on NumPy, and compiled.

It needs an idle Linux machine. Each fit is of Example 1, in a process of its own with no compiled
code to start from. `again` is a second fit there, and `gap` is the largest difference from the
curves and limits on NumPy, in standard errors. A quick run does not compile.
"""

import os
import warnings
from dataclasses import replace

import numpy as np

import jaxvcam

from ..common import study
from ..common.unlike import SHAPES
from .timing import in_own_process, peak_gb, timed

SIZES = [(100, 100), (600, 100), (3_000, 100), (10_000, 100), (100_000, 10)]
LEVELS = (6, 60)


def first_fit(seed, size, method, rule, levels=0):
    warnings.simplefilter("ignore", jaxvcam.DataWarning)
    os.environ |= {"JAXVCAM_COMPILE": rule, "JAXVCAM_CACHE": "off"}
    table = replace(SHAPES["Example 1"], subjects=size[0], visits=size[1])(
        np.random.default_rng(seed)
    )
    formula, found = "y ~ z + s(x)", []
    if levels:
        formula, level = "y ~ C(level) + s(x)", table["id"] % levels
        table = table.assign(level=level, y=table["y"] + np.sin(3 * table["t"] + level))

    def work():
        model = jaxvcam.fit(formula, table, time="t", subject="id", method=method)
        found[:] = model.curves(), model._state.engine.compiles

    row = {"seconds": timed(work), "peak_gb": peak_gb(), "compiled": found[1]}
    return row | {"again": timed(work) if found[1] else np.nan}, found[0]


def rows(options):
    def run(size, method, rule, levels=0):
        row, curves = in_own_process(options, first_fit, options.seed, size, method, rule, levels)
        cell = {"subjects": size[0], "visits": size[1], "levels": levels, "method": method}
        return cell | {"rule": rule} | row, curves

    for size in study.cells(options, SIZES, study.SMALL):
        for method in ("peblle", "efficient"):
            chosen, plain = run(size, method, "auto")
            if chosen["compiled"]:
                yield chosen
                chosen, plain = run(size, method, "never")
            yield chosen
            if not options.quick:
                row, curves = run(size, method, "always")
                columns = ["estimate", "lower", "upper"]
                gaps = (curves[columns] - plain[columns]).abs().max(axis=1) / plain["se"]
                yield row | {"gap": gaps.max()}
    for levels in study.cells(options, list(LEVELS)):
        yield run(study.SMALL if options.quick else (600, 10), "efficient", "auto", levels)[0]


if __name__ == "__main__":
    options = study.options(__file__, __doc__)
    study.save_table(options, study.collect(rows(options)))
