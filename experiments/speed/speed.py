"""Timings after compilation, and peak memory. Run it on an idle machine."""

from dataclasses import replace
from functools import partial

import jax
import numpy as np

import jaxvcam
from jaxvcam import core, inference, simulate
from jaxvcam.core._shared import jit, join_blocks, ops, read, xp
from jaxvcam.inference._tests import _bootstrap, _kernel_nulls, _kernel_weights, _series
from jaxvcam.inference._tests._kernel_batches import Batches, Shifts

from ..common import designs, study
from .timing import in_own_process, peak_gb, seconds

DRAWS = 999
SHARE = 9  # a loop's time is scaled up from a ninth of its draws


def comparison(case, ours, baseline):
    return {"case": case, "seconds": ours, "baseline_seconds": baseline, "ratio": baseline / ours}


def cv_against_refits(data, size, repeats, calls):
    """The baseline is compiled too, and is spared the choice of knots and penalty."""
    bandwidth, settings = xp.array([0.2, 0.5]), core.Settings(knots=(1, 1), pilot_penalty=0)
    summaries, log_bandwidth = core.summarise(data, settings), xp.log(bandwidth)

    @jit()
    def held_out(data, subject):
        own = data.weight * (data.subject == subject)
        rest = core.summarise(replace(data, weight=data.weight - own), settings)
        mean = core.predict(core.estimate(rest, bandwidth), data.time, data.z, data.x)
        return (own * (data.y - mean) ** 2).sum()

    subjects = np.unique(data.subject[data.weight > 0])
    ours = seconds(lambda: core.cv_loss(log_bandwidth, summaries), calls * repeats)
    loop = seconds(lambda: [held_out(data, subject) for subject in subjects], repeats)
    return comparison(f"CV loss, {size}", ours, loop)


def bootstrap_against_loops(key, cd4, null, draws, repeats, calls):
    """Each loop calls a compiled function that refits the null model to one draw."""
    data = core.pack(cd4.time, cd4.cd4, cd4.id, z=cd4.smoke, x=cd4[["age", "precd4"]])[0]
    data = ops.tree_map(xp.asarray, data)
    summaries = core.summarise(data)
    bandwidth = core.select_bandwidth(summaries).bandwidth
    errors = data.y - core.predict(core.estimate(summaries, bandwidth), data.time, data.z, data.x)
    parts = Batches.of(join_blocks(summaries.blocks), summaries.grid.nodes.shape[1])
    rows, grid = parts.rows, summaries.grid

    def flips(draw):
        return ops.signs(key, np.int32([0]) + draw, data.n_subjects)[0].astype(float) - 1

    def kernel():
        return inference.kernel_test(key, summaries, bandwidth, null, terms=(), draws=draws)

    def series():
        return inference.series_test(key, data, null, terms=(), draws=draws)

    points = read(grid.nodes, rows.cell, rows.share) / kernel().window[:, None]
    tiles = _kernel_weights.pair_tiles(rows, points)
    refit = _kernel_nulls.NullFit(summaries, parts, bandwidth, null, by_term=False)
    refit = partial(refit, restricted=_bootstrap.restrictions(null, 2, 2, (), ())[0])
    fitted = refit(Shifts(rows.y, xp.zeros((1, data.n_subjects))))
    flipped = parts.joined(lambda part: fitted(part).errors, 1)[:, 0]

    @jit()
    def kernel_draw(draw, tiles):
        left = refit(Shifts(flipped, flips(draw)[None]))
        redrawn = parts.joined(lambda part: left(part).values, 1)
        return xp.divide(*(_kernel_weights.quadratic_forms(part, redrawn) for part in tiles))

    @jit()
    def series_draw(draw, data):
        redrawn = replace(data, y=data.y + flips(draw)[data.subject] * errors)
        return _series.subject_scores(redrawn, null, core.Settings(), (), False).values.sum(0)

    found = []
    for name, ours, one in [
        ("series", series, lambda draw: series_draw(draw, data)),
        ("kernel", kernel, lambda draw: kernel_draw(draw, tiles)),
    ]:
        loop = seconds(lambda one=one: [one(draw) for draw in range(draws // SHARE)], repeats)
        case = f"{name} test of {null}, CD4"
        found.append(comparison(case, seconds(ours, calls * repeats), loop * SHARE))
    return found


def large(options, subjects, visits):
    """The public calls, in a process of their own so that the peak memory is theirs."""
    draw = study.drawing(options, simulate.example1(subjects, visits))
    table = designs.table(draw(jax.random.key(options.seed)))

    def fit():
        return jaxvcam.fit("y ~ z + s(x)", table, time="t", subject="id")

    def row(case, work):
        case, taken = f"{case}, {subjects * visits:,} rows", seconds(work, options.replicates)
        return {"case": case, "seconds": taken, "peak_gb": peak_gb()}

    return row("tuned fit", fit), row("verdict", fit().verdict)


def rows(options):
    quick, repeats = options.quick, options.replicates
    for size in study.cells(options, [(n, 100) for n in (1_000, 10_000, 100_000)], study.SMALL):
        yield from in_own_process(options, large, options, *size)
    jax.config.update("jax_enable_x64", True)
    key, size = jax.random.key(options.seed), study.SMALL if quick else (100, 10)
    data = study.drawing(options, simulate.example1(*size))(key)
    yield study.call(options, cv_against_refits, data, size, repeats, 1 if quick else 100)
    cd4 = jaxvcam.datasets.load_cd4()
    cd4, draws, calls = (cd4[:250], SHARE, 1) if quick else (cd4, DRAWS, 5)
    for null in ("constant", "linear"):
        yield from study.call(
            options, bootstrap_against_loops, key, cd4, null, draws, repeats, calls
        )


if __name__ == "__main__":
    options = study.options(__file__, __doc__, replicates=3, keep=False, few=1)
    study.save_table(options, study.collect(rows(options)))
