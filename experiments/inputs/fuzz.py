"""Damaged and odd inputs to our own parsers, under caps on memory and time. It needs Linux.

An input has failed if it gives anything but a table or a DataError: another error, a warning from
a library, or the end of its process.
"""

import subprocess
import sys
import tempfile
from pathlib import Path

import pandas as pd

from ..common import study
from .damage import PARSERS, parser_of

WORK = "import sys; from experiments.inputs.damage import work; work(*sys.argv[1:])"


def outcomes(first, last, folder):
    """A new process takes over after an input that ends one."""
    while first < last:
        command = [sys.executable, "-c", WORK, str(first), str(last), Path(folder, "input")]
        done = subprocess.run(command, cwd=study.HERE.parent, stdout=subprocess.PIPE, text=True)
        for result, seconds in map(str.split, done.stdout.splitlines()):
            yield parser_of(first), result, float(seconds)
            first += 1
        if first < last:
            print(f"Input {first} ended its process with {done.returncode}", file=sys.stderr)
            yield parser_of(first), "failed", 0.0
            first += 1


def rows(options, folder):
    first = study.seed(options, ())
    found = outcomes(first, first + options.replicates * len(PARSERS), folder)
    for parser, own in pd.DataFrame(found, columns=["parser", "result", "time"]).groupby("parser"):
        counts = {name: (own["result"] == name).sum() for name in ("table", "refused", "failed")}
        yield {"parser": parser, "inputs": len(own), **counts, "most_seconds": own["time"].max()}


def main(argv=None):
    options = study.options(__file__, __doc__, replicates=1500, argv=argv, keep=False, few=8)
    with tempfile.TemporaryDirectory() as folder:
        study.save_table(options, study.collect(rows(options, folder)))


if __name__ == "__main__":
    main()
