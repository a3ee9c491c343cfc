"""The core's `ops` in NumPy. `core/_shared/_jax_ops.py` says what each must do."""

from scipy.special import betainc, expit, gammainc, gammaincc, gammaln, ndtr, ndtri

from ._arrays import *
from ._einsum import einsum
from ._optimisers import adam
from ._random import normal, signs
from ._solvers import *
from ._transforms import *
from ._trees import tree_leaves, tree_map
