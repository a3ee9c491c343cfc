"""Designs unlike the paper's examples, as tables. Each changes one thing in its Example 1."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
import pandas as pd


def wave(t, cycles=1):
    return np.cos(2 * np.pi * cycles * t)


def bump(t, at, width):
    return np.exp(-0.5 * ((t - at) / width) ** 2)


def beta(x):
    return 4.5 * np.sin(0.4 * np.pi * x)


def drifting(rng, t):
    return rng.uniform(-0.4, 0.4, (len(t), 1)) * (1 + t) + rng.normal(0, 0.2, t.shape)


def by_visit(rng, t):
    return rng.uniform(-1, 1, t.shape)


def by_subject(rng, t):
    return rng.uniform(-1, 1, (len(t), 1)) + 0 * t


def own_curves(rng, t):
    level, sine, cosine = rng.normal(size=(3, len(t), 1))
    return 0.6**0.5 * level + 0.4**0.5 * (sine * np.sin(2 * np.pi * t) + cosine * wave(t))


@dataclass(frozen=True)
class Shape:
    """y = intercept(t) + slope(t) z + effect(t, x) + errors, and how each side is to fit it."""

    subjects: int = 100
    visits: int = 10
    intercept: Callable = lambda t: 6 * t
    slope: Callable = lambda t: 2.5 * wave(t)
    effect: Callable = lambda t, x: 6 * t * (1 - t) * beta(x)
    x: Callable = drifting
    waves: bool = False  # all subjects are seen at the same times
    clusters: int = 0  # of unequal sizes. Each has one x, one z, and a level and slope of its own.
    dropout: bool = False  # a high error makes it likely that this visit is the last
    feedback: bool = False  # z is likelier after high noise
    product: bool = True
    options: dict = field(default_factory=dict)
    sizes: tuple = (10, 10, 10, 5, 5)  # mgcv's k for s(t), s(t, by = z), s(x), and ti's t and x

    def __call__(self, rng):
        """The table, with the true mean in `mean`."""
        shape = (self.subjects, self.visits)
        t = np.sort(rng.uniform(size=shape))
        t = np.linspace(0, 1, self.visits) + 0 * t if self.waves else t
        x, z = self.x(rng, t), rng.integers(0, 2, shape)
        curves, noise = own_curves(rng, t), rng.normal(size=shape)
        errors, cluster = curves + noise, np.arange(self.subjects)
        if self.clusters:
            shares = rng.dirichlet(np.full(self.clusters, 3))
            more = rng.choice(self.clusters, self.subjects - self.clusters, p=shares)
            cluster = np.r_[np.arange(self.clusters), more]
            level, trend = rng.normal(0, 0.6, (2, self.clusters, 1))[:, cluster]
            errors = errors + level + trend * (t - 0.5)
            x, z = x[cluster, :1] + 0 * t, cluster[:, None] % 2 + 0 * z
        chance = 1 / (1 + np.exp(-1.5 * np.roll(errors, 1, axis=1)))
        if self.feedback:
            z[:, 1:] = (rng.logistic(size=shape) < 1.5 * noise)[:, :-1]
        leaves = self.dropout * (rng.uniform(size=shape) < 0.3 * chance**2)
        mean = self.intercept(t) + self.slope(t) * z + self.effect(t, x)
        subject = np.arange(self.subjects)[:, None]
        columns = {"id": subject, "cluster": cluster[:, None], "t": t, "z": z, "x": x}
        columns |= {"y": mean + errors, "mean": mean}
        kept = np.cumsum(leaves * (np.arange(self.visits) > 0), axis=1) == 0
        return pd.DataFrame({k: np.broadcast_to(v, shape)[kept] for k, v in columns.items()})

    def peer(self):
        """mgcv's model, with the random effects that the design has."""
        basis, margin = ("cc", "cc") if "period" in self.options else ("tp", "cr")
        time, slope, in_x, *both = self.sizes
        terms = [
            f's(t, k = {time}, bs = "{basis}") + s(t, by = z, k = {slope}, bs = "{basis}")',
            f's(x, k = {in_x}) + ti(t, x, k = c{tuple(both)}, bs = c("{margin}", "cr"))',
        ]
        terms += ['s(t, id, bs = "fs", k = 5, m = 1)'] * (not self.feedback)
        terms += ['s(cluster, bs = "re") + s(cluster, t, bs = "re")'] * (self.clusters > 0)
        return f"y ~ {' + '.join(terms)}"


def _rush_hours(t):
    return sum(3 * bump(t, at + turn, 0.04) for at in (0.33, 0.72, 0.98) for turn in (-1, 0))


SHAPES = {
    "Example 1": Shape(),
    "α changes sign": Shape(effect=lambda t, x: wave(t) * beta(x)),
    "α changes sign, β even": Shape(effect=lambda t, x: (4 * t - 2) * 2 * x**2, x=by_visit),
    "no effect of x": Shape(effect=lambda t, x: 0 * x),
    "slight bend, skewed x": Shape(
        effect=lambda t, x: (1.5 - t) * np.log(2 + x) * 2,
        x=lambda rng, t: rng.gamma(2, 1, (len(t), 1)) + 0 * t,
    ),
    "6 waves, x fixed": Shape(200, 6, x=by_subject, waves=True, sizes=(6, 6, 10, 5, 5)),
    "14 cycles in the intercept": Shape(
        40, 150, intercept=lambda t: 6 * t + 2.5 * wave(t, 14), sizes=(80, 10, 10, 5, 5)
    ),
    "8 cycles in z's α": Shape(60, 60, slope=lambda t: 2 * wave(t, 8), sizes=(10, 50, 10, 5, 5)),
    "5 cycles in x's α": Shape(
        60, 60, effect=lambda t, x: wave(t, 5) * beta(x), sizes=(10, 10, 10, 30, 5)
    ),
    "a narrow peak": Shape(
        40, 150, intercept=lambda t: 6 * t + 5 * bump(t, 0.4, 0.0127), sizes=(80, 10, 10, 5, 5)
    ),
    "a jump": Shape(100, 30, intercept=lambda t: 2.0 * (t > 0.6), sizes=(80, 10, 10, 5, 5)),
    "6 cycles in β": Shape(
        100, 20, effect=lambda t, x: (0.5 + t) * wave(x, 3), x=by_visit, sizes=(10, 10, 40, 4, 30)
    ),
    "a phase that moves with x": Shape(
        effect=lambda t, x: 2 * np.sin(2 * np.pi * t + 3 * x),
        product=False,
        sizes=(10, 10, 10, 8, 8),
    ),
    "a ridge": Shape(
        effect=lambda t, x: 3 * bump(x, 1.4 * t - 0.7, 0.3),
        x=by_visit,
        product=False,
        sizes=(10, 10, 10, 8, 8),
    ),
    "cyclic, with rush hours": Shape(
        100,
        24,
        intercept=_rush_hours,
        effect=lambda t, x: (1 + 0.5 * wave(t)) * beta(x),
        options={"period": 1},
        sizes=(40, 10, 10, 6, 5),
    ),
    "30 clusters": Shape(150, 6, x=by_subject, clusters=30, options={"cluster": "cluster"}),
    "dropout": Shape(200, 10, dropout=True),
    "feedback": Shape(feedback=True, options={"correlation": "independent"}),
}
