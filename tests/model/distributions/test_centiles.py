"""`fit_centiles`, against a known distribution."""

import warnings
import zipfile

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats
from typer.testing import CliRunner

import jaxvcam
from experiments.calibration import centiles
from jaxvcam import DataError, DataWarning, cli
from jaxvcam.model._distributions._shapes import increasing

from ...resave import SAVED

LAW, KEYS = "ever more skewed", {"time": "t", "subject": "id"}
TABLE, NEW = (centiles.table(np.random.default_rng(seed), LAW) for seed in (0, 1))
NEW = NEW[NEW["t"].between(0.01, 0.99)]
SMALL = TABLE[:240][["id", "t", "z", "y"]]


@pytest.fixture(scope="module")
def chart():
    return jaxvcam.fit_centiles("y ~ z", TABLE, **KEYS)


@pytest.fixture(scope="module")
def small():
    return jaxvcam.fit_centiles("y ~ z", SMALL, **KEYS)


def test_new_rows_get_about_their_true_centiles(chart):
    found, truth = chart.centile(NEW), stats.norm.cdf(NEW["score"])
    assert np.abs(found - truth).mean() < 0.035
    assert 0.002 < np.mean(found > 0.99) < 0.025


def test_quantiles_centiles_and_densities_are_one_distribution(chart):
    rows, p = NEW[:20], np.array([1e-5, 0.004, 0.03, 0.21, 0.5, 0.97, 0.9999])
    values = chart.quantiles(rows, p)
    for level, y in zip(p, values.T, strict=True):
        np.testing.assert_allclose(chart.centile(rows.assign(y=y)), level, atol=1e-9)
    at = np.linspace(-5, 80, 20_000)
    density = chart.density(rows, at)
    np.testing.assert_allclose(np.trapezoid(density, at), 1, atol=1e-3)
    np.testing.assert_allclose(np.trapezoid(density * (at < values[:, [3]]), at), 0.21, atol=0.01)


def test_quantiles_never_cross_even_far_from_the_rows(small):
    far = pd.DataFrame({"t": np.linspace(0.01, 0.99, 41), "z": np.linspace(-40, 40, 41)})
    assert (np.diff(small.quantiles(far, np.linspace(0.001, 0.999, 500))) > 0).all()


def test_the_projection_is_the_nearest_increasing_row():
    row = np.array([-0.5, 2, 1, 3, 2.5, 5.5])
    rules = {"type": "ineq", "fun": lambda v: np.diff(np.r_[0, v, 5]) - 0.05}
    nearest = optimize.minimize(lambda v: ((v - row) ** 2).sum(), row, constraints=rules).x
    found = increasing(row[None], np.ones(5), np.array([0.0, 5]))
    np.testing.assert_allclose(found[0], nearest, atol=1e-5)


def test_curves_and_contrasts_are_those_of_the_charts_lines(chart):
    lines = chart.quantiles({"t": [0.5, 0.5], "z": [0, 1]}, [0.1, 0.9])
    curves = chart.curves([0.1, 0.9], {"t": [0.5]}).query("term == 'Intercept'")
    np.testing.assert_allclose(curves["estimate"], lines[0])
    found = chart.contrast({"z": 1}, {"z": 0}, [0.1, 0.9], at=[0.5])
    np.testing.assert_allclose(found[["p", "estimate"]].T, [[0.1, 0.9], lines[1] - lines[0]])


def test_missing_cells_give_nan_in_their_own_rows(small):
    rows = SMALL[:4].assign(z=[0, np.nan, 0, 0], y=[5, 5, np.nan, 5])
    assert np.isnan(small.centile(rows)).tolist() == [False, True, True, False]
    assert np.isnan(small.quantiles(rows, 0.5)[:, 0]).tolist() == [False, True, False, False]
    assert small.density(rows[:0], [1, 2]).shape == (0, 2)


def test_calibration_is_that_of_charts_fitted_without_the_subjects(small):
    fold, below = small._state.sample.subject % 5, 0
    for k in range(5):
        without = jaxvcam.fit_centiles("y ~ z", SMALL[fold != k], **KEYS)
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", ".*outside the fitted range")
            below += (without.centile(SMALL[fold == k]) < 0.25).sum()
    found = small.calibration(0.25)
    assert found["below"][0] == pytest.approx(below / len(SMALL), abs=0.005)
    assert found["part"].tolist()[-2:] == ["z = 0", "z = 1"]


