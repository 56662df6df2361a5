"""The routes that save studies and run them."""

from typing import Any

import sqlalchemy as sa
from fastapi import APIRouter, Request, Response
from pydantic import Field

from estimators.core.spec import DatasetId, Part
from service.api.bodies import described_body, json_bytes, small_body
from service.api.parameters import PREFER, Cursor, IdempotencyKey, Limit, preferred_wait
from service.api.paths import outside_path
from service.api.schemas import Run, RunPage, Study, StudyPage
from service.api.state import caller_of, in_helper, state_of, threaded
from service.helpers import tasks
from service.store import lookup, runs, schema, studies
from service.store.schema import Row
from service.studies.definition import Name, StudyRequest
from service.studies.running import start_run

router = APIRouter(prefix="/v1/studies", tags=["studies"])

_EXAMPLE: dict[str, Any] = {
    "name": "Magnet lotteries",
    "inputs": {"applications": {}},
    "steps": [
        {
            "name": "file",
            "method": "prepare",
            "request": {"dataset": "$applications", "steps": [{"filter": {"column": "grade", "is": [6]}}]},
        },
        {
            "name": "effects",
            "method": "lottery",
            "request": {"dataset": "$file.data", "won": "won", "stayed": "stayed"},
        },
    ],
}
_STUDY_BODY = described_body(StudyRequest, _EXAMPLE)


class RunRequest(Part):
    """The files of one run."""

    inputs: dict[Name, DatasetId] = Field(default_factory=dict, max_length=50)
    """For each of the study's inputs, the id of a dataset. The study's read options are applied to its file."""


@router.post("", status_code=201, openapi_extra=_STUDY_BODY)
async def create_study(request: Request, response: Response, idempotency_key: IdempotencyKey = None) -> Study:
    """Check a study and save it."""
    study = await _save(request, None, idempotency_key)
    request.scope["created_id"] = study.id
    response.headers["Location"] = outside_path(request, f"/v1/studies/{study.id}")
    return study


@router.get("")
@threaded
def list_studies(request: Request, limit: Limit = 100, cursor: Cursor = None) -> StudyPage:
    """Your studies, newest first."""
    database, tenant = state_of(request).store.database, caller_of(request).tenant
    rows, following = lookup.page(database, schema.studies, sa.select(schema.studies), tenant, limit, cursor)
    return StudyPage(items=[Study.of(row) for row in rows], next=following)


@router.get("/{id}")
@threaded
def get_study(request: Request, id: str) -> Study:
    """A study as it now stands."""
    return _study(request, id)


@router.put("/{id}", openapi_extra=_STUDY_BODY)
async def replace_study(request: Request, id: str) -> Study:
    """Change a study for its later runs. Its addresses stay the same."""
    await _require_study(request, id)
    return await _save(request, id, None)


@router.delete("/{id}", status_code=204)
@threaded
def delete_study(request: Request, id: str) -> None:
    """Delete a study and its runs, of which any unfinished one is cancelled. Their jobs and datasets stay."""
    studies.delete_study(state_of(request).store.database, caller_of(request), id)


@router.post(
    "/{id}/runs",
    status_code=202,
    openapi_extra={"parameters": [PREFER], **described_body(RunRequest, {"inputs": {"applications": "ds_…"}})},
)
async def run_study(request: Request, response: Response, id: str, idempotency_key: IdempotencyKey = None) -> Run:
    """Run a study's steps, one after another, on these datasets."""
    state, caller = state_of(request), caller_of(request)
    await _require_study(request, id)
    asked = await small_body(request, RunRequest)
    run = await state.in_thread(caller, start_run, state.store, caller, id, asked.inputs, idempotency_key)
    state.scheduler.wake()
    request.scope["created_id"] = run.id
    response.headers["Location"] = outside_path(request, f"/v1/studies/{id}/runs/{run.id}")
    return Run.of(await state.wait_for(caller, run, preferred_wait(request)))


@router.get("/{id}/runs")
@threaded
def list_runs(request: Request, id: str, limit: Limit = 100, cursor: Cursor = None) -> RunPage:
    """A study's runs, newest first."""
    database, tenant = state_of(request).store.database, caller_of(request).tenant
    runs.require_study(database, tenant, id)
    rows, following = lookup.page(
        database, schema.runs, runs.RUN.where(schema.runs.c.study_id == id), tenant, limit, cursor
    )
    return RunPage(items=[Run.of(row) for row in rows], next=following)


@router.get("/{id}/runs/{run}", openapi_extra={"parameters": [PREFER]})
async def get_run(request: Request, id: str, run: str) -> Run:
    """A run's status, and the job of each step."""
    found = await _run_of(request, id, run)
    return Run.of(await state_of(request).wait_for(caller_of(request), found, preferred_wait(request)))


@router.post("/{id}/runs/{run}/cancel")
async def cancel_run(request: Request, id: str, run: str) -> Run:
    """Stop a run, with the job that it is at. One that has already ended stays as it is."""
    state, caller = state_of(request), caller_of(request)
    await _run_of(request, id, run)
    return Run.of(await state.in_thread(caller, runs.cancel_run, state.store.database, caller, run))


async def _save(request: Request, study_id: str | None, key: str | None) -> Study:
    async with json_bytes(request) as body:
        saved = await in_helper(request, tasks.save_study, body.decode("latin-1"), study_id, key)
    return await state_of(request).in_thread(caller_of(request), _study, request, saved)


def _study(request: Request, study_id: str) -> Study:
    return Study.of(
        lookup.get_owned(state_of(request).store.database, schema.studies, caller_of(request).tenant, study_id)
    )


async def _require_study(request: Request, study_id: str) -> None:
    state, caller = state_of(request), caller_of(request)
    await state.in_thread(caller, runs.require_study, state.store.database, caller.tenant, study_id)


async def _run_of(request: Request, study_id: str, run_id: str) -> Row:
    run = await state_of(request).run(caller_of(request), run_id)
    if run.study_id != study_id:
        raise lookup.not_found(schema.runs, run_id)
    return run
