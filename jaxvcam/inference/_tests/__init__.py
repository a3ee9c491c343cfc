"""The specification tests: the paper's kernel one, the series score test, and the additive one.

The additive test's parts are for a fit that finds its own scores.
"""

from ._additive import MOST_LEVELS, additive_test
from ._additive_axes import LEAST_DEGREE, Axes, make_axes, products
from ._additive_plan import make_plan
from ._additive_sets import MOST_SIGNS, AdditiveTest, Sums, judge, leverage_power
from ._bootstrap import Null
from ._kernel import KernelTest, kernel_test
from ._series import series_test
from ._series_fits import SeriesTest
