"""The constants that trade smoothing bias against variance, each moved from its value.

Errors and lengths are geometric means over designs drawn by lot, relative to the default's.
"""

from unittest.mock import patch

import numpy as np
import pandas as pd

from jaxvcam.core._efficient import _penalties
from jaxvcam.inference._intervals import _jackknife

from ..common import study, two_groups
from ..common.lottery import Design

DESIGNS = 20
CONSTANTS = {
    "efficient": [
        (_penalties, "_RELUCTANCE", (0, 1)),
        (_penalties, "_OWN", (np.inf,)),
        (_penalties, "_LIGHTER", (5, 80)),
    ],
    "peblle": [(_jackknife, "_WIDEST_IN_TIME", (0.15, 0.75))],
}


def rows(options, method, studies):
    def scores():
        fits = ([two_groups.ours(table, method) for table in drawn] for drawn in studies)
        return pd.DataFrame(own.mean() for own in map(two_groups.scores, studies, fits))

    def row(name, value, found):
        ratios = np.log(found / usual)
        return {
            "method": method,
            "constant": name,
            "value": value,
            **np.exp(ratios[["error", "length"]].mean()),
            "worst_error": np.exp(ratios["error"].max()),
            "coverage": found["coverage"].mean(),
            "least_coverage": found["coverage"].min(),
        }

    yield row("default", np.nan, usual := scores())
    for module, name, values in study.cells(options, CONSTANTS[method]):
        for value in values:
            with patch.object(module, name, value):
                yield row(name, value, scores())


def main(argv=None):
    options = study.options(__file__, __doc__, replicates=20, argv=argv, keep=False, few=4)
    rng = np.random.default_rng(study.seed(options, ()))
    numbers = study.cells(options, list(range(DESIGNS)))
    studies = [two_groups.tables(options, number, Design.draw(rng)) for number in numbers]
    found = (row for method in CONSTANTS for row in rows(options, method, studies))
    study.save_table(options, study.collect(found))


if __name__ == "__main__":
    main()
