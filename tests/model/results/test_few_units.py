"""What the tests and the verdict say when a few subjects could decide them."""

import warnings

import numpy as np
import pytest

import jaxvcam
from experiments.calibration.dominated_tests import DESIGNS, Design
from experiments.common.unlike import wave


def fit(design, seed=0):
    with warnings.catch_warnings(action="ignore", category=jaxvcam.DataWarning):
        return design.fit(np.random.default_rng(seed))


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
