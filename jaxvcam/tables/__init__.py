"""From a user's file to a table. Nothing here knows of models.

The names outside `__all__` are for jaxvcam's other packages.
"""

from ._dates import EXCEL_ORIGIN, Where, is_time, is_visit, parse_times, stray_time
from ._errors import DataError, DataWarning, filtered, folded, listing, suggestion, warn
from ._files import as_frame, check_missing, read_table
from ._limits import free_memory
from ._missing import blank, is_marker, without_missing
from ._names import find, find_all, has, keys, places_among
from ._numbers import TWO_WAYS
from ._reading import CODES, LINES, MISSING, ORIGINAL, Reading, as_missing, missing_option, option
from ._spelling import BELOW_OR_ABOVE, NOT_DETECTED, undressed

__all__ = ["DataError", "DataWarning", "read_table"]
