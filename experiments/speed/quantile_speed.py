"""The processor's seconds for `fit(quantile=)` and for qgam. It needs an idle machine.

The tables and qgam's two models are those of `calibration.quantiles`. Each `quicker` is qgam's
time over ours.
"""

import time
from pathlib import Path
from tempfile import TemporaryDirectory
from unittest.mock import patch

import pandas as pd

from ..calibration import quantiles
from ..common import mgcv, study


def ours(rows, p):
    start = time.process_time()
    quantiles.fit("y ~ z + s(x)", rows, p)
    return time.process_time() - start


def qgam(drawn, formula, p):
    with TemporaryDirectory() as folder, patch.object(mgcv, "KEPT", Path(folder)):
        return pd.Series(found["seconds"].mean() for found in mgcv.quantiles(drawn, formula, p))


def row(options, law, p):
    drawn = quantiles.tables(options, law, p)
    ours(drawn[0], p)  # the first fit imports, which qgam's time leaves out too
    own = pd.Series(ours(rows, p) for rows in drawn)
    found = {"law": law, "p": p, "seconds": own.mean()}
    for name, formula in quantiles.QGAM.items() if options.peers else ():
        found |= study.ratio(f"{name}_quicker", qgam(drawn, formula, p), own)
    return found


if __name__ == "__main__":
    options = study.options(__file__, __doc__, 4, keep=False, peers=["qgam"])
    cells = study.cells(options, quantiles.CELLS)
    study.save_table(options, study.collect(row(options, *cell) for cell in cells))
