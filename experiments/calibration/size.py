"""How often each statistic rejects a true null at the 5% level, in many replicates."""

from jaxvcam import core, inference, simulate

from ..common import designs, study
from ..paper.tables45 import DESIGNS

SIZES = [(50, 5, False), (100, 10, False), (30, 100, False), (50, 5, True)]
SPREADS = {"constant": (0.4, 0.2), "linear": (0.5, 1.0)}  # of x, as in each null's design


def cell(options, null, n, m, invariant):
    design = DESIGNS[null](n, m)
    if invariant:
        design = designs.invariant(design, *SPREADS[null])

    def measure(data, key):
        summaries = core.summarise(data)
        bandwidth = core.select_bandwidth(summaries).bandwidth
        kernel = inference.kernel_test(key, summaries, bandwidth, null, terms=(), draws=99)
        series = inference.series_test(key, data, null, terms=())
        return {
            "series": simulate.rejected(series.p_value[0]),
            "kernel": simulate.rejected(kernel.p_value[0]),
            "asymptotic": simulate.rejected(kernel.asymptotic_p_value[0]),
        }

    results = study.run(options, (null, n, m, invariant), design, measure, with_key=True)
    row, summary = {"null": null, "n": n, "m": m, "invariant": invariant}, simulate.summary(results)
    for name in ("series", "kernel", "asymptotic"):
        row |= study.mean(summary, name, name)
    return row | study.counts(results)


if __name__ == "__main__":
    options = study.options(__file__, __doc__, replicates=1000)
    every = study.cells(options, [(null, *size) for null in DESIGNS for size in SIZES])
    study.save_table(options, study.collect(cell(options, *c) for c in every))
