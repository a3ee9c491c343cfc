"""What the experiment scripts share: their options, their seeds and their output."""

import argparse
import sys
import zlib
from collections.abc import Iterable, Iterator
from pathlib import Path

import jax
import numpy as np
import pandas as pd

RESULTS = Path(__file__).parent / "results"


def options(description: str | None, replicates: int, folder: bool = False) -> argparse.Namespace:
    """Read the command line, and switch to double precision."""
    parser = argparse.ArgumentParser(description=description)
    if folder:
        parser.add_argument("folder", type=Path, help="where the data are")
    parser.add_argument("--replicates", type=int, default=replicates)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--out", type=Path, default=RESULTS, help="the folder for the CSV file")
    jax.config.update("jax_enable_x64", True)
    return parser.parse_args()


def streams(
    options: argparse.Namespace, *cell: object
) -> Iterator[tuple[np.random.Generator, jax.Array]]:
    """A generator and a key for each replicate, set by the seed, the cell and its index."""
    for index in range(options.replicates):
        rng = np.random.default_rng([options.seed, zlib.crc32(repr(cell).encode()), index])
        yield rng, jax.random.key(rng.integers(2**31))


def mean_and_error(name: str, values: Iterable[float]) -> dict[str, float]:
    """The mean over replicates, and its Monte Carlo standard error."""
    values = np.array(list(values), float)
    return {name: values.mean(), f"{name}_error": values.std(ddof=1) / np.sqrt(len(values))}


def ratio_and_error(name: str, above: pd.Series, below: pd.Series) -> dict[str, float]:
    """The ratio of two means over the same replicates, and its error by the delta method."""
    ratio = above.mean() / below.mean()
    return mean_and_error(name, ratio + (above - ratio * below) / below.mean())


def rejected(p_values: Iterable[float]) -> dict[str, float]:
    """The share of rejections at the 5% level. A failed replicate makes it NaN."""
    p_values = np.array(list(p_values), float)
    return mean_and_error("rejected", np.where(np.isnan(p_values), np.nan, p_values <= 0.05))


def report(options: argparse.Namespace, name: str, rows: Iterable[dict]) -> None:
    """Print each row as it is finished, then write them all."""
    finished = []
    for row in rows:
        finished.append(row)
        cells = (f"{k}={v:.4g}" if isinstance(v, float) else f"{k}={v}" for k, v in row.items())
        print(*cells, file=sys.stderr, flush=True)
    options.out.mkdir(parents=True, exist_ok=True)
    pd.DataFrame(finished).to_csv(options.out / f"{name}.csv", index=False, float_format="%.4g")
