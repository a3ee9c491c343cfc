"""The command line, run as a user runs it."""

import os
import subprocess
import sys

import pandas as pd
import pytest

from jaxvcam import cli

COLUMNS = ["--time", "t", "--subject", "id"]


@pytest.fixture
def run(tmp_path, compiled_code, table):
    table.to_csv(tmp_path / "table.csv", index=False)

    def command(*arguments, **environment):
        return subprocess.run(
            [sys.executable, "-m", "jaxvcam", *arguments],
            cwd=tmp_path,
            env={**os.environ, "JAX_COMPILATION_CACHE_DIR": str(compiled_code), **environment},
            capture_output=True,
            encoding="utf-8",
            check=False,
        )

    return command


def test_demo(run, tmp_path):
    result = run("demo")
    assert (result.returncode, result.stderr) == (0, "")
    assert "1,817 rows of 283 subjects" in result.stdout
    assert "(VCM) is enough" in result.stdout
    assert sorted(os.listdir(tmp_path / "jaxvcam-demo")) == ["curves.csv", "curves.png"]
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


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["absent.csv", "y ~ s(x)"], "Cannot read 'absent.csv'"),
        (["table.csv", "y ~ s(xx)"], "Did you mean 'x'"),
        (["table.csv", "y ~ s(x)", "--bandwidth", "wide"], "a name and a number"),
        (["table.csv", "y ~ s(x)", "--knots", "1;2"], "knots must be"),
        (["table.csv", "y ~ s(x)", "--out", "table.csv"], "Choose another --out"),
    ],
)
def test_a_refusal_is_one_line(run, tmp_path, arguments, message):
    result = run("fit", *arguments, *COLUMNS)
    assert (result.returncode, result.stdout) == (1, "")
    assert len(result.stderr.splitlines()) == 1
    assert message in result.stderr
    assert os.listdir(tmp_path) == ["table.csv"]


def test_help_does_not_import_jax(run):
    result = run("fit", "--help", PYTHONPROFILEIMPORTTIME="1")
    imported = {line.rpartition("|")[2].strip() for line in result.stderr.splitlines()}
    assert "--subject" in result.stdout
    assert "typer" in imported
    assert not {"jax", "pandas"} & imported


@pytest.mark.skipif(os.name != "posix", reason="file modes")
def test_the_cache_is_used_only_while_private(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    folder = cli._private_cache()
    assert (folder, folder.stat().st_mode & 0o777) == (tmp_path / "jaxvcam", 0o700)
    folder.chmod(0o777)
    assert cli._private_cache() is None
