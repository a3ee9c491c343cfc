"""From a formula and a table to checked arrays. All of it is for jaxvcam's other packages."""

from ._checks import check_sample, feedback, lookalikes
from ._clock import DAY, Clock, unit_for
from ._columns import Columns
from ._design import Coded, Cycle, Design, Inputs, Splines, input_columns
from ._doubts import examine, spelling_notes
from ._foreign_options import option_counterpart
from ._outcome import COUNTS, LINKS, Outcome
from ._parser import parse
from ._recoding import as_products, clock_changes, surface_values, with_period, with_surfaces
from ._sample import Extras, Sample, learn_design, needed_columns
from ._terms import Factor, Formula, Term
from ._units import Units, joined

__all__: list[str] = []
