"""What the experiment scripts share: their options, their seeds and their output.

A quick run shows that a script works, and its figures mean little. It takes one small cell and a
few replicates, runs the core on NumPy, and does without a peer that is not installed.
"""

import argparse
import sys
import zlib
from collections.abc import Iterable
from functools import partial
from importlib.util import find_spec
from itertools import compress
from pathlib import Path

import jax
import numpy as np
import pandas as pd

from jaxvcam import simulate
from jaxvcam._atomic import write_all
from jaxvcam._runtime import direct
from jaxvcam.simulate._frames import as_frame
from jaxvcam.simulate._scenarios import read_scenarios
from jaxvcam.simulate._study import Study

from . import mgcv

HERE = Path(__file__).parent.parent
TIME, X = np.linspace(0, 1, 20), np.linspace(-0.8, 0.8, 20)  # where curves are scored
SMALL = (50, 5)  # subjects and visits. Quick runs that draw one shape share JAX's operations.
PEERS = {  # whether each is installed, and how to get it
    "mgcv": (mgcv.installed, "Install R with mgcv, which is r-cran-mgcv in Debian."),
    "qgam": (partial(mgcv.installed, "qgam"), "Install R with qgam: r-qgam on conda-forge."),
    "pygam": (partial(find_spec, "pygam"), "Run `pip install pygam`."),
}


def options(
    script: str,
    description: str,
    replicates=None,
    data=None,
    argv=None,
    device=False,
    keep=True,
    peers=(),
    few=2,
):
    """Read the command line. `data` names an argument that is a path to data.

    `few` is a quick run's replicates. The result's `peers` are those that are installed.
    """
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
    chosen.peers = [name for name in peers if PEERS[name][0]()]
    chosen.absent = [name for name in peers if name not in chosen.peers]
    for name in chosen.absent:
        if not chosen.quick:
            parser.error(f"a full run needs {name}. {PEERS[name][1]}")
        print(f"Leaving out {name}, which is not installed. {PEERS[name][1]}", file=sys.stderr)
    chosen.name = Path(script).stem
    chosen.out = chosen.out or (Path("results") if chosen.quick else HERE / "results")
    module = f"experiments.{Path(script).parent.name}.{chosen.name}"
    words = [f"python -m {module}", data, "--quick" * chosen.quick]
    if replicates:
        chosen.replicates = chosen.replicates or (few if chosen.quick else replicates)
        words.append(f"--replicates {chosen.replicates}")
    words.append(device and f"--device {chosen.device}")
    chosen.command = " ".join([*filter(None, words), f"--seed {chosen.seed}"])
    return chosen


def cells(options, every: list, small=None) -> list:
    """All the cells, or in a quick run the `small` one, which by default is the first."""
    return [small or every[0]] if options.quick else every


def seed(options, cell: tuple) -> int:
    """Each cell of each script has its own stream."""
    return zlib.crc32(repr((options.seed, options.name, *cell)).encode())


def run(options, cell: tuple, design, measure, part="", **settings) -> pd.DataFrame:
    """One cell's replicates, in double precision. Runs that differ in `part` share a stream."""
    folder = options.keep and options.keep / "-".join(map(str, (options.name, *cell))) / part
    runner = uncompiled if options.quick and not folder else partial(simulate.run, folder=folder)
    with jax.enable_x64(True):
        settings = {"seed": seed(options, cell)} | settings
        return runner(design, measure, options.replicates, **settings)


def run_grid(options, scenarios: pd.DataFrame, static: list, draw, measure, **settings):
    """A cell is the scenarios that agree in `static`. A quick run takes the first."""
    every = list(scenarios[static].itertuples(index=False, name=None))
    kept = [cell in cells(options, every) for cell in every]
    settings["seed"] = [seed(options, cell) for cell in compress(every, kept)]
    return run(options, (), draw, measure, scenarios=scenarios[kept], static=static, **settings)


