"""From arrays to a fitted `State`, with each estimator behind one protocol."""

from ._chunks import in_chunks
from ._detail import GROUPS, agree, cosines, half_rank, noticeable, sampled_rows
from ._estimator import Bandwidths, record
from ._linear import linearised
from ._methods import METHODS
from ._problem import VINTAGE, Problem, packed
from ._refining import TOO_FINE, Request
from ._state import State, once
