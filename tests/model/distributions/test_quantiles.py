"""`fit(quantile=)`: what it fits, what it says, and what it refuses."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import jaxvcam
from jaxvcam import DataError, DataWarning, core
from jaxvcam.model._fitting import _refining

KEYS = {"time": "t", "subject": "id"}


def rows(subjects=80, visits=6, own=0.5, seed=0):
    rng, who = np.random.default_rng(seed), np.repeat(np.arange(subjects), visits)
    t, z = rng.uniform(size=len(who)), who % 2
    score = own * rng.normal(size=subjects)[who] + (1 - own**2) ** 0.5 * rng.normal(size=len(who))
    return pd.DataFrame({"id": who, "t": t, "z": z, "score": score, "y": t + (1 + z) * score})


TABLE = rows()


def test_it_is_the_family_by_another_name_and_says_which_quantile(tmp_path):
    model = jaxvcam.fit("y ~ z", TABLE, **KEYS, quantile=0.9)
    same = jaxvcam.fit("y ~ z", TABLE, **KEYS, family=core.Quantile(0.9))
    pd.testing.assert_frame_equal(model.curves(), same.curves())
    found = model.contrast({"z": 1}, {"z": 0}, over=(0.1, 0.9)).iloc[0]
    assert 0 < found["lower"] < stats.norm.ppf(0.9) < found["upper"]
    assert "the average 0.9 quantile of y is" in " ".join(model.summary().split())
    model.report(tmp_path / "page.html", verdict=False)
    page = (tmp_path / "page.html").read_text("utf-8")
    assert "not the quantile of the whole group" in page
    assert "mean (se)" not in page


@pytest.mark.parametrize("p", [0.05, 0.95])
def test_the_rounding_leaves_a_skewed_tail_unbiased(p):
    table = rows(1000, 5, own=0)
    table["y"] = (1 + table["t"]) * np.exp(table["score"])
    fitted = jaxvcam.fit("y ~ 1", table, **KEYS, quantile=p).predict(table)
    assert stats.norm.cdf(np.log(fitted / (1 + table["t"]))).mean() == pytest.approx(p, abs=0.007)


def test_intervals_follow_each_groups_own_density():
    """The asymptotic standard error is √(p (1 - p) / n) over the density at the quantile."""
    table = rows(3000, 2, own=0)
    skewed = stats.expon.ppf(stats.norm.cdf(table["score"]))
    table["y"] = np.where(table["z"], skewed, table["score"])
    model = jaxvcam.fit("y ~ const(1) + const(z)", table, **KEYS, quantile=0.1)
    found = model.predict_interval({"t": [0.5, 0.5], "z": [0, 1]})["se"]
    np.testing.assert_allclose(found, (0.09 / 3000) ** 0.5 / np.array([0.1755, 0.9]), rtol=0.25)


def test_the_tests_see_the_rows_as_the_fit_did():
    """A residual is bounded in units of its own spread, which here differs tenfold."""
    table = TABLE.assign(y=TABLE["score"] * 10 ** TABLE["z"])
    state = jaxvcam.fit("y ~ z", table, **KEYS, quantile=0.8)._state
    sizes = pd.Series(state.steady_linear.residual).groupby(table["z"]).std()
    assert 6 < sizes[1] / sizes[0] < 15


@pytest.mark.parametrize(
    ("options", "words"),
    [
        *(({"quantile": p}, "between 0 and 1") for p in (0, 1, 90, np.nan, "0.9", True, [0.5])),
        ({"quantile": 0.995}, "Too few subjects reach the 0.995 quantile.* such as 0.95"),
        ({"quantile": 0.9, "family": "poisson"}, "has no quantiles"),
        ({"quantile": 0.9, "family": core.Quantile(0.5)}, "Leave out family"),
        ({"quantile": 0.9, "method": "peblle"}, "quantile=0.9 needs method='efficient'"),
    ],
)
def test_refusals(options, words):
    with pytest.raises(DataError, match=words):
        jaxvcam.fit("y ~ z", TABLE, **KEYS, **options)


def test_a_tail_with_many_rows_of_few_subjects_is_refused():
    table = rows(30, 40, own=0.3)
    table["y"] += 20 * (table["id"] < 2)
    with pytest.raises(DataError, match="2 of 30 do"):
        jaxvcam.fit("y ~ 1", table, **KEYS, quantile=0.97)


def test_ties_get_a_note_only_where_the_quantile_meets_them():
    table = TABLE.assign(y=np.maximum(TABLE["y"], 0))
    with pytest.warns(DataWarning, match="heavy ties: .* are 0"):
        jaxvcam.fit("y ~ z", table, **KEYS, quantile=0.2)
    with pytest.warns(DataWarning):
        zeros = jaxvcam.fit("y ~ z", table.assign(y=(table["y"] - 3).clip(0)), **KEYS, quantile=0.1)
    assert "least squares" not in str(zeros.notes)
    assert not jaxvcam.fit("y ~ z", table, **KEYS, quantile=0.8).notes


@pytest.mark.parametrize("aim", [{"quantile": 0.9}, {"family": "huber"}, {"family": "student"}])
@pytest.mark.parametrize("way", [{"smooth": False}, {"absorb": "site"}])
@pytest.mark.filterwarnings("ignore::jaxvcam.DataWarning")
def test_a_regression_is_upset_by_neither_a_huge_effect_nor_a_huge_outlier(aim, way):
    table = TABLE.assign(t=np.arange(480) % 3, site=TABLE["id"] // 10)
    effect = 1e3 * table["z"] * table["t"]
    near, far = (
        jaxvcam.fit("y ~ z", table.assign(y=y), **KEYS, **aim, **way).predict(table)
        for y in (table["score"], (table["score"] + effect).where(table.index != 4, 1e9))
    )
    assert np.abs(far - effect - near).mean() < 0.1


def test_a_tail_is_thin_by_its_own_group_and_by_its_weights():
    table = rows(300, 5)
    with pytest.warns(DataWarning, match="beyond the 0.95 quantile: about 3 where z = 1"):
        jaxvcam.fit("y ~ z", table.assign(z=1 * (table["id"] < 12)), **KEYS, quantile=0.95)
    table["w"] = np.where(table["id"] < 16, 200, 1)
    with pytest.warns(DataWarning) as heard:
        jaxvcam.fit("y ~ 1", table, **KEYS, quantile=0.95, weights="w")
    assert "Only about 5 rows lie beyond" in str([str(one.message) for one in heard])


@pytest.mark.filterwarnings("ignore::jaxvcam.DataWarning")
def test_a_fit_that_has_run_away_is_not_returned(monkeypatch):
    """It does from the plain start."""
    monkeypatch.setattr(core.Quantile, "starts_at", None)
    monkeypatch.setattr(_refining, "needs", lambda _: [])
    table = TABLE.assign(y=TABLE["score"] + 200 * TABLE["z"])
    with pytest.raises(DataError, match="ran away"):
        jaxvcam.fit("y ~ z", table, **KEYS, quantile=0.9)


@pytest.mark.filterwarnings("ignore::jaxvcam.DataWarning")
@pytest.mark.parametrize(
    ("options", "p"),
    [({"quantile": p}, p) for p in (0.1, 0.9)]
    + [({"family": f}, 0.5) for f in ("huber", "student")],
)
@pytest.mark.parametrize("case", ["apart", "outlier", "one group at 0", "floor"])
def test_a_robust_fit_settles_on_hard_responses(case, options, p):
    def response(score):
        z, y = TABLE["z"], TABLE["t"] + (1 + TABLE["z"]) * score
        return {"apart": y + 200 * z, "one group at 0": y * z, "floor": (y + 1).clip(0)}.get(
            case, y
        )

    table = TABLE.assign(y=response(TABLE["score"]))
    table.loc[7, "y"] += 1e5 * (case == "outlier")
    model = jaxvcam.fit("y ~ z", table, **KEYS, **options)
    assert model.converged
    assert np.abs(model.predict(table) - response(stats.norm.ppf(p))).mean() < 0.3


def test_the_diagnostics_and_the_peak_are_of_the_quantile():
    """The spread follows z, so the residuals' mean falls with the fit though the model is right."""
    model = jaxvcam.fit("y ~ z", TABLE, **KEYS, quantile=0.9)
    axes = model.plot_diagnostics().axes[0]
    assert axes.get_ylabel() == "residual"
    assert np.abs(axes.lines[1].get_ydata()).max() < 0.5
    rising = jaxvcam.fit("y ~ z", TABLE.eval("y = y + 9 * t"), **KEYS, quantile=0.9)
    with pytest.warns(DataWarning, match="The 0.9 quantile of y"):
        rising.peak()
