"""A `State` to and from a file."""

from ._archive import as_bytes, from_file
