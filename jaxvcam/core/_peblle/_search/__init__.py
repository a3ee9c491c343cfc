"""The search in `_select` runs `_scan`, then `_descent`, then for a gradient `_implicit`.

`_adaptive` goes on from its result, on the loss that `_held` tabulates.
"""

from ._adaptive import AdaptiveSearch, select_adaptive
from ._scan import second_widths
from ._select import Search, bandwidth_bounds, closest_to, leaves_out_subjects, select_bandwidth
