"""Dropout, and covariates that depend on a subject's other responses."""

import numpy as np
import pytest

import jaxvcam
from jaxvcam import DataWarning

from ...conftest import drawn, fit, noted


def test_dropout_is_noted_with_each_methods_remedy():
    table = drawn("dropout")
    with pytest.warns(DataWarning, match="Leaving the study"):
        kernel = fit(table)
    learned = fit(table, method="efficient")
    assert noted(kernel, "biased, even at the first visit. Use method='efficient'")
    assert noted(learned, "standard deviations above those who stay. These curves describe all")
    assert noted(fit(table, correlation="independent"), "use correlation='learned'")
    # No one has left by the first visit, yet the kernel fit is higher there.
    first = table.groupby("id").head(1)
    assert np.mean(kernel.predict(first) - learned.predict(first)) > 0.1


def test_leaving_at_random_is_not_noted():
    for seed in range(5):
        table = drawn("Example 1", seed, subjects=200)
        kept = table["t"] < np.random.default_rng(seed).uniform(0.2, 1.2, 200)[table["id"]]
        assert not noted(fit(table[kept], bandwidth={"t": 0.2, "x": 0.6}), "Leaving")


def test_independent_weights_are_unbiased_under_feedback(tmp_path):
    table = drawn("feedback", subjects=800, slope=lambda t: 1)
    table = table.assign(y=table["y"] - table["mean"] + table["z"])
    fits = [fit(table, "y ~ const(z)", method="efficient", correlation=way) for way in WAYS]
    learned, independent = ((one.constants().iloc[0]) for one in fits)
    assert abs(independent["estimate"] - 1) < 2.5 * independent["se"]
    assert abs(learned["estimate"] - 1) > 4 * learned["se"]
    fits[1].save(tmp_path / "model")
    loaded = jaxvcam.load(tmp_path / "model")
    assert "correlation='independent'" in loaded.summary()
    assert loaded.test("constant").statistic == fits[0].test("constant", whiten=False).statistic
    assert np.diag(loaded.covariance().gamma).mean() == pytest.approx(1, abs=0.2)


WAYS = ("learned", "independent")


def test_an_effect_that_differs_within_and_between_subjects_is_flagged():
    table = drawn("Example 1", subjects=200)
    level = (table["y"] - table["mean"]).groupby(table["id"]).transform("mean")
    table = table.assign(w=level + np.random.default_rng(0).normal(0, 0.7, len(table)))
    learned, independent = (
        fit(table, "y ~ z + w + s(x)", method="efficient", correlation=way) for way in WAYS
    )
    assert noted(learned, "still trend with w, ")
    assert not noted(independent, "still trend")
    assert independent.cv_loss < learned.cv_loss
