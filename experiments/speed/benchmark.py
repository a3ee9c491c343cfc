"""Our speed and memory beside mgcv's and pyGAM's, on the same data.

It needs an idle Linux machine, R with mgcv, and `pip install pygam`. Each row is measured in a
process of its own, with no compiled code to start from. A quick run has only the rows that do not
compile.
"""

import os
import subprocess
import sys
import time
import warnings
from collections import Counter
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory
from unittest.mock import patch

import jax
import numpy as np
import pandas as pd

import jaxvcam
from jaxvcam import fit
from jaxvcam._runtime import Engine

from ..common import designs, study
from . import batching
from .timing import in_own_process, peak_gb, timed

SMALL, LARGE, LONG = [(100, 10), (100, 100)], [(1_000, 100)], (1_000, 1_000)
ROUNDS = 3  # through the tables, for us and for bam: one alone is at the mercy of a busy machine
WIDE = "y ~ " + " + ".join([*(f"z{k}" for k in range(20)), *(f"s(x{k})" for k in range(10))])


def write_tables(options, folder, size, count):
    jax.config.update("jax_enable_x64", True)
    draw, paths = study.drawing(options, designs.example1(*size)), []
    for index in range(count):
        paths.append(Path(folder, f"{size[0]}-{size[1]}-{index}.csv"))
        designs.table(draw(jaxvcam.simulate.replicate_key(options.seed, index))).to_csv(paths[-1])
    return paths


def write_wide(folder, seed):
    """1,000 subjects of 100 rows, with 20 plain and 10 smooth covariates."""
    rng, subject = np.random.default_rng(seed), np.repeat(np.arange(1_000), 100)
    t, z, x = (rng.uniform(size=(columns, len(subject))) for columns in (1, 20, 10))
    errors = rng.normal(size=1_000)[subject] + rng.normal(size=len(subject))
    y = (np.cos(3 * t) * z).sum(0) + ((1 + t) * np.sin(4 * x)).sum(0) + errors
    columns = {f"{name}{k}": v for name, part in [("z", z), ("x", x)] for k, v in enumerate(part)}
    pd.DataFrame({"id": subject, "t": t[0], "y": y, **columns}).to_csv(Path(folder, "wide.csv"))
    return [Path(folder, "wide.csv")]


def medians(work, paths):
    """The first table is fitted twice, and the difference is the time to compile."""
    first, *times = (timed(work, pd.read_csv(path)) for path in [paths[0], *paths])
    return {"seconds": np.median(times), "compile_seconds": first - times[0], "peak_gb": peak_gb()}


@contextmanager
def stopwatch():
    """Add up the seconds in each of a fit's steps."""
    seconds, run = Counter(), Engine.run

    def timed_run(engine, task, function, *arguments, **options):
        start = time.perf_counter()
        result = run(engine, task, function, *arguments, **options)
        seconds[function.__name__] += time.perf_counter() - start
        return result

    with patch.object(Engine, "run", timed_run):
        yield seconds


def ours(paths, method, compiled=True, formula="y ~ z + s(x)", time="t", family="gaussian"):
    warnings.simplefilter("ignore", jaxvcam.DataWarning)
    os.environ["JAXVCAM_COMPILE"] = "always" if compiled else "never"

    def work(table):
        fit(formula, table, time=time, subject="id", method=method, family=family).curves()

    row = medians(work, paths)
    with stopwatch() as watch:
        total = sum(timed(work, pd.read_csv(path)) for path in paths)
    shares = [*watch.most_common(3), ("the rest", total - watch.total())]
    row["profile"] = ", ".join(f"{name} {part / total:.0%}" for name, part in shares)
    return row if compiled else row | {"compile_seconds": None}


def pygam(paths):
    from pygam import LinearGAM, s, te

    def work(table):
        model = LinearGAM(s(0) + s(0, by=1) + s(2) + te(0, 2))
        model.gridsearch(table[["t", "z", "x"]].to_numpy(), table["y"], progress=False)

    return medians(work, paths) | {"compile_seconds": None}


