"""The default pilot against the slow NumPy version."""

import numpy as np
import pytest

from jaxvcam import core

from .. import draws, slow
from ..conftest import directly


@pytest.mark.parametrize(
    ("subjects", "smooth", "in_time", "in_x", "change"),
    [
        (60, 1, 1, 1, 0),
        (60, 1, 12, 2, 0.5),
        (90, 1, 6, 9, 3),
        (36, 1, 14, 9, 1),
        (90, 2, 4, 5, 0.2),
    ],
)
@directly
def test_the_pilot_matches_real_refits(subjects, smooth, in_time, in_x, change):
    rows = slow.lattice(subjects, 1, smooth, subjects, steps=16)
    time, x = rows["time"], rows["x"]
    rows["y"] += np.sin(in_time * time) + (2 + change * np.cos(5 * time)) * np.sin(in_x * x[:, 0])
    (data, position), (knots, penalty) = core.pack(**rows), slow.pilot_choice(rows)
    summaries = core.summarise(data, core.Settings())
    assert (tuple(summaries.pilot.knots), summaries.pilot.penalty) == (knots, penalty)

    def at_rows(pilot):
        curves = np.einsum("kgi,ik->kg", summaries.bases.x, pilot)
        return np.array(list(map(np.interp, x.T, summaries.grid.nodes[1:], curves)))

    def expected(without=None):
        curves = np.array(list(slow.pilot(rows, knots, penalty, without)))
        return curves * np.sign((curves * full).sum(1, keepdims=True))

    full = at_rows(summaries.full.pilot[0])
    np.testing.assert_allclose(full, expected(), atol=1e-5)
    for subject in range(0, subjects, 5):
        slot = data.subject[position][rows["subject"] == subject][0]
        ours, refit = at_rows(summaries.left_out.pilot[divmod(slot, 32)]), expected(subject)
        # Its singular vector takes two power steps from that of the full fit, and no more.
        assert np.abs(ours - refit).max() < 0.03 * np.abs(full - refit).max()
    bandwidth = np.array([0.45, *smooth * [0.9]])
    loss = slow.cv_loss(rows, bandwidth, knots, penalty)
    assert core.cv_loss(np.log(bandwidth), summaries) == pytest.approx(loss, rel=1e-3)


@directly
def test_default_knots_follow_a_wiggly_curve_in_dense_data():
    draw = draws.example1(np.random.default_rng(0), 40, 15, beta=lambda x: 3 * np.sin(10 * x))
    assert core.diagnose(core.summarise(draw.data()), np.array([0.2, 0.4])).knots[1] >= 3
