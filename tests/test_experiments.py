"""Every experiment runs in its quick mode, and writes tables of finite, plausible figures."""

import os
import re
import runpy
import sys
import warnings
from functools import cache
from types import SimpleNamespace
from unittest import mock

import jax
import numpy as np
import pandas as pd
import pytest

from experiments.common import mgcv, study
from experiments.paper import covid
from experiments.speed.timing import in_own_process
from jaxvcam import DataWarning, simulate
from jaxvcam.core._shared import ops

from .draws import panel

SOURCES = {path: path.read_text("utf-8") for path in sorted(study.HERE.rglob("*.py"))}
SCRIPTS = {path.stem: path for path, text in SOURCES.items() if "study.options(" in text}
COMPARED = [name for name, path in SCRIPTS.items() if re.search("peers=.*mgcv", SOURCES[path])]
# The argument of each script that reads data, within the folder of made-up tables.
DATA = {"covid": "provinces.csv", "deviance": "", "holdout": "", "waits": ""}
DATA["lifetimes"] = "lifetimes.csv"
# The columns that apply to some rows only.
PARTLY = {
    "table1": {"known_beta"},
    "tables23": {"paper_coverage", "paper_length"},
    "families": {"noted", "converged"},
    "shapes": {"noted_shape", "noted_detail", "noted_dropout", "noted_trend", "unconverged"},
    "smoothing": {"value"},
    "bootstrap": {"copied"},
    "paths": {"again"},
    "strength": {"value"},
    "speed": {"peak_gb", "baseline_seconds", "ratio"},
    "benchmark": {"compile_seconds", "profile", "threads"},
    "family_speed": {"compile_seconds", "profile", "threads"},
}


def provinces():
    rng, dates = np.random.default_rng(0), pd.date_range("2020-01-09", "2020-04-08")
    share = rng.uniform(0.001, 0.05, (6, len(dates)))
    growth = np.exp(-np.arange(len(dates)) / 20) * (0.2 + 10 * np.roll(share, 14, axis=1))
    counts = 100 * np.exp(np.cumsum(growth + rng.normal(0, 0.01, growth.shape), axis=1))
    rows = pd.MultiIndex.from_product([list("abcdef"), dates], names=["province", "date"])
    columns = {"confirmed": counts.ravel(), "wuhan_share": share.ravel(), "recovered": 3}
    return pd.DataFrame(columns | {"tmax_c": 9, "population": 1e7}, rows).reset_index()


def lifetimes():
    rows = panel(subjects=20, visits=5)
    visits = {"country": rows["id"], "region": rows["id"] % 2, "year": rows.index % 5}
    bins = pd.DataFrame(visits | {"tfr": rows["x"]}).merge(
        pd.Series([0, 1, 50], name="age"), "cross"
    )
    return bins.assign(deaths=np.random.default_rng(0).poisson(10 + bins["age"]))


def made_up():
    """Tables with the columns of the real ones."""
    rows = panel(subjects=40, visits=5)
    who, visit, odd = rows["id"], rows.index % 5, rows["id"] % 2
    rows = rows.assign(nr=who, scan=who, day=rows["t"], month=rows["t"], position=rows["t"])
    rows = rows.assign(
        year=visit, trt=odd, married=who // 2 % 2, union=rows["z"], severe=rows["yes"]
    )
    rows = rows.assign(bili=rows["cost"], fa=rows["y"], lwage=rows["y"], albumin=rows["x"])
    rows = rows.assign(hours=rows["x"], age=rows["w"], pasat=rows["w"], educ=rows["w"])
    rows = rows.assign(sex=np.where(odd, "m", "f"), treatment=np.where(odd, "terbinafine", "other"))
    rows = rows.drop(columns=["t", "x", "y", "z", "trials"])
    return {
        "provinces": provinces(),
        "lifetimes": lifetimes(),
        **dict.fromkeys(["toenail", "pbcseq", "dti", "wagepan"], rows),
    }


def module(name):
    return ".".join(SCRIPTS[name].relative_to(study.HERE.parent).with_suffix("").parts)


def command(name, data, *flags):
    """`python -m` in this process, with all that a script may set put back afterwards."""
    words = [name, *([data / DATA[name]] if name in DATA else []), *flags]
    with (
        pytest.MonkeyPatch.context() as patch,
        mock.patch.dict(os.environ),
        warnings.catch_warnings(),
    ):
        warnings.filterwarnings("ignore", ".* found in sys.modules", RuntimeWarning)
        if name == "covid":
            warnings.simplefilter("ignore", DataWarning)
        patch.setattr(sys, "argv", list(map(str, words)))
        patch.setattr(mgcv, "KEPT", data / "mgcv")
        try:
            runpy.run_module(module(name), run_name="__main__")
        finally:
            jax.config.update("jax_enable_x64", False)


@pytest.fixture(scope="module")
def data(tmp_path_factory):
    folder = tmp_path_factory.mktemp("data")
    for name, table in made_up().items():
        table.to_csv(folder / f"{name}.csv", index=False)
    return folder


@pytest.fixture(scope="module")
def output(data, tmp_path_factory):
    """The folder that a script's quick run wrote. Each script runs once."""

    @cache
    def run(name):
        command(name, data, "--quick", "--out", out := tmp_path_factory.mktemp(name))
        return out

    return run


