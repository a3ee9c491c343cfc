"""The peer: R's mgcv, with and without subject curves. Debian's package is r-cran-mgcv."""

import hashlib
import os
import shutil
import subprocess
from pathlib import Path
from tempfile import TemporaryDirectory

import pandas as pd

SCRIPT = Path(__file__).with_suffix(".R")
KEPT = SCRIPT.parents[1] / ".mgcv"  # its predictions, by the hash of the script and the table


def installed(package: str = "mgcv") -> bool:
    found = ["Rscript", "-e", f"quit(status = !nzchar(system.file(package = '{package}')))"]
    return bool(shutil.which("Rscript")) and subprocess.run(found, check=False).returncode == 0


def predictions(tables: list[pd.DataFrame]) -> list[pd.DataFrame]:
    """For each table, as mgcv.R describes it, a frame of predictions at its rows.

    `plain` and `mixed` are the two models' population means. `forecast` adds the subject's curve.
    """
    return _run(SCRIPT, tables)


def means(tables: list[pd.DataFrame], formula: str) -> list[pd.DataFrame]:
    """For each table, the `estimate` and `se` of the population mean under this model."""
    return _run(SCRIPT.with_stem("mgcv_means"), tables, formula)


def links(tables: list[pd.DataFrame], formula: str, family: str, way: str) -> list[pd.DataFrame]:
    """For each table, as mgcv_families.R describes it, the `link` and its `se`."""
    return _run(SCRIPT.with_stem("mgcv_families"), tables, formula, family, way)


def quantiles(tables: list[pd.DataFrame], formula: str, p: float) -> list[pd.DataFrame]:
    """For each table, the `estimate` and `se` of qgam, which builds on mgcv, and its `seconds`."""
    return _run(SCRIPT.with_stem("qgam"), tables, formula, str(p))


def _run(script: Path, tables: list[pd.DataFrame], *arguments: str) -> list[pd.DataFrame]:
    call = script.read_bytes() + "".join(arguments).encode()
    texts = [table.to_csv(index=False).encode() for table in tables]
    names = [f"{hashlib.sha256(call + text).hexdigest()}.csv" for text in texts]
    KEPT.mkdir(exist_ok=True)
    with TemporaryDirectory(dir=KEPT) as folder:
        for name, text in zip(names, texts, strict=True):
            if not (KEPT / name).exists():
                Path(folder, name).write_bytes(text)
        one_thread = {**os.environ, "OPENBLAS_NUM_THREADS": "1"}
        subprocess.run(["Rscript", script, folder, *arguments], check=True, env=one_thread)
        for result in Path(folder).glob("*.out"):
            result.replace(KEPT / result.stem)
    return [pd.read_csv(KEPT / name) for name in names]
