"""Simulation studies: designs to draw from, measures of a fit, and a batched runner.

Write `simulate(key) -> data` and `measure(data) -> pytree`, and hand both to `run`.
"""

from ._batch import replicate_key
from ._design import Design, normal_noise
from ._discrete import binary_example, count_example
from ._folder import load
from ._frames import array, summary
from ._measures import ase, ase_bandwidth, coverage, length, rejected, squared_error
from ._paper import dgp1, dgp2, example1
from ._run import run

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
    "length",
    "load",
    "normal_noise",
    "rejected",
    "replicate_key",
    "run",
    "squared_error",
    "summary",
]
