"""Table 1 and Figure 1: the curves' errors on Example 1, at ASE, CV and the paper's bandwidths."""

from dataclasses import replace

import jax
import numpy as np

from jaxvcam import core, inference, simulate
from jaxvcam._runtime import direct
from jaxvcam.core._shared import ops, xp

from ..common import study
from ..common.study import TIME, X
from . import figures


def knowing_beta(design, data, bandwidth):
    """The errors of the α step when it is given the true β: a bound on what PEBLLE can do."""
    beta, truth = design.truth(data, TIME, data.x.T).beta, design.truth(data, TIME)
    known = replace(data, z=xp.column_stack([data.z, beta.T]), x=data.x[:, :0])
    summaries = core.summarise(known, core.Settings(knots=(0, 0), pilot_penalty=0))
    truth = truth._replace(x=truth.x[:0], beta=truth.beta[:0])
    return simulate.squared_error(core.estimate(summaries, bandwidth[0]), truth)


def cell(options, n, m, printed):
    design, given = simulate.example1(n, m), printed[["h_time", "h_x"]].to_numpy()[0]

    def measure(data):
        summaries = core.summarise(data)
        best = simulate.ase_bandwidth(summaries, xp.asarray(design.mean(data))).bandwidth
        bandwidths = xp.stack([best, core.select_bandwidth(summaries).bandwidth, given])
        curves = ops.map(lambda h: core.estimate(summaries, h), bandwidths)
        errors = ops.vmap(simulate.squared_error, (0, None))
        return {
            "bandwidth": bandwidths,
            "error": errors(curves, design.truth(data, TIME, X)),
            "inner": errors(curves, design.truth(data, TIME[2:-2], X[2:-2])),
            "known": knowing_beta(design, data, given),
        }

    results = study.run(options, (n, m), design, measure)
    summary = simulate.summary(results)
    bandwidths = np.median(simulate.array(results, "bandwidth"), axis=0)
    for i, rule in enumerate(["ase", "cv", "paper"]):
        for k, curve in enumerate(study.curve_names(design)):
            yield {
                "n": n,
                "m": m,
                "bandwidth": rule,
                "h_time": bandwidths[i, 0],
                "h_x": bandwidths[i, 1],
                "curve": curve,
                **study.mean(summary, "mpise", f"error[{i},{k}]"),
                "sd": summary["sd"][f"error[{i},{k}]"],
                "inner": summary["mean"][f"inner[{i},{k}]"],
                "known_beta": summary["mean"].get(f"known[{k}]") if rule == "paper" else None,
                "paper": printed["mpise"].iloc[k],
                **study.counts(results),
            }


def figure1(options):
    design = simulate.example1(*(study.SMALL if options.quick else (100, 10)))

    def fit(data, mean):
        summaries = core.summarise(data)
        bandwidth = simulate.ase_bandwidth(summaries, mean).bandwidth
        curves, parts = (f(summaries, bandwidth) for f in (core.estimate, inference.asymptotics))
        intervals = {
            "95%, jackknife": inference.pointwise_intervals(
                inference.jackknife(summaries, bandwidth)
            ),
            "95%, unified": inference.plug_in_intervals(parts, "unified"),
        }
        return curves, intervals

    with jax.enable_x64(True):
        data = jax.device_get(
            study.drawing(options, design)(simulate.replicate_key(options.seed, 0))
        )
        # One fit is not worth compiling.
        curves, intervals = direct(fit, data, np.asarray(design.mean(data)))
        truth = jax.device_get(study.drawing(options, design.truth)(data, curves.time, curves.x))
    return figures.curves_and_truth(curves, intervals, truth)


def main(argv=None):
    options = study.options(__file__, __doc__, replicates=300, argv=argv, few=8)
    every = study.cells(options, list(study.paper("table1").groupby(["n", "m"])))
    rows = (row for (n, m), printed in every for row in cell(options, int(n), int(m), printed))
    study.save_table(options, study.collect(rows))
    study.save_figure(options, figure1(options), "figure1")


if __name__ == "__main__":
    main()
