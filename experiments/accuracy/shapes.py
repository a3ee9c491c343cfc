"""Both methods and mgcv on designs unlike the paper's: the mean's error, and its intervals.

Ours go through `jaxvcam.fit`. mgcv, which is slow, fits the first 30 tables of each design.
"""

import warnings

import numpy as np
import pandas as pd

import jaxvcam

from ..common import mgcv, study
from ..common.unlike import SHAPES

PEER_TABLES = 30
CAUSES = {
    "shape": "change shape",
    "detail": "finer detail",
    "dropout": "Leaving the study",
    "trend": "still trend",
}


def tables(options, name, count):
    streams = np.random.SeedSequence(study.seed(options, (name,))).spawn(count)
    return [SHAPES[name](np.random.default_rng(stream)) for stream in streams]


def scores(table, found):
    truth = table["mean"].to_numpy()
    return {
        "error": np.mean((found["estimate"] - truth) ** 2),
        "coverage": np.mean((found["lower"] <= truth) & (truth <= found["upper"])),
        "length": np.mean(found["upper"] - found["lower"]),
    }


def ours(table, shape, method):
    term = "s(x)" if shape.product or method == "peblle" else "surface(x)"
    with warnings.catch_warnings(action="ignore", category=jaxvcam.DataWarning):
        fit = jaxvcam.fit(
            f"y ~ z + {term}", table, time="t", subject="id", method=method, **shape.options
        )
    noted = {f"noted_{cause}": words in " ".join(fit.notes) for cause, words in CAUSES.items()}
    return scores(table, fit.predict_interval(table)) | noted | {"unconverged": not fit.converged}


def peer(drawn, shape):
    for table, found in zip(drawn, mgcv.means(drawn, shape.peer()), strict=True):
        middle, half = found["estimate"], 1.96 * found["se"]
        yield scores(table, found.assign(lower=middle - half, upper=middle + half))


def rows(options, name):
    shape, drawn = SHAPES[name], tables(options, name, options.replicates)
    theirs = pd.DataFrame(peer(drawn[:PEER_TABLES], shape) if options.peers else [])
    errors = [theirs["error"]] if options.peers else []
    for method in ("efficient", "peblle", *options.peers):
        found = theirs if method == "mgcv" else pd.DataFrame(ours(t, shape, method) for t in drawn)
        yield {
            "design": name,
            "method": method,
            **found.mean(),
            "coverage_error": found["coverage"].sem(),
            **study.over_best("over_mgcv", found["error"][:PEER_TABLES], errors),
            "replicates": len(found),
        }


if __name__ == "__main__":
    options = study.options(__file__, __doc__, replicates=100, keep=False, peers=["mgcv"])
    names = study.cells(options, list(SHAPES))
    study.save_table(options, study.collect(row for name in names for row in rows(options, name)))
