"""R's serialization, as "R Internals" lays it out, to a tree of vectors and lists.

A workspace may hold anything beside its tables. So every type is walked through, and only what a
table can be made of is kept. Nothing is run.
"""

import codecs
import re
import struct
from collections.abc import Generator
from dataclasses import dataclass
from typing import Any

import numpy as np

SYMBOL, PAIRS, CHARS, LOGICAL, INTEGER, REAL, TEXT, LIST, COMPACT = 1, 2, 9, 10, 13, 14, 16, 19, 238
LATIN1, UTF8 = 1 << 14, 1 << 15  # in the flags of `Chars`
NA_INTEGER = -(2**31)

_ENVIRONMENT, _CALL, _COMPLEX, _EXPRESSIONS, _BYTECODE = 4, 6, 15, 20, 21
_POINTER, _WEAK_REFERENCE, _RAW, _S4, _REFERENCE = 22, 23, 24, 25, 255
_LINKED = (PAIRS, 3, 5, _CALL, 17)  # with closures, promises and dots
_BUILT_IN, _PACKAGES = (7, 8), (247, 248, 249)
_CONSTANTS = (241, 242, 250, 251, 252, 253, 254)  # NULL, the global environment and the like
_SHARED_CODE, _SHARED_AGAIN, _CODE_WITH_ATTRIBUTES = 244, 243, (239, 240)
_HAS_ATTRIBUTES, _HAS_TAG = 1 << 9, 1 << 10
_START = re.compile(rb"(?:RD[ABX][23]\r?\n)?([ABX])\r?\n")

Chars = tuple[int, bytes | None]  # a string's flags, and its bytes unless it is NA


@dataclass(slots=True, eq=False, repr=False)
class Node:
    """An R object.

    Attributes:
        value: an array of numbers; `Chars`, or for text a list of them; a list of nodes; for pairs,
            a list of (tag, node); for a compact vector, the nodes of its class and its state.
    """

    kind: int
    value: Any = None
    attributes: "Node | None" = None


# A step yields the steps that read its parts. Deep code would overflow Python's own stack.
_Step = Generator[Any, Any, Any]


def unserialize(content: bytes) -> tuple[Node, str]:
    """The object or workspace, and the encoding of the session that saved it, or ""."""
    if not (start := _START.match(content)):
        raise ValueError("it does not start as R's files do")
    source = (_Lines if start[1] == b"A" else _Bytes)(content, start.end(), start[1] == b"X")
    version, _, _ = (source.integer() for _ in range(3))
    if version not in (2, 3):
        raise ValueError(f"its format has the unknown version {version}")
    native = source.string(source.integer()).decode("ascii") if version == 3 else ""
    steps, result = [_Walk(source).item()], None
    while steps:
        try:
            steps.append(steps[-1].send(result))
            result = None
        except StopIteration as done:
            steps.pop()
            result = done.value
    assert result is not None
    return result, native


class _Bytes:
    def __init__(self, content: bytes, start: int, big_endian: bool) -> None:
        self._content, self._at, self._order = content, start, ">" if big_endian else "<"
        self._integer = struct.Struct(f"{self._order}i").unpack_from

    def integer(self) -> int:
        return int(self._integer(self._content, self._advance(4))[0])

    def string(self, size: int) -> bytes:
        return self._content[self._advance(size) : self._at]

    def numbers(self, kind: str, count: int) -> np.ndarray:
        dtype = np.dtype(self._order + kind)
        return np.frombuffer(self._content, dtype, count, self._advance(count * dtype.itemsize))

    def skip_raw(self, count: int) -> None:
        self._advance(count)

    def _advance(self, size: int) -> int:
        if not 0 <= size <= len(self._content) - self._at:
            raise ValueError("it ends too soon")
        self._at += size
        return self._at - size


class _Lines(_Bytes):
    """The form of `ascii = TRUE`, with a value on each line."""

    def integer(self) -> int:
        return NA_INTEGER if (line := self._line()) == b"NA" else int(line)

    def string(self, size: int) -> bytes:
        text = re.sub(rb"\\([0-7]{1,3}|.)", _unescaped, self._line())
        if len(text) != size:
            raise ValueError("a string has the wrong length")
        return text

    def numbers(self, kind: str, count: int) -> np.ndarray:
        read = self._real if kind == "f8" else self.integer
        return np.array([read() for _ in range(count)], kind)

    def skip_raw(self, count: int) -> None:
        for _ in range(count):
            self._line()

    def _real(self) -> float:
        line = self._line().decode("ascii")
        return np.nan if line == "NA" else float.fromhex(line) if "x" in line else float(line)

    def _line(self) -> bytes:
        size = self._content.find(b"\n", self._at) - self._at
        return self._content[self._advance(size + 1 if size >= 0 else -1) : self._at].strip()


