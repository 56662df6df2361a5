"""What a helper process does. Each task takes the store, the actor and JSON, and returns JSON or writes a file."""

import json
import tempfile
from pathlib import Path
from typing import Any

from estimators.registry import find_method
from service import dataset_creation, submission
from service.downloads import Download, DownloadWriter
from service.ingest.options import ReadOptions
from service.json_body import parse_json
from service.reports.exports import parquet_parts, write_table
from service.store import lookup, schema
from service.store.audit import Actor
from service.store.datasets import rows_blob
from service.store.store import Store
from service.studies import definition, running


def add_upload(
    store: Store, actor: Actor, path: str, sha256: str, name: str, options: dict[str, Any], key: str | None
) -> str:
    """Read an uploaded file, and return the dataset's id. `options` have been validated."""
    upload = dataset_creation.UploadedFile(Path(path), sha256, name, ReadOptions.model_construct(**options))
    return str(dataset_creation.add_upload(store, actor, upload, key).id)


def add_result_table(store: Store, actor: Actor, job: str, table: str, name: str | None, key: str | None) -> str:
    """Make a dataset of a job's table, and return its id."""
    return str(dataset_creation.add_result_table(store, actor, job, table, name, key).id)


def submit(store: Store, actor: Actor, method: str, body: str, key: str | None) -> str:
    """Queue a job, and return its id. `body` is the request's bytes, read as Latin-1."""
    request = parse_json(body.encode("latin-1"), store.settings)
    return str(submission.submit(store, actor, find_method(method), request, key).id)


def submit_example(store: Store, actor: Actor, method: str) -> str:
    """The id of the tenant's run of a method's example."""
    return str(submission.submit_example(store, actor, find_method(method)).id)


def dry_run(store: Store, actor: Actor, method: str, body: str) -> str:
    """Check a request as `submit` does, and return the JSON of the answer."""
    request = parse_json(body.encode("latin-1"), store.settings)
    return json.dumps({"request": submission.dry_run(store, actor, find_method(method), request)})


def save_study(store: Store, actor: Actor, body: str, study_id: str | None, key: str | None) -> str:
    """Save a study, or replace the one with `study_id`, and return its id. `body` is as for `submit`."""
    return definition.save_study(store, actor, parse_json(body.encode("latin-1"), store.settings), study_id, key)


def advance_run(store: Store, actor: Actor, run_id: str) -> None:
    """Queue a run's next step, or end it."""
    running.advance_run(store, actor, run_id)


def write_request(store: Store, actor: Actor, job_id: str, target: str) -> None:
    """Write a job's whole request."""
    Path(target).write_text(json.dumps(lookup.get_owned(store.database, schema.jobs, actor.tenant, job_id).spec))


def write_rows(store: Store, actor: Actor, dataset_id: str, limit: int, target: str) -> None:
    """Write a dataset's first rows as JSON."""
    with store.blobs.open(rows_blob(dataset_id)) as reader, open(target, "wb") as file:
        file.write(b'{"items":')
        write_table(file, parquet_parts(reader, limit), "json", "rows")
        file.write(b"}")


def write_download(store: Store, actor: Actor, job_id: str, download: dict[str, Any], target: str) -> None:
    """Write one of a finished job's files."""
    tempfile.tempdir = str(
        Path(target).parent
    )  # What a workbook spools is then cleared away if this process is killed.
    try:
        _writer(store, actor, job_id).write(Download(**download), Path(target))
    finally:
        tempfile.tempdir = None


def check_download(store: Store, actor: Actor, job_id: str, download: dict[str, Any]) -> None:
    """Refuse what `write_download` would refuse."""
    _writer(store, actor, job_id).check(Download(**download))


def _writer(store: Store, actor: Actor, job_id: str) -> DownloadWriter:
    return DownloadWriter(store, lookup.get_owned(store.database, schema.jobs, actor.tenant, job_id))
