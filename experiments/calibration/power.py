"""`Model.power` from large pilots, beside fits and tests of fresh tables from the true design.

Subjects have 6 visits, less a tenth at random, and a random curve each. `planned` is the mean over
several pilots, and its error is from their spread, if that is more than the binomial one.
"""

import os
import warnings
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import expit, ndtr

import jaxvcam

from ..common import study
from ..common.unlike import own_curves

PILOTS, PILOT, VISITS, SITE = 8, 4000, 6, 4


class Case(NamedTuple):
    formula: str
    effect: float
    subjects: int
    options: dict = {}  # noqa: RUF012
    null: str = "zero"
    terms: str | None = "arm"


CASES = {
    "PEBLLE": Case("y ~ arm + s(x)", 0.7, 60),
    "efficient": Case("y ~ arm + s(x)", 0.7, 30, {"method": "efficient"}),
    "no effect": Case("y ~ arm + s(x)", 0, 60),
    "constant": Case("y ~ arm + s(x)", 1.4, 60, null="constant"),
    "linear": Case("y ~ arm + s(x)", 0.7, 60, null="linear", terms=None),
    "strong correlation": Case("steady ~ arm + x", 0.3, 60, terms="x"),
    "skewed, unequal spread": Case("skewed ~ arm", 0.9, 60),
    "dropout": Case("stayed ~ arm", 0.9, 60, {"method": "efficient"}),
    "lagged response": Case("y ~ arm + lag(y)", 0.8, 60),
    "clusters": Case("by_site ~ treated", 1.2, 96, {"cluster": "site"}, terms=None),
    "weights": Case("y ~ arm", 0.8, 60, {"weights": "w"}),
    "binomial": Case("yes ~ arm", 0.9, 60, {"family": "binomial"}),
    "rare events": Case("rare ~ arm", 1.3, 100, {"family": "binomial"}),
    "poisson": Case("count ~ arm", 0.5, 60, {"family": "poisson"}),
    "gamma": Case("cost ~ arm", 0.4, 60, {"family": "gamma"}),
    "student": Case("wild ~ arm", 0.8, 60, {"family": "student"}),
    "upper quartile": Case("y ~ arm", 0.8, 60, {"family": jaxvcam.core.Quantile(0.75)}),
}


def table(rng, subjects, effect):
    shape, who = (subjects, VISITS), np.arange(subjects)[:, None]
    t = np.linspace(0, 1, VISITS) + rng.uniform(-0.08, 0.08, shape)
    arm, treated, x = who % 2, who // SITE % 2, rng.uniform(-1, 1, shape)
    own, noise, shift = own_curves(rng, t), rng.normal(size=shape), effect * (0.3 + t)
    link, normal = np.cos(3 * t) / 2 + arm * shift, (own + noise) / 2**0.5
    y = link + x + 0.5 * x**2 + own + noise
    left = np.cumsum(rng.uniform(size=shape) < expit(np.roll(y, 1, 1) - 3.5) * (t > 0.1), 1) > 0
    columns = {
        "y": y,
        "steady": link + 0.1 * x + 2 * rng.normal(size=(subjects, 1)) + noise / 2,
        "skewed": link + (1 + arm / 2) * (np.exp(0.7 * normal) - np.exp(0.245)) * 1.3,
        "stayed": np.where(left, np.nan, y),
        "by_site": treated * shift + rng.normal(0, 0.7, subjects)[who // SITE] + own + noise,
        "yes": 1 * (ndtr(normal) < expit(link - 0.5)),
        "rare": 1 * (ndtr(normal) < expit(link - 3.5)),
        "count": rng.poisson(np.exp(link + own / 2)),
        "cost": np.exp(link + own / 2) * rng.gamma(4, 1 / 4, shape),
        "wild": link + own + rng.standard_t(2.5, shape),
        "w": rng.uniform(0.5, 3, (subjects, 1)),
    }
    columns |= {"id": who, "site": who // SITE, "t": t, "arm": arm, "treated": treated, "x": x}
    kept = rng.uniform(size=shape) > 0.1
    return pd.DataFrame({name: np.broadcast_to(v, shape)[kept] for name, v in columns.items()})


def fitted(case, rng, subjects):
    rows = table(rng, subjects, case.effect)
    return jaxvcam.fit(case.formula, rows, time="t", subject="id", **case.options)


def row(options, name):
    case, rng = CASES[name], np.random.default_rng(study.seed(options, (name,)))
    pilots, pilot = (2, 200) if options.quick else (PILOTS, PILOT)
    each, asked = max(options.replicates // pilots, 2), (case.null, case.terms)
    planned = pd.Series(
        fitted(case, rng, pilot).power(case.subjects, *asked, each, seed=k)["power"][0]
        for k in range(pilots)
    )
    fresh = pd.Series(
        float(fitted(case, rng, case.subjects).test(*asked, seed=k).p_value <= 0.05)
        for k in range(options.replicates)
    )
    floor = np.sqrt(planned.mean() * (1 - planned.mean()) / (pilots * each))
    return {
        "case": name,
        "subjects": case.subjects,
        "planned": planned.mean(),
        "planned_error": max(planned.sem(), floor),
        "fresh": fresh.mean(),
        "fresh_error": fresh.sem(),
        "replicates": options.replicates,
    }


if __name__ == "__main__":
    options = study.options(__file__, __doc__, replicates=400, keep=False)
    os.environ["JAXVCAM_COMPILE"] = "never"
    with warnings.catch_warnings(action="ignore", category=jaxvcam.DataWarning):
        rows = study.collect(row(options, name) for name in study.cells(options, list(CASES)))
    study.save_table(options, rows)
