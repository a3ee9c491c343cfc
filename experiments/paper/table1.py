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

RULES = ["ase", "cv", "paper"]
COLUMNS = "n m bandwidth h_time h_x curve mpise mpise_error sd inner known_beta paper"
COLUMNS += " replicates failed"


def knowing_beta(design, data, bandwidth):
    """The errors of the α step when it is given the true β: a bound on what PEBLLE can do."""
    beta, truth = design.truth(data, TIME, data.x.T).beta, design.truth(data, TIME)
    known = replace(data, z=xp.column_stack([data.z, beta.T]), x=data.x[:, :0])
    summaries = core.summarise(known, core.Settings(knots=(0, 0), pilot_penalty=0))
    truth = truth._replace(x=truth.x[:0], beta=truth.beta[:0])
    return simulate.squared_error(core.estimate(summaries, bandwidth[0]), truth)


def draw(key, n, m, h_time, h_x):
    design = simulate.example1(n, m)
    return design, design(key), jax.numpy.array([h_time, h_x])


def measure(drawn):
    design, data, given = drawn
    summaries = core.summarise(data)
    best = simulate.ase_bandwidth(summaries, xp.asarray(design.mean(data))).bandwidth
    bandwidths = xp.stack([best, core.select_bandwidth(summaries).bandwidth, given])
    curves = ops.map(lambda h: core.estimate(summaries, h), bandwidths)
    errors = ops.vmap(simulate.squared_error, (0, None))
    return {
        "used": bandwidths,
        "mpise": errors(curves, design.truth(data, TIME, X)),
        "inner": errors(curves, design.truth(data, TIME[2:-2], X[2:-2])),
        "known": knowing_beta(design, data, given)[None],
    }


def table1(options):
    printed, curves = study.paper("table1"), study.curve_names(simulate.example1(*study.SMALL))
    scenarios = printed[["n", "m", "h_time", "h_x"]].drop_duplicates()
    results = study.run_grid(options, scenarios, ["n", "m"], draw, measure)
    found = study.tidy(results, ["what"], bandwidth=RULES, curve=curves)
    found.loc[found["what"] == "known", "bandwidth"] = "paper"
    own = dict(list(found.set_index(["n", "m", "bandwidth", "curve"]).groupby("what")))
    table = own["mpise"].rename(columns={"mean": "mpise", "error": "mpise_error"})
    table = table.assign(inner=own["inner"]["mean"], known_beta=own["known"]["mean"]).reset_index()
    medians, cells = results.groupby(["n", "m"]).median(), table[["n", "m", "bandwidth"]].to_numpy()
    for axis, name in enumerate(["h_time", "h_x"]):
        table[name] = [medians[f"used[{RULES.index(r)},{axis}]"][n, m] for n, m, r in cells]
    table = table.merge(printed[["n", "m", "curve"]].assign(paper=printed["mpise"]))
    return table[COLUMNS.split()].sort_values(["n", "m"])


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
    study.save_table(options, table1(options))
    study.save_figure(options, figure1(options), "figure1")


if __name__ == "__main__":
    main()
