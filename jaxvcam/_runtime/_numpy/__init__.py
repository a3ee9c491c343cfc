"""The core's `ops` in NumPy. `core/_shared/_jax_ops.py` says what each must do."""

from scipy.special import betainc, expit, gammainc, gammaincc, gammaln, ndtr, ndtri

from ._arrays import (
    add_up,
    at,
    cummax,
    cummin,
    deposit,
    mix_rows,
    needed,
    sort,
    sum_pairs,
    take,
    take_rows,
)
from ._einsum import einsum
from ._random import normal, signs
from ._solvers import (
    cholesky,
    inverse_factor,
    invert_lower,
    invert_many,
    linear_solve,
    right_vectors,
    solve_many,
    solve_picked,
)
from ._transforms import (
    checkpoint,
    cond,
    fixed_point,
    fori_loop,
    jvp,
    map,
    stop_gradient,
    stored,
    sum_blocks,
    vmap,
    while_loop,
    with_extra_args,
    with_gradient,
)
from ._trees import tree_leaves, tree_map
