"""A result table as a file. Numbers keep every digit, and text stays text."""

import json
from collections.abc import Callable

import pyarrow as pa
import pyarrow.compute as pc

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

# Small enough that other threads get the interpreter between batches.
_BATCH_ROWS = 2_000


def export_table(table: pa.Table, format: str, name: str) -> bytes:
    """`format` is a key of `TABLE_MEDIA_TYPES`. `name` becomes the name of a workbook's sheet."""
    match format:
        case "csv":
            return _csv(_plain(table))
        case "json":
            return _json(_plain(table))
        case "parquet":
            return _parquet(table)
        case "xlsx":
            from service.reports.workbook import workbook

            return workbook(_plain(table), name)
    raise NotFound(f"Tables come as {', '.join(TABLE_MEDIA_TYPES)}, not as '{format}'.", code="unknown_format")


def _csv(table: pa.Table) -> bytes:
    from pyarrow import csv

    header = _defuse(pa.array(table.column_names, pa.string())).to_pylist()
    sink = pa.BufferOutputStream()
    csv.write_csv(_map_columns(table, _defuse).rename_columns(header), sink)
    return sink.getvalue().to_pybytes()


def _json(table: pa.Table) -> bytes:
    encoder = json.JSONEncoder(ensure_ascii=False, allow_nan=False, separators=(",", ":"), default=_iso_or_text)
    batches = _map_columns(table, _finite).to_batches(_BATCH_ROWS)
    return b"[%s]" % b",".join(encoder.encode(batch.to_pylist())[1:-1].encode() for batch in batches if len(batch))


def _parquet(table: pa.Table) -> bytes:
    from pyarrow import parquet

    sink = pa.BufferOutputStream()
    parquet.write_table(table, sink)
    return sink.getvalue().to_pybytes()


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
