"""The size and power of `test("additive")`, beside the paper's kernel statistic.

Unless a design says otherwise, 100 subjects have 10 visits and six smooth terms, whose covariates
are uniform and change at each visit. Half of the errors' variance is a subject's own line. A misfit
is scaled to 0.3 of the errors' sd. `blamed` is how often the test rejects and names its covariates.
Tuning takes ten times as long as the test, so PEBLLE's smoothing is fixed unless a design is tuned.
"""

import warnings
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import expit, ndtr, ndtri

import jaxvcam

from ..common import study

DRAWS, LEVEL = 199, 0.05
ALPHAS = (lambda t: 0.5 + t, lambda t: 1 + 0.5 * np.sin(2 * np.pi * t), lambda t: 1.5 - t)
BETAS = (
    lambda x: np.sin(np.pi * x),
    lambda x: 2 * x**2,
    lambda x: x,
    lambda x: np.exp(x),
    lambda x: 1.5 * np.exp(-6 * x**2),
    lambda x: 0 * x,
)
# Each takes time and the covariates, and names those that are to blame.
MISFITS = {
    "none": (lambda t, x: 0 * t, ""),
    "product": (lambda t, x: x[0] * x[1], "x1 x2"),
    "bump": (lambda t, x: np.exp(-6 * (x[0] - 0.3) ** 2 - 6 * (x[1] + 0.2) ** 2), "x1 x2"),
    "checkerboard": (lambda t, x: np.sin(5 * x[0]) * np.sin(5 * x[1]), "x1 x2"),
    "three-way": (lambda t, x: x[0] * x[1] * x[2], "x1 x2 x3"),
    "changing sign": (lambda t, x: x[0] * x[1] * np.cos(np.pi * t), "x1 x2"),
    "category": (lambda t, x: x[0] * (x[-1] - 1), "g x1"),
    "not a product": (lambda t, x: x[0] ** 2 * np.cos(2 * np.pi * t), "x1 t"),
    "ridge": (lambda t, x: np.cos(1.5 * x.sum(0)), ""),
}


