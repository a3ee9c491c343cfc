"""Simulation studies: designs to draw from, measures of a fit, and a batched runner.

Write `simulate(key) -> data` and `measure(data) -> pytree`, and hand both to `run`, with
any `grid` of scenarios.
"""

from ._design import Design, normal_noise
from ._discrete import binary_example, count_example
from ._frames import array
from ._measures import ase, ase_bandwidth, coverage, length, rejected, squared_error
from ._paper import dgp1, dgp2, example1
from ._plot import plot
from ._run import run
from ._scenarios import grid
from ._size import sample_size
from ._store import load
from ._study import replicate_key
from ._summary import summary

__all__ = [
    "Design",
    "array",
    "ase",
    "ase_bandwidth",
    "binary_example",
    "count_example",
    "coverage",
    "dgp1",
    "dgp2",
    "example1",
    "grid",
    "length",
    "load",
    "normal_noise",
    "plot",
    "rejected",
    "replicate_key",
    "run",
    "sample_size",
    "squared_error",
    "summary",
]