def bam(paths, model, family="gaussian"):
    """At the faster of one thread and all of them."""

    def with_threads(threads):
        command = ["Rscript", Path(__file__).with_suffix(".R"), model, family, str(threads), *paths]
        printed = subprocess.check_output(command, env=os.environ | {"OPENBLAS_NUM_THREADS": "1"})
        *times, peak = map(float, printed.split())
        return {"seconds": np.median(times), "peak_gb": peak * 1024 / 1e9, "threads": threads}

    return min(map(with_threads, {1, os.cpu_count()}), key=lambda row: row["seconds"])


def batched(count, cache):
    jax.config.update("jax_enable_compilation_cache", True)
    found = batching.case("run", count, cache)
    return {"seconds": 1 / found["fits_a_second"], "peak_gb": found["peak_gb"]}


def commands(folder, repeats):
    """Whole processes. Each first run of the demo starts from an empty cache."""

    def run(cache, *arguments):
        environment = os.environ | {"XDG_CACHE_HOME": str(cache)}
        subprocess.check_output([sys.executable, *arguments], env=environment)

    imports = "import jax, pandas, matplotlib.pyplot"
    demo = ["-m", "jaxvcam", "demo", "--out", Path(folder, "demo")]
    times = []
    for repeat in range(repeats):
        run(cache := Path(folder, f"cache{repeat}"), "-c", imports)  # matplotlib lists its fonts
        times.append([timed(run, cache, *words) for words in (["-c", imports], demo, demo)])
    for who, seconds in zip(
        ["imports", "demo, first", "demo, second"], np.median(times, 0), strict=True
    ):
        yield {"case": "process", "who": who, "seconds": seconds}


def rows(options, folder):
    def row(case, who, function, *arguments):
        return {"case": str(case), "who": who} | in_own_process(options, function, *arguments)

    for size in study.cells(options, [*SMALL, *LARGE, LONG], study.SMALL):
        count = options.replicates if size in SMALL else min(options.replicates, 3)
        paths = in_own_process(options, write_tables, options, folder, size, count)
        paths *= 1 if options.quick else ROUNDS
        for method in ["peblle", "efficient"] if size != LONG else ["peblle"]:
            if not options.quick:
                yield row(size, method, ours, paths, method)
            if np.prod(size) < 1e6:
                yield row(size, f"{method}, direct", ours, paths, method, False)
        if size != LONG and "mgcv" in options.peers:
            yield row(size, "bam", bam, paths, "mixed" if size in SMALL else "plain")
        if size == SMALL[0]:
            yield row(size, "batched", batched, 60 * options.replicates, folder)
        if size in (SMALL[1], study.SMALL) and "pygam" in options.peers:
            yield row(size, "pygam", pygam, paths[:3])
    if not options.quick:
        jaxvcam.datasets.load_cd4().to_csv(cd4 := Path(folder, "cd4.csv"))
        formula = "cd4 ~ smoke + s(age) + s(precd4)"
        yield row("CD4", "peblle", ours, [cd4], "peblle", True, formula, "time")
        yield row("wide", "peblle", ours, write_wide(folder, options.seed), "peblle", True, WIDE)
        yield from commands(folder, min(options.replicates, 3))


def with_ratios(table):
    """Each row's time over that of bam, or of the imports, in the same case."""
    baseline = table[table["who"].isin(["bam", "imports"])].set_index("case")["seconds"]
    if baseline.empty:
        return table
    return table.assign(over_baseline=table["seconds"] / table["case"].map(baseline))


if __name__ == "__main__":
    options = study.options(
        __file__, __doc__, replicates=5, device=True, keep=False, peers=["mgcv", "pygam"], few=1
    )
    os.environ |= {"JAX_PLATFORMS": options.device, "JAX_ENABLE_COMPILATION_CACHE": "false"}
    with TemporaryDirectory() as folder:
        study.save_table(options, with_ratios(study.collect(rows(options, folder))))
