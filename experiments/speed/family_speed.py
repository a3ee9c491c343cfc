"""A compiled yes/no or count fit with its intervals, beside `bam`. It needs an idle Linux machine.

On the small tables `bam` has subject intercepts, and on the large ones it ignores subjects. A quick
run has only the rows that do not compile.
"""

import os
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

from ..accuracy import families
from ..common import study
from . import benchmark
from .timing import in_own_process

SIZES = {(150, 10): ("intercepts", 5), (10_000, 100): ("plain", 1)}  # bam's model, and the tables


def write_tables(options, folder, kind, size, count):
    paths = [Path(folder, f"{kind}-{size[0]}-{index}.csv") for index in range(count)]
    drawn = families.tables(options, families.KINDS[kind][0](*size), options.seed, count)
    for path, table in zip(paths, drawn, strict=True):
        table.rename(columns={"unit": "id"}).to_csv(path)
    return paths


def rows(options, folder):
    apart, small = partial(in_own_process, options), (study.SMALL, ("intercepts", 2))
    for size, (model, count) in study.cells(options, list(SIZES.items()), small):
        for kind, (_, _, (family, *_), _) in study.cells(options, list(families.KINDS.items())):
            paths = apart(write_tables, options, folder, kind, size, count)
            case, ours = f"{kind} {size}", partial(benchmark.ours, family=family)
            if not options.quick:
                yield {"case": case, "who": "compiled"} | apart(ours, paths, "efficient")
            if count > 1:
                yield {"case": case, "who": "on NumPy"} | apart(ours, paths, "efficient", False)
            if options.peers:
                yield {"case": case, "who": "bam"} | benchmark.bam(paths, model, family)


if __name__ == "__main__":
    options = study.options(__file__, __doc__, peers=["mgcv"])
    os.environ |= {"JAX_ENABLE_COMPILATION_CACHE": "false"}
    with TemporaryDirectory() as folder:
        study.save_table(options, benchmark.with_ratios(study.collect(rows(options, folder))))
