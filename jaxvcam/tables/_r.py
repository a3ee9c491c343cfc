"""R's data frames. Only the chosen one is converted, and each of its columns alone."""

from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from rdata.conversion import convert_char
from rdata.parser import DEFAULT_ALTREP_MAP, RObject, RObjectInfo, RObjectType, parse_file

from ._choice import choose
from ._errors import DataError, filtered, warn
from ._labels import with_labels
from ._reading import Reading

_SECONDS = {"secs": 1, "mins": 60, "hours": 3600, "days": 86400, "weeks": 7 * 86400}
# In seconds. The year and the month are the average ones, as in lubridate.
_PERIOD = {"year": 31557600, "month": 2629800, "day": 86400, "hour": 3600, "minute": 60}
_NUMBERS = (RObjectType.LGL, RObjectType.INT, RObjectType.REAL)


class _Object:
    """A parsed R object, which is converted only as far as it is looked into."""

    def __init__(self, parsed: RObject, encoding: str) -> None:
        self._parsed, self._encoding = parsed.referenced_object or parsed, encoding

    @cached_property
    def attributes(self) -> dict[str, "_Object"]:
        return self._pairs(self._parsed.attributes)

    def attribute(self, name: str) -> list[Any]:
        return self.attributes[name].values().tolist() if name in self.attributes else []

    def members(self) -> list[tuple[str, "_Object"]]:
        """The named contents of a workspace, a list or a data frame."""
        if self._parsed.info.type is not RObjectType.VEC:
            return list(self._pairs(self._parsed).items())
        members = (_Object(member, self._encoding) for member in self._parsed.value)
        return list(zip(map(str, self.attribute("names")), members, strict=False))

    def values(self) -> Any:
        """A vector's values, whatever its class. Those that are NA are masked, NaN or None."""
        if self._parsed.info.type is RObjectType.STR:
            return np.array(list(map(self._text, self._parsed.value)), object)
        if self._parsed.info.type not in _NUMBERS:
            raise ValueError("it holds neither numbers nor text")
        return self._parsed.value

    def floats(self) -> np.ndarray:
        values = self.values()
        # R's NA is a NaN that makes arithmetic warn.
        return np.where(np.ma.getmaskarray(values) | np.isnan(np.asarray(values)), np.nan, values)

    def _pairs(self, node: RObject | None) -> dict[str, "_Object"]:
        pairs = {}
        while node is not None and node.info.type is RObjectType.LIST:
            if node.tag is not None:
                symbol = node.tag.referenced_object or node.tag
                pairs[str(self._text(symbol.value))] = _Object(node.value[0], self._encoding)
            node = node.value[1]
        return pairs

    def _text(self, parsed: RObject) -> str | None:
        text = convert_char(parsed, default_encoding=self._encoding)
        if isinstance(text, bytes):
            raise ValueError(f"its text is not {self._encoding}, so it needs the encoding option")
        return text


def read_r(path: Path, reading: Reading) -> pd.DataFrame:
    with filtered("ignore", UserWarning):  # of names and encodings
        expanders = {**DEFAULT_ALTREP_MAP, b"deferred_string": _deferred_text}
        parsed = parse_file(path, altrep_constructor_dict=expanders, extension=path.suffix.lower())
        root = _Object(parsed.object, reading.encoding or "utf-8")
        objects = [(path.stem, root)] if _is_frame(root) else root.members()
        frames = {name: one for name, one in objects if _is_frame(one)}
        frame = frames[choose(path, frames, list(frames), reading)]
        columns, labels, faults = [], {}, {}
        for name, column in frame.members():
            try:
                columns.append(pd.Series(_convert(column), name=name))
                labels[name] = _value_labels(column)
            except (ValueError, KeyError, OverflowError) as error:
                faults[name] = str(error)
    for name, fault in faults.items():
        message = f"Column {name!r} of {str(path)!r} cannot be read ({fault})"
        if reading.wants(name):
            raise DataError(f"{message}. In R, make it a plain vector, or save the table as CSV.")
        warn(f"{message}, and was left out.")
    table = pd.concat(columns, axis=1) if columns else pd.DataFrame()
    return with_labels(table, {name: known for name, known in labels.items() if known}, reading)


