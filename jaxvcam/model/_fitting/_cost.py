"""Which engine a fit runs on."""

from dataclasses import replace
from typing import Any

import numpy as np

from ...core._shared import largest_packing
from ._estimator import Estimator
from ._problem import Problem

# The seconds that compiled code saves, as `Engine` counts them. It saves less on a wide model,
# whose time goes to matrix products on either path.
_A_ROW, _FEW_CURVES = 3.5e-6, 3

# A stored program could not tell that a caller's code has changed.
_FOREIGN = "a family of your own is never compiled"


def with_engine(kind: type[Estimator], problem: Problem, shared: bool = False) -> Problem:
    """If `shared`, the fit counts towards compiling for all the fits of its model and size."""
    design, sizes = problem.design, np.bincount(problem.sample.subject)
    model = design.formula, design.outcome, kind.method, problem.settings, largest_packing(sizes)
    seconds = _A_ROW * int(sizes.sum()) + kind.saved_a_subject * len(sizes)
    seconds *= min(_FEW_CURVES / len(design.curves), 1)
    obstacle = kind.never_compiled or _FOREIGN * bool(design.outcome.foreign)
    engine = replace(problem.engine, obstacle=obstacle)
    counted: Any = model if shared and not engine.obstacle else None
    return replace(problem, engine=engine.saving(seconds, counted))
