"""The options for reading a file, and what a reader leaves in a frame's `attrs`."""

import codecs
import shlex
from collections.abc import Mapping
from dataclasses import dataclass
from numbers import Integral
from typing import Any, Self

import numpy as np
import pandas as pd

from ._errors import DataError, folded

LINES = "jaxvcam.lines"  # a `Lines`
ORIGINAL = "jaxvcam.original"  # an `Original`, if `keep_original` is set
CODES = "jaxvcam.codes"  # for each column with value labels, the number behind each label
MISSING = "jaxvcam.missing"  # the `missing` values that the reader has blanked


@dataclass(frozen=True)
class Reading:
    """The options of `read_table`, and what a caller knows of the columns that it needs."""

    table: str | None = None
    header: int | None = None
    encoding: str | None = None
    decimal: str | None = None
    dates: str | None = None
    missing: tuple[str, ...] = ()  # "z=9" is 9 in the column z alone
    wanted: tuple[str, ...] = ()  # these names may tell a file's header and its code page
    labels: tuple[str, ...] = ()  # in these columns, 1.1 and 1.10 are two values
    keep_original: bool = False

    def __post_init__(self) -> None:
        if self.decimal not in (None, ".", ","):
            raise DataError(f"decimal must be '.' or ',', not {self.decimal!r}.")
        if self.dates not in (None, "dmy", "mdy", "ymd"):
            raise DataError(f"dates must be 'dmy', 'mdy' or 'ymd', not {self.dates!r}.")
        if self.header is not None and not (isinstance(self.header, Integral) and self.header > 0):
            raise DataError(f"header must be a line's number, from 1, not {self.header!r}.")
        try:
            codecs.decode(b"", self.encoding or "utf-8") + ""
        except (LookupError, TypeError, ValueError):
            raise DataError(f"{self.encoding!r} is not an encoding. Try 'cp1252'.") from None

    def wants(self, name: object) -> bool:
        return folded(name) in map(folded, self.wanted)

    def needs(self, name: object) -> bool:
        """Whether a warning about this column is of use to the caller."""
        return not self.wanted or self.wants(name)

    def is_label(self, name: object) -> bool:
        return folded(name) in map(folded, self.labels)

    def missing_in(self, name: object) -> tuple[str, ...]:
        """The values that mean missing in this column."""
        return (*self.missing, *self.missing_only_in(name))

    def missing_only_in(self, name: object) -> tuple[str, ...]:
        return tuple(
            entry[place + 1 :].strip()
            for entry in self.missing
            for place, sign in enumerate(entry)
            if sign == "=" and place and folded(entry[:place]) == folded(name)
        )

    def refuse(self, kind: str, *options: str) -> None:
        """Raise if one of the options, which this kind of file has no use for, was given."""
        for name in options:
            if getattr(self, name) is not None:
                raise DataError(f"The option {name} does not apply to {kind}. Leave it out.")


class _Shared:
    def __deepcopy__(self, memo: Any) -> Self:
        return self  # pandas copies `attrs` at every step


@dataclass(frozen=True, eq=False)
class Lines(_Shared):
    """The line of the file that each row came from."""

    numbers: np.ndarray


@dataclass(frozen=True, eq=False)
class Original(_Shared):
    """The same rows as the file has them, before numbers, dates and missing values are read."""

    cells: pd.DataFrame


def option(name: str, *values: object) -> str:
    """How to give an option in Python and on the command line, for a message."""
    python = " or ".join(f"{name}={value!r}" for value in values)
    return f"pass {python} to read_table, or --{name} on the command line"


def missing_option(value: object, column: object = None) -> str:
    """How to declare a value missing, in every column or in one, for a message."""
    given, prefix = (value, "") if column is None else ({column: value}, f"{column}=")
    values = value if isinstance(value, list) else [value]
    flags = " ".join(f"--missing {shlex.quote(f'{prefix}{one}')}" for one in values)
    return f"pass missing={given!r} to fit or read_table, or {flags} on the command line"


def as_missing(given: Any) -> tuple[str, ...]:
    """`Reading.missing`, from a value, a list of them, or a dict of either by column."""
    if isinstance(given, Mapping):
        return tuple(f"{name}={value}" for name in given for value in as_missing(given[name]))
    if given is None:
        return ()
    values = list(given) if pd.api.types.is_list_like(given) else [given]
    if not all(map(pd.api.types.is_scalar, values)):
        raise DataError(
            f"missing must be a value, a list, or a dict of them by column, not {given!r}."
        )
    return tuple(map(str, values))
