"""What the experiment scripts share: their options, their seeds and their output."""

import argparse
import sys
import zlib
from collections.abc import Iterable
from pathlib import Path

import jax
import numpy as np
import pandas as pd

from jaxvcam import simulate
from jaxvcam._atomic import write_all

HERE = Path(__file__).parent.parent
TIME, X = np.linspace(0, 1, 20), np.linspace(-0.8, 0.8, 20)  # where curves are scored


def options(
    script: str, description: str, replicates=None, data=None, argv=None, device=False, keep=True
):
    """Read the command line. `data` names an argument that is a path to data."""
    parser = argparse.ArgumentParser(description=description)
    if data:
        parser.add_argument("data", type=Path, metavar=data)
    if replicates:
        parser.add_argument("--replicates", type=int, help=f"by default {replicates}")
    if replicates and keep:
        parser.add_argument("--keep", type=Path, help="a folder to save chunks in, and resume from")
    if device:
        parser.add_argument("--device", default="cpu", help="a JAX platform: cpu, cuda or tpu")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--quick", action="store_true", help="a small run, to see that it works")
    parser.add_argument(
        "--out", type=Path, help="by default experiments/results, or results if quick"
    )
    chosen = parser.parse_args(argv)
    chosen.name = Path(script).stem
    chosen.out = chosen.out or (Path("results") if chosen.quick else HERE / "results")
    module = f"experiments.{Path(script).parent.name}.{chosen.name}"
    words = [f"python -m {module}", data, "--quick" * chosen.quick]
    if replicates:
        chosen.replicates = chosen.replicates or (
            min(replicates, 8) if chosen.quick else replicates
        )
        words.append(f"--replicates {chosen.replicates}")
    words.append(device and f"--device {chosen.device}")
    chosen.command = " ".join([*filter(None, words), f"--seed {chosen.seed}"])
    return chosen


def cells(options, every: list) -> list:
    """All the cells, or in a quick run the first."""
    return every[:1] if options.quick else every


def seed(options, cell: tuple) -> int:
    """Each cell of each script has its own stream."""
    return zlib.crc32(repr((options.seed, options.name, *cell)).encode())


def run(options, cell: tuple, design, measure, part="", **settings) -> pd.DataFrame:
    """One cell's replicates, in double precision. Runs that differ in `part` share a stream."""
    folder = options.keep and options.keep / "-".join(map(str, (options.name, *cell))) / part
    with jax.enable_x64(True):
        return simulate.run(
            design, measure, options.replicates, seed=seed(options, cell), folder=folder, **settings
        )


def mean(summary: pd.DataFrame, name: str, result: str) -> dict[str, float]:
    """One result of `simulate.summary` and its Monte Carlo error, as two columns."""
    return {name: summary["mean"][result], f"{name}_error": summary["error"][result]}


def counts(results: pd.DataFrame) -> dict[str, int]:
    return {"replicates": len(results), "failed": results["failed"].sum()}


def ratio(name: str, above: pd.Series, below: pd.Series) -> dict[str, float]:
    """The ratio of two means over the same replicates, and its error by the delta method."""
    value = above.mean(skipna=False) / below.mean(skipna=False)
    return {name: value, f"{name}_error": ((above - value * below) / below.mean()).sem()}


def curve_names(design: simulate.Design) -> list[str]:
    smooth = ["x"] if len(design.x) == 1 else [f"x{k + 1}" for k in range(len(design.x))]
    return [f"alpha {name}" for name in ["Intercept", "z", *smooth]] + [f"beta {x}" for x in smooth]


def paper(name: str) -> pd.DataFrame:
    """The figures that the paper prints."""
    return pd.read_csv(HERE / "paper" / f"{name}.csv")


def collect(rows: Iterable[dict]) -> pd.DataFrame:
    """Print each row as it is finished, and return them all."""
    finished = []
    for row in rows:
        finished.append(row)
        words = (f"{k}={v:.4g}" if isinstance(v, float) else f"{k}={v}" for k, v in row.items())
        print(*words, file=sys.stderr, flush=True)
    return pd.DataFrame(finished)


def save_table(options, table: pd.DataFrame, name: str | None = None) -> None:
    """A CSV file whose first line is the command that made it."""
    text = table.to_csv(index=False, float_format="%.4g", lineterminator="\n")
    content = f"# {options.command}\n{text}".encode()
    write_all(options.out, {f"{name or options.name}.csv": content})


def save_figure(options, figure, name: str) -> None:
    options.out.mkdir(parents=True, exist_ok=True)
    figure.savefig(options.out / f"{name}.png", dpi=110)
