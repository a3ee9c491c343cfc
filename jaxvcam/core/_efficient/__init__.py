"""The efficient estimator: penalised product splines under a learned working covariance."""

from ._error_fit import OWN_FUNCTIONS, fit_errors, fit_even_errors
from ._error_model import ErrorModel, Weighted, apply_inverse, predict_curves, weigh
from ._fit import (
    Correlation,
    EfficientFit,
    efficient_cv_loss,
    efficient_fit,
    efficient_slopes,
    held_out_losses,
    undersmoothed,
)
from ._gauss_newton import MANY_ROWS
from ._penalties import lightened
from ._products import time_basis
from ._response import working_data
from ._smoothness import (
    TIME_FUNCTIONS,
    X_FUNCTIONS,
    cyclic_basis,
    next_penalty,
    slopes,
    smooth_basis,
)
from ._spread import relative_spread
