"""Coverage, bias and the tests' size and power with `smooth=False` and with `absorb=`.

A trial has skewed, correlated errors that spread out, and patients who leave after a high response.
A panel's covariate is correlated with each unit's level, and both it and the errors drift.
`coverage` is that of the 95% intervals, over all of the named curves' points, and `bias` is the
mean error over the root mean square one. The other columns are shares of tests that reject at 5%.
"""

import warnings
from functools import partial

import numpy as np
import pandas as pd
from scipy.special import expit, ndtr

import jaxvcam

from ..common import study


def drifting(rng, subjects, times):
    steps = rng.normal(size=(subjects, times))
    for k in range(1, times):
        steps[:, k] = 0.7 * steps[:, k - 1] + 0.71 * steps[:, k]
    return steps


def long(**columns):
    subjects, times = columns["y"].shape
    columns |= {"id": np.arange(subjects)[:, None], "t": np.arange(times)}
    return pd.DataFrame(
        {k: np.broadcast_to(v, (subjects, times)).ravel() for k, v in columns.items()}
    )


def trial(rng, subjects, family="gaussian", times=5, **options):
    g, pre = (np.arange(subjects) % 2)[:, None], rng.normal(size=(subjects, 1))
    errors, t = drifting(rng, subjects, times), np.arange(times)
    effect, yes = 0.5 * (t == 2) + 0.3, family == "binomial"
    if yes:
        y = 1.0 * (ndtr(errors) < expit(effect * g + 0.2 * (t % 2) - 0.3))
    else:
        y = t % 2 + effect * g + 0.5 * pre + (errors + 0.15 * (errors**2 - 1)) * (1 + t / times)
    leaves = rng.uniform(size=y.shape) < (0.08 if yes else expit(y - y.mean(0) - 2.7) * 5 / times)
    stays = np.cumsum(leaves, 1) == leaves
    rows = long(y=y, g=g, pre=pre, idle=rng.normal(size=(subjects, 1)))[stays.ravel()]
    options |= {"smooth": False, "family": family}
    nulls = {"size_zero": ("zero", "idle"), "size_constant": ("constant", "idle")}
    nulls |= {"power": ("zero", "g")}
    return "y ~ g + idle + const(pre)", rows, options, {("g", "alpha"): effect.take}, nulls


def panel(rng, subjects, family="gaussian", term="x", smooth=True, crossed=False, times=8):
    level, t = rng.normal(size=(subjects, 1)), np.arange(times)
    x, idle = (0.5 * level + drifting(rng, subjects, times) for _ in range(2))
    x, firm = np.tanh(x / 2) * 2, rng.integers(0, subjects, x.shape)

    def alpha(time):
        return 1 + 0.4 * np.sin(2 * np.pi * (time + 0.5) / times) * (term != "const(x)")

    def beta(values):
        return 0.4 * (values + 0.6 * values**2 * ("s(" in term))

    centre = beta(x).mean() * ("s(" in term)
    mean = level + 0.3 * np.sin(t) + alpha(t) * (beta(x) - centre)
    mean += rng.normal(size=subjects)[firm] * crossed
    errors = drifting(rng, subjects, times) * (0.3 + 0.1 * x**2)
    if family == "poisson":
        y = rng.poisson(np.exp(mean + errors - (0.3 + 0.1 * x**2) ** 2 / 2))
    else:
        y = mean + 2 * errors
    rows = long(y=y, x=x, idle=idle, firm=firm)[rng.uniform(size=y.size) > 0.1]
    options = {"smooth": smooth, "family": family, "absorb": ["id", "firm"][: 1 + crossed]}
    nulls = {"size_zero": ("zero", "idle"), "size_constant": ("constant", "idle")}
    nulls |= {"power": ("zero" if term == "const(x)" else "constant", "x")}
    truth = {("x", "alpha"): lambda time: 0.4 * alpha(time)}
    if "s(" in term:
        truth = {("x", "alpha"): alpha, ("x", "beta"): lambda values: beta(values) - centre}
        nulls |= {"size_product": ("product", "x"), "size_linear": ("linear", "idle")}
    other = "s(idle)" if "s(" in term else "idle"
    return f"y ~ {term} + {other}", rows, options, truth, nulls


DESIGNS = {
    "MMRM, 100": partial(trial, subjects=100, method="efficient"),
    "MMRM, 30": partial(trial, subjects=30, method="efficient"),
    "MMRM, 60 at 12 visits": partial(trial, subjects=60, times=12, method="efficient"),
    "yes/no, 200": partial(trial, subjects=200, family="binomial", method="efficient"),
    "const(x), 20": partial(panel, subjects=20, term="const(x)", smooth=False),
    "const(x), 100, two ways": partial(panel, subjects=100, term="const(x)", crossed=True),
    "x, 50": partial(panel, subjects=50),
    "x, 100, counts": partial(panel, subjects=100, family="poisson", smooth=False),
    "s(x), 100": partial(panel, subjects=100, term="s(x)"),
    "s(x), 100, counts": partial(panel, subjects=100, term="s(x)", family="poisson"),
}


def replicate(stream, name):
    formula, rows, options, truth, nulls = DESIGNS[name](np.random.default_rng(stream))
    with warnings.catch_warnings(action="ignore", category=jaxvcam.DataWarning):
        fit = jaxvcam.fit(formula, rows, time="t", subject="id", **options)
        curves = fit.curves().groupby(["term", "kind"])
        found = {k: fit.test(*null, draws=199).p_value <= 0.05 for k, null in nulls.items()}
    own = pd.concat(curves.get_group(key) for key in truth)
    true = np.concatenate([f(points(curves.get_group(key))) for key, f in truth.items()])
    error, covered = own["estimate"] - true, (own["lower"] <= true) & (true <= own["upper"])
    found |= {"coverage": covered.mean(), "converged": fit.converged}
    return found | {"error": error.mean(), "square": (error**2).mean()}


def points(curve):
    at = curve["at"].to_numpy()
    return at.astype(int) if (at == at.round()).all() else at


def row(options, name):
    streams = np.random.SeedSequence(study.seed(options, (name,))).spawn(options.replicates)
    found = pd.DataFrame(replicate(stream, name) for stream in streams).astype(float)
    found["bias"] = found.pop("error") / found.pop("square").mean() ** 0.5
    results = {**found.mean(), **found.sem().add_suffix("_error")}
    return {"design": name, **results, "replicates": len(found)}


if __name__ == "__main__":
    options = study.options(__file__, __doc__, replicates=200, keep=False)
    study.save_table(
        options, study.collect(row(options, n) for n in study.cells(options, [*DESIGNS]))
    )
