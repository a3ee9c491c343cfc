"""The values, attributes and members of R's objects."""

from collections.abc import Callable, Iterator
from functools import cached_property
from typing import Any

import numpy as np

from . import _r_stream as r
from ._limits import fits_in_memory


class RObject:
    """A parsed object, which is converted only as far as it is looked into.

    `decode` is for the strings that are not marked with an encoding.
    """

    def __init__(self, node: r.Node, decode: Callable[[bytes], str]) -> None:
        self._attributes, self._decode = node.attributes, decode
        while _compact_class(node).startswith(b"wrap_"):
            node = _parts(node.value[1])[0]
        self._node = node

    @cached_property
    def attributes(self) -> dict[str, "RObject"]:
        return dict(self._pairs(self._attributes))

    def attribute(self, name: str) -> list[Any]:
        return self.attributes[name].values().tolist() if name in self.attributes else []

    def members(self) -> list[tuple[str, "RObject"]]:
        """The contents of a workspace, a list or a data frame. Those without a name are counted."""
        if self._node.kind != r.LIST:
            return list(self._pairs(self._node))
        names = dict(enumerate(self.attribute("names")))
        return [
            (str(names.get(place, place + 1)), RObject(node, self._decode))
            for place, node in enumerate(self._node.value)
        ]

    def values(self) -> Any:
        """A vector's values, whatever its class. Those that are NA are masked, NaN or None."""
        kind, value = self._node.kind, self._node.value
        if kind == r.COMPACT:
            return self._expanded()
        if kind == r.TEXT:
            known = {chars: self._text(chars) for chars in set(value)}
            return np.array([known[chars] for chars in value], object)
        if kind == r.REAL:
            return value.astype(float)
        if kind not in (r.LOGICAL, r.INTEGER):
            raise ValueError("it holds neither numbers nor text")
        return np.ma.array(
            value.astype(bool if kind == r.LOGICAL else "i4"), mask=value == r.NA_INTEGER
        )

    def floats(self) -> np.ndarray:
        if (values := self.values()).dtype == object:
            raise ValueError("it holds text where numbers should be")
        # R's NA is a NaN that makes arithmetic warn.
        return np.where(np.ma.getmaskarray(values) | np.isnan(np.asarray(values)), np.nan, values)

    def unmarked(self) -> Iterator[bytes]:
        """The strings in it whose encoding is not marked."""
        nodes, seen = [self._node, self._attributes], set()
        while nodes:
            if (node := nodes.pop()) is None or node in seen:
                continue
            seen.add(node)
            if node.kind == r.TEXT:
                marked = r.UTF8 | r.LATIN1
                yield from (text for flags, text in node.value if text and not flags & marked)
            nodes += [node.attributes, *_parts(node)]

    def decoded_by(self, decode: Callable[[bytes], str]) -> "RObject":
        return RObject(r.Node(self._node.kind, self._node.value, self._attributes), decode)

    def _expanded(self) -> Any:
        """R saves 6:1 as its length, start and step, and `as.character(x)` as x."""
        name, state = _compact_class(self._node), self._node.value[1]
        if name in (b"compact_intseq", b"compact_realseq"):
            count, start, step = RObject(state, self._decode).floats().tolist()
            if not (count >= 0 and abs(step) == 1 and abs(start) <= 2**53):
                raise ValueError("it is a damaged sequence")
            if not fits_in_memory(count):
                raise ValueError(f"its {count:,.0f} values are too many for the free memory")
            whole = int(start) + int(step) * np.arange(int(count))
            return whole.astype("i4" if name == b"compact_intseq" else float)
        if name != b"deferred_string":
            raise ValueError(f"only R can expand its class, {name.decode('ascii', 'replace')}")
        numbers, penalty = (RObject(part, self._decode).values() for part in _parts(state))
        if numbers.dtype.kind != "f":
            return np.array([x if x is None else str(x) for x in numbers.tolist()], object)
        return np.array([_as_character(x, int(penalty[0])) for x in numbers.tolist()], object)

    def _pairs(self, node: r.Node | None) -> Iterator[tuple[str, "RObject"]]:
        for tag, value in node.value if node is not None and node.kind == r.PAIRS else ():
            if tag is not None and tag.kind == r.SYMBOL:
                yield str(self._text(tag.value)), RObject(value, self._decode)

    def _text(self, chars: r.Chars) -> str | None:
        flags, text = chars
        if text is None or text.isascii():
            return None if text is None else text.decode()
        if flags & (r.UTF8 | r.LATIN1):  # by Latin-1, R means Windows' superset of it
            return text.decode("utf-8" if flags & r.UTF8 else "cp1252", "backslashreplace")
        return self._decode(text)


def _parts(node: r.Node) -> list[r.Node]:
    if node.kind == r.PAIRS:
        return [value for _, value in node.value]
    return node.value if node.kind in (r.LIST, r.COMPACT) else []


def _compact_class(node: r.Node) -> bytes:
    return _parts(node.value[0])[0].value[1] if node.kind == r.COMPACT else b""


def _as_character(number: float, penalty: int) -> str | None:
    """In 15 digits, and with an exponent if that is shorter by more than the `penalty`."""
    if not np.isfinite(number):
        return None if np.isnan(number) else "Inf" if number > 0 else "-Inf"
    rounded = float(f"{number:.15g}") + 0.0
    fixed = f"{number + 0.0:.0f}" if rounded.is_integer() else np.format_float_positional(rounded)
    short = np.format_float_scientific(rounded, trim="-")
    return short if len(fixed) > len(short) + penalty else fixed
