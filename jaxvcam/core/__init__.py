"""The estimator as pure JAX functions, to `jit`, `vmap` and `grad`.

    Y_ij = Z_ij' α_0(T_ij) + Σ_k α_k(T_ij) β_k(X_ijk) + ν_i(T_ij) + σ(T_ij) ε_ij

`summarise` does everything that no bandwidth affects, and the other functions read its result.
They follow their inputs' precision, and return flags where the data are at fault.
"""

from ._efficient import (
    EfficientFit,
    ErrorModel,
    efficient_cv_loss,
    efficient_fit,
    efficient_slopes,
    working_data,
)
from ._families import Binomial, Family, Gamma, Gaussian, NegativeBinomial, Poisson, Student
from ._peblle import (
    Diagnostics,
    Fit,
    Search,
    Summaries,
    bandwidth_bounds,
    cv_loss,
    diagnose,
    estimate,
    fit,
    leave_subject_out,
    select_bandwidth,
    summarise,
)
from ._shared import (
    Curves,
    Data,
    Settings,
    bspline_basis,
    interpolate,
    make_data,
    pack,
    predict,
    predict_terms,
)

__all__ = [
    "Binomial",
    "Curves",
    "Data",
    "Diagnostics",
    "EfficientFit",
    "ErrorModel",
    "Family",
    "Fit",
    "Gamma",
    "Gaussian",
    "NegativeBinomial",
    "Poisson",
    "Search",
    "Settings",
    "Student",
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
    "working_data",
]
