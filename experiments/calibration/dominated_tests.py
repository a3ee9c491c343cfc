"""How often the tests reject at 5% where a few subjects could decide them, with 99 draws.

Every null is true: g has no effect, and that of x is one line at all times. `warned` is how often
some test says that too few subjects inform it.
"""

import warnings
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import special

import jaxvcam

from ..common import study
from ..common.unlike import wave

NULLS = {"zero": "g", "constant": "g", "linear": "x", "product": "x"}  # and the term that is read


@dataclass(frozen=True)
class Design:
    """Subjects are seen at random times. Whatever is odd befalls the first of them."""

    subjects: int = 100
    visits: int = 6
    family: str = "gaussian"
    statistic: str = "series"
    weight: float = 0  # of the first subject, where the others have 1
    heavy: int = 1  # how many subjects have that weight, or with 0 only the first row
    skew: float = 0  # the sd of the logs of all subjects' weights
    longest: int = 0  # the first subject's visits
    treated: int = 0  # how many have g = 1, if not every second one
    noisy: int = 0  # how many have five times the errors
    far: str = ""  # a covariate that is normal between subjects, and 30 for the first
    clusters: int = 0
    largest: int = 0  # the first cluster's subjects
    independent: bool = False

    def table(self, rng):
        n, visits = self.subjects, np.full(self.subjects, self.visits)
        visits[0] = self.longest or self.visits
        who = np.repeat(np.arange(n), visits)
        unit = who % self.clusters if self.clusters else who
        if self.largest:
            unit = np.where(who < self.largest, 0, 1 + who % (self.clusters - 1))
        t, (level, sine, cosine, shared) = rng.uniform(size=len(who)), rng.normal(size=(4, n))
        errors = 0.6**0.5 * level[who] + rng.normal(size=len(who))
        errors += 0.4**0.5 * (sine[who] * np.sin(2 * np.pi * t) + cosine[who] * wave(t))
        errors += 0.7 * shared[unit] * bool(self.clusters)
        columns = {"g": unit < self.treated if self.treated else unit % 2}
        columns["x"] = rng.uniform(-1, 1, len(who))
        if self.far:
            columns[self.far] = np.r_[30, rng.normal(size=n - 1)][who]
        link, rank = 0.5 * wave(t) + 0.8 * columns["x"], special.ndtr(errors / 2**0.5)
        if self.family == "binomial":
            y = rank < special.expit(link)
        elif self.family == "poisson":
            y = rng.poisson(np.exp(1 + link + 0.4 * errors))
        else:
            y = link + errors * np.where(who < self.noisy, 5, 1)
        weight = np.exp(self.skew * rng.normal(size=n))
        weight = weight[who]
        if self.weight:
            weight[: max(self.heavy * self.visits, 1)] = self.weight
        columns |= {"id": who, "site": unit, "t": t, "y": y, "w": weight}
        return pd.DataFrame(columns).astype(float)

    def fit(self, rng):
        """With a Gaussian response the tests do not depend on the fit, so a quick one will do."""
        options = {"family": self.family, "cluster": "site" if self.clusters else None}
        options["weights"] = "w" if self.weight or self.skew else None
        if self.family == "gaussian":
            options["bandwidth"] = {"t": 0.3, "x": 15 if self.far == "x" else 0.7}
        elif self.independent:
            options["correlation"] = "independent"
        return jaxvcam.fit("y ~ g + s(x)", self.table(rng), time="t", subject="id", **options)


_LONG = {"subjects": 50, "visits": 4, "longest": 1000}
DESIGNS = {
    "one weight of 100": Design(weight=100),
    "three weights of 30": Design(50, weight=30, heavy=3),
    "one row's weight of 100": Design(50, weight=100, heavy=0, independent=True),
    "log-normal weights": Design(50, skew=1.5),
    "one long subject": Design(**_LONG),
    "one long subject, independent": Design(**_LONG, independent=True),
    "ten noisy subjects, as a group": Design(110, treated=10, noisy=10),
    "five noisy subjects, as a group": Design(50, treated=5, noisy=5),
    "three noisy subjects, as a group": Design(50, treated=3, noisy=3),
    "one cluster of 12 dosed": Design(60, clusters=12, treated=1),
    "one cluster has half of the subjects": Design(60, clusters=16, largest=30),
    "one far g": Design(50, far="g"),
    "yes/no, one weight of 100": Design(50, family="binomial", weight=100),
    "counts, one weight of 100": Design(50, family="poisson", weight=100),
    "counts, one long subject, independent": Design(**_LONG, family="poisson", independent=True),
    "kernel, one long subject": Design(50, 4, longest=300, statistic="kernel"),
    "kernel, ten noisy subjects, as a group": Design(
        60, 4, treated=10, noisy=10, statistic="kernel"
    ),
    "ordinary, 12 subjects": Design(12),
    "ordinary, 40 subjects with weights": Design(40, skew=0.5),
}


def replicate(design, stream):
    rng = np.random.default_rng(stream)
    with warnings.catch_warnings(action="ignore", category=jaxvcam.DataWarning):
        fit = design.fit(rng)
    kernel, found = design.statistic == "kernel", {}
    options = {"statistic": design.statistic, "whiten": not design.independent, "draws": 99}
    with warnings.catch_warnings(record=True, action="always") as caught:
        for null in ["constant", "linear"] if kernel else NULLS:
            test = fit.test(null, seed=int(rng.integers(2**31)), **options)
            found[null] = test.table.set_index("term")["p_value"][NULLS[null]] <= 0.05
    return found | {"warned": bool(caught)}


def row(options, name):
    streams = np.random.SeedSequence(study.seed(options, (name,))).spawn(options.replicates)
    found = pd.DataFrame(replicate(DESIGNS[name], stream) for stream in streams).astype(float)
    errors = found.sem().add_suffix("_error")
    return {"design": name, **found.mean(), **errors, "replicates": len(found)}


if __name__ == "__main__":
    options = study.options(__file__, __doc__, replicates=300, keep=False)
    rows = (row(options, name) for name in study.cells(options, list(DESIGNS)))
    study.save_table(options, study.collect(rows))
