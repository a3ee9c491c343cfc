"""The test of no effect on dense curves in two groups, beside a t test of the subjects' averages.

Each figure is the share of tables that reject at 5%, with 199 draws. Simulated tables have 30
subjects at 40 times. Real curves are drawn from both groups of a population pooled, and one half of
them is shifted. `unadjusted` is the test as older saved models have it. The other columns change
one constant each, and are found for simulated curves alone.
"""

from contextlib import nullcontext
from unittest import mock

import numpy as np
import pandas as pd
from scipy import signal, stats

from jaxvcam import core, inference
from jaxvcam._runtime import direct, random_key
from jaxvcam.core._shared import without_spare_rows
from jaxvcam.inference._tests import _series_fits, _series_sets

from ..common import study
from ..common.populations import POPULATIONS
from ..common.unlike import bump, own_curves, wave

TIMES, EACH = np.linspace(0, 1, 40), 15


def autoregressive(rng, count, correlation=0.9):
    noise = rng.normal(size=(count, 200 + len(TIMES)))
    return signal.lfilter([np.sqrt(1 - correlation**2)], [1, -correlation], noise)[:, 200:]


ERRORS = {
    "Example 1": lambda rng, n: own_curves(rng, np.tile(TIMES, (n, 1))) + rng.normal(size=(n, 40)),
    "autoregressive": autoregressive,
    "levels": lambda rng, n: rng.normal(size=(n, 1)) + 0.3 * autoregressive(rng, n, 0.7),
}
SHAPES = {
    ("Example 1", "trend"): 0.55 * wave(TIMES, 0.5),
    ("autoregressive", "bump"): bump(TIMES, 0.4, 0.08),
    ("levels", "wave"): 0.2 * wave(TIMES),
}
VARIANTS = {
    "no_head_start": (_series_sets, "_HEAD_START", 0),
    "all_effects_removed": (_series_fits, "_CLEAR", 0),
}


def source(name):
    """The times, the subjects in each group, and what draws so many curves."""
    if name in ERRORS:
        return TIMES, EACH, ERRORS[name]
    population = POPULATIONS[name]()
    pooled = np.vstack(population.curves)
    return population.times, population.each, lambda rng, n: rng.choice(pooled, n)


def rejects(times, curves, seed, adjust=True):
    who = np.repeat(np.arange(len(curves)), len(times))
    group = 1.0 * (who >= len(curves) // 2)
    data = core.pack(np.tile(times, len(curves)), curves.ravel(), who, z=group[:, None])[0]
    settings = {"terms": (), "draws": 199, "adjust": adjust}
    test = inference.series_test(random_key(seed), without_spare_rows(data), "zero", **settings)
    return test.p_value[0] <= 0.05


def row(options, name, effect):
    times, each, draw = source(name)
    rng = np.random.default_rng(study.seed(options, (name, effect)))
    shift = 2.2 * draw(rng, 4000).mean(1).std() * np.sqrt(2 / each)
    added = {"none": 0, "shift": shift}.get(effect, SHAPES.get((name, effect)))

    def replicate(seed):
        curves = draw(rng, 2 * each) + added * (np.arange(2 * each) >= each)[:, None]
        found = {"t": stats.ttest_ind(*curves.mean(1).reshape(2, -1)).pvalue <= 0.05}
        found["unadjusted"] = direct(rejects, times, curves, seed, False)
        for column, change in {"zero": None, **(VARIANTS if name in ERRORS else {})}.items():
            with mock.patch.object(*change) if change else nullcontext():
                found[column] = direct(rejects, times, curves, seed)
        return found

    found = pd.DataFrame(map(replicate, range(options.replicates))).astype(float)
    errors = {"zero_error": found["zero"].sem(), "gap_error": (found["zero"] - found["t"]).sem()}
    return {"errors": name, "effect": effect, **found.mean(), **errors, "replicates": len(found)}


CELLS = [(name, e) for name in (*ERRORS, *POPULATIONS) for e in ("shift", "none")] + list(SHAPES)

if __name__ == "__main__":
    options = study.options(__file__, __doc__, replicates=300, keep=False)
    study.save_table(options, study.collect(row(options, *c) for c in study.cells(options, CELLS)))
