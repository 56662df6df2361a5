"""Making a dataset: from an uploaded file, from a job's result table, or from a method's example."""

import hashlib
import json
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq

from estimators.core.phrasing import nearest_name
from service.errors import NotFound
from service.ingest.options import ReadLimits, ReadOptions
from service.ingest.pipeline import ingest
from service.lineage import PREPARE, Lineage, lineage_of_table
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


@dataclass(frozen=True)
class Origin:
    """The lineage of a dataset that is not an upload, and the datasets whose deletion is to take it along."""

    lineage: Lineage | None = None
    sources: Sequence[str] = ()


def add_upload(store: Store, actor: Actor, upload: UploadedFile, idempotency_key: str | None) -> Row:
    """Ingest an uploaded file as a dataset, unless its idempotency key has made one already."""
    asked = json.dumps([upload.sha256, upload.name, upload.options.model_dump(exclude_defaults=True)])
    request = lookup.IdempotentRequest(idempotency_key, hashlib.sha256(asked.encode()).hexdigest())
    return lookup.find_duplicate(store.database, schema.datasets, actor.tenant, request) or _add(
        store, actor, upload, request, Origin()
    )


def read_again(store: Store, actor: Actor, dataset: Row, options: ReadOptions, key: str) -> Row:
    """Make a dataset of another one's file, read with other options. `key` is an idempotency key."""
    request = lookup.IdempotentRequest(key, dataset.id)
    if earlier := lookup.find_duplicate(store.database, schema.datasets, actor.tenant, request):
        return earlier
    with scratch_folder(store.settings) as folder:
        store.blobs.copy_out(datasets.original_blob(dataset.id), folder / "upload")
        upload = UploadedFile(folder / "upload", dataset.sha256, dataset.name, options)
        return _add(store, actor, upload, request, Origin(sources=[dataset.id]))


def add_table(store: Store, actor: Actor, table: pa.Table, name: str, request: lookup.IdempotentRequest) -> Row:
    """Make a dataset of an Arrow table."""
    with scratch_folder(store.settings) as folder:
        pq.write_table(table.replace_schema_metadata(), folder / "table")
        return _add(store, actor, _typed_file(folder / "table", name), request, Origin())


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
    read = [lookup.get_owned(store.database, schema.datasets, actor.tenant, each) for each in job.inputs]
    # A table of any other job is a dataset in its own right, and stays when its sources go.
    chained = job.method == PREPARE or job.run_id or any(datasets.has_sources(store.database, d.id) for d in read)
    origin = Origin(lineage_of_table(job, outputs, table, read), list(job.inputs) if chained else ())
    with scratch_folder(store.settings) as folder:
        store.blobs.copy_out(results.table_blob(store, job, table), folder / "table")
        return _add(store, actor, _typed_file(folder / "table", name or f"{table} of {job_id}"), request, origin)


def _typed_file(path: Path, name: str) -> UploadedFile:
    """A Parquet file whose types are settled, so that text which looks like numbers stays text."""
    with path.open("rb") as written:
        digest = hashlib.file_digest(written, "sha256").hexdigest()
    text = [f.name for f in pq.read_schema(path) if pa.types.is_string(f.type) or pa.types.is_large_string(f.type)]
    return UploadedFile(path, digest, name, ReadOptions(text_columns=[json.dumps(text)]))


def _add(store: Store, actor: Actor, upload: UploadedFile, request: lookup.IdempotentRequest, origin: Origin) -> Row:
    settings, parquet = store.settings, upload.path.with_name("rows.parquet")
    limits = ReadLimits(settings.max_unpacked_bytes, settings.max_rows, settings.max_columns)
    read = ingest(upload.path, parquet, upload.options, limits)
    overrides = upload.options.model_dump(exclude_defaults=True)
    new = datasets.NewDataset(
        _one_line(upload.name),
        upload.path,
        parquet,
        upload.sha256,
        read.rows,
        read.columns,
        read.notes,
        overrides,
        origin.lineage,
        origin.sources,
    )
    return datasets.add_dataset(store, actor, new, request)


def _one_line(name: str) -> str:
    """A file's name with spaces for line breaks and other control characters."""
    spaced = "".join(" " if unicodedata.category(c) in ("Cc", "Cs", "Zl", "Zp") else c for c in name[:255])
    return spaced.strip() or "upload"
