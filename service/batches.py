"""Cuts Arrow batches to a size that is safe to unpack. A dictionary can hide one long value in every row."""

from collections.abc import Iterator

import pyarrow as pa
import pyarrow.compute as pc

BATCH_BYTES = 2**24


def unpacked_size(batch: pa.RecordBatch) -> int:
    """The bytes that a batch would take with its dictionaries expanded."""
    return sum(map(_column_size, batch.columns))


def small_slices(batch: pa.RecordBatch) -> Iterator[pa.RecordBatch]:
    """The batch in slices that each unpack to at most `BATCH_BYTES`, or hold one row."""
    if len(batch) <= 1 or unpacked_size(batch) <= BATCH_BYTES:
        yield batch
    else:
        yield from small_slices(batch.slice(0, len(batch) // 2))
        yield from small_slices(batch.slice(len(batch) // 2))


def _column_size(column: pa.Array) -> int:
    if pa.types.is_dictionary(column.type) and column.type.value_type in (pa.string(), pa.large_string(), pa.binary()):
        return int(4 * len(column) + (pc.sum(pc.binary_length(column.dictionary).take(column.indices)).as_py() or 0))
    return int(column.nbytes)