def _deferred_text(state: RObject) -> tuple[RObjectInfo, Any]:
    """The result of as.character, which R saves as numbers. The library would spell NA "nan"."""
    source, penalty = state.value
    numbers = _Object(source, "ascii").floats().tolist()
    # R writes fractions in 15 digits.
    shown = [x if x.is_integer() else float(f"{x:.15g}") for x in numbers]
    plain = replace(source, value=np.array(shown))
    info, cells = DEFAULT_ALTREP_MAP[b"deferred_string"](replace(state, value=(plain, penalty)))
    for cell, number in zip(cells, numbers, strict=True):
        if np.isnan(number):
            cell.value = None
    return info, cells


def _is_frame(one: _Object) -> bool:
    return "data.frame" in one.attribute("class")


def _convert(column: _Object) -> Any:
    classes = column.attribute("class") + column.attribute(".S3Class")
    if np.prod(column.attribute("dim")[1:]) != 1:
        raise ValueError("it is a matrix")
    if "factor" in classes:
        levels = ["<NA>" if level is None else level for level in column.attribute("levels")]
        codes = np.nan_to_num(column.floats()).astype(int) - 1
        return pd.Categorical.from_codes(codes, pd.Index(levels), ordered="ordered" in classes)
    if "Date" in classes:
        return np.datetime64(0, "us") + _elapsed(column.floats(), _SECONDS["days"])
    if "POSIXct" in classes:
        instants = pd.DatetimeIndex(np.datetime64(0, "us") + _elapsed(column.floats(), 1))
        return instants.tz_localize("UTC").tz_convert(_zone(column))
    if "POSIXlt" in classes:
        return _from_fields(column)
    if "difftime" in classes:
        return _elapsed(column.floats(), _SECONDS[column.attribute("units")[0]])
    if "Period" in classes:
        return _from_period(column)
    if "integer64" in classes:  # kept in the bits of doubles
        whole = np.asarray(column.values(), float).view(np.int64)
        return pd.arrays.IntegerArray(whole, whole == np.iinfo(np.int64).min)
    return _plain(column)


def _plain(column: _Object) -> pd.Series:
    """Numbers, truth values or text, without the values that haven declares missing."""
    values = column.values()
    if values.dtype.kind == "f":
        plain = pd.Series(column.floats())
    else:
        dtype = {"b": "boolean", "i": "Int32", "O": "string"}[values.dtype.kind]
        plain = pd.Series(values.tolist(), dtype=dtype)
    if codes := column.attribute("na_values"):
        plain = plain.mask(plain.isin(codes))
    if ends := column.attribute("na_range"):
        plain = plain.mask(plain.between(*ends))
    return plain


def _value_labels(column: _Object) -> dict[Any, str]:
    if not {"haven_labelled", "labelled"} & set(column.attribute("class")):
        return {}
    names = column.attributes["labels"].attribute("names") if "labels" in column.attributes else []
    return dict(zip(column.attribute("labels"), map(str, names), strict=False))


def _elapsed(counts: np.ndarray, seconds: float) -> np.ndarray:
    """Durations from counts of a unit. Those that are infinite become missing."""
    known = np.isfinite(counts)
    if (far := known & (np.abs(counts) >= 9e12 / seconds)).any():
        raise ValueError(f"{counts[far][0]:.15g} is too large for a date or a duration")
    micros = np.round(np.where(known, counts, 0) * seconds * 1e6).astype(np.int64)
    return np.where(known, micros.astype("m8[us]"), np.timedelta64("NaT", "us"))


def _from_period(column: _Object) -> np.ndarray:
    """A lubridate Period, whose own values are only the seconds."""
    parts = {name: column.attributes[name].floats() for name in _PERIOD}
    return _elapsed(column.floats() + sum(parts[name] * _PERIOD[name] for name in parts), 1)


def _zone(column: _Object) -> str:
    return next(iter(column.attribute("tzone")), "") or "UTC"


def _from_fields(column: _Object) -> pd.DatetimeIndex:
    """A POSIXlt, which is a list of years, months and so on."""
    fields = dict(column.members())
    year, month, day, hour, minute, second, summer = np.broadcast_arrays(
        *(fields[name].floats() for name in ("year", "mon", "mday", "hour", "min", "sec", "isdst"))
    )
    months = np.nan_to_num(12 * (year - 70) + month).astype(np.int64).astype("M8[M]")
    local = months + _elapsed(86400 * (day - 1) + 3600 * hour + 60 * minute + second, 1)
    return pd.DatetimeIndex(local).tz_localize(
        _zone(column), ambiguous=summer > 0, nonexistent="shift_forward"
    )
