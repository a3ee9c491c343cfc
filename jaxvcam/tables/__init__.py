"""From a user's file or table, through a formula, to checked arrays."""

from ._errors import DataError, DataWarning
from ._files import read_table

__all__ = ["DataError", "DataWarning", "read_table"]
