"""A million rows beside plain mgcv. All take turns on each table, so a busy spell slows them alike.

It needs an idle Linux machine, and R with mgcv. `compiled` is a fit whose programs are ready, and
`direct` runs on NumPy. A quick run has a small table, and does not compile.
"""

import os
import warnings
from tempfile import TemporaryDirectory
from unittest.mock import patch

import pandas as pd

import jaxvcam

from ..common import study
from . import benchmark
from .timing import in_own_process, timed

SIZE, METHODS = (10_000, 100), ("peblle", "efficient")


def seconds(table, method, rule):
    def work():
        jaxvcam.fit("y ~ z + s(x)", table, time="t", subject="id", method=method).curves()

    with (
        patch.dict(os.environ, JAXVCAM_COMPILE=rule, JAXVCAM_CACHE="off"),
        warnings.catch_warnings(action="ignore", category=jaxvcam.DataWarning),
    ):
        return timed(work)


def rows(options, folder):
    size = study.SMALL if options.quick else SIZE
    paths = in_own_process(
        options, benchmark.write_tables, options, folder, size, options.replicates
    )
    rules = {"direct": "never"} | ({} if options.quick else {"compiled": "always"})
    for method in METHODS * ("compiled" in rules):
        seconds(pd.read_csv(paths[0]), method, "always")
    for index, path in enumerate(paths):
        table, case = pd.read_csv(path), f"table {index}"
        for way, rule in rules.items():
            for method in METHODS:
                yield {
                    "case": case,
                    "who": f"{method}, {way}",
                    "seconds": seconds(table, method, rule),
                }
        if options.peers:
            yield {"case": case, "who": "bam", "seconds": benchmark.bam([path], "plain")["seconds"]}


if __name__ == "__main__":
    options = study.options(__file__, __doc__, replicates=5, keep=False, peers=["mgcv"], few=1)
    with TemporaryDirectory() as folder:
        study.save_table(options, benchmark.with_ratios(study.collect(rows(options, folder))))
