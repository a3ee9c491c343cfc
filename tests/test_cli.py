"""The command line, run as a user runs it."""

import io
import os
import subprocess
import sys

import pandas as pd
import pytest
from typer.testing import CliRunner

import jaxvcam
from jaxvcam import _commands, cli

from .conftest import drawn, fit

COLUMNS = ["--time", "t", "--subject", "id"]
RESULTS = ["curves.csv", "curves.png", "model.npz", "report.html"]


@pytest.fixture
def run(tmp_path, table):
    table.to_csv(tmp_path / "table.csv", index=False)

    def command(*arguments, **environment):
        return subprocess.run(
            [sys.executable, "-m", "jaxvcam", *arguments],
            cwd=tmp_path,
            env={**os.environ, **environment},
            capture_output=True,
            encoding="utf-8",
            check=False,
        )

    return command


def test_demo(run, tmp_path):
    result = run("demo")
    assert (result.returncode, result.stderr) == (0, "")
    assert "1,817 rows of 283 subjects" in result.stdout
    assert "partially linear model (PLM)" in result.stdout
    assert sorted(os.listdir(tmp_path / "jaxvcam-demo")) == RESULTS
    assert (tmp_path / "jaxvcam-demo/curves.png").read_bytes().startswith(b"\x89PNG")


def test_fit_writes_the_curves_and_keeps_names_as_text(run, tmp_path, table, model):
    table.rename(columns={"z": "=z\x1b[2J"}).to_csv(tmp_path / "table.csv", index=False)
    result = run(
        "fit", "table.csv", "y ~ `=z\x1b[2J` + s(x)", *COLUMNS, "--no-tests", "--level", ".9"
    )
    assert (result.returncode, result.stderr) == (0, "")
    assert "\x1b" not in result.stdout
    written = pd.read_csv(tmp_path / "results/curves.csv")
    expected = model.curves(level=0.9).replace("z", "'=z\x1b[2J")
    pd.testing.assert_frame_equal(written, expected)


