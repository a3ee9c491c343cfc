"""What the estimators and `inference` share: numerics, rows and bins, splines, and `Curves`."""

from ._backend import (
    Array,
    ArrayLike,
    Record,
    backend,
    jit,
    load_jax,
    ops,
    register,
    through_jax,
    xp,
)
from ._bandwidths import as_bandwidth, by_axis, by_curve, curve_axes, not_negative
from ._binned import Binned, bin_rows, spline_bases
from ._binning import (
    Grid,
    bin_linearly,
    bin_pairs,
    distinct_times,
    interpolate,
    locate,
    on_own_nodes,
    read,
    read_rows,
    signed_gaps,
)
from ._curves import (
    Curves,
    at_nodes,
    check_curves,
    normalise,
    normalised,
    one_fit,
    predict,
    predict_terms,
)
from ._data import (
    BLOCK_SIZE,
    JOINED_ROWS,
    Data,
    largest_packing,
    make_data,
    pack,
    row_weight,
    with_larger_blocks,
    without_spare_rows,
)
from ._kernels import (
    KERNELS,
    Kernel,
    Tabulated,
    check_kernel,
    epanechnikov,
    kernel_constants,
    tricube,
)
from ._local import local_polynomial
from ._numerics import (
    divide,
    divided_differences,
    jitter,
    leading_vectors,
    root,
    solve_each,
    within_limit,
)
from ._resample import resample
from ._residuals import plain_factors, regressors, residuals
from ._rows import (
    Rows,
    Scaling,
    design_owners,
    into_blocks,
    join_blocks,
    less_offset,
    occupied,
    side_by_side,
    some_blocks,
)
from ._settings import MOST_DETAIL, Settings, knot_ladder, knot_ladders
from ._splines import Bases, bspline_basis, harmonics, orthonormalise, rungs
from ._support import Support, support_in_windows, support_nearby
from ._windows import (
    RIDGE,
    count_powers,
    kernel_weights,
    local_fit,
    pair_index,
    windows_for_derivatives,
)
