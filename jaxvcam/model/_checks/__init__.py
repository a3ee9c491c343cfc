"""Checks on a fit, and the notes that word them."""

from ._doubts import doubts
from ._family_notes import exposure, scarce_levels, separation
from ._notes import all_notes, sorted_notes, table_notes, urgent_notes, weak_terms
from ._weighting import best_weighted
