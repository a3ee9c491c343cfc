"""The tuned CV loss over the best of a fine grid, on draws of Example 1 and on CD4."""

import itertools

import numpy as np

import jaxvcam
from jaxvcam import core

from . import designs, study


def compare(name, data, points):
    summaries = core.summarise(data)
    search = core.select_bandwidth(summaries)
    axes = np.linspace(*np.log(core.bandwidth_bounds(summaries)), points).T
    best = min(float(core.cv_loss(np.array(h), summaries)) for h in itertools.product(*axes))
    return {
        "data": name,
        "grid_points": points ** len(axes),
        "steps": int(search.steps),
        "converged": bool(search.converged),
        "excess_percent": 100 * (float(search.loss) / best - 1),
    }


def rows(options):
    for rng, _ in study.streams(options, "search"):
        yield compare("example1", designs.example1(rng, 100, 10).data(), 50)
    cd4 = jaxvcam.datasets.load_cd4()
    data = core.pack(cd4.time, cd4.cd4, cd4.id, z=cd4.smoke, x=cd4[["age", "precd4"]])[0]
    yield compare("cd4", data, 20)


if __name__ == "__main__":
    options = study.options(__doc__, replicates=20)
    study.report(options, "search", rows(options))
