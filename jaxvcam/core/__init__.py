"""The estimator as pure JAX functions, to `jit`, `vmap` and `grad`.

    Y_ij = Z_ij' α_0(T_ij) + Σ_k α_k(T_ij) β_k(X_ijk) + ν_i(T_ij) + σ(T_ij) ε_ij

`summarise` does everything that no bandwidth affects, and the other functions read its result.
They follow their inputs' precision, and return flags where the data are at fault.
"""

from ._binning import interpolate
from ._curves import Curves, estimate, leave_subject_out, predict, predict_terms
from ._cv import cv_loss
from ._data import Data, make_data, pack
from ._efficient import EfficientFit, efficient_cv_loss, efficient_fit, efficient_slopes
from ._error_model import ErrorModel
from ._fit import Diagnostics, Fit, diagnose, fit
from ._search import Search, bandwidth_bounds, select_bandwidth
from ._settings import Settings
from ._splines import bspline_basis
from ._summaries import Summaries, summarise

__all__ = [
    "Curves",
    "Data",
    "Diagnostics",
    "EfficientFit",
    "ErrorModel",
    "Fit",
    "Search",
    "Settings",
    "Summaries",
    "bandwidth_bounds",
    "bspline_basis",
    "cv_loss",
    "diagnose",
    "efficient_cv_loss",
    "efficient_fit",
    "efficient_slopes",
    "estimate",
    "fit",
    "interpolate",
    "leave_subject_out",
    "make_data",
    "pack",
    "predict",
    "predict_terms",
    "select_bandwidth",
    "summarise",
]