def uncompiled(design, measure, replicates, seed=0, with_key=False, scenarios=None, static=()):
    """The result of `simulate.run`, with `measure` on NumPy."""
    table, rows = read_scenarios(scenarios, static, seed)
    one = Study(design, partial(on_numpy, measure), with_key).replicate

    def chunk(row, index):
        found = one(np.uint32(row.seed), np.uint32(index), row.values)
        return {name: np.array([value]) for name, value in ({"replicate": index} | found).items()}

    return as_frame([[chunk(row, index) for index in range(replicates)] for row in rows], table)


def tidy(results: pd.DataFrame, levels: list[str], **axes) -> pd.DataFrame:
    """`simulate.summary`, with a result such as `a.b[0,1]` as the columns `levels`, then `axes`.

    Each of `axes` lists the labels of its indices. Results of another form are left out.
    """
    table = simulate.summary(results).reset_index()
    names, indices = (r"\.".join([r"(\w+)"] * len(levels)), ",".join([r"(\d+)"] * len(axes)))
    parts = table.pop("result").str.extract(rf"^{names}\[{indices}\]$").dropna()
    parts = parts.set_axis([*levels, *axes], axis=1)
    for axis, labels in axes.items():
        parts[axis] = np.take(labels, parts[axis].astype(int))
    return parts.join(table.assign(replicates=table["used"] + table["failed"]))


def side_by_side(table: pd.DataFrame, keys: list[str], level: str, names: list[str]):
    """A `tidy` table with a column of means and one of errors for each of `names` in `level`."""
    keys = [*keys, "replicates", "failed"]
    own = [table[table[level] == name].set_index(keys)[["mean", "error"]] for name in names]
    labels = [label for name in names for label in (name, f"{name}_error")]
    wide = pd.concat(own, axis=1).set_axis(labels, axis=1).reset_index()
    return wide[[*keys[:-2], *labels, *keys[-2:]]]


def on_numpy(function, *arguments):
    """Call it with the core on NumPy. It must loop and stack with the core's `ops` and `xp`."""

    def plain(leaf):
        if not isinstance(leaf, jax.Array):
            return leaf
        is_key = jax.dtypes.issubdtype(leaf.dtype, jax.dtypes.prng_key)
        return np.asarray(jax.random.key_data(leaf) if is_key else leaf)

    with jax.disable_jit():  # NumPy cannot take the tracers of `simulate`'s measures
        return direct(function, *jax.tree.map(plain, arguments))


def call(options, function, *arguments):
    """Its result, which a quick run finds on NumPy."""
    return on_numpy(function, *arguments) if options.quick else function(*arguments)


def drawing(options, design):
    """The design, compiled unless the run is quick."""
    return design if options.quick else jax.jit(design)


def mean(summary: pd.DataFrame, name: str, result: str) -> dict[str, float]:
    """One result of `simulate.summary` and its Monte Carlo error, as two columns."""
    return {name: summary["mean"][result], f"{name}_error": summary["error"][result]}


def counts(results: pd.DataFrame) -> dict[str, int]:
    return {"replicates": len(results), "failed": results["failed"].sum()}


def ratio(name: str, above: pd.Series, below: pd.Series) -> dict[str, float]:
    """The ratio of two means over the same replicates, and its error by the delta method."""
    value = above.mean(skipna=False) / below.mean(skipna=False)
    return {name: value, f"{name}_error": ((above - value * below) / below.mean()).sem()}


def over_best(name: str, ours: pd.Series, peers: list[pd.Series]) -> dict[str, float]:
    """The `ratio` to the peer of least mean, or nothing if there is none."""
    return ratio(name, ours, min(peers, key=np.mean)) if peers else {}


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
    """A CSV file whose first line is the command that made it, and any peer that it lacks."""
    text = table.to_csv(index=False, float_format="%.4g", lineterminator="\n")
    lacking = "".join(f"  # without {name}" for name in options.absent)
    content = f"# {options.command}{lacking}\n{text}".encode()
    write_all(options.out, {f"{name or options.name}.csv": content})


def save_figure(options, figure, name: str) -> None:
    options.out.mkdir(parents=True, exist_ok=True)
    figure.savefig(options.out / f"{name}.png", dpi=110)
