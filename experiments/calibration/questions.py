"""A trial's averages, areas, changes, slopes, ratios, contrasts of contrasts and peaks.

200 patients, in two arms and of two sexes, have 7 visits, less a tenth at random. In every other
trial the visits are at fixed times, and in the rest they scatter. The errors are Example 1's, and
give yes/no and count responses their dependence too. The treated arm's mean has a peak. The
controls' rises to the end. Each kind of question is asked in several ways, whose coverage is
averaged. Every truth is a sum over a fine grid of the covariate.
"""

import warnings

import numpy as np
import pandas as pd
from scipy.special import expit, ndtr
from scipy.stats import poisson

import jaxvcam

from ..common import study
from ..common.unlike import own_curves

PATIENTS, VISITS = 200, 7
FITS = {
    "Gaussian, PEBLLE": {"method": "peblle"},
    "Gaussian, efficient": {"method": "efficient"},
    "yes/no": {"family": "binomial"},
    "counts": {"family": "poisson"},
}
MEANS = {"gaussian": lambda link: 5 + link, "binomial": expit, "poisson": np.exp}
TREATED, CONTROL, AT = {"arm": 1}, {"arm": 0}, np.array([0.25, 0.5, 0.75])
_AGES, _FINE = np.linspace(-1, 1, 101)[:-1] + 0.01, np.linspace(0, 1, 601)


def link(t, arm, sex, age):
    effect = 1.2 * np.sin(np.pi * t**0.8 / 1.1) ** 2 * (1 + 0.3 * sex)
    return 0.8 * t - 0.6 + 0.3 * sex + 0.5 * age + arm * (effect - 0.5 * t)


def table(rng, family, scattered):
    shape, who = (PATIENTS, VISITS), np.arange(PATIENTS)[:, None]
    inner = np.arange(VISITS) % (VISITS - 1) > 0
    t = np.linspace(0, 1, VISITS) + rng.uniform(-0.08, 0.08, shape) * inner * scattered
    arm, sex = who % 2, rng.integers(2, size=(PATIENTS, 1))
    age = rng.uniform(-1, 1, (PATIENTS, 1))
    mean, errors = (
        MEANS[family](link(t, arm, sex, age)),
        own_curves(rng, t) + rng.normal(size=shape),
    )
    if family == "gaussian":
        y = mean + errors
    else:
        chance = ndtr(errors / 2**0.5)
        y = 1 * (chance < mean) if family == "binomial" else poisson.ppf(chance, mean)
    columns = {"id": who, "t": t, "arm": arm, "sex": sex, "age": age, "y": y}
    kept = rng.uniform(size=shape) > 0.1
    return pd.DataFrame({name: np.broadcast_to(v, shape)[kept] for name, v in columns.items()})


def answers(fit, family):
    """For each kind of question, the results and their truths."""

    def mean(t, arm, sexes=(0, 1)):
        t = np.atleast_1d(t)[:, None]
        return np.mean([MEANS[family](link(t, arm, sex, _AGES)).mean(1) for sex in sexes], axis=0)

    def average(start, end, *group):
        return mean(start + (end - start) * (_FINE[1:] + _FINE[:-1]) / 2, *group).mean()

    def slope(arm):
        return (mean(AT + 1e-4, arm) - mean(AT - 1e-4, arm)) / 2e-4

    def both(truth, length=1, **options):
        """Of each arm, and of their difference."""
        control, treated = length * truth(0), length * truth(1)
        return [
            (fit.means("arm", **options), np.r_[control, treated]),
            (apart(**options), treated - control),
        ]

    def apart(**options):
        return fit.contrast(TREATED, CONTROL, simultaneous=False, **options)

    def crossed(**options):
        a, b, c, d = ({"arm": arm, "sex": sex} for sex in (1, 0) for arm in (1, 0))
        return fit.contrast(a, b, versus=(c, d), simultaneous=False, **options)

    def twice(truth):
        return truth(1, [1]) - truth(0, [1]) - truth(1, [0]) + truth(0, [0])

    peak, curve = fit.peak(TREATED), mean(_FINE, 1)
    highest = fit.derive(lambda m: m.max(), TREATED)
    return {
        "average": both(lambda arm: average(0, 1, arm), over=(0, 1)),
        "area": both(lambda arm: average(0.2, 0.7, arm), 0.5, over=(0.2, 0.7), area=True),
        "change": both(lambda arm: mean([0.5, 1], arm) - mean(0, arm), at=[0.5, 1], since=0)
        + both(lambda arm: average(0, 1, arm) - mean(0, arm), over=(0, 1), since=0),
        "slope": both(slope, at=AT, derivative=1),
        "ratio": [
            (apart(at=AT, scale="ratio"), mean(AT, 1) / mean(AT, 0)),
            (apart(over=(0, 1), scale="ratio"), average(0, 1, 1) / average(0, 1, 0)),
        ],
        "versus": [
            (crossed(at=AT), twice(lambda *group: mean(AT, *group))),
            (crossed(over=(0, 1)), twice(lambda *group: average(0, 1, *group))),
        ],
        "maximum": [(highest, curve.max())],
        "peak_time": [(peak[:1], _FINE[curve.argmax()])],
        "peak_height": [(peak[1:], curve.max())],
    }


def says(words, ask):
    with warnings.catch_warnings(record=True, action="always") as heard:
        ask()
    return any(word in str(one.message) for one in heard for word in words)


def replicate(stream, settings, scattered):
    rng, family = np.random.default_rng(stream), settings.get("family", "gaussian")
    with warnings.catch_warnings(action="ignore", category=jaxvcam.DataWarning):
        rows = table(rng, family, scattered)
        fit = jaxvcam.fit("y ~ arm * sex + const(age)", rows, time="t", subject="id", **settings)
        found = answers(fit, family)
    held = {
        kind: np.concatenate([(r["lower"] <= truth) & (truth <= r["upper"]) for r, truth in each])
        for kind, each in found.items()
    }
    when = found["peak_time"][0][0].iloc[0]
    return {kind: each.mean() for kind, each in held.items()} | {
        "peak_width": when["upper"] - when["lower"],
        "no_peak_said": says(["peak"], lambda: fit.peak(CONTROL)),
    }


def streams(options, name):
    return np.random.SeedSequence(study.seed(options, (name,))).spawn(options.replicates)


def row(name, results):
    found = pd.DataFrame(results).astype(float)
    return {
        "fit": name,
        **found.mean(),
        **found.sem().add_suffix("_error"),
        "replicates": len(found),
    }


if __name__ == "__main__":
    options = study.options(__file__, __doc__, replicates=300, keep=False)
    rows = (
        row(name, [replicate(s, FITS[name], k % 2) for k, s in enumerate(streams(options, name))])
        for name in study.cells(options, list(FITS))
    )
    study.save_table(options, study.collect(rows))
