"""The robust losses, and how far the pinball loss is rounded, under an uneven spread.

150 subjects have 10 visits. An uneven spread grows fourfold with time, and doubles in one group.
`below` is the share of new responses under the fit, and the rest are averages over the rows,
but for `size`: how often a covariate that only triples the spread of a fifth of the subjects is
rejected at 0.05. The last rows move the constant that sets how far the pinball loss is rounded.
"""

import warnings
from unittest.mock import patch

import numpy as np
import pandas as pd
from scipy import stats

import jaxvcam
from jaxvcam import core
from jaxvcam.core._families import _quantile

from ..common import study

LAWS = {"normal": stats.norm(), "exponential": stats.expon(), "t with 3": stats.t(3)}
ROBUST = {"Huber": core.Huber(), "Student": core.Student()}
USUAL = _quantile._SMOOTHED
CELLS = [
    (law, uneven, aim, USUAL)
    for aim in ROBUST
    for law in ("normal", "t with 3")
    for uneven in (False, True)
]
CELLS += [
    (law, True, aim, constant)
    for law, aim in [("exponential", 0.1), ("t with 3", 0.9)]
    for constant in (USUAL / 2, USUAL, 2 * USUAL)
]


def table(rng, law, uneven, subjects=150, visits=10):
    who = np.repeat(np.arange(subjects), visits)
    t, x, z = rng.uniform(size=len(who)), rng.uniform(-1, 1, len(who)), who % 2
    ranks = stats.norm.cdf(0.6 * rng.normal(size=subjects)[who] + 0.8 * rng.normal(size=len(who)))
    centre, spread = (
        2 * np.sin(5 * t) + z * t + (1 + t) * x**2,
        ((0.5 + 1.5 * t) * (1 + z)) ** uneven,
    )
    columns = {"id": who, "t": t, "z": z, "x": x, "centre": centre, "spread": spread}
    return pd.DataFrame(columns | {"y": centre + spread * LAWS[law].ppf(ranks)})


def fit(formula, rows, aim):
    family = ROBUST.get(aim) or core.Quantile(aim)
    with warnings.catch_warnings(action="ignore", category=jaxvcam.DataWarning):
        return jaxvcam.fit(formula, rows, time="t", subject="id", family=family)


def rejects(rows, truth, aim):
    noisy = 1 * (rows["id"] % 5 == 0)
    rows = rows.assign(w=noisy, y=truth + (rows["y"] - truth) * (1 + 2 * noisy))
    return fit("y ~ z + w + s(x)", rows, aim).test("zero", "w", draws=199).p_value <= 0.05


def scores(rows, law, aim):
    model = fit("y ~ z + s(x)", rows, aim)
    found = model.predict_interval(rows)
    truth = rows["centre"] + rows["spread"] * LAWS[law].ppf(0.5 if aim in ROBUST else aim)
    return {
        "below": LAWS[law].cdf((found["estimate"] - rows["centre"]) / rows["spread"]).mean(),
        "squares": ((found["estimate"] - truth) ** 2).mean(),
        "coverage": truth.between(found["lower"], found["upper"]).mean(),
        "size": float(rejects(rows, truth, aim)),
        "converged": float(model.converged),
    }


def row(options, law, uneven, aim, constant):
    rng = np.random.default_rng(study.seed(options, (law, uneven, aim)))
    with patch.object(_quantile, "_SMOOTHED", constant):
        found = pd.DataFrame(
            scores(table(rng, law, uneven), law, aim) for _ in range(options.replicates)
        )
    cell = {"law": law, "uneven": uneven, "aim": str(aim), "constant": constant}
    return cell | dict(found.mean()) | dict(found.sem().add_suffix("_error"))


def main(argv=None):
    options = study.options(__file__, __doc__, replicates=40, argv=argv, keep=False)
    study.save_table(options, study.collect(row(options, *c) for c in study.cells(options, CELLS)))


if __name__ == "__main__":
    main()
