"""Stata's, SPSS's and SAS's files. The library blanks the codes that a file declares missing."""

import io
from pathlib import Path
from typing import Any

import pandas as pd

from . import _sas, _stata
from ._encodings import decoder
from ._epochs import with_times
from ._labels import with_labels
from ._reading import Reading

_READERS = {"Stata": "dta", "SPSS": "sav", "SPSS portable": "por", "SAS": "sas7bdat"}
_READERS |= {"SAS transport": "xport"}
_BYTES = "ISO-8859-1"  # it gives each byte a character, so that text can be decoded afterwards

Labels = dict[str, dict[Any, str]]


def read_statistics(kind: str, path: Path, content: bytes, reading: Reading) -> pd.DataFrame:
    if kind == "SAS transport":
        content = _sas.one_member(path, content, reading)
    if kind == "Stata":
        _stata.check_whole(content)
    undeclared = kind == "SAS transport" or (kind == "Stata" and _stata.before_unicode(content))
    table, facts, as_bytes = _load(kind, content, undeclared or reading.encoding is not None)
    if kind == "SAS transport":
        _sas.check_whole(content, sum(facts.variable_storage_width.values()), len(table))
    labels, forms = facts.variable_value_labels, facts.original_variable_types
    if kind == "Stata":
        labels = _stata.with_final_spaces(content, labels, facts.variable_to_label)
    forms = [forms.get(name) or "" for name in table]
    if as_bytes:
        usual = "cp1252" if undeclared else ""
        table, labels = _decoded(repr(str(path)), table, labels, reading, usual)
    if kind == "SAS":
        labels = _sas.catalog_labels(path, dict(zip(table.columns, forms, strict=True)), reading)
    for name, form in zip(table.columns, forms, strict=True):
        table[name] = with_times(table[name], form, kind.split()[0], reading)
    return with_labels(table, labels, reading)


def _load(kind: str, content: bytes, as_bytes: bool) -> tuple[pd.DataFrame, Any, bool]:
    """Text is left `as_bytes` also if it is not in the encoding that the file declares."""
    import pyreadstat

    reader = getattr(pyreadstat, f"read_{_READERS[kind]}")
    encoding = {"encoding": _BYTES} if as_bytes else {}
    try:
        # The library's own dates miss many formats, and its durations start again after 24 hours.
        table, facts = reader(io.BytesIO(content), disable_datetime_conversion=True, **encoding)
    except (UnicodeError, pyreadstat.ReadstatError) as error:
        misspelt = isinstance(error, UnicodeError) or "encoding" in str(error)
        if as_bytes or not misspelt or kind == "SPSS portable":
            raise
        return _load(kind, content, True)
    return table.infer_objects(), facts, as_bytes


def _decoded(
    name: str, table: pd.DataFrame, labels: Labels, reading: Reading, usual: str
) -> tuple[pd.DataFrame, Labels]:
    words = [own for own in table if pd.api.types.infer_dtype(table[own]) == "string"]
    texts = [*table.columns, *(text for own in words for text in table[own].dropna().unique())]
    texts += [text for known in labels.values() for pair in known.items() for text in pair]
    special = {t: t.encode(_BYTES) for t in texts if isinstance(t, str) and not t.isascii()}
    if not special:
        return table, labels
    decode = decoder(name, special.values(), reading, usual)
    spelt = {text: decode(stored) for text, stored in special.items()}

    def respell(text: Any) -> Any:
        return spelt.get(text, text)

    for own in words:
        table[own] = table[own].map(respell)
    return table.rename(columns=respell), {
        respell(own): {respell(value): respell(label) for value, label in known.items()}
        for own, known in labels.items()
    }
