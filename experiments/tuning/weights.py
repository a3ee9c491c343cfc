"""How uneven sampling weights must be before a subject's number of rows stops counting.

400 subjects have 8 visits, and leave the more often the higher their last response. The weights
are one over the true chance of being still there, plain or stabilised by that of all subjects.
The bias is PEBLLE's, averaged over the visits, in standard deviations of the response.
"""

import warnings
from unittest.mock import patch

import numpy as np
import pandas as pd
from scipy.special import expit

import jaxvcam
from jaxvcam._design import _weights

from ..common import study

SUBJECTS, VISITS = 400, 8
# The logit of leaving after a visit, and its slope in the response.
DROPOUT = [(-2.5, 1), (-2.5, 0.3), (-2.5, 0.1), (-4, 1), (-5, 1), (-6, 1)]
LIMITS = (1e-9, _weights._UNEVEN, 0.1, np.inf)


def table(rng, level, slope, stabilised=False):
    """The rows that are seen, and the mean of all the rows."""
    y = 0.8 * rng.normal(size=(SUBJECTS, 1)) + 0.6 * rng.normal(size=(SUBJECTS, VISITS))
    stays = np.c_[np.ones(SUBJECTS), expit(-level - slope * y[:, :-1])]
    seen = np.cumprod(rng.uniform(size=y.shape) < stays, axis=1) > 0
    weights = (seen.mean(0) if stabilised else 1) / np.cumprod(stays, axis=1)
    who, time = np.nonzero(seen)
    return pd.DataFrame({"id": who, "t": time, "y": y[seen], "w": weights[seen]}), y.mean()


def bias(rows, whole, **options):
    with warnings.catch_warnings(action="ignore", category=jaxvcam.DataWarning):
        model = jaxvcam.fit("y ~ 1", rows, time="t", subject="id", bandwidth={"t": 2}, **options)
    return model.predict({"t": np.arange(VISITS)}).mean() - whole


def cell(options, *design):
    rng = np.random.default_rng(study.seed(options, design))
    drawn = [table(rng, *design) for _ in range(options.replicates)]
    row = dict(zip(("level", "slope", "stabilised"), design, strict=True))
    row["missed"] = 1 - np.mean([len(rows) for rows, _ in drawn]) / (SUBJECTS * VISITS)
    for limit in LIMITS:
        with patch.object(_weights, "_UNEVEN", limit):
            found = pd.Series(bias(*one, weights="w") for one in drawn)
        yield row | {"limit": limit, "bias": found.mean(), "bias_error": found.sem()}


def main(argv=None):
    options = study.options(__file__, __doc__, replicates=30, argv=argv, keep=False)
    cells = study.cells(options, [(*one, stable) for one in DROPOUT for stable in (False, True)])
    study.save_table(options, study.collect(row for one in cells for row in cell(options, *one)))


if __name__ == "__main__":
    main()