def test_subjects_are_drawn_over_their_own_chart(small):
    shared, alone = small.plot([1, 3, 4], p=0.5).axes
    own = SMALL[SMALL["id"] == 4].sort_values("t")
    np.testing.assert_allclose(alone.lines[-1].get_xydata(), own[["t", "y"]])
    time, median = shared.lines[0].get_data()
    np.testing.assert_allclose(
        median, small.quantiles(pd.DataFrame({"t": time, "z": 1}), 0.5)[:, 0]
    )
    assert small.plot(data=own.assign(id="new")).axes[0].get_title("left") == "id new"
    assert [axes.get_title("left") for axes in small.plot().axes] == ["z = 0", "z = 1"]


def test_the_report_keeps_labels_as_text(small, tmp_path):
    small.report(tmp_path / "page.html", labels={"y": "<b>height"})
    page = (tmp_path / "page.html").read_text("utf-8")
    assert "Centiles of &lt;b&gt;height over t" in page
    assert "<h2>Calibration</h2>" in page


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda chart: chart.quantiles(SMALL, [3, 97]), "between 0 and 1"),
        (lambda chart: chart.density(SMALL, [np.nan]), "finite"),
        (lambda chart: chart.curves(0.99), "Too few subjects reach"),
        (lambda chart: chart.centile(SMALL.drop(columns="y")), "'y'"),
        (lambda chart: chart.plot(["nobody"]), "nobody"),
        (lambda chart: chart.plot(SMALL), "pass it as data"),
        (lambda _: jaxvcam.fit_centiles("y ~ z", SMALL, **KEYS, bandwidth={"t": 1}), "takes no"),
        (lambda _: jaxvcam.fit_centiles("y ~ z", SMALL, **KEYS, method="peblle"), "no method"),
        (lambda _: jaxvcam.fit_centiles("y ~ z", SMALL, **KEYS, family="gamma"), "no family"),
        (lambda _: jaxvcam.fit_centiles("y ~ z", SMALL, **KEYS, quantile=0.9), "no quantile"),
        (lambda _: jaxvcam.fit_centiles("y ~ z", SMALL, **KEYS, wieghts="z"), "'weights'"),
    ],
)
def test_refusals(small, call, words):
    with pytest.raises(DataError, match=words):
        call(small)


