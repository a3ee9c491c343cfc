"""The squared error of the mean surface on the rows: both methods and mgcv, all tuned."""

import numpy as np
import pandas as pd

from jaxvcam import core
from jaxvcam.model._state import own_functions

from . import designs, mgcv, study

CELLS = [("example1", *size) for size in [(50, 5), (100, 10), (50, 30), (100, 100)]]
CELLS += [(design, 100, 10) for design in ("three_terms", "autoregressive", "independent")]


def draws(options, design, n, m):
    streams = study.streams(options, "accuracy", design, n, m)
    return [getattr(designs, design)(rng, n, m) for rng, _ in streams]


def peer(draws):
    return mgcv.predictions([pd.DataFrame(draw.table()).assign(fitted=1) for draw in draws])


def measure(draw, theirs):
    summaries, rows = core.summarise(draw.data()), (draw.time, draw.z, draw.x)
    efficient = core.efficient_fit(summaries, own_functions=own_functions(draw.subject))
    peblle = core.estimate(summaries, core.select_bandwidth(summaries).bandwidth)
    means = {
        "efficient": core.predict(efficient.curves, *rows),
        "peblle": core.predict(peblle, *rows),
        "mgcv_plain": theirs["plain"],
        "mgcv_mixed": theirs["mixed"],
    }
    errors = {name: np.mean((np.asarray(mean) - draw.mean()) ** 2) for name, mean in means.items()}
    return errors | {"unconverged": int(~efficient.converged)}


def cell(options, design, n, m):
    sample = draws(options, design, n, m)
    results = pd.DataFrame(map(measure, sample, peer(sample)))
    means = results.drop(columns="unconverged").mean()
    better = means[["mgcv_plain", "mgcv_mixed"]].idxmin()
    return {
        "design": design,
        "n": n,
        "m": m,
        **means,
        **study.ratio_and_error("over_mgcv", results["efficient"], results[better]),
        **study.ratio_and_error("over_peblle", results["efficient"], results["peblle"]),
        "unconverged": results["unconverged"].sum(),
        "replicates": options.replicates,
    }


if __name__ == "__main__":
    options = study.options(__doc__, replicates=100)
    study.report(options, "accuracy", (cell(options, *c) for c in CELLS))
