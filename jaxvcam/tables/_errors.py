"""The error that bad input raises, and help in wording it."""

import difflib
import sys
import threading
import unicodedata
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import Any, Literal

FILTERS = threading.RLock()  # held while the process's warning filters are changed
_MOST_LISTED, _OURS = 12, ("jaxvcam", "functools", "contextlib")
_UNSEEN = dict.fromkeys(map(ord, "\u00ad\u200b\u200c\u200d\u200e\u200f\u2060\ufeff"))


class DataError(ValueError):
    """The table, the formula or an option cannot be used. The message gives cause and remedy."""


class DataWarning(UserWarning):
    """The result stands, but something was dropped, extrapolated or left unconverged."""


def warn(message: str) -> None:
    """A `DataWarning` that points at the line of the user's code."""
    frame, level = sys._getframe(), 1
    while frame.f_back and frame.f_globals.get("__name__", "").partition(".")[0] in _OURS:
        frame, level = frame.f_back, level + 1
    warnings.warn(message, DataWarning, stacklevel=level)


@contextmanager
def filtered(action: Literal["ignore", "error"], category: type[Warning]) -> Iterator[None]:
    """`catch_warnings` for one thread at a time. Two at once could leave a filter on for good."""
    with FILTERS:
        before = list(warnings.filters)
        with warnings.catch_warnings(action=action, category=category):
            changed: Any = warnings.filters
            try:
                yield
            finally:
                changed[:] = before  # pandas, in another thread, may put this list back later


def listing(names: Iterable[object]) -> str:
    """The first few names, quoted."""
    quoted = [repr(name) for name in names]
    rest = len(quoted) - _MOST_LISTED
    return ", ".join(quoted[:_MOST_LISTED]) + (f" and {rest} more" if rest > 0 else "")


def folded(name: object) -> str:
    """A name without what people do not mean to vary: letter case, spacing and Unicode form."""
    return " ".join(unicodedata.normalize("NFKC", str(name)).translate(_UNSEEN).casefold().split())


def suggestion(name: object, known: Iterable[object]) -> str:
    """A sentence that offers the nearest known name, or else lists them."""
    known = list(known)
    plain = {folded(option): option for option in known}
    nearest = difflib.get_close_matches(folded(name), plain, n=1)
    return f"Did you mean {plain[nearest[0]]!r}?" if nearest else f"Choose from {listing(known)}."
