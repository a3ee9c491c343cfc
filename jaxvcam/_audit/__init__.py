"""Signs that a table does not mean what it seems to, or cannot identify its model."""

from ._examine import examine, fit_table
from ._identified import check_sample, feedback, lookalikes
from ._lengths import bandwidth_doubts, meant_period
from ._values import spelling_notes
