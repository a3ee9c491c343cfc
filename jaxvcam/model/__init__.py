"""The front: `fit` and its results. It checks options and words results; `core` does the sums.

The names outside `__all__` are for the command line.
"""

from ._arguments import specified
from ._compare import compare
from ._distributions import (
    Distribution,
    distribution_bytes,
    distribution_page,
    fit_centiles,
    fit_densities,
    load,
    predictions,
    usual_levels,
    visit_table,
)
from ._fit import fit
from ._model import Model, page_bytes, saved_bytes, table_for
from ._options import check_flags
from ._prepare import Prepared, prepare
from ._results import SpecificationTest, Verdict

__all__ = [
    "Distribution",
    "Model",
    "Prepared",
    "SpecificationTest",
    "Verdict",
    "compare",
    "fit",
    "fit_centiles",
    "fit_densities",
    "load",
    "prepare",
]
