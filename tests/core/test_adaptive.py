"""Bandwidths that are trained for each curve."""

from functools import partial

import jax
import numpy as np
import optax
import pytest

from experiments.common import uneven
from jaxvcam import core
from jaxvcam.core._peblle._cv_loss import held_out_loss, loss_scale
from jaxvcam.core._peblle._search._held import held_loss, joint_fits
from jaxvcam.core._peblle._search._scan import folds
from jaxvcam.core._shared import ops

from ..conftest import directly

PEAK, SMALL = "a wider, lower peak", core.Settings(grid=32, knots=(0, 0), pilot_penalty=1.0)


def summarised(design=PEAK, seed=0, settings=SMALL):
    (table,) = uneven.tables(design, seed, 1)
    x = table["x"] if "s(x)" in uneven.DESIGNS[design][0] else None
    return core.summarise(
        core.pack(table["t"], table["y"], table["id"], z=table["z"], x=x)[0], settings
    )


@pytest.mark.parametrize("seed", range(3))
@directly
def test_the_bandwidth_is_narrow_at_a_peak_and_wide_for_a_line(seed):
    summaries = summarised(seed=seed, settings=core.Settings())
    found, time = core.select_adaptive(summaries), summaries.grid.nodes[0]
    intercept, slope = found.bandwidth
    assert abs(time[intercept.argmin()] - 0.6) < 0.12
    assert intercept[2] > 1.2 * intercept.min()
    assert slope.min() > 3 * intercept.min()
    assert found.converged
    assert found.loss == pytest.approx(core.cv_loss(np.log(found.bandwidth), summaries))
    assert found.loss < 1.002 * found.start.loss  # a far steadier fit may cost a little


@pytest.mark.parametrize(("design", "most"), [(PEAK, 0.85), ("one wave in each", 1.05)])
def test_its_error_beside_one_bandwidths(design, most):
    tables = uneven.tables(design, 0, 8)
    ours, plain = (
        sum(uneven.scores(design, t, rule) for t in tables) / 8 for rule in ("adaptive", "cv")
    )
    assert ours["error"] < most * plain["error"]
    assert ours["coverage"] > 0.88


@directly
def test_the_tabulated_loss_follows_the_real_one_and_has_its_own_gradient():
    summaries = summarised("Example 1")
    training, steps = folds(summaries), np.linspace(-2.4, 0.2, 14)
    candidates, start = np.c_[steps, steps + 0.5], np.zeros((4, 32)) + 5
    joint = joint_fits(summaries, training, candidates)

    def logs(place):
        return steps[0] + 0.2 * place + [[0], [0], [0], [0.5]]

    def real(place):
        blocks = ops.tree_map(lambda values: values[None], training)
        return held_out_loss(summaries, blocks, logs(place)) / loss_scale(summaries)

    held = held_loss(summaries, training, candidates, joint, np.exp(logs(start)))
    for curve in (1, 3):  # the β step would make up for part of a change in the other two
        moved = start + np.outer(np.arange(4) == curve, np.linspace(3, 6, 32))
        assert held(moved)[0] - held(start)[0] == pytest.approx(
            real(moved) - real(start), rel=0.15, abs=0.015
        )
    move = np.random.default_rng(0).normal(0, 1e-5, start.shape)
    change = (held(moved + move)[0] - held(moved - move)[0]) / 2
    assert (held(moved)[1] * move).sum() == pytest.approx(change, rel=1e-5)


@directly
def test_cyclic_time_and_constant_curves():
    settings = core.Settings(grid=32, period=1.0, constant=(1,))
    summaries = summarised(settings=settings)
    found = core.select_adaptive(summaries)
    assert np.ptp(found.bandwidth[0]) > 0.02
    np.testing.assert_allclose(found.bandwidth[:, 0], found.bandwidth[:, -1])
    alpha = core.estimate(summaries, found.bandwidth).alpha
    assert alpha[0, 0] == pytest.approx(alpha[0, -1])
    assert np.ptp(alpha[1]) < 1e-12


def test_optax_trains_it_under_vmap_in_single_precision_as_numpy_does():
    each = [directly(summarised)(seed=seed) for seed in (0, 1)]
    with jax.enable_x64(False):
        batch = jax.tree.map(lambda *leaves: np.stack(leaves), *each)
        ours = jax.vmap(core.select_adaptive)(batch)
    assert ours.bandwidth.dtype == np.float32
    for found, summaries in zip(np.array(ours.bandwidth), each, strict=True):
        np.testing.assert_allclose(
            found, directly(core.select_adaptive)(summaries).bandwidth, rtol=0.15
        )


def test_another_optimiser_is_used(x64):
    summaries = directly(summarised)()
    ours = partial(core.select_adaptive, optimizer=optax.sgd(0.0))(summaries)
    np.testing.assert_allclose(ours.bandwidth, ours.start.bandwidth[0])
