"""Coverage and length of 95% intervals and bands, with bandwidths chosen by CV."""

from typing import get_args

import jax
import jax.numpy as jnp
import numpy as np

from jaxvcam import core, inference

from . import designs, study

TIME, X = np.linspace(0, 1, 20), np.linspace(-0.8, 0.8, 20)
CELLS = [("example1", n, m) for n in (50, 100) for m in (5, 10, 30, 80, 200)]
CELLS += [("awkward", n, (1, 30)) for n in (50, 100)]
CELLS += [("example1", n, 10) for n in (10, 20)]


@jax.jit
def at_points(curves):
    beta = jax.vmap(core.interpolate, (0, 0, None))(curves.x, curves.beta, X)
    return jnp.concatenate([core.interpolate(curves.time, curves.alpha, TIME), beta])


def curve_names(count):
    smooth = ["x"] if count == 4 else [f"x{k}" for k in range(1, count // 2)]
    alphas = [f"alpha {name}" for name in ["Intercept", "z", *smooth]]
    return alphas + [f"beta {name}" for name in smooth]


def measure(draw, key):
    """For each kind of interval, whether it holds the truth at each point, and its length."""
    summaries = core.summarise(draw.data())
    bandwidth = core.select_bandwidth(summaries).bandwidth
    jack, parts = (
        inference.jackknife(summaries, bandwidth),
        inference.asymptotics(summaries, bandwidth),
    )
    intervals = {
        "jackknife": inference.pointwise_intervals(jack),
        "simultaneous": inference.simultaneous_bands(key, jack),
        **{name: inference.plug_in_intervals(parts, name) for name in get_args(inference.Regime)},
    }
    truth = np.concatenate(draw.truth(TIME, X))
    limits = {
        name: np.array([at_points(c.lower), at_points(c.upper)]) for name, c in intervals.items()
    }
    return {
        name: ((lower <= truth) & (truth <= upper), upper - lower)
        for name, (lower, upper) in limits.items()
    }


def cell(options, design, n, m):
    results = [
        measure(getattr(designs, design)(rng, n, m), key)
        for rng, key in study.streams(options, design, n, m)
    ]
    for interval in results[0]:
        held, lengths = (
            np.array(part) for part in zip(*(r[interval] for r in results), strict=True)
        )
        covered = held.all(-1) if interval == "simultaneous" else held.mean(-1)
        for index, curve in enumerate(curve_names(covered.shape[1])):
            yield {
                "design": design,
                "n": n,
                "m": m if np.isscalar(m) else f"{m[0]}-{m[1]}",
                "interval": interval,
                "curve": curve,
                **study.mean_and_error("coverage", covered[:, index]),
                "median_length": np.median(lengths[:, index]),
                "replicates": options.replicates,
            }


if __name__ == "__main__":
    options = study.options(__doc__, replicates=500)
    study.report(options, "coverage", (row for c in CELLS for row in cell(options, *c)))
