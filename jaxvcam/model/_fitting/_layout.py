"""How many blocks the rows lie in, and how much padding each has.

The core takes shortcuts by the size of its arrays. So where one may apply, NumPy and compiled code
are handed the very same arrays.
"""

from ... import core
from ..._runtime import direct
from ...core._efficient import MANY_ROWS
from ...core._shared import with_larger_blocks, without_spare_rows

_SIZES = 16  # of a block for each doubling, so that similar tables share programs
_ONCE_COMPILED = 50_000  # formats 1 to 6 kept `pack`'s layout for more rows than this


def laid_out(packed: core.Data, compiled: bool, joined: bool, legacy_rows: int | None) -> core.Data:
    """A result of `pack`, with less padding. Slots do not move.

    If `joined`, neighbouring blocks of few rows become one, since each costs a pass through Python.
    `legacy_rows` counts those of a model that was fitted before format 7.
    """
    count, room, small = (
        packed.n_blocks,
        len(packed.y) // packed.n_blocks,
        len(packed.y) <= MANY_ROWS,
    )
    if (small and compiled) or (legacy_rows or 0) > _ONCE_COMPILED:
        return packed
    rows = int((packed.weight > 0).reshape(count, room).sum(1).max())
    if not small and legacy_rows is None:
        step = max((1 << rows.bit_length()) // (2 * _SIZES), 16)
        rows = 8 + step * -(-rows // step)
    data = packed if rows >= room else direct(without_spare_rows, packed, rows)
    return direct(with_larger_blocks, data) if joined else data
