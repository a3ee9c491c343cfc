"""R's data frames. Only the chosen one is converted, and each of its columns alone."""

import codecs
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ._choice import choose
from ._encodings import decoder
from ._errors import DataError, warn
from ._labels import with_labels
from ._r_objects import RObject
from ._r_stream import unserialize
from ._reading import Reading

_SECONDS = {"secs": 1, "mins": 60, "hours": 3600, "days": 86400, "weeks": 7 * 86400}
# In seconds. The year and the month are the average ones, as in lubridate.
_PERIOD = {"year": 31557600, "month": 2629800, "day": 86400, "hour": 3600, "minute": 60}


def read_r(path: Path, content: bytes, reading: Reading) -> pd.DataFrame:
    node, native = unserialize(content)
    encoding = reading.encoding or _code_page(native)
    root = RObject(node, lambda text: text.decode(encoding or "utf-8", "backslashreplace"))
    objects = [(path.stem, root)] if _is_frame(root) else root.members()
    frames = {name: one for name, one in objects if _is_frame(one)}
    chosen = choose(path, frames, list(frames), reading, lambda n: frames[n].attribute("names"))
    texts = frames[chosen].unmarked()
    decode = decoder(repr(str(path)), texts, replace(reading, encoding=encoding))
    return _table(path, frames[chosen].decoded_by(decode), reading)


def _code_page(native: str) -> str | None:
    """The session's encoding, unless it is a default that R keeps any file's bytes under."""
    with suppress(LookupError):
        if (name := codecs.lookup(native).name) not in ("utf-8", "ascii"):
            return name
    return None


def _table(path: Path, frame: RObject, reading: Reading) -> pd.DataFrame:
    columns, labels = [], {}
    for name, column in frame.members():
        try:
            values, labels[name] = pd.Series(_convert(column), name=name), _value_labels(column)
        except DataError:
            raise
        except (ValueError, KeyError, OverflowError) as error:
            message = f"Column {name!r} of {str(path)!r} cannot be read ({error})"
            if reading.wants(name):
                remedy = "In R, make it a plain vector, or save the table as CSV."
                raise DataError(f"{message}. {remedy}") from None
            if reading.needs(name):
                warn(f"{message}, and was left out.")
        else:
            columns.append(values)
    if len(set(map(len, columns))) > 1:
        raise ValueError("its columns differ in length")
    table = pd.concat(columns, axis=1) if columns else pd.DataFrame()
    return with_labels(table, {name: known for name, known in labels.items() if known}, reading)


def _classes(one: RObject) -> list[str]:
    return one.attribute("class") + one.attribute(".S3Class")


def _is_frame(one: RObject) -> bool:
    return "data.frame" in _classes(one)


def _convert(column: RObject) -> Any:
    classes = _classes(column)
    if np.prod(column.attribute("dim")[1:]) != 1:
        raise ValueError("it is a matrix")
    if "factor" in classes:
        levels = ["<NA>" if level is None else level for level in column.attribute("levels")]
        places, distinct = pd.factorize(pd.Index(levels))  # old files may repeat a level
        codes = np.append(-1, places)[_codes(column, len(levels))]
        return pd.Categorical.from_codes(codes, distinct, ordered="ordered" in classes)
    if "Date" in classes:
        return np.datetime64(0, "us") + _elapsed(column.floats(), _SECONDS["days"])
    if "POSIXct" in classes:
        instants = pd.DatetimeIndex(np.datetime64(0, "us") + _elapsed(column.floats(), 1))
        return instants.tz_localize("UTC").tz_convert(_zone(column))
    if "POSIXlt" in classes:
        return _from_fields(column)
    if "difftime" in classes:
        return _elapsed(column.floats(), _SECONDS[column.attribute("units")[0]])
    if "ITime" in classes or "Duration" in classes:  # data.table's, and lubridate's
        return _elapsed(column.floats(), 1)
    if "Period" in classes:
        return _from_period(column)
    if "integer64" in classes:  # kept in the bits of doubles
        whole = np.asarray(column.values(), float).view(np.int64)
        return pd.arrays.IntegerArray(whole, whole == np.iinfo(np.int64).min)
    return _plain(column)


def _codes(factor: RObject, levels: int) -> np.ndarray:
    """From 1, with 0 for NA."""
    codes = np.nan_to_num(factor.floats())
    if ((codes < 0) | (codes > levels)).any():
        raise ValueError("it is a factor with more codes than levels")
    return codes.astype(int)


def _plain(column: RObject) -> pd.Series:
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


def _value_labels(column: RObject) -> dict[Any, str]:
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


def _from_period(column: RObject) -> np.ndarray:
    """A lubridate Period, whose own values are only the seconds."""
    parts = {name: column.attributes[name].floats() for name in _PERIOD}
    return _elapsed(column.floats() + sum(parts[name] * _PERIOD[name] for name in parts), 1)


def _zone(column: RObject) -> str:
    return next(iter(column.attribute("tzone")), "") or "UTC"


def _from_fields(column: RObject) -> pd.DatetimeIndex:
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
