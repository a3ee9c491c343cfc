"""The search in `_select` runs `_scan`, then `_descent`, then for a gradient `_implicit`."""

from ._scan import second_widths
from ._select import Search, bandwidth_bounds, closest_to, leaves_out_subjects, select_bandwidth
