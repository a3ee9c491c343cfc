"""Coverage of the default 95% intervals and bands on an awkward design, and with few subjects."""

from jaxvcam import core, inference, simulate

from ..common import designs, study
from ..common.study import TIME, X

CELLS = [("awkward", n, (1, 30)) for n in (50, 100)] + [("example1", n, 10) for n in (10, 20)]


def scores(key, jack, truth):
    pointwise, bands = inference.pointwise_intervals(jack), inference.simultaneous_bands(key, jack)
    return {
        "coverage": simulate.coverage(pointwise, truth),
        "length": simulate.length(pointwise, truth),
        "simultaneous": simulate.coverage(bands, truth, simultaneous=True),
    }


def cell(options, name, n, m):
    design = getattr(designs, name)(n, m)

    def measure(data, key):
        summaries = core.summarise(data)
        jack = inference.jackknife(summaries, core.select_bandwidth(summaries).bandwidth)
        return scores(key, jack, design.truth(data, TIME, X))

    results = study.run(options, (name, n), design, measure, with_key=True)
    summary = simulate.summary(results)
    for k, curve in enumerate(study.curve_names(design)):
        row = {"design": name, "n": n, "m": m if isinstance(m, int) else "{}-{}".format(*m)}
        row["curve"] = curve
        for score in ("coverage", "simultaneous", "length"):
            row |= study.mean(summary, score, f"{score}[{k}]")
        yield row | study.counts(results)


if __name__ == "__main__":
    options = study.options(__file__, __doc__, replicates=500)
    cells = study.cells(options, CELLS, ("example1", *study.SMALL))
    rows = (row for c in cells for row in cell(options, *c))
    study.save_table(options, study.collect(rows))
