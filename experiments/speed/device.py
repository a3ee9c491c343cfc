"""Check and time a device: each fit there, beside the same fit on NumPy.

`gap` is the largest difference in the curves and their limits, in standard errors. The run fails if
one is over 0.001. A quick run fits a small table, on NumPy unless the device is not the CPU.
"""

import os
import sys
import warnings
from dataclasses import replace
from functools import partial
from unittest.mock import patch

import numpy as np

import jaxvcam

from ..common import study
from ..common.unlike import SHAPES
from .timing import timed

SIZES, COLUMNS, TOLERANCE = [(100, 10), (10_000, 100)], ["estimate", "lower", "upper"], 1e-3


def row(options, size, method):
    shape = replace(SHAPES["Example 1"], subjects=size[0], visits=size[1])
    table, found = shape(np.random.default_rng(options.seed)), []

    def work(device):
        with warnings.catch_warnings(action="ignore", category=jaxvcam.DataWarning):
            given = {"time": "t", "subject": "id", "method": method, "device": device}
            found.append(jaxvcam.fit("y ~ z + s(x)", table, **given).curves())

    with patch.dict(os.environ, JAXVCAM_COMPILE="never"):
        times = {"numpy": timed(work, None)}
    with patch.dict(os.environ, JAXVCAM_COMPILE="auto" if options.quick else "always"):
        there = partial(timed, work, options.device)
        times |= {"first": there(), "again": there()}
    gaps = (found[-1][COLUMNS] - found[0][COLUMNS]).abs().max(axis=1, skipna=False) / found[0]["se"]
    return {"size": str(size), "method": method, **times, "gap": gaps.max(skipna=False)}


if __name__ == "__main__":
    options = study.options(__file__, __doc__, device=True)
    sizes, methods = study.cells(options, SIZES, study.SMALL), ("peblle", "efficient")
    table = study.collect(row(options, size, method) for size in sizes for method in methods)
    study.save_table(options, table)
    if not (table["gap"] <= TOLERANCE).all():
        sys.exit(f"The fits on {options.device} differ from those on NumPy.")
