"""Reads a Parquet file, once its footer shows that it is within the limits."""

import re
from collections.abc import Iterator

import pyarrow as pa
import pyarrow.parquet as pq

from estimators.core.phrasing import listing
from service.batches import BATCH_BYTES
from service.ingest.formats.detection import no_rows
from service.ingest.isolation.arrow_file import write_arrow_file
from service.ingest.isolation.task import ReaderTask
from service.ingest.source import column_names

BATCH_ROWS = 2**17


def convert(task: ReaderTask) -> list[str]:
    """Write the columns of single values to an Arrow file, and return the notes."""
    with pq.ParquetFile(task.source) as file:
        footer, schema = file.metadata, file.schema_arrow
    task.limits.check_rows(footer.num_rows)
    task.limits.check_columns(len(schema))
    column_names(schema.names)
    groups = [footer.row_group(k) for k in range(footer.num_row_groups)]
    size = max(sum(group.total_byte_size for group in groups), footer.num_rows * sum(map(_width, schema.types)))
    task.limits.check_bytes(size)
    # pandas stores a frame's unnamed index under this name.
    fields = [field for field in schema if not re.fullmatch(r"__index_level_\d+__", field.name)]
    kept = [field.name for field in fields if _is_flat(field.type)]
    if not kept:
        raise no_rows()

    def batches() -> Iterator[pa.RecordBatch]:
        text = [field.name for field in fields if field.type in (pa.string(), pa.large_string())]
        rows = min(BATCH_ROWS, max(1, BATCH_BYTES * footer.num_rows // max(size, 1)))
        with pq.ParquetFile(task.source, read_dictionary=text, buffer_size=2**16, pre_buffer=False) as file:
            for group in range(len(groups)):
                # Asking for 'a.b' also brings any record 'a' that has a field 'b'.
                yield from (batch.select(kept) for batch in file.iter_batches(rows, [group], kept, use_threads=False))

    notes = write_arrow_file(batches(), task)
    if skipped := [field.name for field in fields if not _is_flat(field.type)]:
        notes.append(f"Skipped {listing(skipped)}, because lists, records and raw bytes cannot be analysed.")
    if len(fields) < len(schema):
        notes.append("Skipped the data frame's index, which has no name. To keep it, name it or make it a column.")
    return notes


def _width(kind: pa.DataType) -> int:
    """The bytes that one value takes at the least, once read."""
    return 1 if pa.types.is_boolean(kind) else 8 if pa.types.is_primitive(kind) else 4


def _is_flat(kind: pa.DataType) -> bool:
    if kind == pa.uuid():
        return True
    kind = getattr(kind, "storage_type", kind)
    kind = kind.value_type if pa.types.is_dictionary(kind) else kind
    return not pa.types.is_nested(kind) and "binary" not in str(kind)
