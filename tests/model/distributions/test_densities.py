"""`fit_densities`, on samples and on histograms."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from typer.testing import CliRunner

import jaxvcam
from jaxvcam import DataError, DataWarning, cli
from jaxvcam.model._distributions._responses import Responses

RNG, KEYS, P = np.random.default_rng(0), {"time": "t", "subject": "id"}, np.array([0.1, 0.5, 0.9])
VISITS = pd.DataFrame({"id": np.repeat(np.arange(24), 5), "t": RNG.uniform(size=120)})
VISITS["z"] = VISITS["id"] % 2
SCALES = (1 + VISITS["t"] + VISITS["z"] + RNG.normal(size=120) / 20).to_numpy()
SAMPLES = VISITS.loc[VISITS.index.repeat(20)].reset_index(drop=True)
SAMPLES["y"] = SCALES.repeat(20) * RNG.gamma(3, size=2400)
EDGES = np.array([0, 1, 2, 3, 4, 6, 8, 11, 15, 20, 28, 50.0])
BINS = VISITS.loc[VISITS.index.repeat(11)].reset_index(drop=True)
BINS = BINS.assign(y=np.tile(EDGES[:-1], 120), end=np.tile(EDGES[1:], 120))
BINS["n"] = np.diff(stats.gamma.cdf(EDGES / SCALES[:, None], 3)).ravel()
NEW = pd.DataFrame({"t": [0.3, 0.7], "z": [0, 1]})
TRUTH = np.outer([1.3, 2.7], stats.gamma.ppf(P, 3))


def of_bins(table=BINS, formula="y ~ z", **options):
    return jaxvcam.fit_densities(
        formula, table, **KEYS, **{"counts": "n", "upper": "end"} | options
    )


def changed(table, column, value, row=14):
    return table.assign(**{column: table[column].where(table.index != row, value)})


@pytest.fixture(scope="module")
def binned():
    return of_bins()


@pytest.fixture(scope="module")
def sampled():
    return jaxvcam.fit_densities("y ~ z", SAMPLES.sample(frac=1, random_state=0), **KEYS)


def test_both_kinds_find_the_true_quantiles(binned, sampled):
    np.testing.assert_allclose(binned.quantiles(NEW, P), TRUTH, rtol=0.025)
    np.testing.assert_allclose(sampled.quantiles(NEW, P), TRUTH, rtol=0.12)


def test_densities_are_true_and_stay_within_the_bins(binned):
    at = np.linspace(-5, 55, 6001)
    found = binned.density(NEW, at)
    np.testing.assert_allclose(np.trapezoid(found, at), 1, atol=2e-3)
    np.testing.assert_allclose(found, stats.gamma.pdf(at, 3, scale=[[1.3], [2.7]]), atol=0.02)
    assert not found[:, (at < 0) | (at > 50)].any()


@pytest.mark.parametrize("law", [stats.norm(), stats.expon(), stats.lognorm(0.5)])
def test_the_quantiles_of_small_samples_are_all_but_unbiased(law):
    """NumPy's default would be off by a fifth of a standard deviation."""
    values = np.sort(law.rvs((40_000, 12), 0))
    samples = Responses(np.full(40_000, 12), values.ravel())
    found = [samples.quantiles(p).mean() for p in P]
    np.testing.assert_allclose(found, law.ppf(P), atol=0.03 * law.std())


def test_a_histogram_with_a_gap_and_an_empty_bin():
    bins = Responses(np.array([3]), *np.array([[0, 1, 5], [1, 2, 9], [3, 0, 1.0]]))
    assert 0 < bins.quantiles(0.4)[0] < bins.quantiles(0.749)[0] <= 1
    assert bins.quantiles(0.875)[0] == pytest.approx(7)


def test_a_number_ends_the_last_bin_and_dropped_visits_leave_the_rest_in_step(binned):
    more = [BINS[:11].assign(t=0.5, z=np.nan), changed(BINS[11:22], "n", np.nan).assign(t=0.6)]
    table = pd.concat([*more, BINS[:11].assign(t=0.7, n=0), BINS[::-1]])
    with pytest.warns(DataWarning) as heard:
        found = of_bins(table, upper=50)
    assert len(heard) == 3
    assert "Dropped 1 of 121 visits" in found.notes[0]
    np.testing.assert_allclose(found.quantiles(NEW, P), binned.quantiles(NEW, P), rtol=1e-6)


def test_a_levels_curves_are_those_of_its_quantiles_at_the_shared_bandwidth(binned, tmp_path):
    binned.save(tmp_path / "fit")
    loaded = jaxvcam.load(tmp_path / "fit")
    visits = VISITS.assign(y=binned._levels.responses.quantiles(0.9))
    plain = jaxvcam.fit("y ~ z", visits, **KEYS, bandwidth={"t": binned._state.tuning.bandwidth[0]})
    pd.testing.assert_frame_equal(loaded.curves(0.9), plain.curves().assign(p=0.9))
    np.testing.assert_allclose(loaded.quantiles(NEW, 0.9)[:, 0], plain.predict(NEW))
    assert loaded.summary() == binned.summary()


def test_the_plot_shows_time_and_each_covariate(sampled):
    assert [axes.get_title("left")[:4] for axes in sampled.plot().axes] == ["Over", "By z"]
    assert len(sampled.plot(3, p=P).axes[0].lines) == 6
    with pytest.warns(DataWarning, match="few reach the 0.01 quantile"):
        sampled.curves(0.01)
    with pytest.raises(DataError, match="for fit_centiles"):
        sampled.calibration()


