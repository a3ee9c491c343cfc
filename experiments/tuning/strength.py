"""The constants by which the product test allows for a weak effect, each moved from its value.

Each row gives how often the test rejects at 5% with 199 draws, on tables of 100 subjects with 10
rows, and the change from the default on the same tables. "none" makes no allowance.
"""

from unittest.mock import patch

import numpy as np
import pandas as pd

from jaxvcam import core, inference
from jaxvcam._runtime import direct, random_key
from jaxvcam.inference._tests import _product

from ..common import study
from ..common.unlike import SHAPES, Shape, bump, by_visit

MOVES = {"_PUSH": (0, 0.5), "_WEAK_PUSH": (0.3, 1), "_RANK_OFFSET": (1, 20)}


def _linear(size):
    return Shape(effect=lambda t, x: size * (0.5 + t) * x)


DESIGNS = {
    **{f"{size} (0.5 + t) x": _linear(size) for size in (0, 0.25, 0.5, 1)},
    "Example 1": SHAPES["Example 1"],
    "a faint moving phase": Shape(
        effect=lambda t, x: 0.3 * np.sin(2 * np.pi * t + 3 * x), product=False
    ),
    "a faint ridge": Shape(
        effect=lambda t, x: 0.5 * bump(x, 1.4 * t - 0.7, 0.3), x=by_visit, product=False
    ),
}


def rejections(shape, stream):
    """By each choice of constants. They touch no draw, so one test of the table serves for all."""
    table = shape(np.random.default_rng(stream))
    data = core.pack(table["t"], table["y"], table["id"], z=table["z"], x=table["x"])[0]
    key = random_key(int(stream.generate_state(1)[0]))
    with patch.object(_product, "_given_strength", wraps=_product._given_strength) as allowance:
        test = direct(inference.series_test, key, data, "product", terms=(), draws=199)
    squares, _, freedom, _ = given = allowance.call_args.args

    def p_value(squares):
        statistic = (squares - _product.PENALTY * (freedom - freedom[0])).max(keepdims=True)
        return direct(_product.p_values, statistic, test.drawn)[0]

    def allowed():
        return p_value(direct(_product._given_strength, *given))

    found = {("default", ""): allowed(), ("none", ""): p_value(squares)}
    assert found["default", ""] == test.p_value[0]
    for name, values in MOVES.items():
        for value in values:
            with patch.object(_product, name, value):
                found[name, value] = allowed()
    return {choice: float(p <= 0.05) for choice, p in found.items()}


def rows(options, design):
    streams = np.random.SeedSequence(study.seed(options, (design,))).spawn(options.replicates)
    found = pd.DataFrame(rejections(DESIGNS[design], stream) for stream in streams)
    for (name, value), rejected in found.items():
        change = rejected - found["default", ""]
        yield {
            "design": design,
            "true": DESIGNS[design].product,
            "constant": name,
            "value": str(value),
            "rejected": rejected.mean(),
            "error": rejected.sem(ddof=0),
            "change": change.mean(),
            "change_error": change.sem(ddof=0),
        }


def main(argv=None):
    options = study.options(__file__, __doc__, replicates=1000, argv=argv, keep=False)
    found = (row for design in study.cells(options, list(DESIGNS)) for row in rows(options, design))
    study.save_table(options, study.collect(found))


if __name__ == "__main__":
    main()
