"""Timings after compilation, and peak memory. Run it on an idle machine."""

from dataclasses import replace
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np

import jaxvcam
from jaxvcam import core, inference, simulate
from jaxvcam.core._peblle import Parts, Shifts
from jaxvcam.core._shared import join_blocks, ops, read
from jaxvcam.inference._tests import _bootstrap, _kernel_nulls, _kernel_weights, _series

from ..common import designs, study
from .timing import in_own_process, peak_gb, seconds

DRAWS, TIMED = 999, 111  # a loop's time is scaled up from a ninth of its draws


def comparison(case, ours, baseline):
    return {"case": case, "seconds": ours, "baseline_seconds": baseline, "ratio": baseline / ours}


def cv_against_refits(key, repeats):
    """The baseline is compiled too, and is spared the choice of knots and penalty."""
    data, bandwidth = jax.jit(simulate.example1(100, 10))(key), jnp.array([0.2, 0.5])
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


def bootstrap_against_loops(key, repeats, null):
    """Each loop calls a compiled function that refits the null model to one draw."""
    cd4 = jaxvcam.datasets.load_cd4()
    data = core.pack(cd4.time, cd4.cd4, cd4.id, z=cd4.smoke, x=cd4[["age", "precd4"]])[0]
    data = jax.device_put(data)
    summaries = core.summarise(data)
    bandwidth = core.select_bandwidth(summaries).bandwidth
    errors = data.y - core.predict(core.estimate(summaries, bandwidth), data.time, data.z, data.x)
    parts = Parts.of(join_blocks(summaries.blocks), summaries.grid.nodes.shape[1])
    rows, grid = parts.rows, summaries.grid

    def flips(draw):
        return ops.signs(key, np.int32([0]) + draw, data.n_subjects)[0].astype(float) - 1

    def kernel():
        return inference.kernel_test(key, summaries, bandwidth, null, terms=())

    def series():
        return inference.series_test(key, data, null, terms=())

    points = read(grid.nodes, rows.cell, rows.share) / kernel().window[:, None]
    tiles = _kernel_weights.pair_tiles(rows, points)
    refit = _kernel_nulls.null_fit(summaries, parts, bandwidth, null, by_term=False)
    refit = partial(refit, restricted=_bootstrap.restrictions(null, 2, 2, (), ())[0])
    fitted = refit(Shifts(rows.y, jnp.zeros((1, data.n_subjects))))
    flipped = parts.joined(lambda part: fitted(part).errors, 1)[:, 0]

    @jax.jit
    def kernel_draw(draw, tiles):
        left = refit(Shifts(flipped, flips(draw)[None]))
        redrawn = parts.joined(lambda part: left(part).values, 1)
        return jnp.divide(*(_kernel_weights.quadratic_forms(part, redrawn) for part in tiles))

    @jax.jit
    def series_draw(draw, data):
        redrawn = replace(data, y=data.y + flips(draw)[data.subject] * errors)
        return _series.subject_scores(redrawn, null, core.Settings(), (), False).values.sum(0)

    for name, ours, one in [
        ("series", series, lambda draw: series_draw(draw, data)),
        ("kernel", kernel, lambda draw: kernel_draw(draw, tiles)),
    ]:
        loop = seconds(lambda one=one: [one(draw) for draw in range(TIMED)], repeats)
        case = f"{name} test of {null}, CD4"
        yield comparison(case, seconds(ours, 5 * repeats), loop * DRAWS / TIMED)


def large(subjects, seed, repeats):
    """The public calls, in a process of their own so that the peak memory is theirs."""
    table = designs.table(jax.jit(simulate.example1(subjects, 100))(jax.random.key(seed)))

    def fit():
        return jaxvcam.fit("y ~ z + s(x)", table, time="t", subject="id")

    def row(case, work):
        taken = seconds(work, repeats)
        return {"case": f"{case}, {100 * subjects:,} rows", "seconds": taken, "peak_gb": peak_gb()}

    return row("tuned fit", fit), row("verdict", fit().verdict)


def rows(options):
    for subjects in study.cells(options, [1_000, 10_000, 100_000]):
        yield from in_own_process(large, subjects, options.seed, options.replicates)
    jax.config.update("jax_enable_x64", True)
    key = jax.random.key(options.seed)
    yield cv_against_refits(key, options.replicates)
    for null in ("constant", "linear"):
        yield from bootstrap_against_loops(key, options.replicates, null)


if __name__ == "__main__":
    options = study.options(__file__, __doc__, replicates=3, keep=False)
    study.save_table(options, study.collect(rows(options)))
