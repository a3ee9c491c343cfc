"""How often new subjects fall below the centiles of a chart of 400 subjects with 5 visits each.

The true distribution gives each new row's chance, at every centile from 3 to 97. `gap` is the
farthest that the average over the tables is from its level, in points, with its Monte Carlo error.
`gap_in_parts` is the same within each group and half of time. `typical` is one table's root mean
square gap, and `unconditional` that of the errors' own sample quantiles, if all else were known.
"""

import warnings

import numpy as np
import pandas as pd
from scipy import stats

import jaxvcam

from ..common import study

LEVELS = np.arange(3, 98) / 100
_GRID = np.linspace(-8, 8, 4001)
_TWO_MODES = 0.65 * stats.norm.cdf(_GRID, -1, 0.5) + 0.35 * stats.norm.cdf(_GRID, 1.5, 0.5)
LAWS = {  # the error at each normal score, and its distribution function
    "normal": (lambda u, t: u, lambda e, t: stats.norm.cdf(e)),
    "ever more skewed": (
        lambda u, t: np.expm1((0.1 + 0.7 * t) * u) / (0.1 + 0.7 * t),
        lambda e, t: stats.lognorm.cdf(1 + (0.1 + 0.7 * t) * e, 0.1 + 0.7 * t),
    ),
    "t with 3": (lambda u, t: stats.t.ppf(stats.norm.cdf(u), 3), lambda e, t: stats.t.cdf(e, 3)),
    "two modes": (
        lambda u, t: np.interp(stats.norm.cdf(u), _TWO_MODES, _GRID),
        lambda e, t: np.interp(e, _GRID, _TWO_MODES),
    ),
}


def table(rng, law, subjects=400, visits=5):
    who = np.repeat(np.arange(subjects), visits)
    t, z = rng.uniform(size=len(who)), who % 2
    score = 0.7 * rng.normal(size=subjects)[who] + 0.51**0.5 * rng.normal(size=len(who))
    centre, spread = 12 * np.sqrt(t + 0.05) + z * t, (0.4 + 1.2 * t) * (1 + 0.2 * z)
    columns = {"id": who, "t": t, "z": z, "centre": centre, "spread": spread, "score": score}
    return pd.DataFrame(columns | {"y": centre + spread * LAWS[law][0](score, t)})


def gaps(rng, law):
    """In all the rows, in four parts of them, and of the sample quantiles."""
    rows, new = table(rng, law), table(rng, law)
    with warnings.catch_warnings(action="ignore", category=jaxvcam.DataWarning):
        chart = jaxvcam.fit_centiles("y ~ z", rows, time="t", subject="id")
        values = chart.quantiles(new, LEVELS)
    t, centre, spread = new[["t", "centre", "spread"]].to_numpy().T[..., None]
    below = pd.DataFrame(LAWS[law][1]((values - centre) / spread, t))
    parts = below.groupby([new["z"], new["t"] > 0.5]).mean()
    plain = stats.norm.cdf(np.quantile(rows["score"], LEVELS))
    return 100 * (np.vstack([below.mean(), parts, plain]) - LEVELS)


def row(options, law):
    rng = np.random.default_rng(study.seed(options, (law,)))
    found = np.array([gaps(rng, law) for _ in range(options.replicates)])
    mean, error = np.abs(found.mean(0)), stats.sem(found)
    return {
        "law": law,
        "gap": mean[0].max(),
        "gap_error": error[0, mean[0].argmax()],
        "gap_at_3_and_97": mean[0, [0, -1]].max(),
        "gap_in_parts": mean[1:-1].max(),
        "typical": np.sqrt(np.mean(found[:, 0] ** 2)),
        "unconditional": np.sqrt(np.mean(found[:, -1] ** 2)),
    }


def main(argv=None):
    options = study.options(__file__, __doc__, replicates=20, argv=argv, keep=False)
    laws = study.cells(options, list(LAWS))
    study.save_table(options, study.collect(row(options, law) for law in laws))


if __name__ == "__main__":
    main()