@pytest.mark.parametrize(
    ("table", "options", "words"),
    [
        (changed(BINS, "n", -1), {}, "row 15.*cannot be negative"),
        (changed(BINS, "end", 4.5), {}, "row 16.*overlaps"),
        (pd.concat([BINS, BINS[:1]]), {}, "overlaps"),
        (changed(BINS, "end", np.inf, 10), {}, "row 11.*open bin needs an end"),
        (changed(BINS, "end", np.nan, 10), {}, "open bin needs an end"),
        (changed(BINS, "end", 3), {}, "must end above"),
        (changed(BINS, "z", 5), {}, "row 15.*differs from an earlier row"),
        (BINS, {"upper": None}, "open until it has an end"),
        (BINS, {"upper": 28}, "end above 28"),
        (BINS[1:], {"upper": 50}, "same values"),
        (BINS, {"counts": None}, "counts"),
        (BINS, {"counts": None, "upper": None}, "look like bins"),
        (BINS, {"counts": None, "upper": None, "weights": "n"}, "pass it as counts"),
        (BINS, {"formula": "log(y) ~ z"}, "row 1"),
        (BINS, {"formula": "y ~ lag(y)"}, "cannot be a covariate"),
        (BINS, {"family": "poisson"}, "no family"),
        (SAMPLES[19:], {"counts": None, "upper": None}, "sample of one value.*duplicated"),
        (SAMPLES[::20], {"counts": None, "upper": None}, "use fit_centiles"),
        (SAMPLES.assign(y=SCALES.repeat(20)), {"counts": None, "upper": None}, "one value"),
    ],
)
def test_refusals(table, options, words):
    with pytest.raises(DataError, match=words):
        of_bins(table, **options)


def test_notes_on_ties_codes_and_inclusive_edges():
    rounded = changed(SAMPLES.assign(y=SAMPLES["y"] // 4), "y", -999)
    with pytest.warns(DataWarning) as heard:
        jaxvcam.fit_densities("y ~ 1", rounded, **KEYS)
    assert all(word in str([str(one.message) for one in heard]) for word in ("heavy ties", "-999"))
    with pytest.warns(DataWarning, match="do not touch"):
        of_bins(BINS.assign(end=BINS["end"] - 0.1), "y ~ 1")


def test_the_command_line(binned, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    BINS.to_csv("bins.csv", index=False)
    flags = ["--time", "t", "--subject", "id", "--counts", "n", "--upper", "50"]
    result = CliRunner().invoke(cli._app, ["densities", "bins.csv", "y ~ z", *flags])
    assert binned.summary() in result.stdout
    assert "Plot of By z" in (tmp_path / "results/report.html").read_text("utf-8")
    pd.testing.assert_frame_equal(pd.read_csv("results/curves.csv"), binned.curves())


@pytest.mark.filterwarnings("ignore::jaxvcam.DataWarning")
def test_a_visit_whose_mean_is_a_code_for_missing_stays():
    table = changed(SAMPLES, "y", -5, 30)
    table.loc[:19, "y"] = [-4, -6] * 10
    found = jaxvcam.fit_densities("y ~ z", table, **KEYS, missing=-5)
    assert "120 samples" in found.summary()
    assert np.isnan(found.centile(table[29:31])).tolist() == [False, True]


def test_a_covariate_may_be_given_once_for_each_visit(binned):
    found = of_bins(BINS.assign(z=BINS["z"].where(BINS["y"] == 4)))
    np.testing.assert_allclose(found.quantiles(NEW, P), binned.quantiles(NEW, P))


def test_what_missing_values_leave_of_a_visit():
    with pytest.warns(DataWarning, match="Dropped 20 of .* left with one value"):
        jaxvcam.fit_densities("y ~ 1", SAMPLES.assign(y=SAMPLES["y"][19:]), **KEYS)
    with pytest.warns(DataWarning, match=r"'t'\). A histogram whose bin has no t or id is fitted"):
        of_bins(changed(BINS, "t", np.nan), "y ~ 1")


def test_samples_that_all_have_the_same_mean():
    table = SAMPLES.assign(y=np.tile(np.arange(20) - 9.5, 120) * (64 * SCALES).round().repeat(20))
    found = jaxvcam.fit_densities("y ~ z", table, **KEYS).quantiles(NEW, 0.75)[:, 0]
    np.testing.assert_allclose(found, 64 * 5 * np.array([1.3, 2.7]), rtol=0.05)


def test_notes_on_a_wild_value_a_wild_end_and_forgotten_counts():
    with pytest.warns(DataWarning, match="y reaches 512.3"):
        jaxvcam.fit_densities("y ~ 1", changed(SAMPLES, "y", 512.3), **KEYS)
    jaxvcam.fit_densities("log(y) ~ z", changed(SAMPLES, "y", 512.3), **KEYS)
    with pytest.warns(DataWarning, match="from 28 to 999 is far wider"):
        of_bins(formula="y ~ 1", upper=999)
    with pytest.warns(DataWarning, match="look like bins"):
        jaxvcam.fit_densities("y ~ 1", BINS[BINS["n"] > 0.01], **KEYS)


def test_a_density_has_no_spike_past_the_ends_of_its_samples():
    """Values that lie between 0 and 1 bunch at both ends in normal scores."""
    table = SAMPLES.assign(y=np.random.default_rng(1).uniform(size=len(SAMPLES)))
    found = jaxvcam.fit_densities("y ~ 1", table, **KEYS, bandwidth={"t": 1})
    assert found.density(NEW, np.linspace(-0.1, 1.1, 600)).max() < 1.6
