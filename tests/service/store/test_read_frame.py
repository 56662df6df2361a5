"""A stored dataset reaches a method with the values that pandas reads from the same file."""

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from service.store.datasets import read_frame, rows_blob

SIZE = 300
TABLE = pa.table(
    {
        "id": [f"{k:05}" for k in range(SIZE)],
        # The first row group does not show how many values are to come.
        "a.b": [None if k % 7 == 0 else "early" if k < 100 else f"late {k}" for k in range(SIZE)],
        "a": pa.array([None] * SIZE, pa.string()),
        "count": [None if k == 250 else k for k in range(SIZE)],
        "day": pa.array(range(SIZE), pa.int32()).cast(pa.date32()),
    }
)


@pytest.mark.parametrize("categories", [False, True])
@pytest.mark.parametrize("size", [SIZE, 0])
def test_columns_are_read_across_row_groups_and_only_repeated_text_is_categorical(store, categories, size):
    file = pa.BufferOutputStream()
    pq.write_table(TABLE.slice(0, size), file, row_group_size=100, use_dictionary=False, store_schema=False)
    store.blobs.put(rows_blob("ds_1"), file.getvalue().to_pybytes())
    frame = read_frame(store, "ds_1", {name: name for name in TABLE.column_names}, categories)
    coded = list(frame.select_dtypes("category"))
    assert coded == (["a.b", "a"] if categories and size else [])
    expected = TABLE.slice(0, size).to_pandas(date_as_object=False).astype({"count": "Int64" if size else "int64"})
    pd.testing.assert_frame_equal(frame.astype(dict.fromkeys(coded, "str")), expected)
    assert read_frame(store, "ds_1", {}, categories).shape == (size, 0)
