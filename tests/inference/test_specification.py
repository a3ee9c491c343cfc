"""The two specification tests: their arithmetic, and a quick look at their size and power."""

import jax
import numpy as np
import pytest

from jaxvcam import core, inference
from jaxvcam._runtime import random_key
from jaxvcam.core._shared import ops
from jaxvcam.inference._tests import _series
from jaxvcam.inference._tests._series import subject_scores

from .. import draws, slow
from ..conftest import directly

pytestmark = pytest.mark.usefixtures("x64")
KEY = jax.random.key(0)
DESIGNS = draws.BY_NULL
BANDWIDTH, WINDOW, KNOTS = np.array([0.6, 0.9]), np.array([0.3, 0.6]), (1, 1)


def null_residuals(rows, null):
    """The paper's null fits."""
    time, y, x = rows["time"], rows["y"], rows["x"][:, 0]
    if null == "constant":
        beta = slow.at_rows(x, slow.fit(rows, BANDWIDTH, KNOTS)[1][0])
        design = np.column_stack([np.ones(len(y)), beta])
        return y - design @ slow.least_squares(design, y, np.ones(len(y)))
    design, weight = np.column_stack([np.ones(len(y)), x]), 1 / np.bincount(rows["subject"])
    alpha = slow.local_fit(time, design, y, weight[rows["subject"]], BANDWIDTH[0] / 2, 1)[:, 0]
    return y - (slow.at_rows(time, alpha) * design).sum(1)


def pair_sums(rows, residual):
    """U_ij = e_i' W_ij e_j, from the whole matrix W."""
    points = np.column_stack([rows["time"], rows["x"]]) / WINDOW
    own = (rows["subject"] == np.unique(rows["subject"])[:, None]) * residual
    return own @ slow.kernel(points[:, None] - points).prod(-1) @ own.T


@pytest.mark.parametrize("null", DESIGNS)
def test_kernel_statistic_and_its_draws_match_the_equations(null):
    rows = slow.lattice(1, 0, 1)
    data, position = core.pack(**rows)
    summaries = core.summarise(data, core.Settings(16, KNOTS, 0))
    ours = inference.kernel_test(
        KEY, summaries, BANDWIDTH, null, window=WINDOW, terms=(), draws=5, chunk=2
    )
    residual = null_residuals(rows, null)
    pairs = pair_sums(rows, residual)
    between = pairs[~np.eye(40, dtype=bool)]
    harmonic_mean = 1 / np.mean(1 / np.bincount(rows["subject"]))
    scale = (40 * harmonic_mean) ** 2 * WINDOW.prod()
    assert ours.quadratic_form[0] == pytest.approx(between.sum() / scale, rel=1e-3)
    assert ours.statistic[0] == pytest.approx(
        between.sum() / np.sqrt(2 * between @ between), rel=1e-3
    )
    again = null_residuals({**rows, "y": residual}, null) if null == "linear" else residual
    errors = (residual + again) / 2
    for draw in range(5):
        signs = np.asarray(ops.signs(KEY, np.array([draw]), data.n_subjects))[
            0, data.subject[position]
        ]
        redrawn = {**rows, "y": rows["y"] + (signs - 1) * errors}
        pairs = pair_sums(rows, null_residuals(redrawn, null))
        assert ours.drawn[draw, 0] == pytest.approx(pairs.sum() / pairs.trace() - 1, abs=2e-3)
    assert ours.p_value[0] == (1 + (ours.drawn >= ours.studentised).sum()) / 6


def test_series_scores_match_ordinary_least_squares():
    """Without whitening, the first directions' χ² is the fall in the residual sum of squares."""
    rows = slow.lattice(1, 0, 1, subjects=60)
    data = core.pack(**rows)[0]
    scores = jax.jit(subject_scores, static_argnums=(1, 2, 3, 4))(
        data, "linear", core.Settings(16), (), False
    )
    x, y, ones = rows["x"], rows["y"], np.ones(len(rows["y"]))
    in_time = slow.splines(rows["time"], 7)
    null = np.hstack([in_time, x * in_time])

    def squares(design):
        return np.sum((y - design @ slow.least_squares(design, y, ones)) ** 2)

    variance = np.cov(y, aweights=1 / np.bincount(rows["subject"])[rows["subject"]], ddof=0)
    for level, extra in enumerate([[x**2], [x**2, x**3]]):
        ours = scores.member[0, level] @ scores.values.sum(0) ** 2 * variance
        assert ours == pytest.approx(squares(null) - squares(np.hstack([null, *extra])), rel=1e-4)


def test_one_seed_gives_one_answer_whatever_the_chunk(draw):
    usual = directly(inference.series_test)(random_key(0), draw.data(), "linear", terms=())
    odd = inference.series_test(KEY, draw.data(), "linear", terms=(), chunk=7)
    np.testing.assert_allclose(odd.drawn, usual.drawn, rtol=1e-9, atol=1e-9)
    assert odd.p_value == usual.p_value
    other = inference.series_test(jax.random.key(1), draw.data(), "linear", terms=(), chunk=7)
    assert not np.allclose(other.drawn, usual.drawn)


@directly
def p_values(null, theta, replicates):
    found = []
    for seed in range(replicates):
        data = DESIGNS[null](np.random.default_rng(seed), 60, 10, theta).data()
        key, summaries = random_key(seed), core.summarise(data)
        series = inference.series_test(key, data, null, terms=(), draws=99)
        kernel = inference.kernel_test(
            key, summaries, np.array([0.2, 0.5]), null, terms=(), draws=39
        )
        found.append([series.p_value[0], kernel.p_value[0]])
    return np.array(found)


@pytest.mark.parametrize("null", DESIGNS)
def test_quick_size_and_power(null):
    """Of 100 uniform p-values, the mean has error 0.03 and the share up to 0.1 has error 0.03."""
    true = p_values(null, 0, 100)
    np.testing.assert_allclose(true.mean(0), 0.5, atol=0.1)
    np.testing.assert_allclose((true <= 0.1).mean(0), 0.1, atol=0.085)
    assert ((p_values(null, 1, 10) <= 0.05).mean(0) >= 0.8).all()


def test_a_null_with_nothing_to_restrict_is_refused():
    data = core.pack(**slow.lattice(0, 0, 0))[0]
    with pytest.raises(ValueError, match="no term that could fail to be linear"):
        inference.series_test(KEY, data, "linear")


@directly
def test_sums_of_directions_stand_for_their_leverage(draw, monkeypatch):
    def by_set():
        scores = subject_scores(draw.data(), "constant", core.Settings(), None, True)
        return scores.member @ scores.leverage

    exact = by_set()
    monkeypatch.setattr(_series, "_MOST_PROBES", 0)
    np.testing.assert_allclose(by_set(), exact, rtol=0.2)
    assert not np.allclose(by_set(), exact)
