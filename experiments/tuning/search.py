"""The tuned CV loss over the best of a fine grid, on draws of Example 1 and on CD4."""

import jax
import numpy as np
import pandas as pd

import jaxvcam
from jaxvcam import core, simulate
from jaxvcam.core._shared import ops, xp

from ..common import study


def compare(data, points):
    summaries = core.summarise(data)
    search = core.select_bandwidth(summaries)
    lower, upper = core.bandwidth_bounds(summaries)
    axes = xp.linspace(xp.log(lower), xp.log(upper), points).T
    grid = xp.stack(xp.meshgrid(*axes), -1).reshape(-1, len(axes))
    best = ops.map(lambda point: core.cv_loss(point, summaries), grid).min()
    return {
        "grid_points": len(grid),
        "steps": search.steps,
        "converged": search.converged,
        "excess_percent": 100 * (search.loss / best - 1),
    }


if __name__ == "__main__":
    options = study.options(__file__, __doc__, replicates=20)
    size, points, real_points = (study.SMALL, 4, 2) if options.quick else ((100, 10), 50, 20)
    drawn = study.run(options, (), simulate.example1(*size), lambda data: compare(data, points))
    cd4 = jaxvcam.datasets.load_cd4()
    data = core.pack(cd4.time, cd4.cd4, cd4.id, z=cd4.smoke, x=cd4[["age", "precd4"]])[0]
    with jax.enable_x64(True):
        real = jax.device_get(study.call(options, compare, data, real_points))
    real = pd.DataFrame([{name: np.asarray(value).item() for name, value in real.items()}])
    table = pd.concat([drawn.assign(data="example1"), real.assign(data="cd4", failed=False)])
    study.save_table(options, table[["data", *real, "failed"]])