def test_heavy_ties_get_one_note():
    with pytest.warns(DataWarning) as heard:
        found = jaxvcam.fit_centiles("y ~ z", SMALL.assign(y=SMALL["y"] // 3), **KEYS)
    assert sum("ties" in str(one.message) for one in heard) == 1
    assert "heavy ties" in found.summary()


def test_under_dropout_the_chart_describes_those_who_are_seen():
    rows = TABLE[:800].sort_values("t")
    rows = rows[rows.groupby("id")["score"].shift().fillna(0).groupby(rows["id"]).cummax() < 0.5]
    with warnings.catch_warnings(action="ignore", category=DataWarning):
        found = jaxvcam.fit_centiles("y ~ z", rows, **KEYS).centile(rows[rows["t"] > 0.5])
    assert np.mean(found < 0.5) == pytest.approx(0.5, abs=0.05)


def test_few_rows_get_a_note_on_the_outer_centiles():
    with pytest.warns(DataWarning, match="Below 10% and above 90%"):
        jaxvcam.fit_centiles("y ~ 1", SMALL[:100], **KEYS)


def test_saved_and_loaded(small, tmp_path):
    small.save(tmp_path / "chart")
    loaded = jaxvcam.load(tmp_path / "chart")
    assert loaded.summary() == small.summary()
    np.testing.assert_array_equal(loaded.centile(SMALL), small.centile(SMALL))
    pd.testing.assert_frame_equal(loaded.curves(0.3), small.curves(0.3))


@pytest.mark.parametrize("kind", ["centiles", "densities"])
def test_the_first_format_opens(kind):
    fit, expected = jaxvcam.load(SAVED / f"{kind}-1.npz"), pd.read_csv(SAVED / f"{kind}-1.csv")
    np.testing.assert_allclose(fit.quantiles(expected, [0.01, 0.6]), expected[["low", "high"]])
    found = fit.contrast({"arm": "high"}, {"arm": "placebo"}, 0.6, expected["t"])
    np.testing.assert_allclose(found["se"], expected["se"], rtol=1e-4)


@pytest.mark.parametrize(
    ("member", "content", "words"),
    [
        ("distribution.json", b'{"format": 2}', "Upgrade"),
        ("distribution.json", None, "damaged"),
        ("distribution.mixture.npy", None, "damaged"),
    ],
)
def test_a_newer_or_damaged_file_is_refused(member, content, words, tmp_path):
    with (
        zipfile.ZipFile(SAVED / "centiles-1.npz") as old,
        zipfile.ZipFile(tmp_path / "x", "w") as new,
    ):
        for name in old.namelist():
            if name != member or content:
                new.writestr(name, content if name == member else old.read(name))
    with pytest.raises(DataError, match=words):
        jaxvcam.load(tmp_path / "x")


def test_the_command_line(small, tmp_path, monkeypatch):
    def run(*words):
        return CliRunner().invoke(cli._app, words)

    monkeypatch.chdir(tmp_path)
    SMALL.to_csv("table.csv", index=False)
    model = ("table.csv", "y ~ z", "--time", "t", "--subject", "id")
    assert small.summary() in run("centiles", *model, "--no-calibration").stdout
    run("predict", "results/model.npz", "table.csv", "--p", "0.9", "--out", "new.csv")
    expected = np.column_stack([small.quantiles(SMALL, 0.9), small.centile(SMALL)])
    np.testing.assert_allclose(pd.read_csv("new.csv")[["q0.9", "centile"]], expected, rtol=1e-6)
    assert "--p" in run("predict", "results/model.npz", "table.csv", "--level", "0.9").stderr
    assert "0.75 quantile" in run("fit", *model, "--quantile", "0.75", "--no-tests").stdout
    assert run("predict", "results/model.npz", "table.csv", "--p", "0.9").exit_code == 1


def test_a_small_group_gets_a_note_on_its_outer_centiles(chart, small):
    assert "Few rows lie beyond the 0.03 quantile" in str(small.notes)
    assert "Few rows" not in str(chart.notes)


def test_predictions_say_that_they_are_logs_and_a_cycle_is_shown_once(tmp_path):
    rows = SMALL.assign(y=np.random.default_rng(0).lognormal(size=len(SMALL)))
    found = jaxvcam.fit_centiles("log(y) ~ 1", rows, **KEYS, period=1)
    assert found._described().chart.time[-1] < 0.9
    found.save(saved := tmp_path / "chart.npz")
    rows.to_csv(table := tmp_path / "rows.csv")
    result = CliRunner().invoke(cli._app, ["predict", str(saved), str(table), "--p", "0.9999999"])
    assert "quantiles are those of log(y)" in result.stderr
    assert "q0.9999999," in result.stdout


def test_a_chart_stops_at_a_floor_and_gives_it_the_middle_of_its_centiles(tmp_path):
    score = np.random.default_rng(0).normal(size=len(TABLE))
    table = TABLE.assign(y=(score + stats.norm.ppf(0.7)).clip(0))  # 30% are 0
    with pytest.warns(DataWarning, match="heavy ties"):
        jaxvcam.fit_centiles("y ~ 1", table, **KEYS).save(tmp_path / "chart")
    chart, new = jaxvcam.load(tmp_path / "chart"), pd.DataFrame({"t": [0.3, 0.7], "y": 0.0})
    np.testing.assert_array_equal(chart.quantiles(new, [0.001, 0.03, 0.1]), 0)
    np.testing.assert_allclose(chart.centile(new), 0.15, atol=0.04)
    np.testing.assert_allclose(chart.quantiles(new, 0.7), 2 * stats.norm.ppf(0.7), atol=0.12)


def test_a_chart_of_rare_counts_does_not_depend_on_the_rows_order():
    table = SMALL.assign(y=np.random.default_rng(0).poisson(0.1, len(SMALL)))
    with pytest.warns(DataWarning, match="heavy ties"):
        one, other = (
            jaxvcam.fit_centiles("y ~ z", rows, **KEYS).quantiles(SMALL, [0.03, 0.5, 0.97])
            for rows in (table, table.sample(frac=1, random_state=0))
        )
    np.testing.assert_allclose(one, other, atol=1e-9)
    np.testing.assert_allclose(one.mean(0), [0, 0, 1], atol=0.5)
