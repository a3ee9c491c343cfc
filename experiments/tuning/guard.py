"""The constants that keep adaptive bandwidths from overfitting the CV loss, each moved.

Errors are those of the mean at the rows, over the default fit's, on tables of their own.
"""

from contextlib import ExitStack
from unittest.mock import patch

import pandas as pd

from jaxvcam.core._peblle._search import _adaptive

from ..common import study, uneven

DESIGNS = {
    "peak": "a wider, lower peak",
    "peaked_slope": "a straight intercept beside a peak",
    "example": "Example 1",
    "waves": "three waves in each",
}
MOVES = {
    "default": {},
    "no guard": {"_LEVEL": (0, 1), "_DRIFT": (0, 1), "_VARIANCE": 0, "_CLEAR": (0, 1.5)},
    "no level penalty": {"_LEVEL": (0, 1)},
    "drift 2": {"_DRIFT": (2, 4)},
    "drift 20": {"_DRIFT": (20, 4)},
    "variance 0": {"_VARIANCE": 0},
    "variance 3": {"_VARIANCE": 3},
    "clear 0": {"_CLEAR": (0, 1.5)},
    "clear 20": {"_CLEAR": (20, 0)},
    "open at once": {"_OPEN": (0, 0)},
    "knobs 7": {"_KNOBS": 7},
    "knobs 28": {"_KNOBS": 28},
}


def errors(design, tables, rule):
    return pd.Series(uneven.scores(design, table, rule)["error"] for table in tables)


def rows(options):
    designs = {name: DESIGNS[name] for name in study.cells(options, list(DESIGNS))}
    tables = {
        d: uneven.tables(d, study.seed(options, (d,)), options.replicates) for d in designs.values()
    }
    plain = {design: errors(design, tables[design], "cv") for design in tables}
    for move in study.cells(options, list(MOVES), "no guard"):
        row = {"move": move}
        with ExitStack() as stack:
            for name, value in MOVES[move].items():
                stack.enter_context(patch.object(_adaptive, name, value))
            for name, design in designs.items():
                row |= study.ratio(name, errors(design, tables[design], "adaptive"), plain[design])
        yield row


def main(argv=None):
    options = study.options(__file__, __doc__, replicates=25, argv=argv, keep=False)
    study.save_table(options, study.collect(rows(options)))


if __name__ == "__main__":
    main()
