"""What the rows can support of an estimate: how many units carry it, and at which times."""

from ._backing import Backing, Fault, of_curve, of_means, of_rows
from ._counting import the_first
from ._few_units import doubts
from ._levels import fitted_values, groups, is_flag, uneven_ranges
from ._tails import check_nearby, check_reach, check_tail, tail_notes, thin_groups, tie_notes
from ._unbounded import unbounded, unbounded_notes, warn_unbounded
