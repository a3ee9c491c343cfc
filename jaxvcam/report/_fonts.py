"""Fonts for the characters that matplotlib's own lacks, such as Chinese ones."""

from contextlib import suppress
from functools import lru_cache

from matplotlib import font_manager
from matplotlib.figure import Figure
from matplotlib.ft2font import FT2Font
from matplotlib.text import Text

# It comes with matplotlib and has a box for every character. Unless it is asked for by name, each
# box raises a warning whenever it is drawn.
_BOXES = "Last Resort High-Efficiency"
_FAULTS = (OSError, RuntimeError, ValueError)  # of a font that has gone, or is not an outline font


def add_fonts(figure: Figure) -> list[str]:
    """Let each text fall back on installed fonts. Gives the texts that none can show in full."""
    lacking = {text: own for text in figure.findobj(Text) if (own := _lacking(text))}
    if not lacking:
        return []
    families, left = _covering(frozenset().union(*lacking.values()))
    if left and _add_new_fonts():
        families, left = _covering(frozenset().union(*lacking.values()))
    for text, own in lacking.items():
        text.set_fontfamily([*text.get_fontfamily(), *families, *[_BOXES] * bool(own & left)])
    return [text.get_text().replace("\n", " ") for text, own in lacking.items() if own & left]


def _lacking(text: Text) -> frozenset[str]:
    special = frozenset(one for one in text.get_text() if not one.isascii())
    for family in text.get_fontfamily() if special else ():
        properties = text.get_fontproperties().copy()
        properties.set_family(family)
        font = font_manager.get_font(font_manager.findfont(properties))
        special = frozenset(one for one in special if not font.get_char_index(ord(one)))
    return special


def _covering(characters: frozenset[str]) -> tuple[list[str], frozenset[str]]:
    """A few families that have these characters, and those that none has."""
    plainest = sorted(
        (font for font in font_manager.fontManager.ttflist if "lastresort" not in _bare(font.name)),
        key=lambda f: (f.style != "normal", f.weight != 400, "sans" not in _bare(f.name), f.name),
    )
    files: dict[str, str] = {}
    for font in plainest:
        files.setdefault(font.name, font.fname)
    held = {family: _held(file, characters) for family, file in files.items()}
    families = []
    while characters and (best := max(held, key=lambda name: len(held[name] & characters))):
        if not held[best] & characters:
            break
        families.append(best)
        characters -= held[best]
    return families, characters


def _bare(name: str) -> str:
    return name.lower().replace(" ", "")


@lru_cache(20_000)
def _held(file: str, characters: frozenset[str]) -> frozenset[str]:
    try:
        font = FT2Font(file)
    except _FAULTS:
        return frozenset()
    return frozenset(one for one in characters if font.get_char_index(ord(one)))


def _add_new_fonts() -> bool:
    """matplotlib lists the fonts once, and does not see those that are installed later."""
    known = font_manager.fontManager.ttflist
    count = len(known)
    for file in sorted(set(font_manager.findSystemFonts()) - {font.fname for font in known}):
        with suppress(*_FAULTS):
            font_manager.fontManager.addfont(file)
    return len(known) > count
