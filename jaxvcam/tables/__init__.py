"""From a user's file or table, through a formula, to checked arrays."""

from ._errors import DataError
from ._files import read_table

__all__ = ["DataError", "read_table"]
