"""The spread of `inference.bootstrap`, over that of the same statistic on fresh samples.

Each ratio is of root mean squares: over 40 tables with 40 draws each, and over fresh tables. A
curve's is the median over 9 points. `copied` is a bootstrap's median bandwidth over the table's.
"""

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd

from jaxvcam import core, datasets, inference

from ..common import study
from ..common.unlike import SHAPES

SETTINGS = core.Settings(grid=32, knots=(1, 1), pilot_penalty=1.0)
CD4 = datasets.load_cd4().rename(columns={"time": "t", "smoke": "z", "precd4": "x", "cd4": "y"})


def from_cd4(rng, subjects=150):
    """Fresh samples of a real population."""
    rows = CD4.groupby("id").indices
    drawn = [rows[name] for name in rng.choice(list(rows), subjects)]
    who = np.repeat(np.arange(subjects), list(map(len, drawn)))
    return CD4.iloc[np.concatenate(drawn)].assign(id=who)


# How to draw a table, the points of time and of x, and the bandwidths where they are held.
DESIGNS = {
    "Example 1": (SHAPES["Example 1"], (0.1, 0.9), (-0.5, 0.5), (0.15, 0.5)),
    "CD4": (from_cd4, (0.5, 5), (35, 52), (1.5, 20)),
}


def packed(table):
    columns = {name: table[name].to_numpy(float) for name in ("z", "x")}
    return core.pack(table["t"], table["y"], table["id"], **columns, block_size=160)[0]


def statistic(design, fit):
    _, time, x, held = DESIGNS[design]

    def found(data):
        summaries, more = core.summarise(data, SETTINGS), {}
        if fit == "efficient":
            curves = core.efficient_fit(summaries).curves
        elif fit == "held":
            curves = core.estimate(summaries, jnp.array(held))
        else:
            bandwidth = core.select_bandwidth(summaries).bandwidth
            curves, more = core.estimate(summaries, bandwidth), {"log h": jnp.log(bandwidth[:1])}
        alpha = core.interpolate(curves.time, curves.alpha, jnp.linspace(*time, 9))
        beta = core.interpolate(curves.x[0], curves.beta[0], jnp.linspace(*x, 9))
        return {"intercept": alpha[0], "slope": alpha[1], "beta": beta} | more

    return jax.jit(found)


def rows(options, design, fit):
    rng, found = np.random.default_rng(study.seed(options, (design,))), statistic(design, fit)
    tables = [packed(DESIGNS[design][0](rng)) for _ in range(options.replicates)]
    fresh, count = list(map(found, tables)), 1 if options.quick else 40
    boot = jax.jit(
        lambda key, data: inference.bootstrap(key, found, data, draws=min(40, len(tables)))
    )
    drawn = [boot(jax.random.key(k), data) for k, data in enumerate(tables[:count])]
    for name in fresh[0]:
        own, each = (np.array([one[name] for one in part]) for part in (fresh, drawn))
        by_table = pd.Series(np.median(each.var(1, ddof=1) / own.var(0, ddof=1), axis=1))
        ratio = np.median(np.sqrt(each.var(1, ddof=1).mean(0)) / own.std(0, ddof=1))
        error = np.hypot(by_table.sem(ddof=0) / 2 / ratio, ratio / np.sqrt(2 * len(own)))
        row = {"design": design, "fit": fit, "of": name, "ratio": ratio, "ratio_error": error}
        shift = np.median(each, axis=1) - own[:count]
        yield row | {"copied": np.exp(shift.mean()) if name == "log h" else np.nan}


def main(argv=None):
    options = study.options(__file__, __doc__, replicates=400, argv=argv, keep=False, few=3)
    cells = [(design, fit) for fit in ("held", "tuned", "efficient") for design in DESIGNS]
    with jax.enable_x64(True):
        found = (row for cell in study.cells(options, cells) for row in rows(options, *cell))
        study.save_table(options, study.collect(found))


if __name__ == "__main__":
    main()
