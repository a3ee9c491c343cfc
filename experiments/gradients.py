"""Gradients through tuning, against central differences of the whole tuned fit.

Each table has 60 subjects with 8 rows. Its response, its covariate or its times are moved along a
random direction, whose entries have the column's own standard deviation.
"""

from functools import partial

import jax
import jax.numpy as jnp
import numpy as np

from jaxvcam import core

from . import study

SUBJECT = np.repeat(np.arange(60), 8)
SETTINGS = core.Settings(grid=24, knots=(0, 1), pilot_penalty=1.0)
STEPS = (1e-5, 1e-3)


def table(rng, bend=1.0):
    time, x, z = rng.uniform(size=480), rng.uniform(-1, 1, 480), rng.normal(size=480)
    errors = rng.normal(0, 0.3, 60)[SUBJECT] + 0.4 * rng.standard_t(5, 480)
    mean = np.sin(5 * time) + np.cos(3 * time) * z + (1 + time) * (x + bend * np.sin(4 * x))
    return {"time": time, "x": x, "z": z, "y": mean + errors}


def summarised(columns):
    data = core.make_data(**columns, subject=SUBJECT, n_subjects=60)
    return core.summarise(data, SETTINGS, differentiable=True)


def cv_loss(columns):
    return core.cv_loss(jnp.log(jnp.array([0.3, 0.5])), summarised(columns))[None]


def peblle(columns):
    """The log bandwidths, and a number that depends on the curves."""
    data = core.make_data(**columns, subject=SUBJECT, n_subjects=60)
    fit = core.fit(data, SETTINGS, differentiable=True)
    return jnp.append(jnp.log(fit.search.bandwidth), (jnp.diff(fit.curves.alpha) ** 2).sum())


def efficient(columns, counts=False, **options):
    """Each curve's degrees of freedom, which follow its penalty."""
    columns = columns | {"y": jnp.exp(columns["y"] / 2)} if counts else columns
    return core.efficient_fit(summarised(columns), differentiable=True, **options).freedom


CASES = {
    "CV loss": cv_loss,
    "PEBLLE": peblle,
    "efficient": efficient,
    "efficient, clusters": partial(efficient, cluster=np.arange(60) // 2, n_clusters=30),
    "efficient, Poisson": partial(efficient, counts=True, family=core.Poisson()),
    "efficient, Student": partial(efficient, family=core.Student()),
}


def with_jacobian(function):
    """One program for the value and its Jacobian, by reverse mode."""
    return jax.jit(lambda columns: (function(columns), jax.jacrev(function)(columns)))


def gap(program, columns, name, rng, step):
    """The length of the derivative's error, over that of the differences."""
    direction = rng.normal(0, columns[name].std(), len(SUBJECT))
    above, below = (
        program(columns | {name: columns[name] + side * direction})[0] for side in (step, -step)
    )
    differences = (above - below) / (2 * step)
    error = program(columns)[1][name] @ direction - differences
    return float(np.linalg.norm(error) / np.linalg.norm(differences))


def rows(options, case):
    program, rng = with_jacobian(CASES[case]), np.random.default_rng(study.seed(options, (case,)))
    tables = [table(rng) for _ in range(options.replicates)]
    for name in ("y", "x", "time"):
        for step in STEPS:
            gaps = 100 * np.array([gap(program, one, name, rng, step) for one in tables])
            found = {"median_percent": np.median(gaps), "most_percent": gaps.max()}
            yield {"fit": case, "column": name, "step": step, **found, "over_5": (gaps > 5).sum()}


if __name__ == "__main__":
    options = study.options(__file__, __doc__, replicates=20, keep=False)
    jax.config.update("jax_enable_x64", True)
    cases = study.cells(options, list(CASES))
    study.save_table(options, study.collect(row for case in cases for row in rows(options, case)))
