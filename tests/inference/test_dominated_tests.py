"""The series test where a few subjects could decide it."""

import numpy as np
import pytest
from scipy import stats

from experiments.calibration import shifts
from experiments.calibration.dominated_tests import DESIGNS, Design
from jaxvcam import core, inference
from jaxvcam._runtime import random_key
from jaxvcam.inference._tests._series import subject_scores

from ..conftest import directly


def packed(table, weights=False):
    extras = {"weights": table["w"].to_numpy()} if weights else {}
    columns = (table["t"].to_numpy(), table["y"].to_numpy(), table["id"].to_numpy(int))
    return core.pack(*columns, z=table[["g"]].to_numpy(), **extras)[0]


@pytest.mark.parametrize("name", ["one weight of 100", "one long subject, independent"])
@directly
def test_one_subject_does_not_decide(name):
    """Of 40 tables, over 6 reject at 5% with a chance of 0.003."""
    design, rejected = DESIGNS[name], np.zeros(2)
    options = {"terms": (), "draws": 99, "whiten": not design.independent}
    for seed in range(40):
        data = packed(design.table(np.random.default_rng(seed)), bool(design.weight))
        for adjust in (False, True):
            test = inference.series_test(random_key(seed), data, "zero", adjust=adjust, **options)
            rejected[int(adjust)] += test.p_value[0] <= 0.05
    assert rejected[1] <= 6 < rejected[0]


@directly
def test_less_say_leaves_the_total_score():
    data = packed(Design(30, weight=100).table(np.random.default_rng(0)), weights=True)
    plain, tempered = (
        subject_scores(data, "constant", core.Settings(), None, False, adjust).values
        for adjust in (False, True)
    )
    np.testing.assert_allclose(tempered.sum(0), plain.sum(0), atol=1e-3)
    assert np.abs(tempered - plain).max() > 0.1


@directly
def test_the_average_is_the_difference_of_the_subjects_means():
    curves = shifts.autoregressive(np.random.default_rng(0), 30)
    who, group = np.repeat(np.arange(30), 40), 1.0 * (np.arange(30) < 12)
    data, position = core.pack(np.tile(shifts.TIMES, 30), curves.ravel(), who, z=group[who, None])
    scores = subject_scores(data, "zero", core.Settings(), (), True)
    ours = scores.values[data.subject[position][::40], -1]
    plain = (group - group.mean()) * (curves.mean(1) - curves.mean())
    assert abs(stats.pearsonr(ours, plain).statistic) > 0.995
    share = np.where(group, 0.6, 0.4) ** 2
    assert scores.units[0] == pytest.approx(np.exp(stats.entropy(share)), rel=1e-3)


@directly
def test_a_shift_is_found_about_as_often_as_by_a_t_test():
    rng, found = np.random.default_rng(0), []
    for seed in range(60):
        curves = shifts.autoregressive(rng, 30) + 0.6 * (np.arange(30) >= 15)[:, None]
        by_means = stats.ttest_ind(*curves.mean(1).reshape(2, -1)).pvalue <= 0.05
        found.append((shifts.rejects(shifts.TIMES, curves, seed), by_means))
    ours, theirs = np.mean(found, 0)
    assert theirs > 0.5
    assert ours > theirs - 0.15