def test_fit_takes_the_options_of_the_python_call(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    table = drawn("30 clusters", subjects=60)
    table.to_csv("table.csv")
    flags = "--subject cluster --cluster cluster --period 1 --correlation independent --no-tests"
    result = CliRunner().invoke(cli._app, ["fit", "table.csv", "y ~ z", *COLUMNS, *flags.split()])
    options = {"cluster": "cluster", "period": 1, "correlation": "independent"}
    assert fit(table, "y ~ z", subject=["id", "cluster"], **options).summary() in result.stdout


def test_fit_compares_the_columns_named_at_the_level_given(tmp_path, monkeypatch, table):
    monkeypatch.chdir(tmp_path)
    table.assign(site=table["id"] % 2).to_csv("table.csv")
    flags = [*COLUMNS, "--compare", "site", "--level", "0.8", "--no-tests"]
    result = CliRunner().invoke(cli._app, ["fit", "table.csv", "y ~ z + const(site)", *flags])
    page = (tmp_path / "results/report.html").read_text("utf-8")
    assert "When groups differ, by 80% bands" in result.stdout
    assert "80% interval" in page
    for text in (result.stdout, page):
        assert "site = 1" in text
        assert "z = 1" not in text


def test_fit_tests_the_model_as_a_whole_when_asked(tmp_path, monkeypatch, table):
    monkeypatch.chdir(tmp_path)
    table.eval("y = y + 8 * z * x").to_csv("table.csv")
    flags = [*COLUMNS, "--additive", "--no-tests", "--draws", "99", "--out", "out"]
    result = CliRunner().invoke(cli._app, ["fit", "table.csv", "y ~ z + s(x)", *flags])
    for text in (result.stdout, (tmp_path / "out" / "report.html").read_text("utf-8")):
        assert "Most to blame: x and z" in text
        assert "99 bootstrap draws" in text


def test_predict(run, tmp_path, model):
    model.save(tmp_path / "model.npz")
    lines = ["T;z;x;=note;estimate", "0,5;1;0,125;@a;1", "9;0;0;b;2", "0,5;;0;c;3"]
    (tmp_path / "new.csv").write_text("\n".join(lines))
    result = run("predict", "model.npz", "new.csv", "--level", ".9")
    assert result.returncode == 0
    outside, empty = result.stderr.splitlines()
    assert "'t' is outside the fitted range" in outside
    assert "1 of 3 rows lack an input" in empty
    written = pd.read_csv(io.StringIO(result.stdout))
    assert written["'=note"].tolist() == ["'@a", "b", "c"]
    expected = model.predict_interval({"t": [0.5], "z": [1], "x": [0.125]}, 0.9)
    pd.testing.assert_frame_equal(written.iloc[:1, 5:], expected.add_prefix("predicted_"))
    assert written["predicted_estimate"].isna().tolist() == [False, False, True]


def test_predict_keeps_the_users_cells(tmp_path, model, monkeypatch):
    monkeypatch.chdir(tmp_path)
    model.save("model.npz")

    def kept(name):
        result = CliRunner().invoke(cli._app, ["predict", "model.npz", name])
        return [line.rsplit(",", 4)[0] for line in result.stdout.splitlines()]

    lines = ["t,z,x,code,n,note", "0.50,1,0,1.10,3,NA", "0.5,0,0,1.1,,?", "0.5,0,0,-1e3,4,ok"]
    (tmp_path / "new.csv").write_text("\n".join(lines))
    assert kept("new.csv") == lines
    typed = pd.DataFrame({"id": list("abc"), "t": 0.5, "z": 1, "x": 0, "n": [3, None, 4]})
    typed.set_index(["id", "t"]).to_parquet("new.parquet")
    assert kept("new.parquet") == ["id,t,z,x,n", "a,0.5,1,0,3", "b,0.5,1,0,", "c,0.5,1,0,4"]
    typed.to_excel("new.xlsx", index=False)
    assert kept("new.xlsx") == kept("new.parquet")


@pytest.mark.parametrize("failure", [jaxvcam.DataError("No."), OSError(28, "No space left")])
def test_a_failed_run_leaves_earlier_results_whole(tmp_path, table, monkeypatch, failure):
    def fail(*arguments):
        raise failure

    table.to_csv(tmp_path / "table.csv")
    (out := tmp_path / "results").mkdir()
    for name in RESULTS:
        (out / name).write_text("earlier")
    late = (os, "fsync") if isinstance(failure, OSError) else (_commands, "saved_bytes")
    monkeypatch.setattr(*late, fail)
    arguments = [str(tmp_path / "table.csv"), "y ~ z + s(x)", *COLUMNS, "--out", str(out)]
    result = CliRunner().invoke(cli._app, ["fit", *arguments, "--no-tests"])
    assert (result.exit_code, result.output.count("\n")) == (1, 1)
    assert {path.name: path.read_text() for path in out.iterdir()} == dict.fromkeys(
        RESULTS, "earlier"
    )


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["fit", "absent.csv", "y ~ s(x)"], "Cannot read 'absent.csv'"),
        (["fit", "table.csv", "y ~ s(xx)"], "Did you mean 'x'"),
        (["fit", "table.csv", "y ~ s(x)", "--bandwidth", "wide"], "a name and a number"),
        (["fit", "table.csv", "y ~ s(x)", "--knots", "1;2"], "knots must be"),
        (["fit", "table.csv", "y ~ s(x)", "--out", "table.csv"], "Choose another --out"),
        (["fit", "table.csv", "y ~ s(x)", "--sheet", "a"], "does not apply to a text file"),
        (["predict", "table.csv", "table.csv"], "not a saved jaxvcam model"),
        (["predict", "model.npz", "table.csv", "--out", "table.csv"], "would be overwritten"),
        (["predict", "model.npz", "table.csv", "--out", "p.xlsx"], "written as CSV"),
    ],
)
def test_a_refusal_is_one_line(tmp_path, table, monkeypatch, arguments, message):
    monkeypatch.chdir(tmp_path)
    table.to_csv("table.csv", index=False)
    result = CliRunner().invoke(cli._app, arguments + COLUMNS * (arguments[0] == "fit"))
    assert (result.exit_code, result.stdout) == (1, "")
    assert len(result.stderr.splitlines()) == 1
    assert message in result.stderr
    assert os.listdir(tmp_path) == ["table.csv"]


def test_help_does_not_import_jax(run):
    result = run("fit", "--help", PYTHONPROFILEIMPORTTIME="1")
    imported = {line.rpartition("|")[2].strip() for line in result.stderr.splitlines()}
    assert "--subject" in result.stdout
    assert "typer" in imported
    assert not {"jax", "pandas"} & imported


def test_adaptive_bandwidths_and_a_kernel_by_their_flags(tmp_path, table, monkeypatch):
    monkeypatch.chdir(tmp_path)
    table.to_csv("table.csv", index=False)
    flags = ["--bandwidth", "adaptive", "--kernel", "tricube", "--no-tests"]
    result = CliRunner().invoke(cli._app, ["fit", "table.csv", "y ~ z", *COLUMNS, *flags])
    assert "CV, adaptive" in result.stdout
    assert "tricube kernel" in result.stdout
