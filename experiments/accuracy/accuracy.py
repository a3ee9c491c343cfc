"""Both methods and mgcv, all tuned: the mean surface's squared error, and the intervals."""

import jax
import numpy as np

from jaxvcam import core, inference, simulate
from jaxvcam.model._fitting._problem import own_functions

from ..calibration import coverage
from ..common import designs, mgcv, study
from ..common.study import TIME, X

CELLS = [("example1", *size) for size in [(50, 5), (100, 10), (50, 30), (100, 100)]]
CELLS += [(design, 100, 10) for design in ("three_terms", "autoregressive", "independent")]


def peer(options, name, n, m):
    """mgcv's errors on the very data sets that the study draws."""
    design, seed = getattr(designs, name)(n, m), study.seed(options, (name, n, m))
    with jax.enable_x64(True):
        draw = study.drawing(options, lambda key: (data := design(key), design.mean(data)))
        drawn = [
            jax.device_get(draw(simulate.replicate_key(seed, i))) for i in range(options.replicates)
        ]
    found = mgcv.predictions([designs.table(data).assign(fitted=1) for data, _ in drawn])
    return {
        f"mgcv_{model}": [
            np.mean((theirs[model] - mean[data.weight > 0]) ** 2)
            for theirs, (data, mean) in zip(found, drawn, strict=True)
        ]
        for model in ("plain", "mixed")
    }


def replicates(options, name, n, m):
    design, functions = getattr(designs, name)(n, m), own_functions(np.repeat(np.arange(n), m))

    def measure(data, key):
        summaries, truth = core.summarise(data), design.truth(data, TIME, X)
        efficient = core.efficient_fit(summaries, own_functions=functions)
        bandwidth = core.select_bandwidth(summaries).bandwidth
        usual = inference.pointwise_intervals(inference.jackknife(summaries, bandwidth))
        return {
            "efficient": simulate.ase(efficient.curves, data, design.mean(data)),
            "peblle": simulate.ase(core.estimate(summaries, bandwidth), data, design.mean(data)),
            "unconverged": ~efficient.converged,
            "peblle_length": simulate.length(usual, truth),
            **coverage.scores(key, inference.efficient_jackknife(summaries, efficient), truth),
        }

    results = study.run(options, (name, n, m), design, measure, with_key=True)
    return results.assign(**peer(options, name, n, m)) if options.peers else results


def errors(results, name, n, m):
    means = results.filter(["efficient", "peblle", "mgcv_plain", "mgcv_mixed"]).mean(skipna=False)
    return {
        "design": name,
        "n": n,
        "m": m,
        **means,
        **study.over_best("over_mgcv", results["efficient"], [results[k] for k in means.index[2:]]),
        **study.ratio("over_peblle", results["efficient"], results["peblle"]),
        "unconverged": results["unconverged"].sum(),
        **study.counts(results),
    }


def intervals(results, name, n, m):
    summary = simulate.summary(results)
    for k, curve in enumerate(study.curve_names(getattr(designs, name)(n, m))):
        lengths = results[f"length[{k}]"], results[f"peblle_length[{k}]"]
        yield {
            "design": name,
            "n": n,
            "m": m,
            "curve": curve,
            **study.mean(summary, "coverage", f"coverage[{k}]"),
            **study.mean(summary, "simultaneous", f"simultaneous[{k}]"),
            **study.ratio("length_over_peblle", *lengths),
            **study.counts(results),
        }


if __name__ == "__main__":
    options = study.options(__file__, __doc__, replicates=100, peers=["mgcv"])
    done = [(replicates(options, *c), *c) for c in study.cells(options, CELLS)]
    study.save_table(options, study.collect(errors(*cell) for cell in done))
    rows = (row for cell in done for row in intervals(*cell))
    study.save_table(options, study.collect(rows), "efficient_coverage")
