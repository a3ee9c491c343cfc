"""How often the series tests reject at 5% on designs unlike the paper's, with 199 draws."""

import warnings
from dataclasses import replace

import numpy as np

import jaxvcam

from ..common import study
from ..common.unlike import SHAPES, Shape, beta, by_subject, by_visit, wave


def _seasonal(rng, t):
    return by_visit(rng, t) + 0.7 * wave(t, 7)


_SEASONS = Shape(60, 20, intercept=lambda t: 2.5 * wave(t, 7), x=_seasonal)

# For each null, whether it is true of each design.
CASES = [
    ("product", True, "Example 1", Shape()),
    ("product", True, "Example 1, 50 × 5", Shape(50, 5)),
    ("product", True, "β is 0", SHAPES["no effect of x"]),
    ("product", True, "β is weak", Shape(effect=lambda t, x: 0.25 * (0.5 + t) * x)),
    ("product", True, "α is constant", Shape(effect=lambda t, x: beta(x))),
    ("product", True, "α changes sign", SHAPES["α changes sign"]),
    ("product", True, "x fixed, 30 × 40", Shape(30, 40, x=by_subject)),
    ("product", True, "30 clusters", SHAPES["30 clusters"]),
    ("product", False, "a phase that moves with x", SHAPES["a phase that moves with x"]),
    ("product", False, "a ridge", SHAPES["a ridge"]),
    ("linear", True, "x follows 7 cycles", replace(_SEASONS, effect=lambda t, x: (1 + t) * x)),
    ("constant", True, "x follows 7 cycles", replace(_SEASONS, effect=lambda t, x: beta(x))),
    ("constant", False, "α changes sign", SHAPES["α changes sign"]),
]


def rejects(null, shape, stream):
    """For the term of x. The tests do not depend on the fit, so a quick one will do."""
    table, quick = shape(np.random.default_rng(stream)), {"t": 0.2, "x": 0.5}
    with warnings.catch_warnings(action="ignore", category=jaxvcam.DataWarning):
        fit = jaxvcam.fit(
            "y ~ z + s(x)", table, time="t", subject="id", bandwidth=quick, **shape.options
        )
    test = fit.test(null, draws=199, seed=int(stream.generate_state(1)[0]))
    return test.table["p_value"].iloc[-1] <= 0.05


def row(options, null, true, name, shape):
    count = options.replicates if true else max(options.replicates // 5, 1)
    streams = np.random.SeedSequence(study.seed(options, (null, name))).spawn(count)
    rate = np.mean([rejects(null, shape, stream) for stream in streams])
    found = {"rejected": rate, "error": np.sqrt(rate * (1 - rate) / count), "replicates": count}
    return {"null": null, "true": true, "design": name, **found}


def main(argv=None):
    options = study.options(__file__, __doc__, replicates=1000, argv=argv, keep=False)
    rows = (row(options, *case) for case in study.cells(options, CASES))
    study.save_table(options, study.collect(rows))


if __name__ == "__main__":
    main()
