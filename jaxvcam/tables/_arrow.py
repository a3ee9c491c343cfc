"""Arrow's columns, in Parquet and Feather files, in polars and in pandas."""

import json
import re
from typing import Any

import numpy as np
import pandas as pd

from ._errors import DataError

_UNCONVERTED = (ValueError, TypeError, NotImplementedError, OverflowError, KeyError)
_USABLE = re.compile(r"u?int\d+|float|double|bool|(large_)?string|(timestamp|duration|date\d+)\[.*")


def read_arrow(kind: str, content: bytes) -> pd.DataFrame:
    try:
        import pyarrow as pa
        from pyarrow import feather, parquet
    except ImportError:
        raise DataError(f"{kind} files need pyarrow: pip install 'jaxvcam[parquet]'") from None
    file = pa.BufferReader(content)
    if kind == "Parquet":  # in nanoseconds, Spark's 9999-12-31 would overflow into 1816
        stored = parquet.ParquetFile(file, coerce_int96_timestamp_unit="us").read()
    elif content.startswith(b"\xff"):  # a stream has no footer, and ends with an empty message
        if not content.endswith(b"\xff\xff\xff\xff\0\0\0\0"):
            raise ValueError("it was cut short")
        stored = pa.ipc.open_stream(file).read_all()
    else:
        stored = feather.read_table(file)
    try:
        return _as_pandas(stored)
    except _UNCONVERTED:
        for place, (name, column) in enumerate(
            zip(stored.column_names, stored.columns, strict=True)
        ):
            if not _converts(column):
                stored = stored.set_column(place, name, _plainer(column))
        return _as_pandas(stored)


def _as_pandas(stored: Any) -> pd.DataFrame:
    import pyarrow as pa

    saved = stored.schema.pandas_metadata or {}
    for about in saved.get("columns", ()):
        if str(about.get("numpy_type")).endswith("[pyarrow]"):  # pandas cannot parse them all
            about["numpy_type"] = "object"
    metadata = {"pandas": json.dumps(saved)} if saved else None
    plain = pa.Table.from_arrays(list(map(_convertible, stored.columns)), stored.column_names)
    table = plain.replace_schema_metadata(metadata).to_pandas()
    indices = saved.get("index_columns", ())
    pairs = zip(stored.schema, stored.columns, strict=True)
    coded = {one.get("field_name") for one in saved.get("columns", ()) if _is_category(one)}
    for place, (field, column) in enumerate(pair for pair in pairs if pair[0].name not in indices):
        if pa.types.is_dictionary(field.type):
            table.isetitem(place, _in_polars_order(_levels(column), field.metadata or {}))
        elif field.name in coded:  # Parquet keeps only levels of text as levels
            table.isetitem(place, pd.Categorical(from_arrow(column)))
        elif _is_long_with_gaps(column):
            table.isetitem(place, from_arrow(column))
    # The named levels of an index that pandas saved become columns.
    named = [name for name in table.index.names if name is not None and name not in table]
    return table.reset_index(named) if named else table


def from_arrow(column: Any) -> Any:
    """A pyarrow array, with the order of its levels, its time zone and its long integers."""
    try:
        return _converted(column)
    except _UNCONVERTED:
        return _converted(_plainer(column))


def _converts(column: Any) -> bool:
    try:
        _converted(column)
    except _UNCONVERTED:
        return False
    return True


def _plainer(column: Any) -> Any:
    """What pandas cannot hold must not stop a fit that does not use it.

    Times become text. Anything else becomes lists, which a fit refuses by the column's name.
    """
    import pyarrow as pa

    if pa.types.is_timestamp(column.type):  # in a zone that is not known here
        return column.cast(pa.timestamp(column.type.unit, "UTC"))
    if pa.types.is_date(column.type) or pa.types.is_time(column.type):
        return column.cast(pa.string())
    return pa.array([[]] * len(column), pa.list_(pa.int8()))


