"""From a user's file to a table. Nothing here knows of models.

The names outside `__all__` are for jaxvcam's other packages.
"""

from ._dates import Where, parse_times
from ._errors import DataError, DataWarning, folded, listing, suggestion
from ._files import as_frame, read_table
from ._limits import free_memory
from ._names import find, find_all, has, keys, places_among
from ._numbers import TWO_WAYS
from ._reading import CODES, LINES, ORIGINAL, Reading, option

__all__ = ["DataError", "DataWarning", "read_table"]
