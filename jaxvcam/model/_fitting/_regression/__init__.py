"""Regression on the rows as they are: for `smooth=False`, and for `absorb=`. It runs in NumPy."""

from ._estimator import Regression
from ._times import check_times, learns_covariance
