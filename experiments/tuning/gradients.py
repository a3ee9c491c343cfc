"""Gradients through tuning, against central differences of the whole tuned fit.

Each table has 60 subjects with 8 rows. Its response, its covariate or its times are moved along a
random direction, whose entries have the column's own standard deviation.
"""

from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd

from jaxvcam import core

from ..common import study

SUBJECT = np.repeat(np.arange(60), 8)
STEPS = (1e-6, 1e-3)


def table(rng, bend=1.0):
    time, x, z = rng.uniform(size=480), rng.uniform(-1, 1, 480), rng.normal(size=480)
    errors = rng.normal(0, 0.3, 60)[SUBJECT] + 0.4 * rng.standard_t(5, 480)
    mean = np.sin(5 * time) + np.cos(3 * time) * z + (1 + time) * (x + bend * np.sin(4 * x))
    return {"time": time, "x": x, "z": z, "y": mean + errors}


def summarised(columns, settings):
    data = core.make_data(**columns, subject=SUBJECT, n_subjects=60)
    return core.summarise(data, settings, differentiable=True)


def cv_loss(columns, settings):
    return core.cv_loss(jnp.log(jnp.array([0.3, 0.5])), summarised(columns, settings))[None]


def peblle(columns, settings):
    """The log bandwidths, and a number that depends on the curves."""
    data = core.make_data(**columns, subject=SUBJECT, n_subjects=60)
    fit = core.fit(data, settings, differentiable=True)
    return jnp.append(jnp.log(fit.search.bandwidth), (jnp.diff(fit.curves.alpha) ** 2).sum())


def efficient(columns, settings, counts=False, **options):
    """Each curve's degrees of freedom, which follow its penalty."""
    columns = columns | {"y": jnp.exp(columns["y"] / 2)} if counts else columns
    summaries = summarised(columns, settings)
    return core.efficient_fit(summaries, differentiable=True, **options).freedom


CASES = {
    "CV loss": cv_loss,
    "PEBLLE": peblle,
    "efficient": efficient,
    "efficient, clusters": partial(efficient, cluster=np.arange(60) // 2, n_clusters=30),
    "efficient, Poisson": partial(efficient, counts=True, family=core.Poisson()),
    "efficient, Student": partial(efficient, family=core.Student()),
}


def with_jacobian(function, settings=core.Settings()):
    """One program for the Jacobian, by reverse mode, and the value."""
    return jax.jit(jax.jacrev(lambda columns: 2 * (function(columns, settings),), has_aux=True))


def gaps(program, columns, rng, steps):
    """For each column and step, the length of the derivative's error over the differences'."""
    jacobian, found = program(columns)[0], {}
    for name in ("y", "x", "time"):
        direction = rng.normal(0, columns[name].std(), len(SUBJECT))
        for step in steps:
            moved = (columns | {name: columns[name] + side * direction} for side in (step, -step))
            differences = np.subtract(*(program(one)[1] for one in moved)) / (2 * step)
            error = jacobian[name] @ direction - differences
            found[name, step] = np.linalg.norm(error) / np.linalg.norm(differences)
    return found


def rows(options, case):
    program, rng = with_jacobian(CASES[case]), np.random.default_rng(study.seed(options, (case,)))
    found = pd.DataFrame(gaps(program, table(rng), rng, STEPS) for _ in range(options.replicates))
    for (name, step), percent in (100 * found).items():
        sizes = {"median_percent": percent.median(skipna=False), "most_percent": percent.max()}
        yield {"fit": case, "column": name, "step": step, **sizes, "within_5": (percent < 5).sum()}


if __name__ == "__main__":
    options = study.options(__file__, __doc__, replicates=10, keep=False)
    jax.config.update("jax_enable_x64", True)
    cases = study.cells(options, list(CASES))
    study.save_table(options, study.collect(row for case in cases for row in rows(options, case)))
