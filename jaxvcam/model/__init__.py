"""The front: `fit` and its results. It checks options and words results; `core` does the sums.

The names outside `__all__` are for the command line.
"""

from ._arguments import specified
from ._compare import compare
from ._fit import fit
from ._model import Model, load, page_bytes, saved_bytes, table_for
from ._options import check_flags
from ._prepare import Prepared, prepare
from ._results import SpecificationTest, Verdict

__all__ = ["Model", "Prepared", "SpecificationTest", "Verdict", "compare", "fit", "load", "prepare"]
