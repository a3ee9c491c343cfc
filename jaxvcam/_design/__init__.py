"""From terms and a table to arrays, for fitting and for prediction."""

from ._clock import DAY, Clock, unit_for
from ._codes import Tally, find_codes, is_code, spelt
from ._columns import Columns, absent
from ._foreign_options import option_counterpart, refuse_nesting_syntax, refuse_prefixes
from ._info import Coded, Cycle, DesignInfo, Inputs, Splines, input_columns
from ._outcome import COUNTS, Outcome
from ._recoding import as_products, clock_changes, surface_values, with_period, with_surfaces
from ._remedies import LIMIT, declare_missing, visit_times
from ._sample import Extras, Sample, learn, needed_columns
from ._subjectwise import first_visits
from ._units import Units, grouped, joined
