"""The peer: R's mgcv, with and without subject curves. Debian's package is r-cran-mgcv."""

import os
import subprocess
from pathlib import Path
from tempfile import TemporaryDirectory

import pandas as pd


def predictions(tables: list[pd.DataFrame]) -> list[pd.DataFrame]:
    """For each table, as mgcv.R describes it, a frame of predictions at its rows.

    `plain` and `mixed` are the two models' population means. `forecast` adds the subject's curve.
    """
    with TemporaryDirectory() as folder:
        paths = [Path(folder, f"{index}.csv") for index in range(len(tables))]
        for table, path in zip(tables, paths, strict=True):
            table.to_csv(path, index=False)
        command = ["Rscript", Path(__file__).with_suffix(".R"), folder]
        subprocess.run(command, check=True, env={**os.environ, "OPENBLAS_NUM_THREADS": "1"})
        return [pd.read_csv(f"{path}.out") for path in paths]
