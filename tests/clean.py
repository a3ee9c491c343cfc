"""Tables with no fault in them, of many kinds."""

import numpy as np
import pandas as pd

# Each takes a generator and a standard normal, which is correlated within subjects.
VALUES = {
    "normal": lambda rng, u: 20 + 2 * u,
    "0/1": lambda rng, u: 1 * (u > rng.uniform(-1, 1.8)),
    "-1/1": lambda rng, u: np.sign(u - rng.uniform(-1, 1)),
    "counts": lambda rng, u: rng.poisson(np.exp(rng.uniform(-2, 4) + u * rng.uniform(0, 1.5))),
    "zero-inflated": lambda rng, u: (u > -0.5) * rng.poisson(rng.uniform(2, 40), len(u)),
    "skewed": lambda rng, u: np.round(np.exp(rng.uniform(0, 5) + 1.5 * u), rng.integers(4)),
    "heavy": lambda rng, u: np.round(10 * u / rng.gamma(1, size=len(u)) ** 0.5, rng.integers(3)),
    "score": lambda rng, u: np.round(rng.uniform(3, 7) + 2 * u).clip(0, rng.integers(7, 11)),
    "per cent": lambda rng, u: np.round(rng.uniform(40, 90) + 15 * u).clip(0, 100),
    "change": lambda rng, u: np.round(rng.uniform(0, 4) + rng.uniform(0.6, 4) * u),
    "age": lambda rng, u: np.round(rng.uniform(40, 80) + 10 * u),
    "year": lambda rng, u: np.round(1990 + 8 * u),
    "dose": lambda rng, u: np.array([0, 1, 3, 9])[np.digitize(u, [-0.7, 0, 0.7])],
}
# Each takes a generator, the number of each row's visit and a uniform number for its subject.
TIMES = {
    "irregular": lambda rng, k, v: rng.uniform(0, 10, len(k)),
    "rounded": lambda rng, k, v: np.round(rng.uniform(0, rng.choice([4, 12, 99]), len(k))),
    "visits": lambda rng, k, v: k - rng.integers(2),
    "waves": lambda rng, k, v: 90 * k + rng.integers(-7, 8, len(k)) * (k > 0),
    "doubling": lambda rng, k, v: np.round(1.5**k + k),
    "years": lambda rng, k, v: 1980 + rng.choice([1, 2, 5]) * k,
    "ages": lambda rng, k, v: np.round(50 + 40 * v) + k,
    "grid": lambda rng, k, v: k / k.max(),
}


def clean_table(seed):
    """A table for y ~ z + w + x, where z is constant within subjects, with the kinds it drew."""
    rng = np.random.default_rng(seed)
    count, visits = rng.choice([12, 30, 60, 200]), rng.choice([3, 5, 8, 40])
    sizes = rng.integers(2, visits + 1, count) if rng.integers(2) else np.full(count, visits)
    subject, visit = np.repeat(np.arange(count), sizes), np.concatenate([*map(np.arange, sizes)])
    kinds = dict(zip("yzwx", rng.choice(list(VALUES), 4), strict=True))
    kinds["t"] = rng.choice(list(TIMES))
    time = TIMES[kinds["t"]](rng, visit, rng.uniform(size=count)[subject])
    table = pd.DataFrame({"id": subject + 1, "t": time[np.lexsort((time, subject))]})
    table["z"] = VALUES[kinds["z"]](rng, rng.normal(size=count))[subject]
    for name in "ywx":
        share = rng.uniform(0, 0.9)
        own, noise = rng.normal(size=count)[subject], rng.normal(size=len(subject))
        table[name] = VALUES[kinds[name]](rng, share**0.5 * own + (1 - share) ** 0.5 * noise)
    return table.sample(frac=1, random_state=seed) if rng.integers(2) else table, kinds
