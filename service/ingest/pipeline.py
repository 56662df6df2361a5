"""From an uploaded file to a Parquet table, with a profile of its columns and notes on what was inferred."""

from dataclasses import dataclass
from pathlib import Path

import pyarrow as pa
import pyarrow.csv as csv
import pyarrow.parquet as pq

from estimators.core.profile import ColumnProfile, ColumnType
from service.errors import TooLarge, UnreadableFile
from service.ingest.options import ReadLimits, ReadOptions


@dataclass(frozen=True)
class Ingested:
    rows: int
    columns: list[ColumnProfile]
    notes: list[str]


def ingest(source: Path, target: Path, options: ReadOptions, limits: ReadLimits) -> Ingested:
    """Write `source` to `target` as Parquet. Raises `UnreadableFile` or `TooLarge`."""
    with source.open("rb") as file:
        is_parquet = file.read(4) == b"PAR1"
    try:
        convert = csv.ConvertOptions(strings_can_be_null=True)
        table = pq.read_table(source) if is_parquet else csv.read_csv(source, convert_options=convert)
    except (pa.ArrowException, OSError) as error:
        raise UnreadableFile("The file cannot be read as CSV or Parquet.") from error
    if table.num_rows > limits.rows:
        raise TooLarge(f"The file has more rows than the limit of {limits.rows:,}.")
    kinds = [_kind(field.type) for field in table.schema]
    stored = {"integer": pa.int64(), "number": pa.float64(), "boolean": pa.bool_(), "text": pa.string()}
    schema = pa.schema([(f.name, stored.get(kind, f.type)) for f, kind in zip(table.schema, kinds, strict=True)])
    pq.write_table(table.cast(schema).replace_schema_metadata(), target)
    columns = zip(table.column_names, kinds, table.columns, strict=True)
    return Ingested(table.num_rows, [ColumnProfile(name, kind, c.null_count) for name, kind, c in columns], [])


def _kind(stored: pa.DataType) -> ColumnType:
    if pa.types.is_integer(stored):
        return "integer"
    if pa.types.is_floating(stored):
        return "number"
    if pa.types.is_boolean(stored):
        return "boolean"
    return "date" if pa.types.is_date(stored) or pa.types.is_timestamp(stored) else "text"
