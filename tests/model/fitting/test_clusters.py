"""Subjects nested in clusters, and subjects named by several columns."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import jaxvcam
from jaxvcam import DataError

from ... import slow
from ...conftest import drawn, fit, noted

METHODS = pytest.mark.parametrize("method", ["peblle", "efficient"])


@pytest.fixture(scope="module")
def schools():
    table = drawn("30 clusters")
    return table[np.random.default_rng(0).uniform(size=len(table)) < 0.8].reset_index(drop=True)


@pytest.mark.parametrize("options", [{}, {"method": "efficient"}, {"correlation": "independent"}])
def test_the_jackknife_and_cv_are_refits_without_each_cluster(schools, options):
    table = schools.assign(t=schools["t"].round(1))
    model = fit(table, "y ~ const(1) + const(z)", cluster="cluster", **options)
    design, y = np.c_[np.ones(len(table)), table["z"]], table["y"].to_numpy()
    subject, cluster = table["id"].to_numpy(), table["cluster"].to_numpy()
    share = 1 / np.bincount(subject)[subject]
    covariance = np.diag(1 / share)
    if options:
        time, gamma, noise = model.covariance()
        node = np.searchsorted(time, table["t"])
        covariance = gamma[np.ix_(node, node)] * (subject[:, None] == subject) + np.diag(
            noise[node]
        )
        covariance = np.eye(len(y)) if "correlation" in options else covariance
    white = np.linalg.solve(np.linalg.cholesky(covariance), np.c_[design, y])
    fits = np.array(
        [slow.least_squares(white[:, :2], white[:, 2], cluster != k) for k in range(30)]
    )
    found = model.constants()
    np.testing.assert_allclose(found["se"], np.sqrt(29 * fits.var(0)), rtol=1e-3)
    moves = fits - fits.mean(0)
    freedom = np.clip(3 * (moves**2).sum(0) ** 2 / (moves**4).sum(0) - 4, 3, 29)
    half = stats.t.ppf(0.975, freedom) * found["se"]
    np.testing.assert_allclose(found["upper"] - found["estimate"], half, rtol=2e-3)
    baseline = model.predict_interval({"t": [0.5], "z": 0})
    np.testing.assert_allclose(baseline.iloc[0], found.iloc[0, 1:5].astype(float))
    held_out = y - (design * fits[cluster]).sum(1)
    assert model.cv_loss == pytest.approx(np.average(held_out**2, weights=share), rel=1e-4)


@METHODS
def test_everything_follows_the_clusters(schools, method, tmp_path):
    model, naive = (fit(schools, method=method, cluster=name) for name in ("cluster", None))
    ours, theirs = (one.curves().query("term == 'z'")["se"].mean() for one in (model, naive))
    assert ours > 1.2 * theirs
    assert "predicting each cluster from the others" in model.summary()
    assert noted(model, "Only 30 clusters")
    assert sorted(model.influence()["cluster"]) == list(range(30))
    model.save(tmp_path / "model")
    loaded = jaxvcam.load(tmp_path / "model")
    for call in ("curves", "residuals", "influence"):
        pd.testing.assert_frame_equal(getattr(loaded, call)(), getattr(model, call)())
    assert loaded.test("linear").p_value == model.test("linear").p_value
    loaded.report(tmp_path / "report.html", verdict=False)
    assert "Most influential clusters" in (tmp_path / "report.html").read_text("utf-8")


def test_a_test_flips_whole_clusters(schools):
    alone = fit(schools, subject="cluster").test("linear")
    nested = fit(schools, cluster="cluster").test("linear")
    assert nested.p_value == pytest.approx(alone.p_value, abs=0.01)
    assert abs(fit(schools).test("linear").p_value - alone.p_value) > 0.02


@pytest.mark.filterwarnings("ignore:The fit is too smooth.*pass cluster=")
def test_smoothness_allows_for_a_covariate_of_the_cluster():
    """Without that, β bends to follow each cluster's own level."""
    freedom = []
    for seed in range(3):
        table = drawn("30 clusters", seed, subjects=600, visits=4, effect=lambda t, x: 3 * x)
        options = [{"cluster": "cluster"}, {"grid": 32}]
        fits = (fit(table, "y ~ z + const(s(x))", method="efficient", **one) for one in options)
        freedom.append([one.freedom["freedom"].iloc[-1] for one in fits])
    nested, naive = np.mean(freedom, 0)
    assert nested < 3 < 5 < naive


def test_several_columns_name_a_subject(schools, tmp_path):
    table = schools.assign(child=schools.groupby("cluster")["id"].rank(method="dense").astype(int))
    table.to_csv(tmp_path / "table.csv")
    model = fit(tmp_path / "table.csv", subject=["cluster", "child"], cluster="cluster")
    same = fit(table, cluster="cluster")
    pd.testing.assert_frame_equal(model.curves(), same.curves())
    model.save(tmp_path / "model")
    loaded = jaxvcam.load(tmp_path / "model")
    pd.testing.assert_frame_equal(
        loaded.forecast(table, table[:9]), same.forecast(table, table[:9])
    )
    for asked in [(4, 1), [(4, 1)], "4 / 1"]:
        np.testing.assert_allclose(
            loaded.trajectories(asked)["estimate"], same.trajectories(4)["estimate"], atol=1e-9
        )
    with pytest.raises(DataError, match=r"nested in 'cluster'.*subject=\['cluster', 'child'\]"):
        fit(table, subject="child", cluster="cluster")


def test_labels_that_would_join_alike_stay_apart(table):
    odd = table["id"] % 2 == 1
    pair = (table["id"] // 2).astype(str)
    table = table.assign(a=np.where(odd, "p / q", "p"), b=np.where(odd, pair, "q / " + pair))
    assert "60 subjects" in repr(fit(table, subject=["a", "b"]))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"cluster": "t"}, "cluster must name a column"),
        ({"cluster": "clustr"}, "no column 'clustr'"),
        ({"cluster": "z"}, "has 2 clusters"),
        ({"subject": []}, "must name two columns"),
        ({"subject": ["id", "id"]}, "twice"),
    ],
)
def test_refusals(schools, options, message):
    with pytest.raises(DataError, match=message):
        fit(schools, **options)


def test_a_dominant_cluster_is_named(table):
    model = fit(table.assign(site=np.maximum(table["id"], 41)), cluster="site")
    assert noted(model, "One cluster, 41, holds 70% of the rows")
