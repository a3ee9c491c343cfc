"""Yes/no and count versions of Example 1, beside mgcv's population-average fits.

Ours go through `jaxvcam.fit`. mgcv, which is slow, fits the first 50 tables of each design.
"""

import warnings

import jax
import numpy as np
import pandas as pd
from scipy.special import expit

import jaxvcam
from jaxvcam import simulate

from ..common import mgcv, study

PEER_TABLES = 50
PEER = "y ~ s(t) + s(t, by = z) + s(x) + ti(t, x)"
SIZES = [(100, 10), (150, 10), (300, 5)]
KINDS = {  # the design, the inverse link, our families, and mgcv's
    "binary": (simulate.binary_example, expit, ["binomial"], ["binomial REML", "binomial NCV"]),
    "counts": (
        simulate.count_example,
        np.exp,
        ["poisson", "negative_binomial"],
        ["quasipoisson REML", "poisson NCV", "nb REML"],
    ),
}


def tables(options, design, seed, count):
    """Each has the true link in `link`."""
    with jax.enable_x64(True):
        draw = study.drawing(options, lambda key: (data := design(key), design.mean(data)))
        for index in range(count):
            data, link = jax.device_get(draw(jax.random.fold_in(jax.random.key(seed), index)))
            columns = {"unit": data.subject, "t": data.time, "z": data.z[:, 0], "x": data.x[:, 0]}
            yield pd.DataFrame(columns | {"y": data.y, "link": link})[data.weight > 0]


def scores(table, mean, link, lower, upper):
    truth = table["link"].to_numpy()
    return {
        "error": np.mean((mean(link) - mean(truth)) ** 2),
        "link_error": np.mean((link - truth) ** 2),
        "coverage": np.mean((lower <= truth) & (truth <= upper)),
    }


def ours(table, mean, family):
    with warnings.catch_warnings(action="ignore", category=jaxvcam.DataWarning):
        fit = jaxvcam.fit("y ~ z + s(x)", table, time="t", subject="unit", family=family)
    found = fit.predict_interval(table, scale="link")[["estimate", "lower", "upper"]]
    noted = any("Separation" in note for note in fit.notes)
    return scores(table, mean, *found.to_numpy().T) | {"noted": noted, "converged": fit.converged}


def peer(drawn, mean, name):
    whole = [table.assign(fitted=1, trials=1) for table in drawn]
    for table, found in zip(drawn, mgcv.links(whole, PEER, *name.split()), strict=True):
        link, half = found["link"].to_numpy(), 1.96 * found["se"].to_numpy()
        yield scores(table, mean, link, link - half, link + half)


def rows(options, kind, size):
    design, mean, families, peers = KINDS[kind]
    seed, peers = study.seed(options, (kind, *size)), peers if options.peers else []
    drawn = list(tables(options, design(*size), seed, options.replicates))
    theirs = {f"mgcv {name}": pd.DataFrame(peer(drawn[:PEER_TABLES], mean, name)) for name in peers}
    errors = [found["error"] for found in theirs.values()]
    own = {name: pd.DataFrame(ours(table, mean, name) for table in drawn) for name in families}
    for name, found in (own | theirs).items():
        yield {
            "design": kind,
            "n": size[0],
            "m": size[1],
            "fit": name,
            **found.mean(),
            "coverage_error": found["coverage"].sem(),
            **study.over_best("over_best_mgcv", found["error"][:PEER_TABLES], errors),
            "replicates": len(found),
        }


if __name__ == "__main__":
    options = study.options(__file__, __doc__, replicates=300, keep=False, peers=["mgcv"])
    every = [(kind, size) for size in SIZES for kind in KINDS]
    cells = study.cells(options, every, ("binary", study.SMALL))
    study.save_table(options, study.collect(row for cell in cells for row in rows(options, *cell)))
