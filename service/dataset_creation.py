"""Making a dataset: from an uploaded file, from a job's result table, or from a method's example."""

import hashlib
import json
import unicodedata
from dataclasses import dataclass
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq

from estimators.core.phrasing import nearest_name
from service.errors import NotFound
from service.ingest.options import ReadLimits, ReadOptions
from service.ingest.pipeline import ingest
from service.scratch import scratch_folder
from service.store import datasets, lookup, results, schema
from service.store.audit import Actor
from service.store.schema import Row
from service.store.store import Store


@dataclass(frozen=True)
class UploadedFile:
    """A file in a scratch folder of its own."""

    path: Path
    sha256: str
    name: str
    options: ReadOptions


def add_upload(store: Store, actor: Actor, upload: UploadedFile, idempotency_key: str | None) -> Row:
    """Ingest an uploaded file as a dataset, unless its idempotency key has made one already."""
    asked = json.dumps([upload.sha256, upload.name, upload.options.model_dump(exclude_defaults=True)])
    request = lookup.IdempotentRequest(idempotency_key, hashlib.sha256(asked.encode()).hexdigest())
    return lookup.find_duplicate(store.database, schema.datasets, actor.tenant, request) or _add(
        store, actor, upload, request
    )


def add_table(store: Store, actor: Actor, table: pa.Table, name: str, request: lookup.IdempotentRequest) -> Row:
    """Make a dataset of an Arrow table."""
    with scratch_folder(store.settings) as folder:
        pq.write_table(table.replace_schema_metadata(), folder / "table")
        with (folder / "table").open("rb") as written:
            digest = hashlib.file_digest(written, "sha256").hexdigest()
        # Its types are settled, so text that looks like numbers stays text.
        text = [f.name for f in table.schema if pa.types.is_string(f.type) or pa.types.is_large_string(f.type)]
        options = ReadOptions(text_columns=[json.dumps(text)])
        return _add(store, actor, UploadedFile(folder / "table", digest, name, options), request)


def add_result_table(store: Store, actor: Actor, job_id: str, table: str, name: str | None, key: str | None) -> Row:
    """Make a dataset of a finished job's table. `key` is the request's idempotency key."""
    request = lookup.IdempotentRequest(key, hashlib.sha256(json.dumps([job_id, table, name]).encode()).hexdigest())
    if earlier := lookup.find_duplicate(store.database, schema.datasets, actor.tenant, request):
        return earlier
    job = lookup.get_owned(store.database, schema.jobs, actor.tenant, job_id, "job")
    outputs = results.read_outputs(store, job)
    if table not in outputs.tables:
        message = f"The job has no table '{table}'. {nearest_name(table, outputs.tables)}"
        raise NotFound.at("table", message, code="table_not_found")
    return add_table(store, actor, outputs.read_table(table), name or f"{table} of {job_id}", request)


def _add(store: Store, actor: Actor, upload: UploadedFile, request: lookup.IdempotentRequest) -> Row:
    settings, parquet = store.settings, upload.path.with_name("rows.parquet")
    limits = ReadLimits(settings.max_unpacked_bytes, settings.max_rows, settings.max_columns)
    read = ingest(upload.path, parquet, upload.options, limits)
    overrides = upload.options.model_dump(exclude_defaults=True)
    new = datasets.NewDataset(
        _one_line(upload.name), upload.path, parquet, upload.sha256, read.rows, read.columns, read.notes, overrides
    )
    return datasets.add_dataset(store, actor, new, request)


def _one_line(name: str) -> str:
    """A file's name with spaces for line breaks and other control characters."""
    spaced = "".join(" " if unicodedata.category(c) in ("Cc", "Cs", "Zl", "Zp") else c for c in name[:255])
    return spaced.strip() or "upload"
