"""Single steps of PEBLLE, against dense algebra."""

import numpy as np

from experiments.common.unlike import wave
from jaxvcam import core
from jaxvcam.core._peblle._alpha_step import second_smoothing

from .. import slow
from ..conftest import directly


@directly
def test_the_pilot_is_the_surfaces_leading_singular_vector():
    rows = slow.lattice(2, 0, 1, subjects=80)
    time, x = rows["time"], rows["x"][:, 0]
    rows["y"] = rows["y"] / 5 + 3 * wave(time) * x**2
    in_time, in_x = slow.splines(time, 1), slow.splines(x, 1)
    in_x = np.column_stack([np.ones(len(x)), (in_x - in_x.mean(0))[:, 1:]])
    design = np.einsum("rd,rl->rdl", in_x, in_time).reshape(len(x), -1)
    weight = 1 / np.bincount(rows["subject"])[rows["subject"]]
    found = slow.least_squares(design, rows["y"], weight).reshape(5, 5)
    surface = in_x[:, 1:] @ found[1:] @ in_time.T  # every row's x with every row's time
    expected = np.linalg.svd(surface)[0][:, 0] * np.sqrt(len(x))

    summaries = core.summarise(core.pack(**rows)[0], core.Settings(16, (1, 1), 1e-9))
    at_nodes = summaries.bases.x[0] @ summaries.full.pilot[0, :, 0]
    ours = core.interpolate(summaries.grid.nodes[1], at_nodes, x)
    np.testing.assert_allclose(ours * np.sign(ours @ expected), expected, atol=1e-5)


@directly
def test_the_second_smoothing_is_a_local_linear_fit_of_the_first():
    rows = slow.lattice(0, 1, 0)
    summaries = core.summarise(core.pack(**rows)[0], core.Settings(16, (0, 0), 0))
    first = np.random.default_rng(0).normal(size=(1, 2, 1, 16))
    found = second_smoothing(summaries, summaries.full, first, np.array([0.5, 0]))[0, :, 0, :13]
    weight = 1 / np.bincount(rows["subject"])[rows["subject"]]
    at_rows = slow.at_rows(rows["time"], first[0, 0, 0])
    expected = slow.local_fit(rows["time"], np.ones((len(weight), 1)), at_rows, weight, 0.5, 1)
    np.testing.assert_allclose(found, [expected[:, 0, 0], first[0, 1, 0, :13]], atol=1e-3)
