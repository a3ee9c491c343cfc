"""The efficient fit that starts on a sample of the subjects, beside the full iteration.

`gap` is the largest difference in standard errors, over the mean at 500 rows and the curves of the
plain terms. `se` is the largest relative difference of those errors.
The last row has a smaller sample.
"""

from dataclasses import replace
from time import perf_counter
from unittest.mock import patch

import numpy as np
import pandas as pd

import jaxvcam
from jaxvcam.core._efficient import _sampled

from ..common import study, uneven
from ..common.unlike import SHAPES, wave

SUBJECTS, VISITS = 8_000, 30


def rare_level(rng, table):
    rare = table["id"].isin(rng.choice(table["id"].unique(), 15))
    return table.assign(g=rare, y=table["y"] + 2 * rare * table["t"])


def response(draw):
    return lambda rng, table: table.assign(y=draw(rng, table["y"]))


# A shape, a change to its table, and the options of `fit`.
DESIGNS = {
    "Example 1": ("Example 1", None, {}),
    "dropout": ("dropout", None, {}),
    "no effect of x": ("no effect of x", None, {}),
    "α changes sign": ("α changes sign", None, {}),
    "the same, faintly": (
        "no effect of x",
        lambda _, t: t.assign(y=t["y"] + 0.1 * wave(t["t"]) * np.sin(3 * t["x"])),
        {},
    ),
    "the model is wrong": ("a ridge", None, {}),
    "30 clusters": ("30 clusters", None, {"cluster": "cluster"}),
    "a faint wave": ("Example 1", lambda _, t: t.assign(y=t["y"] + 0.03 * wave(t["t"], 6)), {}),
    "a level of 15 subjects": ("Example 1", rare_level, {"formula": "y ~ z + g + s(x)"}),
    "rare events": (
        "Example 1",
        response(lambda rng, y: rng.logistic(size=len(y)) < y / 3 - 6),
        {"family": "binomial"},
    ),
    "counts": (
        "Example 1",
        response(lambda rng, y: rng.poisson(np.exp(y / 4))),
        {"family": "negative_binomial"},
    ),
}


def fitted(table, options):
    options = {"formula": "y ~ z + s(x)", "correlation": "learned"} | options
    with uneven.quietly():
        start = perf_counter()
        model = jaxvcam.fit(data=table, time="t", subject="id", method="efficient", **options)
        curves, seconds = model.curves(), perf_counter() - start
        means = model.predict_interval(table[:: len(table) // 500], scale="link")
    both = pd.concat([curves[curves["term"] != "x"], means])
    return both["estimate"].to_numpy(), both["se"].to_numpy(), seconds, model


def row(options, design, least=_sampled._ROWS):
    name, change, given = DESIGNS[design]
    rng = np.random.default_rng(study.seed(options, (design,)))
    size = (1_600, 5) if options.quick else (SUBJECTS * (1 + (name == "dropout")), VISITS)
    table = replace(SHAPES[name], subjects=size[0], visits=size[1])(rng)
    table = change(rng, table) if change else table
    with patch.object(_sampled, "_LEAST_THINNING", np.inf):
        full, se, slow, _ = fitted(table, given)
    with patch.object(_sampled, "_ROWS", 1 if options.quick else least):
        ours, own_se, quick, model = fitted(table, given)
    return {
        "design": design,
        "rows": len(table),
        "least": least,
        "gap": np.abs((ours - full) / se).max(),
        "se": np.abs(own_se / se - 1).max(),
        "steps": int(model._state.estimator.work.fit.steps),
        "time": quick / slow,
    }


def main(argv=None):
    options = study.options(__file__, __doc__, argv=argv)
    cells = study.cells(options, [*((design,) for design in DESIGNS), ("dropout", 10_000)])
    study.save_table(options, study.collect(row(options, *cell) for cell in cells))


if __name__ == "__main__":
    main()
