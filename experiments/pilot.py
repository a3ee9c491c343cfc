"""The default rule for the pilot's knots beside the paper's BIC, on smooth and wiggly β."""

import numpy as np

from jaxvcam import core

from . import designs, study
from .coverage import TIME, X, at_points

BETAS = {"example1": {}, "wiggly": {"beta": lambda x: 2 * np.sin(10 * x)}}
CELLS = [(50, 5), (20, 200)]


def measure(draw, rule):
    summaries = core.summarise(draw.data(), core.Settings(knots=rule))
    bandwidth = core.select_bandwidth(summaries).bandwidth
    errors = at_points(core.estimate(summaries, bandwidth)) - np.concatenate(draw.truth(TIME, X))
    return core.diagnose(summaries, bandwidth).knots[1], *np.mean(errors[2:] ** 2, axis=1)


def rows(options):
    for n, m in CELLS:
        for name, beta in BETAS.items():
            for rule in ("auto", "bic"):
                streams = study.streams(options, "pilot", n, m, name)
                draws = (designs.example1(rng, n, m, **beta) for rng, _ in streams)
                knots, alpha, curve = np.array([measure(draw, rule) for draw in draws]).T
                yield {
                    "n": n,
                    "m": m,
                    "beta": name,
                    "rule": rule,
                    "mean_x_knots": knots.mean(),
                    **study.mean_and_error("alpha_mse", alpha),
                    **study.mean_and_error("beta_mse", curve),
                }


if __name__ == "__main__":
    options = study.options(__doc__, replicates=100)
    study.report(options, "pilot", rows(options))