@dataclass(frozen=True)
class Design:
    misfit: str = "none"
    subjects: int = 100
    covariates: int = 6
    fixed: int = 0  # of the covariates, from the first, are the same at all of a subject's visits
    correlation: float = 0  # among the covariates, and with time
    errors: str = "normal"
    options: tuple = ()  # of the fit

    def __call__(self, rng):
        who, options = np.repeat(np.arange(self.subjects), 10), dict(self.options)
        t = rng.uniform(size=len(who))
        if not options.get("smooth", True):
            t = np.tile(np.linspace(0.05, 0.95, 10), self.subjects)
        x = rng.normal(size=(1 + self.covariates, len(who)))
        x[1 : 1 + self.fixed] = x[1 : 1 + self.fixed, who]
        shared = (x[0] + ndtri(t)) / 2**0.5
        x = 2 * ndtr(self.correlation**0.5 * shared + (1 - self.correlation) ** 0.5 * x[1:]) - 1
        columns = {f"x{k + 1}": values for k, values in enumerate(x)}
        mean = sum(ALPHAS[k % 3](t) * BETAS[k % 6](values) for k, values in enumerate(x))
        if self.misfit == "category":
            x, columns["g"] = np.vstack([x, who % 3]), np.array(list("abc"))[who % 3]
        misfit = MISFITS[self.misfit][0](t, x)
        mean = mean + np.sin(4 * t) + 0.3 * misfit / (misfit.std() or 1)
        columns |= {"id": who, "t": t, "site": who // 4, "y": self.response(rng, who, t, x, mean)}
        return pd.DataFrame(columns | {"w": rng.lognormal(size=self.subjects)[who]})

    def response(self, rng, who, t, x, mean):
        level, slope = rng.normal(size=(2, self.subjects))[:, who]
        level = (
            (level + level[who // 4 * 40]) / 2**0.5 if "cluster" in dict(self.options) else level
        )
        own = (level + slope * (2 * t - 1)) / np.sqrt(1 + (2 * t - 1) ** 2)
        errors = (own + rng.normal(size=len(t))) / 2**0.5
        if self.errors == "yes/no":
            return 1 * (ndtr(errors) < expit(0.6 * (mean - mean.mean())))
        if self.errors != "normal":  # skewed, with a spread that is not additive
            spread, skewed = np.exp(0.5 * (x[0] * x[1] + x[2] + t - 0.5)), np.exp(0.7 * errors)
            centre = np.exp(0.7 * ndtri(0.8) if self.errors == "0.8 quantile" else 0.7**2 / 2)
            errors = spread * (skewed - centre)
        return mean + errors

    def fit(self, table):
        terms = [f"s(x{k + 1})" for k in range(self.covariates)] + ["g"] * ("g" in table)
        options = dict(self.options)
        if self.errors == "0.8 quantile":
            options["family"] = jaxvcam.core.Quantile(0.8)
        if not {"family", "method", "absorb"} & set(options):
            widths = {f"x{k + 1}": 0.35 for k in range(self.covariates)}
            options |= {"bandwidth": {"t": 0.25, **widths}, "knots": (1, 3), "pilot_penalty": 1}
        return jaxvcam.fit(f"y ~ {' + '.join(terms)}", table, time="t", subject="id", **options)


def using(**options):
    return tuple(options.items())


def fewer(**fields):
    return Design(covariates=3, **fields)


# The name, the design, and its share of the replicates.
COMPARED = [
    ("none, 2 covariates", Design(covariates=2), 0.3),
    ("none, 6 covariates", Design(), 1),
    ("none, 10 covariates", Design(covariates=10), 0.12),
    *((f"product, {p} covariates", Design("product", covariates=p), 0.06) for p in (2, 6, 10)),
]
OTHERS = [
    *((name, Design(name), 0.04) for name in list(MISFITS)[2:]),
    ("product, one factor fixed", Design("product", fixed=1), 0.04),
    ("product, all fixed", Design("product", fixed=6), 0.08),
    ("product, tuned", Design("product", options=using(method="peblle")), 0.06),
    ("tuned", Design(options=using(method="peblle")), 0.6),
    ("correlated", Design(correlation=0.6), 0.2),
    ("all fixed", Design(fixed=6), 0.2),
    ("skewed", Design(errors="skewed"), 0.2),
    ("20 subjects", Design(subjects=20, fixed=1), 0.3),
    ("yes/no", fewer(errors="yes/no", options=using(family="binomial")), 0.2),
    ("quantile", fewer(errors="0.8 quantile"), 0.16),
    ("weights", fewer(fixed=2, options=using(weights="w")), 0.2),
    ("25 clusters", fewer(fixed=2, options=using(cluster="site")), 0.2),
    ("absorb", fewer(options=using(absorb="id")), 0.16),
    ("MMRM", fewer(fixed=2, options=using(smooth=False, method="efficient")), 0.16),
]


class Resampled:
    """100 of the CD4 study's men, with each man's residuals given a sign at random."""

    misfit = "none"

    def __init__(self):
        self.table = jaxvcam.datasets.load_cd4()
        self.mean = self.fit(self.table).predict(self.table)

    def __call__(self, rng):
        who, labels = pd.factorize(self.table["id"])
        signs = rng.choice([-1, 1], len(labels))[who]
        table = self.table.assign(cd4=self.mean + signs * (self.table["cd4"] - self.mean))
        return table[rng.permutation(len(labels))[who] < 100]

    def fit(self, table):
        return jaxvcam.fit("cd4 ~ smoke + s(age) + s(precd4)", table, time="time", subject="id")


def kernel_p_values(model, table, rng):
    """The paper's statistic on the fit's residuals, at its usual window and at twice that.

    A draw flips the subjects' residuals, and refits a quintic change of each curve.
    """
    names = ["t", *(name for name in table if name.startswith("x"))]
    points, who = table[names].to_numpy().T, table["id"].to_numpy()
    curves, powers = model._state.curves, [np.vander(values, 6) for values in points]
    columns = [powers[0]]
    for k, x in enumerate(points[1:]):
        alpha = np.interp(points[0], curves.time, curves.alpha[1 + k])
        beta = np.interp(x, curves.x[k], curves.beta[k])
        columns += [beta[:, None] * powers[0][:, :-1], alpha[:, None] * powers[1 + k][:, :-1]]
    basis = np.linalg.qr(np.hstack(columns))[0]
    residual = (table["y"] - model.predict(table)).to_numpy()
    residual = residual - basis @ (basis.T @ residual)
    signs = np.vstack([np.ones(who.max() + 1), rng.choice([-1, 1], (DRAWS, who.max() + 1))])
    drawn = (signs[:, who] * residual).T
    drawn = (drawn - basis @ (basis.T @ drawn)).astype(np.float32)
    window = 2.34 * points.std(1, keepdims=True) * (who.max() + 1) ** (-1 / (4 + len(names)))
    for scale in (1, 2):
        weights = np.ones((len(who), len(who)), np.float32)
        for values in (points / window / scale).astype(np.float32):
            weights *= np.maximum(1 - (values[:, None] - values) ** 2, 0)
        within = weights * (who[:, None] == who)
        ratio = ((weights @ drawn) * drawn).sum(0) / ((within @ drawn) * drawn).sum(0)
        yield np.mean(ratio >= ratio[0])


def measure(design, rng, kernel=False):
    model = design.fit(table := design(rng))
    test = model.test("additive", draws=DRAWS, seed=int(rng.integers(2**31)))
    found = {"rejected": test.p_value <= LEVEL, "p_value": test.p_value}
    found["blamed"] = bool(test.blame) and set(test.blame) == set(MISFITS[design.misfit][1].split())
    if kernel:
        usual, wide = kernel_p_values(model, table, rng)
        found |= {"kernel": usual <= LEVEL, "wide_kernel": wide <= LEVEL}
    return found


def row(options, name, design, share, kernel=False):
    count = max(round(share * options.replicates), 2)
    streams = np.random.SeedSequence(study.seed(options, (name,))).spawn(count)
    with warnings.catch_warnings(action="ignore", category=jaxvcam.DataWarning):
        design = design() if isinstance(design, type) else design
        results = [measure(design, np.random.default_rng(own), kernel) for own in streams]
    results = pd.DataFrame(results, dtype=float)
    each = ({key: own.mean(), f"{key}_error": own.sem()} for key, own in results.items())
    return {"design": name, **{k: v for one in each for k, v in one.items()}, "replicates": count}


def main(argv=None):
    options = study.options(__file__, __doc__, replicates=500, argv=argv, keep=False)
    rows = (row(options, *cell, kernel=True) for cell in study.cells(options, COMPARED))
    study.save_table(options, study.collect(rows), "additive_kernel")
    others = [*OTHERS, ("CD4, resampled", Resampled, 0.2)]
    rows = (row(options, *cell) for cell in study.cells(options, others, others[-1]))
    study.save_table(options, study.collect(rows))


if __name__ == "__main__":
    main()
