"""Timings after compilation, and peak memory. Run it on an idle machine."""

import multiprocessing
import resource
import time
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace

import jax
import jax.numpy as jnp
import numpy as np

import jaxvcam
from jaxvcam import core, inference
from jaxvcam.core._rows import join_blocks
from jaxvcam.inference import _bootstrap, _kernel, _kernel_nulls, _series

from . import designs, study

DRAWS = 999


def seconds(work, repeats):
    """The median time, after one run that compiles."""
    times = []
    for _ in range(1 + repeats):
        start = time.perf_counter()
        jax.block_until_ready(work())
        times.append(time.perf_counter() - start)
    return float(np.median(times[1:]))


def comparison(case, ours, baseline):
    return {"case": case, "seconds": ours, "baseline_seconds": baseline, "ratio": baseline / ours}


def cv_against_refits(rng, repeats):
    """The baseline is compiled too, and is spared the choice of knots and penalty."""
    data, bandwidth = jax.device_put(designs.example1(rng, 100, 10).data()), jnp.array([0.2, 0.5])
    settings = core.Settings(knots=(1, 1), pilot_penalty=0)
    summaries, log_bandwidth = core.summarise(data, settings), jnp.log(bandwidth)

    @jax.jit
    def held_out(data, subject):
        own = data.weight * (data.subject == subject)
        rest = core.summarise(replace(data, weight=data.weight - own), settings)
        mean = core.predict(core.estimate(rest, bandwidth), data.time, data.z, data.x)
        return (own * (data.y - mean) ** 2).sum()

    subjects = np.unique(data.subject[data.weight > 0])
    ours = seconds(lambda: core.cv_loss(log_bandwidth, summaries), 100 * repeats)
    loop = seconds(lambda: [held_out(data, subject) for subject in subjects], repeats)
    return comparison("CV loss, (100, 10)", ours, loop)


def bootstrap_against_loops(key, repeats, null="constant"):
    """Each loop calls a compiled function that refits the null model to one draw."""
    cd4 = jaxvcam.datasets.load_cd4()
    data = core.pack(cd4.time, cd4.cd4, cd4.id, z=cd4.smoke, x=cd4[["age", "precd4"]])[0]
    data = jax.device_put(data)
    summaries = core.summarise(data)
    bandwidth = core.select_bandwidth(summaries).bandwidth
    errors = data.y - core.predict(core.estimate(summaries, bandwidth), data.time, data.z, data.x)
    rows, grid = join_blocks(summaries._blocks), summaries._grid

    def flips(draw):
        return _bootstrap.draw_signs(key, draw, data.n_subjects)[data.subject] - 1

    def kernel():
        return inference.kernel_test(key, summaries, bandwidth, null, terms=())

    def series():
        return inference.series_test(key, data, null, terms=())

    tiles = _kernel._cut(rows, grid, kernel().window)
    refit = _kernel_nulls.null_fit(summaries, rows, bandwidth, null, by_term=False)
    restricted = _bootstrap.restrictions(null, 2, 2, (), ())[0]
    flipped = refit(rows.y, restricted).errors

    @jax.jit
    def kernel_draw(draw, tiles):
        redrawn = refit(rows.y + flips(draw) * flipped, restricted).values
        return _kernel._studentise(tiles, redrawn[None])[1]

    @jax.jit
    def series_draw(draw, data):
        redrawn = replace(data, y=data.y + flips(draw) * errors)
        return _series.subject_scores(redrawn, null, core.Settings(), (), False).values.sum(0)

    for name, ours, one in [
        ("series", series, lambda draw: series_draw(draw, data)),
        ("kernel", kernel, lambda draw: kernel_draw(draw, tiles)),
    ]:
        loop = seconds(lambda one=one: [one(draw) for draw in range(DRAWS)], 1)
        yield comparison(f"{name} test of {null}, CD4", seconds(ours, repeats), loop)


def large(subjects, seed, repeats):
    """The public calls, in a process of their own so that the peak memory is theirs."""
    table = designs.example1(np.random.default_rng(seed), subjects, 100).table()

    def fit():
        return jaxvcam.fit("y ~ z + s(x)", table, time="t", subject="id")

    def row(case, work):
        taken = seconds(work, repeats)
        peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e9
        return {"case": f"{case}, {100 * subjects:,} rows", "seconds": taken, "peak_gb": peak}

    return row("tuned fit", fit), row("both series tests", fit().verdict)


def rows(options):
    rng, key = next(study.streams(options, "speed"))
    for subjects in (1_000, 10_000):
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
            yield from pool.submit(large, subjects, options.seed, options.replicates).result()
    yield cv_against_refits(rng, options.replicates)
    yield from bootstrap_against_loops(key, options.replicates)


if __name__ == "__main__":
    options = study.options(__doc__, replicates=3)
    study.report(options, "speed", rows(options))
