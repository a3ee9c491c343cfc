"""Two-group designs whose size, visits, means and errors are all drawn by lot."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import expit

# Each takes the times, from 0 to 1, and a number in that range that sets its place or its pace.
CURVES = {
    "flat": lambda t, u: 0 * t,
    "growth": lambda t, u: np.log1p(30 * u * t) / np.log1p(30 * u),
    "switch": lambda t, u: expit(40 * (t - 0.2 - 0.6 * u)),
    "dose": lambda t, u: (scaled := t / (0.05 + 0.2 * u)) * np.exp(1 - scaled),
    "spike": lambda t, u: 1 / (1 + ((t - 0.15 - 0.7 * u) / 0.04) ** 2),
    "ringing": lambda t, u: np.exp(-1.5 * t) * np.cos((8 + 14 * u) * t),
}
VISITS = {
    "regular": lambda rng, n, m: np.linspace(0, 1, m) + np.zeros((n, 1)),
    "doubling": lambda rng, n, m: (np.geomspace(1, 30, m) - 1) / 29 + np.zeros((n, 1)),
    "jittered": lambda rng, n, m: (np.arange(m) + rng.uniform(size=(n, m))) / m,
    "random": lambda rng, n, m: rng.beta(1, 1.5, (n, m)),
}
SIZES = [(14, 80), (20, 30), (40, 7), (40, 50), (70, 12), (120, 5)]


def _rough(rng, t, mean):
    """Cosines whose sizes fall as those of a Brownian motion do."""
    order = np.arange(60)[:, None, None]
    sizes = rng.normal(size=(60, len(t), 1)) / (1 + order)
    return (sizes * np.cos(np.pi * order * t)).sum(0)


def _line(rng, t, mean):
    level, slope = rng.normal(size=(2, len(t), 1))
    return 0.7 * level + slope * t


# A subject's own curve, given the times and the group's mean there. Each has mean 0.
SUBJECTS = {
    "lines": _line,
    "rough": _rough,
    "multiples": lambda rng, t, mean: (rng.gamma(6, 1 / 6, (len(t), 1)) - 1) * (1 + mean),
    "alike": lambda rng, t, mean: 0 * t,
}
NOISES = {
    "normal": lambda rng, t: rng.normal(size=t.shape),
    "heavy": lambda rng, t: rng.standard_t(5, t.shape) * 0.6**0.5,
    "growing": lambda rng, t: rng.normal(size=t.shape) * (0.5 + t),
}


@dataclass(frozen=True)
class Design:
    """y = 2 control(t) + size · g · effect(t) + a subject's curve + spread · noise."""

    n: int
    m: int
    visits: str
    control: str
    effect: str
    subjects: str
    noise: str
    size: float
    spread: float
    paces: tuple[float, float]

    @classmethod
    def draw(cls, rng):
        kinds = [str(rng.choice(list(k))) for k in (VISITS, CURVES, CURVES, SUBJECTS, NOISES)]
        size, spread = np.exp(rng.uniform(np.log([0.5, 0.1]), np.log([2.5, 1.2])))
        return cls(*SIZES[rng.integers(len(SIZES))], *kinds, size, spread, rng.uniform(size=2))

    def __call__(self, rng):
        """A table, with the true mean in `mean`."""
        t, who = VISITS[self.visits](rng, self.n, self.m), np.arange(self.n)[:, None]
        g = who >= self.n / 2
        mean = 2 * CURVES[self.control](t, self.paces[0])
        mean = mean + self.size * g * CURVES[self.effect](t, self.paces[1])
        y = mean + SUBJECTS[self.subjects](rng, t, mean) + self.spread * NOISES[self.noise](rng, t)
        columns = {"id": who, "t": t, "g": 1 * g, "y": y, "mean": mean}
        return pd.DataFrame({k: np.broadcast_to(v, t.shape).ravel() for k, v in columns.items()})
