"""From arrays to a fitted `State`, with each estimator behind one protocol."""

from ._chunks import in_chunks
from ._composed import Composed
from ._cost import with_engine
from ._detail import GROUPS, agree, cosines, half_rank, noticeable, sampled_rows
from ._efficient import Efficient
from ._estimator import (
    LONE,
    Bandwidths,
    Covariates,
    Estimator,
    kernel_options,
    record,
    saved_jackknife,
)
from ._linear import linearised
from ._peblle import Peblle
from ._problem import VINTAGE, Problem, packed
from ._refining import TOO_FINE, Request
from ._regression import Regression, check_times, learns_covariance
from ._state import State, once
from ._ties import TIED

METHODS: dict[str, type[Estimator]] = {kind.method: kind for kind in (Peblle, Efficient)}
