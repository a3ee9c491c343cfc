"""Say a kind of fault once."""

from collections.abc import Sequence

_MOST_NAMED = 3


def the_first(parts: Sequence[str], joint: str = "and") -> str:
    """The first few, which should be the worst, and how many more there are."""
    named, rest = parts[:_MOST_NAMED], len(parts) - _MOST_NAMED
    if rest > 0:
        return f"{', '.join(named)} (and {rest:,} more like that)"
    return f" {joint} ".join(filter(None, [", ".join(named[:-1]), *named[-1:]]))
