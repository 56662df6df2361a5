"""The routes that upload, list, show and delete datasets."""

import json
from contextlib import suppress
from pathlib import Path
from typing import Annotated, Any

import sqlalchemy as sa
from fastapi import APIRouter, Query, Request, Response
from pydantic import Field

from estimators.core.errors import SpecError
from estimators.core.spec import Part
from estimators.core.validation import parse_request
from service.api.files import file_response, written_by_helper
from service.api.parameters import Cursor, IdempotencyKey, Limit
from service.api.paths import outside_path
from service.api.schemas import Dataset, DatasetPage, Rows
from service.api.state import caller_of, in_helper, state_of, threaded
from service.api.uploads import ReceivedUpload, received_upload
from service.helpers import tasks
from service.ingest.options import ReadOptions
from service.json_body import parse_json
from service.store import deletion, lookup, schema
from service.store.schema import Row

router = APIRouter(prefix="/v1/datasets", tags=["datasets"])

LIST_OPTIONS = ("text_columns", "missing_values", "column_names", "skip_rows", "widths")
LONGEST_REFERENCE = 10_000


class UploadOptions(ReadOptions):
    name: str | None = Field(None, max_length=1000)
    """What to call the dataset. By default, the name of the file in the form."""


class TableReference(Part):
    """A finished job's table, to be made a dataset."""

    job: str = Field(max_length=200)
    """The job's id."""
    table: str = Field(max_length=200)
    """One of the names in its result's `tables`."""
    name: str | None = Field(None, max_length=1000)
    """What to call the dataset."""


def _upload_description() -> dict[str, Any]:
    # openapi-typescript types binary content as a string, so a Blob needs its own shape beside that.
    blob = {"type": "object", "required": ["size"], "properties": {"size": {"type": "number"}}}
    choices = [{"type": "string", "format": "binary"}, {**blob, "description": "A JavaScript Blob or File."}]
    file = {"anyOf": choices, "description": "The file. Its format is told from its content."}
    parameters = []
    for name, option in UploadOptions.model_json_schema()["properties"].items():
        kind = option.get("anyOf", [option])[0]
        parameters.append({"name": name, "in": "query", "description": option["description"], "schema": kind})
    content = {
        "multipart/form-data": {"schema": {"type": "object", "required": ["file"], "properties": {"file": file}}},
        "application/octet-stream": {"schema": file},
        "application/json": {"schema": TableReference.model_json_schema()},
    }
    return {"parameters": parameters, "requestBody": {"required": True, "content": content}}


@router.post("", status_code=201, openapi_extra=_upload_description())
async def upload_dataset(request: Request, response: Response, idempotency_key: IdempotencyKey = None) -> Dataset:
    """Upload a file, as the form field `file` or as the raw body, or make a dataset of a job's table.

    The options override what is detected, and may be query parameters or form fields.
    """
    state, caller = state_of(request), caller_of(request)
    _options(request, {})  # A mistyped option is refused before a long upload, not after it.
    async with received_upload(request) as (path, received):
        dataset_id = await _add_dataset(request, path, received, idempotency_key)
    request.scope["created_id"] = dataset_id
    response.headers["Location"] = outside_path(request, f"/v1/datasets/{dataset_id}")
    return Dataset.of(await state.in_thread(caller, _owned, request, dataset_id))


@router.get("")
@threaded
def list_datasets(request: Request, limit: Limit = 100, cursor: Cursor = None) -> DatasetPage:
    """Your datasets, newest first."""
    database, tenant = state_of(request).store.database, caller_of(request).tenant
    rows, following = lookup.page(database, schema.datasets, sa.select(schema.datasets), tenant, limit, cursor)
    return DatasetPage(items=[Dataset.of(row) for row in rows], next=following)


@router.get("/{id}")
@threaded
def get_dataset(request: Request, id: str) -> Dataset:
    """A dataset's columns, and notes on how its file was read."""
    return Dataset.of(_owned(request, id))


@router.get("/{id}/rows", response_model=Rows)
async def get_rows(request: Request, id: str, limit: Limit = 20) -> Response:
    """The first rows, as read."""
    state, caller = state_of(request), caller_of(request)
    await state.in_thread(caller, _owned, request, id)
    rows = await written_by_helper(request, tasks.write_rows, id, limit)
    await state.in_thread(caller, state.record_download, caller, id, "rows")
    return file_response(rows, "application/json")


@router.delete("/{id}", status_code=204)
@threaded
def delete_dataset(
    request: Request,
    id: str,
    cascade: Annotated[bool, Query(description="Delete the jobs and prepared datasets that came of it too.")] = False,
) -> None:
    """Delete a dataset and its bytes. Refused while jobs or prepared datasets hold rows derived from it,
    unless `cascade` is set."""
    deletion.delete_dataset(state_of(request).store, caller_of(request), id, cascade)


def _owned(request: Request, dataset_id: str) -> Row:
    return lookup.get_owned(state_of(request).store.database, schema.datasets, caller_of(request).tenant, dataset_id)


async def _add_dataset(request: Request, path: Path, received: ReceivedUpload, key: str | None) -> str:
    options = _options(request, received.fields)
    if _is_table_reference(request, path, received):
        source = parse_request(TableReference, parse_json(path.read_bytes(), state_of(request).store.settings))
        return await in_helper(
            request, tasks.add_result_table, source.job, source.table, source.name or options.name, key
        )
    name, reading = options.name or received.file_name or "upload", options.model_dump(exclude={"name"})
    return await in_helper(request, tasks.add_upload, str(path), received.digest.hexdigest(), name, reading, key)


def _options(request: Request, form: dict[str, list[str]]) -> UploadOptions:
    given: dict[str, Any] = {}
    for name in dict.fromkeys([*request.query_params, *form]):
        values = [value for value in (*request.query_params.getlist(name), *form.get(name, ())) if value != ""]
        if len(set(values)) > 1 and name not in LIST_OPTIONS:
            raise SpecError.at(name, f"'{name}' is given twice, with different values. Give it once.")
        if values:
            given[name] = values if name in LIST_OPTIONS else values[0]
    return parse_request(UploadOptions, given)


def _is_table_reference(request: Request, path: Path, received: ReceivedUpload) -> bool:
    """A JSON body may also be a data file, so a reference is known by its fields."""
    if received.file_name is not None or received.size > LONGEST_REFERENCE:
        return False
    body = None
    with suppress(ValueError, RecursionError):
        body = json.loads(path.read_bytes())
    if not isinstance(body, dict):
        return False
    named = [isinstance(body.get(field), str) for field in ("job", "table")]
    return all(named) or (any(named) and request.headers.get("content-type", "").startswith("application/json"))
