"""The deviance of held-out subjects on real yes/no and count data, beside mgcv's.

There are 4 folds. A table of under 1,000 rows is dealt into them 10 times, since one deal is noisy.
"""

import warnings
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import expit, xlogy

import jaxvcam

from ..common import mgcv, study

FOLDS, MOST_FOR_GAM = 4, 5000


class Case(NamedTuple):
    """The columns that `columns` makes are named as `formula` and `peer` use them."""

    file: str
    columns: str
    formula: str
    peer: str
    options: dict


def smooth(time, *x, basis="tp"):
    margin = "cc" if basis == "cc" else "cr"
    both = (f's({v}) + ti(t, {v}, bs = c("{margin}", "cr"))' for v in x)
    return " + ".join([f's(t, k = {time}, bs = "{basis}")', *both])


_STATES = "t = year; id = state; unit = state; x1 = beertax; x2 = unemp"
_RIDES = "t = hour; id = day; unit = day; z = workingday; x1 = temp; x2 = hum"
_RIDES_PEER = smooth(24, "x1", "x2", basis="cc") + ' + s(t, by = z, k = 24, bs = "cc")'
_BINOMIAL, _POISSON = {"family": "binomial"}, {"family": "poisson"}
CASES = {
    "toenail": Case(
        "toenail",
        "t = month; unit = id; y = severe; z = 1 * (treatment == 'terbinafine')",
        "z",
        "s(t) + s(t, by = z)",
        _BINOMIAL,
    ),
    "indonesia": Case(
        "indonesia",
        "t = age; unit = id; y = infection; z1 = vita_deficient; z2 = female; x = height",
        "z1 + z2 + s(x)",
        smooth(10, "x") + " + s(t, by = z1) + s(t, by = z2)",
        _BINOMIAL,
    ),
    "fatalities": Case(
        "fatalities",
        _STATES + "; y = fatal; e = milestot",
        "s(x1) + s(x2) + offset(log(e))",
        smooth(7, "x1", "x2") + " + offset(log(e))",
        _POISSON,
    ),
    "fatalities at night": Case(
        "fatalities",
        _STATES + "; y = nfatal; trials = fatal",
        "s(x1) + s(x2)",
        smooth(7, "x1", "x2"),
        _BINOMIAL | {"trials": "trials"},
    ),
    "county murders": Case(
        "county_murders",
        "t = year; id = county; unit = state; y = murders; e = popul; x1 = log(density); "
        "x2 = income",
        "s(x1) + s(x2) + offset(log(e))",
        smooth(10, "x1", "x2") + " + offset(log(e))",
        _POISSON | {"cluster": "unit"},
    ),
    "bikeshare": Case(
        "bikeshare",
        _RIDES + "; y = bikers",
        "z + s(x1) + s(x2)",
        _RIDES_PEER,
        _POISSON | {"period": 24},
    ),
    "bikeshare, casual": Case(
        "bikeshare",
        _RIDES + "; y = casual; trials = bikers",
        "z + s(x1) + s(x2)",
        _RIDES_PEER,
        _BINOMIAL | {"period": 24, "trials": "trials"},
    ),
}


def folds(folder, case, seed):
    """The table once for each fold of its subjects or clusters, which `fitted` marks with 0."""
    table = pd.read_csv(folder / f"{case.file}.csv").assign(trials=1)
    table = table.eval(case.columns.replace("; ", "\n"), engine="python")
    table = table.filter(regex=r"^(t|id|unit|y|e|trials|[zx]\d?)$").dropna()
    codes = pd.factorize(table["unit"])[0]
    rng, deals = np.random.default_rng(seed), range(10 if len(table) < 1000 else 1)
    dealt = [rng.permutation(codes.max() + 1)[codes] % FOLDS for _ in deals]
    return [within(table.assign(fitted=1 * (fold != k))) for fold in dealt for k in range(FOLDS)]


def within(table):
    """Held-out covariates cut to the fitted range. Our curves do that, and mgcv's can run away."""
    fitted = table[table["fitted"] == 1].filter(regex=r"^(t|x\d?)$")
    return table.assign(**{name: table[name].clip(v.min(), v.max()) for name, v in fitted.items()})


def deviance(tables, links, family):
    """Each subject's or cluster's, when it is held out."""
    held = pd.concat(t.assign(link=np.asarray(v)) for t, v in zip(tables, links, strict=True))
    y, trials, link, unit = (held[held["fitted"] == 0][c] for c in ("y", "trials", "link", "unit"))
    mean = trials * expit(link) if family == "binomial" else np.exp(link)
    rest = xlogy(trials - y, (trials - y) / (trials - mean)) if family == "binomial" else mean - y
    return 2 * (xlogy(y, y / mean) + rest).groupby(unit).sum()


def ours(table, case, **options):
    with warnings.catch_warnings(action="ignore", category=jaxvcam.DataWarning):
        rows, options = table[table["fitted"] == 1], case.options | options
        fit = jaxvcam.fit(f"y ~ {case.formula}", rows, time="t", subject="id", **options)
        return fit.predict(table, scale="link")


def row(options, name):
    case = CASES[name]
    tables, family = folds(options.data, case, study.seed(options, (name,))), case.options["family"]
    tables = study.cells(options, tables)
    shares = [table.assign(y=table["y"] / table["trials"]) for table in tables]
    loose = "quasi" * (family == "poisson" or "trials" in case.options) + family
    ways = {"REML": (loose, "REML"), "NCV": (family, "NCV")}
    ways = ways if len(tables[0]) <= MOST_FOR_GAM else {"REML": (loose, "fREML")}
    ways = ways if options.peers else {}
    links = {
        way: [found["link"] for found in mgcv.links(shares, f"y ~ {case.peer}", *arguments)]
        for way, arguments in ways.items()
    }
    links["default"] = [ours(table, case) for table in tables]
    for way in ("learned", "independent"):
        links[way] = [ours(table, case, correlation=way) for table in tables]
    found = {way: deviance(tables, own, family) for way, own in links.items()}
    return {
        "data": name,
        **{
            way: own.sum() / sum((t["fitted"] == 0).sum() for t in tables)
            for way, own in found.items()
        },
        **study.over_best("default_over_mgcv", found["default"], [found[way] for way in ways]),
    }


if __name__ == "__main__":
    options = study.options(__file__, __doc__, data="FOLDER", peers=["mgcv"])
    rows = (row(options, name) for name in study.cells(options, list(CASES)))
    study.save_table(options, study.collect(rows))
