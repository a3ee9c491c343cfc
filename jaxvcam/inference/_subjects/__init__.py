"""The covariance within subjects, and each subject's own curve."""

from ._covariance import Covariance, covariance, moment_kernel, pair_parts, standard_deviations
from ._trajectories import (
    Prediction,
    Trajectories,
    error_model,
    forecast,
    trajectories,
    trajectory_intervals,
)
