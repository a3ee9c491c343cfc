"""Which engine a fit runs on."""

from dataclasses import replace

import numpy as np

from ...core._shared import largest_packing
from ._estimator import Estimator
from ._problem import Problem

# A stored program could not tell that a caller's code has changed.
_FOREIGN = "a family of your own is never compiled"


def with_engine(kind: type[Estimator], problem: Problem, shared: bool = False) -> Problem:
    """If `shared`, the fit counts towards compiling for all the fits of its model and size."""
    design, sizes = problem.design, np.bincount(problem.sample.subject)
    model = design.formula, design.outcome, kind.method, problem.settings, largest_packing(sizes)
    engine = replace(problem.engine, obstacle=_FOREIGN * bool(design.outcome.foreign))
    counted = model if shared and not engine.obstacle else None
    return replace(problem, engine=engine.expecting(kind.seconds(problem), counted))
