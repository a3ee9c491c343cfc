"""Tuning the efficient fit's penalties again at its end, for several margins that it must clear.

Each design has a wave of 6 cycles added to its intercept. `switched` is the share of tables on
which the fit changes, and `error` is the squared error at the rows, over that without tuning again.
"""

from dataclasses import replace
from unittest.mock import patch

import numpy as np
import pandas as pd

from jaxvcam import core
from jaxvcam._runtime import direct
from jaxvcam.core._efficient import _penalties
from jaxvcam.core._shared import bin_rows

from ..common import study
from ..common.unlike import SHAPES, wave

# The subjects, the wave's height and the correlation.
CELLS = [(100, 0, "learned"), (100, 0, "independent"), (30, 0, "learned")]
CELLS += [(100, 0.2, "learned"), (100, 0.4, "learned"), (400, 0.2, "learned")]
MARGINS = (0, _penalties._CLEARLY, 20)


def errors(table, correlation):
    data = core.pack(table["t"], table["y"], table["id"], z=table["z"], x=table["x"])[0]
    rows, inputs = (
        bin_rows(data, core.Settings()),
        (table[c].to_numpy() for c in ("t", ["z"], ["x"])),
    )
    inputs, found = list(inputs), {}
    for margin in (np.inf, *MARGINS):
        if found and margin > 0 and found[0] == found[np.inf]:  # a wider margin changes nothing
            found[margin] = found[0]
            continue
        with patch.object(_penalties, "_CLEARLY", margin):
            curves = core.efficient_fit(rows, correlation=correlation).curves
        found[margin] = np.mean((core.predict(curves, *inputs) - table["mean"]) ** 2)
    return found


def rows(options, subjects, height, correlation):
    rng = np.random.default_rng(study.seed(options, (subjects, height, correlation)))
    shape = replace(
        SHAPES["Example 1"], subjects=subjects, intercept=lambda t: 6 * t + height * wave(t, 6)
    )
    found = pd.DataFrame(direct(errors, shape(rng), correlation) for _ in range(options.replicates))
    for margin in MARGINS:
        cell = {
            "subjects": subjects,
            "height": height,
            "correlation": correlation,
            "margin": margin,
        }
        switched = (found[margin] != found[np.inf]).mean()
        yield cell | {"switched": switched} | study.ratio("error", found[margin], found[np.inf])


def main(argv=None):
    options = study.options(__file__, __doc__, replicates=60, argv=argv, keep=False)
    found = (row for cell in study.cells(options, CELLS) for row in rows(options, *cell))
    study.save_table(options, study.collect(found))


if __name__ == "__main__":
    main()
