"""The scripts that reproduce the paper run in their quick mode, and give plausible figures."""

import numpy as np
import pandas as pd
import pytest

from experiments.calibration import checks
from experiments.paper import cd4, covid, table1, tables23, tables45


@pytest.fixture
def quick(tmp_path):
    def run(script, table, *arguments, figure=None):
        script.main([*arguments, "--quick", "--out", str(tmp_path)])
        path = tmp_path / f"{table}.csv"
        assert path.read_text().startswith(f"# python -m {script.__name__} ")
        assert figure is None or (tmp_path / f"{figure}.png").stat().st_size > 10_000
        return pd.read_csv(path, comment="#")

    return run


def test_table1(quick):
    table = quick(table1, "table1", figure="figure1")
    assert len(table) == 12
    assert table["mpise"].between(table["paper"] / 10, 10 * table["paper"]).all()


def test_tables23(quick):
    table = quick(tables23, "table3").query("bandwidth == 'cv'").groupby("interval").mean(True)
    assert table["coverage"]["ultra_dense"] < table["coverage"]["unified"]
    assert table["coverage"]["jackknife"] > 0.88


def test_tables45(quick):
    table = quick(tables45, "tables45", figure="power_constant").query("level == 0.1")
    rates = table.set_index("theta")[["kernel", "series"]]
    assert (rates.loc[0] <= 0.5).all()
    assert (rates.loc[1] > 0.5).all()


def test_checks(quick):
    table = quick(checks, "checks").groupby("kind")["speaks"].mean()
    assert table["sound"] < 0.2 < 0.8 < table["faulty"]


def test_cd4(quick):
    table = quick(cd4, "cd4", figure="cd4")
    assert (table["constant"] < 0.05).all()
    assert (table["linear"] > 0.05).all()


@pytest.fixture
def panel():
    rng, dates = np.random.default_rng(0), pd.date_range("2020-01-09", "2020-04-08")
    share = rng.uniform(0.001, 0.05, (6, len(dates)))
    growth = np.exp(-np.arange(len(dates)) / 20) * (0.2 + 10 * np.roll(share, 14, axis=1))
    counts = 100 * np.exp(np.cumsum(growth + rng.normal(0, 0.01, growth.shape), axis=1))
    rows = pd.MultiIndex.from_product([list("abcdef"), dates], names=["province", "date"])
    columns = {"confirmed": counts.ravel(), "wuhan_share": share.ravel(), "recovered": 3}
    return pd.DataFrame(columns | {"tmax_c": 9, "population": 1e7}, rows).reset_index()


def test_covid_variables(panel):
    panel.loc[13, "confirmed"], panel.loc[5, "wuhan_share"] = 0, np.nan
    table = covid.prepare(panel.sample(frac=1, random_state=0))
    assert len(table) == 6 * 77 - 1
    own = table[table["province"] == "a"].set_index("day")
    assert own["growth"][2] == pytest.approx(
        np.log(panel["confirmed"][15] / panel["confirmed"][14])
    )
    assert own["confirmed"][2] == np.log(panel["confirmed"][14])
    assert np.corrcoef(own["wuhan"], panel["wuhan_share"][1:77].fillna(0))[0, 1] == pytest.approx(1)


@pytest.mark.filterwarnings("ignore::jaxvcam.DataWarning")
def test_covid(quick, panel, tmp_path):
    panel.to_csv(tmp_path / "panel.csv")
    table = quick(covid, "covid", str(tmp_path / "panel.csv"), figure="covid")
    assert table["bandwidth"].tolist() == ["none", "cv", "0.5 sd"]
    assert (table["cv_loss"] < 0.001).all()
