"""Text for streams that lack some characters, as a redirected one on Windows lacks α."""

import codecs
import locale
import sys
import unicodedata
from typing import Any

SPELL = "jaxvcam.spell"  # a name for `errors`, in `str.encode` or a stream
_SIGNS = {"−": "-", "⁻": "^-", "′": "'", "√": "sqrt", "\u0304": "bar", "·": "*", "±": "+/-"}
_SIGNS |= {"²": "^2", "¼": "(1/4)", "…": "...", "“": '"', "”": '"', "≤": "<=", "≥": ">="}
_SIGNS |= {
    letter: unicodedata.name(letter).split()[-1].lower().replace("lamda", "lambda")
    for letter in "αβγδεζηθικλμνξοπρστυφχψω"
}


def _spell(error: UnicodeError) -> tuple[str, int]:
    if not isinstance(error, UnicodeEncodeError):
        raise error
    lacking = error.object[error.start : error.end]
    spelt = (_SIGNS.get(one) or one.encode("ascii", "backslashreplace").decode() for one in lacking)
    return "".join(spelt), error.end


codecs.register_error(SPELL, _spell)


def for_printing(text: str) -> str:
    """The text, with what standard output cannot take spelt out.

    Our own signs are spelt out too if a file in the default encoding could not take them.
    """
    default = locale.getpreferredencoding(False)
    text = "".join(_spelt(one, default) if one in _SIGNS else one for one in text)
    return _spelt(text, getattr(sys.stdout, "encoding", None))


def _spelt(text: str, encoding: Any) -> str:
    try:
        return text.encode(encoding, SPELL).decode(encoding)
    except (LookupError, TypeError, UnicodeError):  # a stream that takes any text
        return text


class Printable(str):
    """A string that keeps all its characters, and prints on any stream."""

    def __str__(self) -> str:
        return for_printing(self)

    def __repr__(self) -> str:
        return for_printing(super().__repr__())
