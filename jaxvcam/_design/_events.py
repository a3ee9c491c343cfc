"""Which of a yes/no response's two labels is the event."""

import re
from collections.abc import Sequence
from typing import Any

from ..tables import folded, places_among

_YES = (
    r"yes|true|cases?|pos(iti(f|v[eoa]?))?|\+|present|ja|oui|s[iíì]|sim|tak|ano|igen|evet|да|是|有"
    r"|阳性"
)
_NO = (
    r"not?|none|never|without|false|[ck]ontrol(s|le|es?)?|ctrl|t[ée]moins?|n[eé]g(ati(f|v[eoa]?))?"
    r"|-|absent|nein|nee|nej|n[aã]o|нет"
)
_INITIALS = {("y", "n"), ("t", "f"), ("j", "n")}
# Words that are seldom the event, though they can be: a study may well count survivors.
_SELDOM = (
    r"non|free|normal|healthy|well|alive|living|surviv\w+|censored|benign|low|stable|unchanged|same"
    r"|lived|hc|wrong|miss(ed)?"
)
_PREFIXES = ("un", "non", "in", "dis")


def says_yes_then_no(first: Any, second: Any) -> bool:
    """Whether the words leave no doubt that the first is the event, as with case and control."""
    ours, theirs = _own_words(first, second)
    if (*ours, *theirs) in _INITIALS:
        return True
    return _sign(ours) > _sign(theirs)


def hints_yes_then_no(first: Any, second: Any) -> bool:
    """Whether they make that likely, as with died and survived, or employed and unemployed."""
    ours, theirs = _own_words(first, second)
    if _sign(ours) != _sign(theirs) or (*ours, *theirs) in _INITIALS:
        return says_yes_then_no(first, second)
    negated = any(start + word in theirs for word in ours for start in _PREFIXES)
    if negated or _has(theirs, _SELDOM) != _has(ours, _SELDOM):
        return negated or _has(theirs, _SELDOM)
    # "Pass" sorts before "fail" only for its capital.
    return str(first) < str(second) and folded(first) > folded(second)


def _own_words(first: Any, second: Any) -> tuple[list[str], list[str]]:
    """The words of each that the other lacks. A sign counts at the end alone, as in "HIV+"."""
    ours, theirs = (re.findall(r"[^\W\d_]+|[-+]$", folded(label)) for label in (first, second))
    return [word for word in ours if word not in theirs], [w for w in theirs if w not in ours]


def _sign(words: list[str]) -> int:
    return -1 if _has(words, _NO) else int(_has(words, _YES))


def _has(words: list[str], pattern: str) -> bool:
    return any(re.fullmatch(pattern, word) for word in words)


def place_of(event: Any, labels: Sequence[Any]) -> int | None:
    """Where the event is among the labels. A command gives it as text, such as "2" or "TRUE"."""
    if (place := int(places_among([event], labels)[0])) >= 0:
        return place
    alike = [place for place, label in enumerate(labels) if _plain(label) == _plain(event)]
    return alike[0] if len(alike) == 1 else None


def _plain(label: Any) -> float | str:
    text = folded(label)
    try:
        return float({"true": 1, "false": 0}.get(text, text))
    except ValueError:
        return text
