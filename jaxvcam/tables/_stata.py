"""What the library does not see in Stata's files."""

import io
import re
import struct
from typing import Any

import pandas as pd

from ._errors import filtered

_WIDTHS = {251: 1, 252: 2, 253: 4, 254: 4, 255: 8}  # of numbers. Any other type is a text's width.
_NAME, _LABEL, _HEADER = 33, 81, 109  # their bytes, in the formats 111 to 115


def before_unicode(content: bytes) -> bool:
    """Whether Stata 13 or an earlier one could have written it."""
    return not content.startswith(b"<") or b"<release>117<" in content[:64]


def check_whole(content: bytes) -> None:
    """Value labels come last, and the library gives bare numbers for those that are cut off."""
    if content.startswith(b"<"):
        whole = b"</stata_dta>" in content[-4096:]
    else:
        whole = not content or not 111 <= content[0] <= 115 or _ends_with_its_labels(content)
    if not whole:
        raise ValueError("it was cut short")


def _ends_with_its_labels(content: bytes) -> bool:
    order = ">" if content[1:2] == b"\1" else "<"

    def count(place: int, kind: str = "I") -> int:
        stored = content[place : place + 4].ljust(4, b"\xff")
        return int(struct.unpack_from(order + kind, stored)[0])

    columns, form = count(4, "H"), 49 if content[0] >= 114 else 12
    width = sum(_WIDTHS.get(kind, kind) for kind in content[_HEADER : _HEADER + columns])
    place = _HEADER + columns * (1 + _NAME + 2 + form + _NAME + _LABEL) + 2
    while place < len(content) and content[place]:  # characteristics, such as notes
        place += 5 + count(place + 1)
    place += 5 + count(6) * width
    while place < len(content) and not re.compile(rb"[\0\x1a]*\Z").match(content, place):
        place += 4 + _NAME + 3 + count(place)
    return place <= len(content)


def with_final_spaces(
    content: bytes, labels: dict[str, dict[Any, str]], sets: dict[str, str]
) -> dict[str, dict[Any, str]]:
    """The labels with the final spaces that the library trims, and that may tell two apart."""
    if all(len(set(own.values())) == len(own) for own in labels.values()):
        return labels
    try:
        with filtered("ignore", Warning), pd.read_stata(io.BytesIO(content), iterator=True) as file:
            stored: dict[Any, dict[Any, str]] = dict(file.value_labels())
    except ValueError:  # a version that pandas does not read
        return labels

    def spaces(name: str, value: Any) -> str:
        text = stored.get(sets[name], {}).get(value, "")
        return text[len(text.rstrip(" ")) :]

    return {
        name: {value: label + spaces(name, value) for value, label in own.items()}
        for name, own in labels.items()
    }
