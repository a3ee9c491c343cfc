"""Intervals, bands and specification tests as pure JAX functions, built on `jaxvcam.core`.

The names outside `__all__` are for jaxvcam's other packages.
"""

from ._intervals import (
    FEW_UNITS,
    Adjust,
    Asymptotics,
    Intervals,
    Jackknife,
    MeanCurve,
    MeanIntervals,
    Regime,
    asymptotics,
    contrast,
    efficient_jackknife,
    influence,
    jackknife,
    marginal_means,
    mean_curve,
    mean_intervals,
    on_link,
    plug_in_intervals,
    pointwise_intervals,
    simultaneous_bands,
    split_strength,
)
from ._resampling import bootstrap
from ._subjects import (
    Covariance,
    Prediction,
    Trajectories,
    covariance,
    error_model,
    forecast,
    trajectories,
    trajectory_intervals,
)
from ._tests import KernelTest, Null, SeriesTest, kernel_test, series_test

__all__ = [
    "Asymptotics",
    "Covariance",
    "Intervals",
    "Jackknife",
    "KernelTest",
    "MeanCurve",
    "MeanIntervals",
    "Prediction",
    "Regime",
    "SeriesTest",
    "Trajectories",
    "asymptotics",
    "bootstrap",
    "contrast",
    "covariance",
    "efficient_jackknife",
    "error_model",
    "forecast",
    "influence",
    "jackknife",
    "kernel_test",
    "marginal_means",
    "mean_intervals",
    "on_link",
    "plug_in_intervals",
    "pointwise_intervals",
    "series_test",
    "simultaneous_bands",
    "split_strength",
    "trajectories",
    "trajectory_intervals",
]
