"""Gradients through tuning, against finite differences of the whole tuned fit."""

import numpy as np
import pytest

from experiments.tuning import gradients
from jaxvcam import core

from ..conftest import directly

pytestmark = pytest.mark.usefixtures("x64")
SMALL = core.Settings(grid=32, knots=(0, 1), pilot_penalty=1.0)


@pytest.fixture(scope="module")
def peblle():
    return gradients.with_jacobian(gradients.peblle, SMALL)


@pytest.mark.parametrize("seed", range(3))
def test_the_tuned_bandwidths_and_curves(peblle, seed):
    rng = np.random.default_rng(seed)
    columns = gradients.table(rng, bend=0.3)
    assert all(gap < 0.05 for gap in gradients.gaps(peblle, columns, rng, [1e-6]).values())
    assert np.abs(peblle(columns)[0]["y"]).max(1).min() > 1e-3


def test_a_bandwidth_on_its_bound_has_no_gradient(peblle):
    columns = gradients.table(np.random.default_rng(0))
    columns["y"] = columns["y"] + 20 * np.sin(12 * columns["x"])
    jacobian, values = peblle(columns)
    bounds = directly(lambda data: core.bandwidth_bounds(core.summarise(data, SMALL)))
    lower = bounds(core.pack(**columns, subject=gradients.SUBJECT)[0])[0]
    assert np.exp(values[1]) == pytest.approx(lower[1])
    assert not jacobian["y"][1].any()
    assert jacobian["y"][2].any()


def test_the_efficient_fits_penalties():
    program, rng = gradients.with_jacobian(gradients.efficient, SMALL), np.random.default_rng(0)
    for _ in range(2):
        gaps = gradients.gaps(program, gradients.table(rng), rng, [1e-6])
        assert all(gap < 0.05 for gap in gaps.values())


@directly
def test_a_differentiable_fit_has_converged_only_when_nothing_moves(draw):
    summaries = core.summarise(draw.data())
    assert core.efficient_fit(summaries, max_steps=25).converged
    assert not core.efficient_fit(summaries, max_steps=25, differentiable=True).converged
    assert core.efficient_fit(summaries, differentiable=True).converged
