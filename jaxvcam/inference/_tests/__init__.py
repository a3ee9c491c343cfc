"""The specification tests: the paper's kernel statistic, and the series score test."""

from ._bootstrap import Null
from ._kernel import KernelTest, kernel_test
from ._series import series_test
from ._series_fits import SeriesTest