def _converted(column: Any) -> Any:
    import pyarrow as pa

    if pa.types.is_dictionary(column.type):
        return _levels(column)
    if pa.types.is_integer(column.type) and column.null_count:
        dtype = pd.UInt64Dtype() if column.type == pa.uint64() else pd.Int64Dtype()
        return pd.array(column.to_pylist(), dtype)
    return column.to_pandas().array


def without_arrow_types(table: pd.DataFrame) -> pd.DataFrame:
    """The frame, or a copy without Arrow's dictionaries, decimals, nested columns and the like."""
    places = [
        place
        for place, dtype in enumerate(table.dtypes)
        if isinstance(dtype, pd.ArrowDtype) and not _USABLE.fullmatch(str(dtype.pyarrow_dtype))
    ]
    if not places:
        return table
    import pyarrow as pa

    table = table.copy(deep=False)
    for place in places:
        table.isetitem(place, from_arrow(pa.array(table.iloc[:, place].array)))
    return table


def from_polars(column: Any) -> Any:
    """Convert without pyarrow, keeping the order of an Enum's levels and a time zone."""
    kind = type(column.dtype).__name__
    if kind in ("Datetime", "Duration"):
        times = pd.Series(column.to_numpy())
        zone = getattr(column.dtype, "time_zone", None)
        return (times.dt.tz_localize("UTC").dt.tz_convert(zone) if zone else times).array
    if kind == "Enum":
        return pd.Categorical(column.to_list(), column.dtype.categories.to_list())
    if hasattr(column.dtype, "ext_storage"):
        return from_polars(column.ext.storage())
    if kind == "Date":  # Python's dates end at the year 9999
        return column.to_numpy()
    if column.dtype.is_nested() or kind in ("Int128", "UInt128"):
        return pd.Series(column.to_list(), dtype=object).array
    return pd.array(column.to_list()) if column.null_count() else column.to_numpy()


def _is_category(about: dict[str, Any]) -> bool:
    return about.get("pandas_type") == "categorical"


def _is_long_with_gaps(column: Any) -> bool:
    """Integers with a gap among them become floats, which round the long ones."""
    from pyarrow import compute

    if str(column.type) not in ("int64", "uint64") or not 0 < column.null_count < len(column):
        return False
    return bool(max(map(abs, compute.min_max(column).as_py().values())) >= 2**53)


def _convertible(column: Any) -> Any:
    """Not every version of pyarrow can hand pandas every kind of dictionary."""
    import pyarrow as pa

    return pa.array(_levels(column)) if pa.types.is_dictionary(column.type) else column


def _levels(column: Any) -> pd.Categorical:
    """A dictionary's values in its own order. Each chunk has its own, which may repeat values."""
    chunks = getattr(column, "chunks", [column])
    dictionaries = [chunk.dictionary.to_pandas() for chunk in chunks]
    if not dictionaries:
        return pd.Categorical([])
    places, levels = pd.factorize(pd.concat(dictionaries, ignore_index=True))
    codes, start = [], 0
    for chunk, dictionary in zip(chunks, dictionaries, strict=True):
        own = np.append(places[start : start + len(dictionary)], -1)
        codes.append(own[chunk.indices.cast("int64").fill_null(-1).to_numpy()])
        start += len(dictionary)
    return pd.Categorical.from_codes(np.concatenate(codes), levels, ordered=column.type.ordered)


def _in_polars_order(column: pd.Categorical, metadata: dict[bytes, bytes]) -> pd.Categorical:
    """polars lists an Enum's levels apart from the rows, and gives a Categorical's no order."""
    for key, listed in metadata.items():
        if key.startswith(b"_PL_CATEGORICAL"):
            return column.reorder_categories(sorted(column.categories))
        if key.startswith(b"_PL_ENUM_VALUES"):
            levels, start = [], 0
            while start < len(listed):  # as in 3;low4;high
                first = listed.index(b";", start) + 1
                start = first + abs(int(listed[start : first - 1]))
                levels.append(listed[first:start].decode())
            if set(levels) >= set(column.categories):
                return column.set_categories(levels, ordered=True)
    return column
