"""A three-arm trial: the band for the difference of the two active arms, and the test of no effect.

150 patients have a visit at 0 and about every sixth of the study, less a tenth at random. Their
errors are Example 1's. In the tables for the test, the arms do not differ.
"""

import warnings

import numpy as np
import pandas as pd
from scipy.special import expit, ndtr

import jaxvcam

from ..common import study
from ..common.unlike import own_curves

PATIENTS, VISITS = 150, 7
ARMS = {"placebo": lambda t: 0 * t, "low": lambda t: 0.5 * t, "high": lambda t: 1.5 * np.sin(2 * t)}
FITS = {
    "Gaussian, PEBLLE": {"method": "peblle"},
    "Gaussian, efficient": {"method": "efficient"},
    "binary": {"family": "binomial"},
}
_AGES = np.linspace(-1, 1, 2001)


def link(t, age, effect):
    return np.cos(3 * t) - 0.5 + np.sin(1.5 * age) * (1 + t / 2) + effect


def table(rng, binary, strength):
    shape = (PATIENTS, VISITS)
    t = np.linspace(0, 1, VISITS) + rng.uniform(-0.05, 0, shape) * (np.arange(VISITS) > 0)
    arm, age = np.arange(PATIENTS)[:, None] % 3, rng.uniform(-1, 1, (PATIENTS, 1))
    mean = link(t, age, strength * np.choose(arm, [effect(t) for effect in ARMS.values()]))
    errors = own_curves(rng, t) + rng.normal(size=shape)
    y = 1 * (ndtr(errors / 2**0.5) < expit(mean)) if binary else mean + errors
    columns = {"id": np.arange(PATIENTS)[:, None], "t": t, "age": age, "y": y}
    columns["arm"], kept = np.array(list(ARMS))[arm], rng.uniform(size=shape) > 0.1
    return pd.DataFrame({name: np.broadcast_to(v, shape)[kept] for name, v in columns.items()})


def replicate(stream, settings):
    rng, binary = np.random.default_rng(stream), "family" in settings
    with warnings.catch_warnings(action="ignore", category=jaxvcam.DataWarning):
        fit, null = (
            jaxvcam.fit(
                'y ~ C(arm, ref="placebo") + s(age)',
                table(rng, binary, strength),
                time="t",
                subject="id",
                **settings,
            )
            for strength in (1, 0)
        )
    band = fit.contrast({"arm": "high"}, {"arm": "low"})
    t, mean = band["at"].to_numpy()[:, None], expit if binary else np.positive
    high, low = (mean(link(t, _AGES, ARMS[arm](t))).mean(1) for arm in ("high", "low"))
    test = null.test("zero", "arm", draws=199, seed=int(stream.generate_state(1)[0]))
    return {
        "coverage": ((band["lower"] <= high - low) & (high - low <= band["upper"])).all(),
        "found": (band["lower"] > 0).any(),
        "size": test.p_value <= 0.05,
    }


def row(options, name):
    streams = np.random.SeedSequence(study.seed(options, (name,))).spawn(options.replicates)
    found = pd.DataFrame(replicate(stream, FITS[name]) for stream in streams).astype(float)
    return {
        "fit": name,
        **found.mean(),
        **found.sem().add_suffix("_error"),
        "replicates": len(found),
    }


if __name__ == "__main__":
    options = study.options(__file__, __doc__, replicates=500, keep=False)
    rows = (row(options, name) for name in study.cells(options, list(FITS)))
    study.save_table(options, study.collect(rows))
