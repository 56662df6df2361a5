"""Keeping a dataset: its original bytes, its rows as Parquet, and its column profile."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import asdict, dataclass
from datetime import timedelta
from pathlib import Path
from typing import Any

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
from sqlalchemy.exc import IntegrityError

from estimators.core.profile import ColumnProfile
from service.errors import NotFound, Unavailable
from service.store import audit, blob_cleanup, lookup, schema
from service.store.database import Database
from service.store.schema import Row, dataset_sources, datasets, new_id, now
from service.store.store import Store

# No upload may take this long to reach the storage, so by then blobs without a row belong to a process that died.
ABANDONED_AFTER = timedelta(hours=1)


@dataclass(frozen=True)
class NewDataset:
    """An ingested file that is ready to be stored."""

    name: str
    original: Path
    parquet: Path
    sha256: str
    rows: int
    columns: Sequence[ColumnProfile]
    notes: Sequence[str]
    overrides: Mapping[str, Any]
    lineage: Mapping[str, Any] | None = None
    sources: Sequence[str] = ()


def add_dataset(store: Store, actor: audit.Actor, new: NewDataset, request: lookup.IdempotentRequest) -> Row:
    """Store a dataset's blobs, then its row. If the same idempotency key got there first, return that dataset."""
    dataset_id = new_id("ds")
    folder = blob_cleanup.dataset_folder(dataset_id)
    pending = schema.removals.c.folder == folder
    # Well before the sweeper may take the blobs.
    deadline = now() + ABANDONED_AFTER * 0.9
    with store.database.write() as connection:
        blob_cleanup.schedule(connection, actor.tenant, folder, ABANDONED_AFTER)
    row = {
        "id": dataset_id,
        "tenant": actor.tenant,
        "name": new.name,
        "row_count": new.rows,
        "profile": [asdict(column) for column in new.columns],
        "notes": list(new.notes),
        "overrides": dict(new.overrides),
        "lineage": new.lineage,
        "sha256": new.sha256,
        "idempotency_key": request.key,
        "request_digest": request.digest,
    }
    try:
        store.blobs.move_in(original_blob(dataset_id), new.original)
        store.blobs.move_in(rows_blob(dataset_id), new.parquet)
        if now() > deadline:
            with store.database.write() as connection:
                blob_cleanup.schedule(connection, actor.tenant, folder)
            raise Unavailable("The storage took too long over this file. Upload it again.", code="storage_unavailable")
        with store.database.write() as connection:
            added = connection.execute(datasets.insert().values(**row, created_at=now()).returning(datasets)).one()
            for source in new.sources:
                connection.execute(
                    dataset_sources.insert(), {"dataset_id": dataset_id, "source_id": source, "tenant": actor.tenant}
                )
            connection.execute(schema.removals.delete().where(pending))
            audit.record(connection, actor, "upload", dataset_id)
            return added
    except (IntegrityError, Unavailable) as error:
        # If the commit went through after all, the pending row is gone and this changes nothing.
        with suppress(Unavailable), store.database.write() as connection:
            connection.execute(schema.removals.update().where(pending).values(due_at=now()))
        if isinstance(error, Unavailable):
            raise
        if rival := lookup.find_duplicate(store.database, datasets, actor.tenant, request):
            return rival
        raise NotFound("A dataset that this one is made of was deleted just now.", code="dataset_not_found") from error


def has_sources(database: Database, dataset_id: str) -> bool:
    """Whether a dataset is to be deleted with others that it was made of."""
    return database.first(dataset_sources.select().where(dataset_sources.c.dataset_id == dataset_id)) is not None


def profile_of(dataset: Row) -> list[ColumnProfile]:
    """The profile of each column of a stored dataset."""
    return [ColumnProfile(**column) for column in dataset.profile]


def original_blob(dataset_id: str) -> str:
    """The path of a dataset's file, as it was uploaded."""
    return f"{blob_cleanup.dataset_folder(dataset_id)}/original"


def rows_blob(dataset_id: str) -> str:
    """The path of a dataset's rows, which are Parquet."""
    return f"{blob_cleanup.dataset_folder(dataset_id)}/rows.parquet"


def read_frame(store: Store, dataset_id: str, columns: Mapping[str, str], categories: bool = False) -> pd.DataFrame:
    """Read some of a dataset's columns. `columns` maps the name that each is to have to its stored name.

    With `categories`, a column of text that repeats a few values is categorical, and takes a byte or two a row.
    """
    names = list(dict.fromkeys(columns.values()))
    with store.blobs.open(rows_blob(dataset_id)) as reader:
        parquet = pq.ParquetFile(reader)
        if categories and (repeated := _repeated_text(parquet, names)):
            parquet = pq.ParquetFile(reader, metadata=parquet.metadata, read_dictionary=repeated)
        # pandas holds text with large offsets.
        types = {
            each.name: pa.large_string() if each.type == pa.string() else each.type for each in parquet.schema_arrow
        }
        chunks: dict[str, list[pa.Array]] = {name: [] for name in names}
        # One row group at a time, so that the file's bytes are never all in memory beside its columns.
        for group in range(parquet.num_row_groups):
            part = parquet.read_row_group(group, columns=names, use_threads=False)
            for name, column in zip(part.column_names, part.columns, strict=True):
                chunks[name] += column.cast(types[name]).chunks
        index = pd.RangeIndex(parquet.metadata.num_rows)
    read = {name: _series(pa.chunked_array(chunks.pop(name), types[name])) for name in names}
    pa.default_memory_pool().release_unused()
    return pd.DataFrame({asked: read[stored] for asked, stored in columns.items()}, index=index, copy=False)


def _repeated_text(parquet: pq.ParquetFile, names: list[str]) -> list[str]:
    """The columns of text in whose first rows a value comes twenty times on average."""
    schema = parquet.schema_arrow
    text = [name for name in names if schema.field(name).type in (pa.string(), pa.large_string())]
    if not text or not parquet.metadata.num_rows:
        return []
    first = parquet.read_row_group(0, columns=text, use_threads=False).slice(0, 2**14)
    return [name for name in text if 20 * len(first[name].unique()) <= len(first)]


def _series(column: pa.ChunkedArray) -> pd.Series:
    """Whole numbers with gaps stay whole: as floats, long ids would lose digits."""
    if column.type == pa.large_string():
        # `to_pandas` would go by way of a Python object for every cell.
        return pd.Series(pd.array(column, dtype="str"), copy=False)
    nullable = {pa.int64(): pd.Int64Dtype(), pa.bool_(): pd.BooleanDtype()} if column.null_count else {}
    series: pd.Series = column.to_pandas(types_mapper=nullable.get, date_as_object=False)
    return series
