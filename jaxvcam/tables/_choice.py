"""Which table to read, in a file that may hold several."""

import re
from collections.abc import Callable, Iterable
from functools import cache
from pathlib import Path

from ._errors import DataError, folded, listing, suggestion
from ._reading import Reading, option

_ABOUT = re.compile(
    r"(?<![a-z])(meta.?data|read.?me|code.?book|data.?dictionary|definition and source)(?![a-z])"
    r"|^((foot)?notes|about|(table of )?contents|definitions|dictionary|documentation|glossary"
    r"|instructions|legend)(\.txt|\.md)?$"
)


def describes_others(name: str) -> bool:
    """Whether a sheet or a file of this name is about the data, as "Series - Metadata" is."""
    return _ABOUT.search(folded(name)) is not None


def choose(
    path: Path,
    names: Iterable[str],
    tables: list[str],
    reading: Reading,
    headings: Callable[[str], Iterable[object]] = lambda name: (),
) -> str:
    """The one asked for among `names`, or the only one of `tables` that holds data.

    `headings` gives the cells of a table among which its columns' names are.
    """
    if reading.table is not None:
        found = [name for name in names if folded(name) == folded(reading.table)]
        if not found:
            hint = suggestion(reading.table, tables or names)
            raise DataError(f"{str(path)!r} has no table {reading.table!r}. {hint}")
        return reading.table if reading.table in found else found[0]
    if not tables:
        raise DataError(f"{str(path)!r} holds no table. It needs one with a row for each visit.")
    if len(tables) == 1:
        return tables[0]
    wanted = set(map(folded, reading.wanted))

    @cache
    def found_in(name: str) -> int:
        return len(wanted.intersection(map(folded, headings(name)))) if wanted else 0

    data = [one for one in tables if not describes_others(one) or 0 < len(wanted) == found_in(one)]
    if len(data) == 1:
        return data[0]
    # The columns only suggest one: a slip in a header must not lead to another study's table.
    raise DataError(
        f"{str(path)!r} holds {len(tables)} tables: {listing(tables)}. To choose one, "
        f"{option('table', max(reversed(data or tables), key=found_in))}."
    )
