"""From terms and a table to arrays, for fitting and for prediction."""

from ._absorbed import Absorbed
from ._clock import DAY, LENGTHS, Clock, spelt_dates, unit_for
from ._codes import Tally, find_codes, is_code, spelt
from ._columns import Columns, absent
from ._events import hints_yes_then_no
from ._foreign_options import option_counterpart
from ._info import Coded, Cycle, DesignInfo, Inputs, ModelSpec
from ._known_visits import absent_visits, known_visits
from ._left_out import LEFT_OUT, filled_in, interp
from ._outcome import Outcome
from ._recoding import (
    as_products,
    clock_changes,
    expanded_values,
    level_values,
    own_rows,
    shaped_values,
    with_bases,
    with_period,
)
from ._remedies import LIMIT, declare_missing, in_formula, visit_times
from ._sample import Sample, learn_design
from ._schedule import Step, regular_step, skipped_times
from ._subjectwise import visits_of
from ._units import Units, grouped, joined
from ._visits import KnownVisits, Visits
from ._weights import Extras, or_else