def _unescaped(escape: re.Match[bytes]) -> bytes:
    if escape[1][:1] in b"01234567":
        return bytes([int(escape[1], 8)])
    known = escape[1] in b"abfnrtv"
    return codecs.decode(escape[0], "unicode_escape").encode() if known else escape[1]


class _Walk:
    def __init__(self, source: _Bytes) -> None:
        self._source, self._seen = source, list[Node]()

    def item(self, flags: int | None = None) -> _Step:
        source = self._source
        flags = source.integer() if flags is None else flags
        node = Node(kind := flags & 0xFF)
        if kind in _CONSTANTS:
            return node
        if kind == _REFERENCE:
            return self._seen[(flags >> 8 or source.integer()) - 1]
        if kind in _LINKED:
            return (yield self._linked(flags))
        if kind in (SYMBOL, _ENVIRONMENT, _POINTER, _WEAK_REFERENCE, *_PACKAGES):
            self._seen.append(node)
        node.value = yield self._value(kind, flags)
        if flags & _HAS_ATTRIBUTES or kind in (_ENVIRONMENT, COMPACT):
            node.attributes = yield self.item()
        return node

    def _value(self, kind: int, flags: int) -> _Step:
        source = self._source
        if kind in (LOGICAL, INTEGER, REAL):
            return source.numbers("f8" if kind == REAL else "i4", self._length())
        if kind == TEXT:
            return [self._chars(source.integer()) for _ in range(self._length())]
        if kind in (SYMBOL, CHARS):
            return self._chars(source.integer() if kind == SYMBOL else flags)
        if kind in (LIST, _EXPRESSIONS):
            return (yield self._items(self._length()))
        if kind in (COMPACT, _POINTER):
            return (yield self._items(2))
        if kind == _ENVIRONMENT:
            source.integer()  # whether it is locked
            yield self._items(3)
        elif kind in _PACKAGES:
            source.integer()
            yield self._items(source.integer())
        elif kind in _BUILT_IN:
            source.string(source.integer())
        elif kind == _COMPLEX:
            source.numbers("f8", 2 * self._length())
        elif kind == _RAW:
            source.skip_raw(self._length())
        elif kind == _BYTECODE:
            source.integer()  # how many calls it shares
            yield self._bytecode()
        elif kind not in (_S4, _WEAK_REFERENCE):
            raise ValueError(f"it has an object of the unknown type {kind}")
        return None

    def _items(self, count: int) -> _Step:
        items = []
        for _ in range(count):
            items.append((yield self.item()))
        return items

    def _linked(self, flags: int) -> _Step:
        """A chain of pairs. An end that is not NULL is kept as one more."""
        node = Node(flags & 0xFF, [])
        while flags & 0xFF in _LINKED:
            if flags & _HAS_ATTRIBUTES:
                yield self.item()
            tag = (yield self.item()) if flags & _HAS_TAG else None
            node.value.append((tag, (yield self.item())))
            flags = self._source.integer()
        if (end := (yield self.item(flags))).kind not in _CONSTANTS:
            node.value.append((None, end))
        return node

    def _bytecode(self) -> _Step:
        yield self.item()
        for _ in range(self._source.integer()):
            kind = self._source.integer()
            yield self._bytecode() if kind == _BYTECODE else self._code(kind)

    def _code(self, kind: int) -> _Step:
        """A constant of compiled code, where calls are written in a way of their own."""
        source = self._source
        if kind == _SHARED_AGAIN:
            source.integer()
            return
        if kind == _SHARED_CODE:
            _, kind = source.integer(), source.integer()
        if kind not in (PAIRS, _CALL, *_CODE_WITH_ATTRIBUTES):
            yield self.item()
            return
        yield self._items(2 if kind in _CODE_WITH_ATTRIBUTES else 1)
        yield self._code(source.integer())
        yield self._code(source.integer())

    def _chars(self, flags: int) -> Chars:
        if flags & 0xFF != CHARS:
            raise ValueError("it has no text where text should be")
        size = self._source.integer()
        return flags, None if size == -1 else self._source.string(size)

    def _length(self) -> int:
        if (count := self._source.integer()) == -1:
            count = (self._source.integer() << 32) + self._source.integer() % 2**32
        if count < 0:
            raise ValueError("a vector has a negative length")
        return count
