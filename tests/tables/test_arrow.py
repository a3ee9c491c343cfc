"""Arrow's columns that pandas cannot hold, and its streams."""

import numpy as np
import pandas as pd
import pytest

from jaxvcam import DataError, read_table
from jaxvcam._design import Columns
from jaxvcam.tables import as_frame

pa = pytest.importorskip("pyarrow")
feather = pytest.importorskip("pyarrow.feather")

AWKWARD = {
    "far date": pa.array([3_000_000, None], pa.date32()),
    "nanoseconds": pa.array([1, 2], pa.time64("ns")),
    "unknown zone": pa.array([1, 2], pa.timestamp("s", "Mars/Olympus")),
    "union": pa.UnionArray.from_sparse(pa.array([0, 0], pa.int8()), [pa.array([1, 2])]),
    "coded lists": pa.DictionaryArray.from_arrays([0, 0], pa.array([[1]])),
}


@pytest.mark.parametrize("name", AWKWARD)
def test_an_awkward_column_stops_only_a_fit_that_uses_it(tmp_path, name):
    columns = {"t": pa.array([1, 2]), "u": AWKWARD[name]}
    feather.write_feather(pa.table(columns), path := tmp_path / "a.feather")
    for source in (path, columns):
        found = Columns(table := as_frame(source), ["t"], "t")
        assert found.numbers("t").tolist() == [1, 2]
        with pytest.raises(DataError, match="Column 'u'"):
            Columns(table, ["u"], "t").numbers("u")


def test_awkward_columns_of_polars():
    pl = pytest.importorskip("polars")
    tensor = pa.FixedShapeTensorArray.from_numpy_ndarray(np.ones((2, 2, 2)))
    frame = pl.from_arrow(pa.table({"t": [1, 2], "u": AWKWARD["far date"], "v": tensor}))
    assert as_frame(frame)["t"].tolist() == [1, 2]


def test_a_stream_is_read_only_if_it_is_whole(tmp_path):
    table, sink = pa.table({"t": [1, 2, 3, 4]}), pa.BufferOutputStream()
    with pa.ipc.new_stream(sink, table.schema) as writer:
        writer.write_table(table, 2)
    (path := tmp_path / "a.arrows").write_bytes(content := sink.getvalue().to_pybytes())
    pd.testing.assert_frame_equal(read_table(path), table.to_pandas())
    for length in range(8, len(content), 8):
        path.write_bytes(content[:length])
        with pytest.raises(DataError):
            read_table(path)
