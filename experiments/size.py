"""How often each statistic rejects a true null at the 5% level."""

from jaxvcam import core, inference

from . import designs, study

CELLS = [(50, 5, False), (100, 10, False), (30, 100, False), (50, 5, True)]


def size(options):
    for null, design in designs.BY_NULL.items():
        for n, m, invariant in CELLS:
            found = {"series": [], "kernel": [], "kernel, asymptotic": []}
            for rng, key in study.streams(options, "size", null, n, m, invariant):
                data = design(rng, n, m, 0, invariant).data()
                summaries = core.summarise(data)
                bandwidth = core.select_bandwidth(summaries).bandwidth
                kernel = inference.kernel_test(key, summaries, bandwidth, null, terms=(), draws=99)
                found["series"].append(inference.series_test(key, data, null, terms=()).p_value[0])
                found["kernel"].append(kernel.p_value[0])
                found["kernel, asymptotic"].append(kernel.asymptotic_p_value[0])
            for statistic, p_values in found.items():
                cell = {
                    "null": null,
                    "n": n,
                    "m": m,
                    "invariant": invariant,
                    "statistic": statistic,
                }
                yield {**cell, **study.rejected(p_values), "replicates": options.replicates}


if __name__ == "__main__":
    options = study.options(__doc__, replicates=1000)
    study.report(options, "size", size(options))
