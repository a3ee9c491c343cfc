"""What the library does not see in SAS's files: several tables, an early end, and catalogs."""

import re
from pathlib import Path
from typing import Any

from ._choice import choose
from ._errors import warn
from ._reading import Reading

_RECORD = 80  # bytes. A transport file is made of such records, and pads the last with spaces.


def one_member(path: Path, content: bytes, reading: Reading) -> bytes:
    """A transport file of the chosen table. The library would take the next one for more rows."""
    if not (starts := _headers(content, rb"MEMBER |MEMBV8 ")):
        return content
    width = 32 if content.startswith(b"HEADER RECORD*******LIBV8") else 8
    members: dict[str, slice] = {}
    for start, end in zip(starts, [*starts[1:], None], strict=True):
        name = content[start + 2 * _RECORD + 8 :][:width].decode("latin-1").strip(" \0")
        members[f"{name} {len(members) + 1}" if name in members else name] = slice(start, end)
    return content[: starts[0]] + content[members[choose(path, members, list(members), reading)]]


def check_whole(content: bytes, width: int, rows: int) -> None:
    """The library reads rows until the bytes run out."""
    start = _headers(content, rb"OBS    |OBSV8  ")[0]
    header, data = content[start : start + _RECORD], start + _RECORD
    counted = header[48:63].strip() if b"OBSV8" in header else b""
    rest = content[data + rows * width :]
    ended = len(content) % _RECORD == 0 or re.search(rb"[\r\n\x1a]\Z", rest)
    if (
        not ended
        or rest.rstrip(b"\r\n\x1a").strip(b" ")
        or (counted.isdigit() and int(counted) > rows)
    ):
        raise ValueError("it was cut short")


def _headers(content: bytes, kinds: bytes) -> list[int]:
    found = re.finditer(rb"HEADER RECORD\*{7}(?:%b) HEADER RECORD!{7}" % kinds, content)
    return [header.start() for header in found if header.start() % _RECORD == 0]


def catalog_labels(
    path: Path, forms: dict[str, str], reading: Reading
) -> dict[str, dict[Any, str]]:
    """Value labels, from a catalog beside the table that has its name or SAS's default name."""
    import pyreadstat

    names = (f"{stem}.sas7bcat" for stem in (path.stem, "formats", "FORMATS"))
    catalog = next(filter(Path.is_file, map(path.with_name, names)), None)
    if catalog is None or not any(forms.values()):
        return {}
    try:
        with catalog.open("rb") as file:
            sets = pyreadstat.read_sas7bcat(file, encoding=reading.encoding)[1].value_labels
    except (OSError, UnicodeError, pyreadstat.ReadstatError) as error:
        warn(
            f"The value labels in {str(catalog)!r} cannot be read ({error}), so coded columns stay "
            "numbers. Write C(name) for each that is a category."
        )
        return {}
    known = {_bare(form): labels for form, labels in sets.items()}
    return {name: known[_bare(form)] for name, form in forms.items() if _bare(form) in known}


def _bare(form: str) -> str:
    return form.upper().rstrip("0123456789.")