@pytest.fixture
def quick(output):
    def read(name, table=None, figure=None):
        if figure:
            assert (output(name) / f"{figure}.png").stat().st_size > 10_000
        return pd.read_csv(output(name) / f"{table or name}.csv", comment="#")

    return read


def test_every_script_is_found():
    """Each reads its options with `study.options`, and has a name of its own for its results."""
    assert {path for path, text in SOURCES.items() if "__main__" in text} == set(SCRIPTS.values())
    folders = {path.parent.name for path in SCRIPTS.values()}
    assert folders >= {"paper", "accuracy", "calibration", "tuning", "speed"}


@pytest.mark.parametrize("name", SCRIPTS)
def test_a_quick_run_writes_rows_of_finite_figures(output, name):
    paths = list(output(name).glob("*.csv"))
    assert paths
    for path in paths:
        assert path.read_text("utf-8").startswith(f"# python -m {module(name)} ")
        table = pd.read_csv(path, comment="#", keep_default_na=False, na_values=[""])
        figures = table.select_dtypes("number")
        assert figures.size
        assert set(table.columns[table.isna().any()]) <= PARTLY.get(name, set())
        assert not np.isinf(figures.drop(columns="limit", errors="ignore")).any(axis=None)
        assert not np.any(table.get("failed", 0))


@pytest.mark.parametrize("name", COMPARED)
def test_a_quick_run_has_mgcvs_figures_or_says_that_it_has_none(output, name):
    heading, table = (output(name) / f"{name}.csv").read_text("utf-8").split("\n", 1)
    present = mgcv.installed()
    assert ("mgcv" in table or ",bam," in table) == present
    assert ("without mgcv" in heading) != present


@pytest.mark.parametrize("name", COMPARED)
def test_a_full_run_refuses_to_go_without_mgcv(name, data, tmp_path, monkeypatch, capsys):
    monkeypatch.setenv("PATH", str(tmp_path))
    with pytest.raises(SystemExit, match="2"):
        command(name, data, "--out", tmp_path)
    assert "a full run needs mgcv" in capsys.readouterr().err
    assert not list(tmp_path.iterdir())


def test_a_quick_run_has_the_replicates_of_a_compiled_one():
    def measure(values, key):
        return {"drawn": values, "more": ops.normal(key, (2,), float)}

    def draw(key):
        return jax.random.normal(key, (3,))

    with jax.enable_x64(True):
        quick, compiled = (
            run(draw, measure, 3, seed=5, with_key=True) for run in (study.uncompiled, simulate.run)
        )
    pd.testing.assert_frame_equal(quick, compiled, rtol=1e-12)


def test_a_full_run_measures_in_a_process_of_its_own():
    assert in_own_process(SimpleNamespace(quick=False), os.getpid) != os.getpid()


def test_table1(quick):
    table = quick("table1", figure="figure1")
    assert len(table) == 12
    assert table["mpise"].between(table["paper"] / 10, 10 * table["paper"]).all()


def test_tables23(quick):
    table = quick("tables23", "table3").query("bandwidth == 'cv'").groupby("interval").mean(True)
    assert table["coverage"]["ultra_dense"] < table["coverage"]["unified"]
    assert table["coverage"]["jackknife"] > 0.88


def test_tables45(quick):
    table = quick("tables45", figure="power_constant").query("level == 0.1")
    rates = table.set_index("theta")[["kernel", "series"]]
    assert (rates.loc[0] <= 0.5).all()
    assert (rates.loc[1] > 0.5).all()


def test_checks(quick):
    table = quick("checks").groupby("kind")["speaks"].mean()
    assert table["sound"] < 0.2 < 0.8 < table["faulty"]


def test_cd4(quick):
    table = quick("cd4", figure="cd4")
    assert (table["constant"] < 0.05).all()
    assert (table["linear"] > 0.05).all()


@pytest.mark.parametrize("name", ["real_curves", "random_designs", "smoothing"])
def test_both_methods_cover_the_means_of_two_groups(quick, name):
    table = quick(name).query("method != 'mgcv'")
    assert {"efficient", "peblle"} <= set(table["method"])
    assert table["coverage"].between(0.75, 1).all()


def test_covid_variables():
    panel = provinces()
    panel.loc[13, "confirmed"], panel.loc[5, "wuhan_share"] = 0, np.nan
    table = covid.prepare(panel.sample(frac=1, random_state=0))
    assert len(table) == 6 * 77 - 1
    own = table[table["province"] == "a"].set_index("day")
    assert own["growth"][2] == pytest.approx(
        np.log(panel["confirmed"][15] / panel["confirmed"][14])
    )
    assert own["confirmed"][2] == np.log(panel["confirmed"][14])
    assert np.corrcoef(own["wuhan"], panel["wuhan_share"][1:77].fillna(0))[0, 1] == pytest.approx(1)


def test_covid(quick):
    table = quick("covid", figure="covid")
    assert table["bandwidth"].tolist() == ["none", "cv", "0.5 sd"]
    assert (table["cv_loss"] < 0.001).all()
