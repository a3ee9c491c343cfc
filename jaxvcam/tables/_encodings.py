"""Text whose file does not say how it is encoded."""

import itertools
import re
from collections.abc import Callable, Iterable

from ._errors import DataError, folded, warn
from ._reading import Reading, option

_CODE_PAGES = [f"cp{n}" for n in (1252, 1250, 1251, *range(1253, 1259), 874, 932, 936, 949, 950)]
_LETTERS = re.compile(rb"[A-Za-z\x80-\xff]+")


def is_legacy(content: bytes) -> bool:
    """Whether this is in a code page. Accents that are valid UTF-8 mean that it is not."""
    lenient = content.decode("utf-8", "replace")
    accents = len(lenient) - len(lenient.encode("ascii", "ignore"))
    return 2 * (lenient.count("\ufffd") - content.count("\ufffd".encode())) >= accents > 0


def code_page(name: str, content: bytes, wanted: tuple[str, ...], usual: str = "") -> str | None:
    """The Windows code page that has the wanted names, or else the likeliest.

    A guess gets a warning, unless it is the format's `usual` page.
    """
    from charset_normalizer import from_bytes

    def decoded(page: str) -> str:
        try:
            return content.decode(page)
        except UnicodeError:
            return ""

    if special := [folded(column) for column in wanted if not column.isascii()]:
        for page in _CODE_PAGES:
            start = folded(decoded(page)[:100_000])
            if all(column in start for column in special):
                return page
    words = [word for word in _LETTERS.findall(content[: 1 << 22]) if not word.isascii()]
    sample = b" ".join(itertools.islice(dict.fromkeys(words), 500))
    # A few accents are too little to tell a language by. Other scripts have few ASCII letters.
    latin = 2 * len(re.findall(rb"[A-Za-z]", sample)) >= len(re.findall(rb"[\x80-\xff]", sample))
    guess = None if latin else from_bytes(sample, cp_isolation=_CODE_PAGES).best()
    page = next(filter(decoded, [guess.encoding, *_CODE_PAGES] if guess else _CODE_PAGES), "")
    if page and page != usual:
        example = max(words[:20], key=len, default=b"").decode(page, "replace")[:40]
        warn(
            f"{name} is not Unicode, and was read as {page}. If {example!r} is misspelt, "
            f"{option('encoding', 'cp1250')}."
        )
    return page or None


def decoder(
    name: str, texts: Iterable[bytes], reading: Reading, usual: str = ""
) -> Callable[[bytes], str]:
    """What decodes the names, labels and cells of a file that has all of these `texts`."""
    special = b"\n".join(dict.fromkeys(text for text in texts if not text.isascii()))
    encoding = reading.encoding
    if encoding is None and is_legacy(special):
        encoding = code_page(name, special, reading.wanted, usual)

    def decode(text: bytes) -> str:
        if encoding is None:  # a field of fixed width may end within a character
            return text.decode("utf-8", "backslashreplace")
        try:
            return text.decode(encoding)
        except UnicodeError:
            raise DataError(
                f"{name} has {text[:40]!r}, which is not {encoding} text. Name its encoding: "
                f"{option('encoding', 'cp1252')}."
            ) from None

    return decode
