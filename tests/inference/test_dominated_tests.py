"""The tests where a few subjects could decide them, and what the verdict credits to them."""

import warnings

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import jaxvcam
from experiments.calibration import shifts
from experiments.calibration.dominated_tests import DESIGNS, Design
from experiments.common.unlike import wave
from jaxvcam import core, inference
from jaxvcam._design import Units
from jaxvcam._design._sample import learn_design
from jaxvcam._runtime import random_key
from jaxvcam.formula import parse
from jaxvcam.inference._tests._series import subject_scores
from jaxvcam.model._results import decide

from ..conftest import directly
from ..model.results.test_submodels import Scripted


def packed(table, weights=False):
    extras = {"weights": table["w"].to_numpy()} if weights else {}
    columns = (table["t"].to_numpy(), table["y"].to_numpy(), table["id"].to_numpy(int))
    return core.pack(*columns, z=table[["g"]].to_numpy(), **extras)[0]


def fit(design, seed=0):
    with warnings.catch_warnings(action="ignore", category=jaxvcam.DataWarning):
        return design.fit(np.random.default_rng(seed))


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


def test_a_lone_cluster_cannot_support_a_p_value():
    model = fit(DESIGNS["one cluster of 12 dosed"])
    with pytest.warns(jaxvcam.DataWarning, match="'g'.* on 1 of the 12 clusters") as caught:
        test = model.test("zero")
    assert caught[0].filename == __file__
    assert test.unsupported == ("g",)
    assert "too few" in repr(test)
    assert "too few" in test._repr_html_()
    assert not model.test("zero", "x").note
    with pytest.warns(jaxvcam.DataWarning, match="too few"):
        verdict = model.verdict()
    assert "g" not in verdict.no_effect
    assert "too few clusters inform g" in verdict.sentence
    with pytest.warns(jaxvcam.DataWarning, match="too few"):
        model.test("constant", statistic="kernel", draws=19)


def test_a_heavy_subject_is_named_as_the_cause():
    with pytest.warns(jaxvcam.DataWarning, match="a few weights are far above"):
        fit(Design(weight=1000)).test("zero", "g")


def test_a_heavy_subject_does_not_set_where_a_family_is_linearised():
    model = fit(DESIGNS["yes/no, one weight of 100"], seed=16)
    rows = model._state.sample.inputs
    truth = 0.5 * wave(rows.time) + 0.8 * rows.x[:, 0]
    drawn, steady = model._state.linear.link, model._state.steady_linear.link
    assert np.std(steady - truth) < np.std(drawn - truth) / 2
    assert model.test("product").p_value > 0.05
    usual = fit(Design(50, family="binomial", skew=0.3))._state
    assert usual.steady_linear is usual.linear


def test_two_dosed_clusters_are_too_few_and_four_are_not():
    with pytest.warns(jaxvcam.DataWarning, match="on 2 of the 12 clusters"):
        fit(Design(60, clusters=12, treated=2)).test("zero", "g")
    assert not fit(Design(60, clusters=12, treated=4)).test("zero").note


@pytest.mark.parametrize(
    ("constant", "joint", "zero", "said", "unsaid"),
    [
        (
            [0.01, 0.6, 0.49, 0.28],
            1,
            [0, 0, 0],
            "z (alone p = 0.49) and x (alone p = 0.28)",
            "keep",
        ),
        ([0.01, 0.01, 0.49, 0.28], 0.02, [0, 0, 0], "taken together (p = 0.02)", "for Intercept, "),
        ([0.01, 0.6, 0.01, 0.28], 1, [0, 0, 0], "for z; ", "for Intercept"),
        ([0.01, 0.6, 0.01, 0.28], 1, [0, 0.5, 0], "the tests disagree on z", "together"),
        ([1, 1, 1, 1], 0.02, [0, 0.5, 0.5], "though together they do (p = 0.02)", "disagree"),
    ],
)
def test_the_verdict_credits_each_finding_to_its_test(constant, joint, zero, said, unsaid):
    values = np.random.default_rng(0).normal(size=(200, 4))
    table = pd.DataFrame(values, columns=list("tyzx")).assign(id=np.arange(200) // 4)
    design, sample = learn_design(parse("y ~ z + s(x)"), table, "t", Units(("id",)))
    tests = Scripted(constant, [1, 1], joint, zero=zero)
    sentence = decide(design, sample.inputs, tests, 0.05).sentence
    assert said in sentence
    assert unsaid not in sentence
