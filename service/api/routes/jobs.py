"""The routes that list, poll, follow, cancel and delete jobs."""

import asyncio
import time
from collections.abc import AsyncIterator
from contextlib import suppress
from datetime import UTC, datetime
from typing import Annotated, Any

import sqlalchemy as sa
from fastapi import APIRouter, Query, Request, Response
from fastapi.responses import StreamingResponse

from service.api.files import file_response, written_by_helper
from service.api.parameters import PREFER, Cursor, Limit, preferred_wait
from service.api.schemas import Job, JobPage, Status
from service.api.state import caller_of, state_of, threaded
from service.errors import NotFound, Unauthorized, Unavailable
from service.helpers import tasks
from service.store import deletion, jobs, lookup, schema
from service.store.schema import UNFINISHED, Row

router = APIRouter(prefix="/v1/jobs", tags=["jobs"])

EVENT_SECONDS = 0.25
# Proxies close a stream that is silent for long.
HEARTBEAT_SECONDS = 15
_IN_UTC = "It is a date or a time, in UTC unless it names a zone."
_EVENTS: dict[int | str, dict[str, Any]] = {
    200: {"description": "Each event's data is the job.", "content": {"text/event-stream": {}}}
}


def _text(description: str) -> Any:
    return Query(max_length=200, pattern=r"^[^\x00]*$", description=description)


@router.get("")
@threaded
def list_jobs(
    request: Request,
    limit: Limit = 100,
    cursor: Cursor = None,
    status: Annotated[Status | None, Query(description="Only jobs with this status.")] = None,
    method: Annotated[str | None, _text("Only jobs of this method.")] = None,
    label: Annotated[str | None, _text("Only jobs with exactly this label.")] = None,
    dataset: Annotated[str | None, _text("Only jobs that read the dataset with this id.")] = None,
    created_after: Annotated[datetime | None, Query(description=f"Only jobs made after this. {_IN_UTC}")] = None,
    created_before: Annotated[datetime | None, Query(description=f"Only jobs made before this. {_IN_UTC}")] = None,
) -> JobPage:
    """Your jobs, newest first."""
    caller, column, read = caller_of(request), schema.jobs.c, schema.job_datasets.c
    equal = {"status": status, "method": method, "label": label}
    query = jobs.SUMMARY.where(*(column[name] == value for name, value in equal.items() if value is not None))
    if dataset is not None:
        query = query.where(column.id.in_(sa.select(read.job_id).where(read.dataset_id == dataset)))
    if created_after is not None:
        query = query.where(column.created_at > _in_utc(created_after))
    if created_before is not None:
        query = query.where(column.created_at < _in_utc(created_before))
    rows, following = lookup.page(state_of(request).store.database, schema.jobs, query, caller.tenant, limit, cursor)
    return JobPage(items=[Job.of(row, caller.public) for row in rows], next=following)


@router.get("/{id}", response_model=Job, openapi_extra={"parameters": [PREFER]})
async def get_job(request: Request, id: str) -> Response:
    """A job's status, progress and request."""
    state, caller = state_of(request), caller_of(request)
    job = await state.wait_for(caller, await state.job(caller, id), preferred_wait(request))
    return Response(Job.of(job, caller.public).model_dump_json(), media_type="application/json")


@router.get("/{id}/request", response_model=dict[str, Any])
async def get_job_request(request: Request, id: str) -> Response:
    """A job's whole request, with any field that is too long to come with the job."""
    await state_of(request).job(caller_of(request), id)
    return file_response(await written_by_helper(request, tasks.write_request, id), "application/json")


@router.get("/{id}/events", response_class=StreamingResponse, responses=_EVENTS)
async def follow_job(request: Request, id: str) -> Response:
    """Server-sent events: the job now, and each time that it changes, until it ends."""
    job = await state_of(request).job(caller_of(request), id)
    # Without this header, nginx holds the events back.
    return StreamingResponse(_events(request, job), media_type="text/event-stream", headers={"X-Accel-Buffering": "no"})


@router.post("/{id}/cancel")
@threaded
def cancel_job(request: Request, id: str) -> Job:
    """Stop a job. One that has already ended stays as it is."""
    return Job.of(jobs.cancel_job(state_of(request).store.database, caller_of(request), id))


@router.delete("/{id}", status_code=204)
@threaded
def delete_job(request: Request, id: str) -> None:
    """Delete a job with its result and tables. An unfinished job is cancelled first."""
    deletion.delete_job(state_of(request).store, caller_of(request), id)


def _in_utc(moment: datetime) -> datetime:
    # The first and the last year can overflow when they change zone.
    inside = moment if 1 < moment.year < 9999 else moment.replace(tzinfo=UTC)
    return inside if inside.tzinfo else inside.replace(tzinfo=UTC)


async def _events(request: Request, job: Row) -> AsyncIterator[str]:
    """The stream also ends if the job is deleted, the key is revoked or the service stops."""
    state, caller = state_of(request), caller_of(request)
    sent, sent_at = None, time.monotonic()
    with suppress(NotFound, Unauthorized):
        while not state.closing:
            if job != sent or time.monotonic() - sent_at > HEARTBEAT_SECONDS:
                with suppress(Unavailable):
                    await state.authenticator.identify(request.headers["authorization"], caller.request_id)
                yield f"data: {Job.of(job, caller.public).model_dump_json()}\n\n" if job != sent else ": waiting\n\n"
                sent, sent_at = job, time.monotonic()
            if job.status not in UNFINISHED:
                return
            await asyncio.sleep(EVENT_SECONDS - time.monotonic() % EVENT_SECONDS)
            with suppress(Unavailable):
                job = await state.job(caller, job.id)
