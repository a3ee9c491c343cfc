"""s(x, by=g) against the truth, and against a separate fit of each level.

Two levels have 60 and 40 of 100 subjects, with 6 visits each. One has a wave in x and a rising α.
The other has a line over twice the range, and a falling α. Coverage is of pointwise 95% intervals.
"""

import warnings
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import expit

import jaxvcam

from ..common import study

TIMES, INNER = np.linspace(0.1, 0.9, 9), np.linspace(-0.8, 0.8, 9)
WIDTH = {"a": 1, "b": 2}
ALPHA = {"a": lambda t: 0.5 + t, "b": lambda t: 1.5 - t}
BETA = {"a": lambda x: np.sin(3 * x), "b": lambda x: 0.5 * x}
LEVEL = {"a": lambda t: 0.5 * np.sin(4 * t), "b": lambda t: 0.5 * t}


@dataclass(frozen=True)
class Design:
    family: str = "gaussian"
    switching: bool = False  # each visit draws its own level
    subjects: int = 100
    plain: bool = False  # both β are straight and both α constant, so every null but "zero" holds

    def link(self, level, t, x):
        return LEVEL[level](t) + (
            x / WIDTH[level] if self.plain else ALPHA[level](t) * BETA[level](x)
        )

    def __call__(self, rng):
        who = np.repeat(np.arange(self.subjects), 6)
        first = rng.uniform(size=len(who)) < 0.6 if self.switching else who % 5 < 3
        t, x = rng.uniform(size=len(who)), rng.uniform(-1, 1, len(who)) * np.where(first, 1, 2)
        link = np.where(first, self.link("a", t, x), self.link("b", t, x))
        own, noise = rng.normal(size=self.subjects)[who], rng.normal(size=len(who))
        if self.family == "poisson":
            y = rng.poisson(np.exp(link + 0.3 * own - 0.3**2 / 2))
        elif self.family == "binomial":
            shared = rng.uniform(size=self.subjects)[who]
            chance = np.where(rng.uniform(size=len(who)) < 0.4, shared, rng.uniform(size=len(who)))
            y = 1 * (chance < expit(link))
        else:
            y = link + 0.4 * (own + noise)
        columns = {"id": who, "t": t, "x": x, "g": np.where(first, "a", "b"), "y": y, "link": link}
        return pd.DataFrame(columns)


CASES = [
    ("Gaussian", "peblle", Design()),
    ("Gaussian", "efficient", Design()),
    ("Gaussian, subjects switch levels", "peblle", Design(switching=True)),
    ("counts", "efficient", Design("poisson")),
    ("yes/no, 300 subjects", "efficient", Design("binomial", subjects=300)),
]


def fit(formula, table, **options):
    return jaxvcam.fit(formula, table, time="t", subject="id", **options)


def covers(table, truth):
    return np.mean((table["lower"] <= truth) & (truth <= table["upper"]))


def curve_coverage(model, name, level, rows):
    """The truth is centred and scaled over the level's own rows, as its curves are."""
    x, scale = INNER * WIDTH[level], ALPHA[level](rows["t"]).mean()
    curves = model.curves(at={"t": TIMES, name: x}).query("term == @name")
    beta = (BETA[level](x) - BETA[level](rows["x"]).mean()) * scale
    truths = {"alpha": ALPHA[level](TIMES) / scale, "beta": beta}
    return [covers(curves[curves["kind"] == kind], truth) for kind, truth in truths.items()]


def measure(design, method, rng):
    table, options = design(rng), {"family": design.family, "method": method}
    model, found = fit("y ~ s(x, by=g)", table, **options), []
    for level, rows in table.groupby("g"):
        apart = fit("y ~ s(x)", rows, **options)
        errors = [
            np.mean((m.predict(rows, scale="link") - rows["link"]) ** 2) for m in (model, apart)
        ]
        found.append(
            errors
            + curve_coverage(model, f"x:g[{level}]", level, rows)
            + curve_coverage(apart, "x", level, rows)
        )
    names = ["mse", "mse_apart", "alpha", "beta", "alpha_apart", "beta_apart"]
    groups = ({"g": level, "x": 0.5} for level in "ba")
    contrast = model.contrast(*groups, at=TIMES, scale="link", simultaneous=False)
    truth = design.link("b", TIMES, 0.5) - design.link("a", TIMES, 0.5)
    return dict(zip(names, np.mean(found, 0), strict=True)) | {"contrast": covers(contrast, truth)}


def rejections(rng):
    """The tests do not depend on the fit, so a quick one will do."""
    model = fit("y ~ s(x, by=g)", Design(plain=True)(rng), bandwidth={"t": 0.3, "x": 1})
    seed, nulls = int(rng.integers(2**31)), ("constant", "linear", "product")
    tests = {null: model.test(null, draws=199, seed=seed).table for null in nulls}
    return {null: 1.0 * (table["p_value"].iloc[-1] <= 0.05) for null, table in tests.items()}


def repeated(options, cell, function, times=1):
    streams = np.random.SeedSequence(study.seed(options, cell)).spawn(times * options.replicates)
    with warnings.catch_warnings(action="ignore", category=jaxvcam.DataWarning):
        return pd.DataFrame([function(np.random.default_rng(stream)) for stream in streams])


def means(results):
    each = ({name: own.mean(), f"{name}_error": own.sem()} for name, own in results.items())
    return {key: value for one in each for key, value in one.items()} | {"replicates": len(results)}


def row(options, name, method, design):
    results = repeated(options, (name, method), lambda rng: measure(design, method, rng))
    ratio = study.ratio("mse_ratio", results.pop("mse"), results.pop("mse_apart"))
    return {"design": name, "method": method, **ratio, **means(results)}


def sizes(options):
    return means(repeated(options, ("size",), rejections, times=1 if options.quick else 3))


def main(argv=None):
    options = study.options(__file__, __doc__, replicates=80, argv=argv, keep=False)
    rows = (row(options, *case) for case in study.cells(options, CASES))
    study.save_table(options, study.collect(rows))
    study.save_table(options, study.collect([sizes(options)]), "levels_size")


if __name__ == "__main__":
    main()
