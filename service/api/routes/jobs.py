"""The routes that list, poll, cancel and delete jobs."""

from typing import Annotated

from fastapi import APIRouter, Query, Request, Response

from service.api.parameters import PREFER, Cursor, Limit, preferred_wait
from service.api.schemas import Job, JobPage, Status
from service.api.state import caller_of, state_of
from service.store import deletion, jobs, lookup, schema

router = APIRouter(prefix="/v1/jobs", tags=["jobs"])


@router.get("")
def list_jobs(
    request: Request,
    limit: Limit = 100,
    cursor: Cursor = None,
    status: Annotated[Status | None, Query(description="Only jobs with this status.")] = None,
) -> JobPage:
    """Your jobs, newest first."""
    query = jobs.SUMMARY if status is None else jobs.SUMMARY.where(schema.jobs.c.status == status)
    database, tenant = state_of(request).store.database, caller_of(request).tenant
    rows, following = lookup.page(database, schema.jobs, query, tenant, limit, cursor)
    return JobPage(items=[Job.of(row) for row in rows], next=following)


@router.get("/{id}", response_model=Job, openapi_extra={"parameters": [PREFER]})
async def get_job(request: Request, id: str) -> Response:
    """A job's status and progress."""
    state, caller = state_of(request), caller_of(request)
    job = await state.wait_for(caller, await state.job(caller, id), preferred_wait(request))
    return Response(Job.of(job).model_dump_json(), media_type="application/json")


@router.post("/{id}/cancel")
def cancel_job(request: Request, id: str) -> Job:
    """Stop a job. One that has already ended stays as it is."""
    return Job.of(jobs.cancel_job(state_of(request).store.database, caller_of(request), id))


@router.delete("/{id}", status_code=204)
def delete_job(request: Request, id: str) -> None:
    """Delete a job with its result and tables. An unfinished job is cancelled first."""
    deletion.delete_job(state_of(request).store, caller_of(request), id)
