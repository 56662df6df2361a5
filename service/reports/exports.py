"""A result table as a file. Numbers keep every digit, and text stays text."""

import io
import json
from collections.abc import Callable, Iterable, Iterator
from typing import IO

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq
from pyarrow import csv

from service.batches import small_slices
from service.errors import NotFound

TABLE_MEDIA_TYPES: dict[str, str] = {
    "csv": "text/csv; charset=utf-8",
    "json": "application/json",
    "parquet": "application/vnd.apache.parquet",
    "xlsx": "application/vnd.openxmlformats-officedocument.spreadsheetml.sheet",
}

# What a spreadsheet would evaluate on opening a CSV file, after OWASP's "CSV Injection", and the harmless exceptions.
_FORMULA = r"^([\t\r]|\s*[=+\-@＝＋－＠])"
_NUMBER_OR_DASH = r"^ *([+-]?(\d[\d,]*\.?\d*|\.\d+)([eE][+-]?\d+)?%?|[+-]+) *$"

_PART_ROWS = 2**16
# Rows take far more room as Python objects.
_JSON_ROWS = 2_000


def export_table(table: pa.Table, format: str, name: str) -> bytes:
    """`format` is a key of `TABLE_MEDIA_TYPES`. `name` becomes the name of a workbook's sheet."""
    file = io.BytesIO()
    write_table(file, [table], format, name)
    return file.getvalue()


def write_table(file: IO[bytes], parts: Iterable[pa.Table], format: str, name: str) -> None:
    """Write a table that comes as one part or more. As csv or json, no more than one part is held at a time."""
    match format:
        case "csv":
            _write_csv(file, map(_plain, parts))
        case "json":
            _write_json(file, map(_plain, parts))
        case "parquet":
            pq.write_table(pa.concat_tables(parts), file)
        case "xlsx":
            from service.reports.workbook import workbook

            file.write(workbook(_plain(pa.concat_tables(parts)), name))
        case _:
            raise NotFound(f"Tables come as {', '.join(TABLE_MEDIA_TYPES)}, not as '{format}'.", code="unknown_format")


def parquet_parts(reader: IO[bytes], most_rows: int | None = None) -> Iterator[pa.Table]:
    """A Parquet file's rows, or its first `most_rows`, in parts of some megabytes.

    Text is read as a dictionary, so that one long value in every row takes room only in the part at hand.
    """
    schema = pq.read_schema(reader)
    text = [field.name for field in schema if pa.types.is_string(field.type) or pa.types.is_large_string(field.type)]
    file = pq.ParquetFile(reader, read_dictionary=text, buffer_size=2**20, pre_buffer=False)
    left = min(file.metadata.num_rows, most_rows or file.metadata.num_rows)
    if not left:
        yield schema.empty_table()
    for group in range(file.num_row_groups):
        for batch in file.iter_batches(max(1, min(left, _PART_ROWS)), [group], use_threads=False):
            for part in small_slices(batch.slice(0, left)):
                yield pa.table(part).cast(schema)
            if (left := left - len(batch)) <= 0:
                return


def _write_csv(file: IO[bytes], parts: Iterable[pa.Table]) -> None:
    for position, part in enumerate(parts):
        header = _defuse(pa.array(part.column_names, pa.string())).to_pylist()
        options = csv.WriteOptions(include_header=position == 0)
        csv.write_csv(_map_columns(part, _defuse).rename_columns(header), file, options)


def _write_json(file: IO[bytes], parts: Iterable[pa.Table]) -> None:
    encoder = json.JSONEncoder(ensure_ascii=False, allow_nan=False, separators=(",", ":"), default=_iso_or_text)
    batches = (batch for part in parts for batch in _map_columns(part, _finite).to_batches(_JSON_ROWS) if len(batch))
    file.write(b"[")
    for position, batch in enumerate(batches):
        file.write(b"," * bool(position) + encoder.encode(batch.to_pylist())[1:-1].encode())
    file.write(b"]")


def _map_columns(table: pa.Table, change: Callable[[pa.ChunkedArray], pa.ChunkedArray]) -> pa.Table:
    return pa.table([change(column) for column in table.columns], names=table.column_names)


def _plain(table: pa.Table) -> pa.Table:
    """Categories become their values, and NaN an empty cell."""

    def plain(column: pa.ChunkedArray) -> pa.ChunkedArray:
        if pa.types.is_dictionary(column.type):
            column = column.cast(column.type.value_type)
        return pc.if_else(pc.is_nan(column), None, column) if pa.types.is_floating(column.type) else column

    return _map_columns(table, plain)


def _finite(column: pa.ChunkedArray) -> pa.ChunkedArray:
    return pc.if_else(pc.is_finite(column), column, None) if pa.types.is_floating(column.type) else column


def _defuse(column: pa.ChunkedArray) -> pa.ChunkedArray:
    """Put an apostrophe before text that would be a formula."""
    if not (pa.types.is_string(column.type) or pa.types.is_large_string(column.type)):
        return column
    formula = pc.and_not(pc.match_substring_regex(column, _FORMULA), pc.match_substring_regex(column, _NUMBER_OR_DASH))
    return pc.if_else(formula, pc.utf8_replace_slice(column, 0, 0, "'"), column)


def _iso_or_text(value: object) -> str:
    return value.isoformat() if hasattr(value, "isoformat") else str(value)
