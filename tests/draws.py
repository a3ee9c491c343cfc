"""The paper's designs in plain NumPy: the tests' tables, and a check on `jaxvcam.simulate`."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import expit, ndtr

from jaxvcam import core

Curve = Callable[[np.ndarray], np.ndarray]
TIME, X = np.linspace(0, 1, 20), np.linspace(-0.8, 0.8, 20)


class Draw(NamedTuple):
    """One data set, with the functions that made it."""

    time: np.ndarray
    y: np.ndarray
    subject: np.ndarray
    z: np.ndarray
    x: np.ndarray
    alphas: tuple[Curve, ...]  # the intercept, z, then each column of x
    betas: tuple[Curve, ...]

    def data(self) -> core.Data:
        return core.pack(self.time, self.y, self.subject, z=self.z, x=self.x)[0]

    def table(self) -> dict[str, np.ndarray]:
        names = ["x"] if self.x.shape[1] == 1 else [f"x{k + 1}" for k in range(self.x.shape[1])]
        smooth = dict(zip(names, self.x.T, strict=True))
        return {"id": self.subject, "t": self.time, "z": self.z[:, 0], **smooth, "y": self.y}

    def mean(self) -> np.ndarray:
        """The true population mean at each row."""
        return _mean(self.time, self.z, self.x, self.alphas, self.betas)

    def truth(self, time: np.ndarray, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The true α at `time` and β at `x`, normalised on this draw's rows as a fit is."""
        alpha, beta = np.stack([curve(time) for curve in self.alphas]), []
        for k, curve in enumerate(self.betas):
            centre, scale = curve(self.x[:, k]).mean(), self.alphas[2 + k](self.time).mean()
            alpha[0] += centre * alpha[2 + k]
            alpha[2 + k] /= scale
            beta.append(scale * (curve(x) - centre))
        return alpha, np.array(beta)


def at_points(curves):
    """Every α at TIME, then every β at X."""
    alpha = [np.interp(TIME, curves.time, values) for values in curves.alpha]
    return np.array(
        alpha + [np.interp(X, *pair) for pair in zip(curves.x, curves.beta, strict=True)]
    )


def _visits(rng, n, m):
    """Subjects, times and z. `m` is one number of visits or the (least, most) of a range."""
    sizes = np.full(n, m) if np.isscalar(m) else rng.integers(m[0], m[1] + 1, n)
    subject = np.repeat(np.arange(n), sizes)
    return subject, rng.uniform(size=len(subject)), rng.integers(0, 2, (len(subject), 1)) * 1.0


def _covariate(rng, subject, time, level=0.4, noise=0.2):
    own = rng.uniform(-level, level, subject.max() + 1)[subject]
    return own * (1 + time) + rng.normal(0, noise, len(time))


def _mean(time, z, x, alphas, betas):
    factors = [1, z[:, 0], *(beta(column) for beta, column in zip(betas, x.T, strict=True))]
    return sum(alpha(time) * factor for alpha, factor in zip(alphas, factors, strict=True))


def _respond(rng, subject, time, z, x, alphas, betas, errors=None):
    scores = rng.normal(size=(subject.max() + 1, 3))[subject] * np.sqrt([0.6, 0.4, 0.4])
    waves = np.stack([np.ones_like(time), np.sin(2 * np.pi * time), np.cos(2 * np.pi * time)], 1)
    errors = rng.normal(size=len(time)) if errors is None else errors
    x = np.column_stack(x)
    mean = _mean(time, z, x, alphas, betas)
    return Draw(time, mean + (scores * waves).sum(1) + errors, subject, z, x, alphas, betas)


_ALPHAS = (lambda t: 6 * t, lambda t: 2.5 * np.cos(2 * np.pi * t), lambda t: 6 * t * (1 - t))


def _beta(x):
    return 4.5 * np.sin(0.4 * np.pi * x)


def example1(rng, n, m, beta=_beta):
    """The paper's Example 1."""
    subject, time, z = _visits(rng, n, m)
    return _respond(rng, subject, time, z, [_covariate(rng, subject, time)], _ALPHAS, (beta,))


def awkward(rng, n, m=(1, 30)):
    """Example 1 with unequal visits, t errors whose spread grows, and a time-invariant term."""
    subject, time, z = _visits(rng, n, m)
    x = [_covariate(rng, subject, time), rng.uniform(-1, 1, n)[subject]]
    errors = (0.5 + time) * rng.standard_t(4, len(time)) / np.sqrt(2)
    alphas, betas = (*_ALPHAS, lambda t: 0.5 + t), (_beta, lambda x: 2 * x + 1.5 * x**2)
    return _respond(rng, subject, time, z, x, alphas, betas, errors)


def dgp1(rng, n, m, theta):
    """The paper's DGP I. Every α is constant where `theta` is 0."""
    subject, time, z = _visits(rng, n, m)
    x = [_covariate(rng, subject, time)]
    alphas = (
        lambda t: 6 + theta * t,
        lambda t: 2.5 + theta * np.cos(2 * np.pi * t),
        lambda t: 1 + theta * t * (1 - t),
    )
    return _respond(rng, subject, time, z, x, alphas, (_beta,))


def dgp2(rng, n, m, theta):
    """The paper's DGP II. β is linear where `theta` is 0."""
    subject, time, z = _visits(rng, n, m)
    x = [_covariate(rng, subject, time, level=0.5, noise=1)]
    alphas = (*_ALPHAS[:2], lambda t: np.pi / 2 * np.sin(np.pi * t))
    betas = (lambda x: x + 1.5 * theta * np.sin(np.pi * x),)
    return _respond(rng, subject, time, z, x, alphas, betas)


BY_NULL = {"constant": dgp1, "linear": dgp2}


def panel(seed=0, subjects=80, visits=6):
    """A table with a response of each family, whose link is in `link`, and three arms."""
    rng, shape = np.random.default_rng(seed), (subjects, visits)
    each = np.ones(shape)
    t, x, arm = rng.uniform(size=shape), rng.normal(size=shape), np.arange(subjects)[:, None] % 3
    z, weeks = rng.integers(0, 2, shape), rng.uniform(1, 4, shape)
    own, noise = rng.normal(size=(subjects, 1)) * each, rng.normal(size=shape)
    link = (
        np.sin(3 * t) - 0.6 + 0.5 * z + 0.6 * np.tanh(x) + 2 * (arm == 2) * np.maximum(t - 0.4, 0)
    )
    mean, trials = np.exp(link + own / 2 - 1 / 8), rng.integers(1, 12, shape)
    columns = {
        "id": np.arange(subjects)[:, None],
        "t": t,
        "x": x,
        "z": z,
        "link": link,
        "arm": np.array(["placebo", "low", "high"])[arm],
        "y": link + own + noise,
        "yes": 1 * (ndtr((own + noise) / 2**0.5) < expit(link)),
        "events": rng.binomial(trials, expit(link)),
        "count": rng.poisson(weeks * mean),
        "cost": mean * rng.gamma(4, 1 / 4, shape),
        "weeks": weeks,
        "trials": trials,
        "w": rng.uniform(0.5, 3, (subjects, 1)),
    }
    return pd.DataFrame({name: np.broadcast_to(v, shape).ravel() for name, v in columns.items()})
