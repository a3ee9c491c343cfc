"""Coverage of the efficient method's 95% intervals, and their length beside PEBLLE's."""

import numpy as np

from jaxvcam import core, inference
from jaxvcam.model._state import own_functions

from . import designs, study
from .accuracy import CELLS
from .coverage import TIME, X, at_points, curve_names


def measure(draw, key):
    """For each curve: its pointwise and simultaneous coverage, and both methods' lengths."""
    summaries = core.summarise(draw.data())
    jack = inference.efficient_jackknife(
        summaries, core.efficient_fit(summaries, own_functions=own_functions(draw.subject))
    )
    paper = inference.jackknife(summaries, core.select_bandwidth(summaries).bandwidth)
    intervals = [
        inference.pointwise_intervals(jack),
        inference.simultaneous_bands(key, jack),
        inference.pointwise_intervals(paper),
    ]
    lower, upper = np.array([[at_points(i.lower), at_points(i.upper)] for i in intervals]).swapaxes(
        0, 1
    )
    truth = np.concatenate(draw.truth(TIME, X))
    held = (lower <= truth) & (truth <= upper)
    return held[0].mean(1), held[1].all(1), *np.median((upper - lower)[[0, 2]], axis=2)


def cell(options, design, n, m):
    streams = study.streams(options, "efficient coverage", design, n, m)
    results = np.array([measure(getattr(designs, design)(rng, n, m), key) for rng, key in streams])
    for curve, (pointwise, whole, ours, paper) in zip(
        curve_names(len(results.T)), results.T, strict=True
    ):
        yield {
            "design": design,
            "n": n,
            "m": m,
            "curve": curve,
            **study.mean_and_error("coverage", pointwise),
            **study.mean_and_error("simultaneous", whole),
            "length_over_peblle": np.median(ours) / np.median(paper),
            "replicates": options.replicates,
        }


if __name__ == "__main__":
    options = study.options(__doc__, replicates=100)
    study.report(options, "efficient_coverage", (row for c in CELLS for row in cell(options, *c)))
