"""`fit(quantile=)` beside R's qgam, on the tables of `losses` whose spread changes eightfold.

`squares` is the mean squared error at the rows, and `below` the share of new responses under the
fit. qgam is run `plain`, and with a model of the `spread` too. It sees the first tables of each
cell, and each `ratio` is over those. `size` is how often a covariate with no effect is rejected at
0.05.
"""

import warnings

import numpy as np
import pandas as pd

import jaxvcam

from ..common import mgcv, study
from .losses import LAWS, table

CELLS = [(law, p) for law in LAWS for p in (0.1, 0.5, 0.9)]
PLAIN = "y ~ s(t) + s(t, by = z) + s(x) + ti(t, x)"
QGAM = {"plain": PLAIN, "spread": f"list({PLAIN}, ~ s(t) + z)"}
COMPARED = {"plain": 30, "spread": 12}  # tables


def tables(options, law, p):
    rng = np.random.default_rng(study.seed(options, (law, p)))
    return [table(rng, law, True) for _ in range(options.replicates)]


def scores(rows, found, law, p):
    truth = rows["centre"] + rows["spread"] * LAWS[law].ppf(p)
    return {
        "below": LAWS[law].cdf((found["estimate"] - rows["centre"]) / rows["spread"]).mean(),
        "squares": ((found["estimate"] - truth) ** 2).mean(),
        "coverage": truth.between(found["lower"], found["upper"]).mean(),
    }


def fit(formula, rows, p):
    with warnings.catch_warnings(action="ignore", category=jaxvcam.DataWarning):
        return jaxvcam.fit(formula, rows, time="t", subject="id", quantile=p)


def ours(rows, law, p):
    return scores(rows, fit("y ~ z + s(x)", rows, p).predict_interval(rows), law, p)


def size(rows, p):
    """Of a covariate of the subjects, and of one that changes between their visits."""
    idle = rows.assign(w=rows["id"] // 2 % 2, v=rows.index % 2)
    model = fit("y ~ z + w + v + s(x)", idle, p)
    return np.mean([model.test("zero", term, draws=199).p_value <= 0.05 for term in "wv"])


def qgam(drawn, formula, law, p):
    for rows, found in zip(drawn, mgcv.quantiles(drawn, formula, p), strict=True):
        centre, half = found["estimate"], 1.96 * found["se"]
        yield scores(rows, found.assign(lower=centre - half, upper=centre + half), law, p)


def row(options, law, p):
    drawn = tables(options, law, p)
    own = pd.DataFrame(ours(rows, law, p) | {"size": size(rows, p)} for rows in drawn)
    found = {"law": law, "p": p} | dict(own.mean()) | dict(own.sem().add_suffix("_error"))
    for name, formula in QGAM.items() if options.peers else ():
        peer = pd.DataFrame(qgam(drawn[: COMPARED[name]], formula, law, p))
        same = own[: len(peer)]
        found |= dict(peer.mean().add_prefix(f"{name}_"))
        found |= study.ratio(f"{name}_ratio", same["squares"], peer["squares"])
    return found


def main(argv=None):
    options = study.options(__file__, __doc__, 60, argv=argv, keep=False, peers=["qgam"])
    study.save_table(options, study.collect(row(options, *c) for c in study.cells(options, CELLS)))


if __name__ == "__main__":
    main()
