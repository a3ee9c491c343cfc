"""Intervals, bands and specification tests as pure JAX functions, built on `jaxvcam.core`.

The names outside `__all__` are for jaxvcam's other packages.
"""

from ._bootstrap import Null
from ._covariance import Covariance, covariance
from ._intervals import Intervals
from ._jackknife import Jackknife, efficient_jackknife, influence, jackknife, split_strength
from ._kernel import KernelTest, kernel_test
from ._limits import FEW_UNITS, Adjust, pointwise_intervals, simultaneous_bands
from ._marginal import MeanCurve, contrast, marginal_means, on_link
from ._means import MeanIntervals, mean_intervals
from ._plug_in import Asymptotics, Regime, asymptotics, plug_in_intervals
from ._series import series_test
from ._series_fits import SeriesTest
from ._subjects import (
    Prediction,
    Trajectories,
    error_model,
    forecast,
    trajectories,
    trajectory_intervals,
)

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
