"""A compiled yes/no or count fit with its intervals, beside `bam`. It needs an idle Linux machine.

On the small tables `bam` has subject intercepts, and on the large ones it ignores subjects.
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


def write_tables(folder, kind, size, count, seed):
    paths = [Path(folder, f"{kind}-{size[0]}-{index}.csv") for index in range(count)]
    drawn = families.tables(families.KINDS[kind][0](*size), seed, count)
    for path, table in zip(paths, drawn, strict=True):
        table.rename(columns={"unit": "id"}).to_csv(path)
    return paths


def rows(options, folder):
    for size, (model, count) in study.cells(options, list(SIZES.items())):
        for kind, (_, _, (family, *_), _) in families.KINDS.items():
            paths = in_own_process(write_tables, folder, kind, size, count, options.seed)
            case, ours = f"{kind} {size}", partial(benchmark.ours, family=family)
            yield {"case": case, "who": "compiled"} | in_own_process(ours, paths, "efficient")
            if count > 1:
                found = in_own_process(ours, paths, "efficient", False)
                yield {"case": case, "who": "on NumPy"} | found
            yield {"case": case, "who": "bam"} | benchmark.bam(paths, model, family)


if __name__ == "__main__":
    options = study.options(__file__, __doc__)
    os.environ |= {"JAX_ENABLE_COMPILATION_CACHE": "false"}
    with TemporaryDirectory() as folder:
        study.save_table(options, benchmark.with_ratios(study.collect(rows(options, folder))))
