"""Adds, changes, cancels and ends jobs. Whatever changes a job or its tasks locks the job's row first."""

from collections.abc import Callable, Mapping
from dataclasses import asdict, dataclass
from typing import Any

import sqlalchemy as sa
from sqlalchemy.exc import IntegrityError

from estimators.core.errors import CutlineError
from service.errors import NotFound, TooMany
from service.store import audit, blob_cleanup, lookup, webhooks
from service.store.database import Database, upsert
from service.store.job_outline import outline_of
from service.store.schema import (
    DURATION_BUCKETS,
    UNFINISHED,
    Row,
    job_datasets,
    jobs,
    new_id,
    now,
    tallies,
    tasks,
    tenants,
)
from service.store.store import Store

# Without the spec, which may be megabytes of border.
SUMMARY = sa.select(*(column for column in jobs.c if column.name not in ("spec", "inputs")))
_LOCK = SUMMARY.where(jobs.c.id == sa.bindparam("job")).with_for_update(key_share=True)
_QUEUED = sa.select(sa.func.count()).where(jobs.c.status == "queued", jobs.c.tenant == sa.bindparam("tenant"))
_LOCK_TENANT = sa.select(tenants.c.name).where(tenants.c.name == sa.bindparam("tenant")).with_for_update(key_share=True)
_CHANGE = jobs.update().where(jobs.c.id == sa.bindparam("job"))


@dataclass(frozen=True)
class NewJob:
    """A checked request that is ready to be queued."""

    method: str
    label: str | None
    spec: Mapping[str, Any]
    inputs: Mapping[str, Mapping[str, str]]
    parent_id: str | None = None
    webhook_url: str | None = None
    run_id: str | None = None


def add_job(
    store: Store,
    actor: audit.Actor,
    new: NewJob,
    request: lookup.IdempotentRequest,
    also: Callable[[sa.Connection, Row], None] = lambda connection, job: None,
) -> Row:
    """Commit the job, then wake a worker. If the same idempotency key got there first, its job is the answer.

    `also` is called in the job's transaction, and may raise to undo it.
    """
    try:
        with store.database.write() as connection:
            _refuse_backlog(connection, actor.tenant, store.settings.max_waiting_jobs)
            job = _insert(connection, actor, new, request)
            also(connection, job)
    except (IntegrityError, TooMany) as error:
        if rival := lookup.find_duplicate(store.database, jobs, actor.tenant, request):
            return rival
        if isinstance(error, TooMany):
            raise
        raise NotFound("A dataset of this request was deleted just now.", code="dataset_not_found") from error
    store.broker.wake_workers()
    return job


def cancel_job(database: Database, actor: audit.Actor, job_id: str) -> Row:
    """Cancel a job and return it. One that has already ended stays as it is."""
    with database.write() as connection:
        lookup.lock_owned(connection, jobs, actor.tenant, job_id)
        if cancel_if_unfinished(connection, job_id):
            audit.record(connection, actor, "cancel", job_id)
        return connection.execute(_LOCK, {"job": job_id}).one()


def cancel_if_unfinished(connection: sa.Connection, job_id: str) -> bool:
    """Cancel a job, unless it has ended or is gone."""
    job = lock_job(connection, job_id)
    if job is None or job.status not in UNFINISHED:
        return False
    end_job(connection, job, "cancelled")
    return True


def lock_job(connection: sa.Connection, job_id: str) -> Row | None:
    """Lock a job's row until the transaction ends. None if the job was deleted."""
    return connection.execute(_LOCK, {"job": job_id}).first()


def change_job(connection: sa.Connection, job_id: str, **values: Any) -> None:
    """Set columns of a locked job."""
    connection.execute(_CHANGE, {"job": job_id, **values})


def end_job(
    connection: sa.Connection, job: Row, status: str, error: CutlineError | None = None, seconds: float = 0
) -> None:
    """End a locked, unfinished job, with `seconds` more of computing. Processes still on it are told to stop."""
    finished, spent = now(), job.computing_seconds + seconds
    problem = error and {
        "code": error.code,
        "detail": error.detail,
        "errors": [asdict(field) for field in error.errors],
    }
    fraction = 1.0 if status == "succeeded" else job.fraction
    change_job(
        connection,
        job.id,
        status=status,
        stage=status,
        fraction=fraction,
        error=problem,
        finished_at=finished,
        computing_seconds=spent,
    )
    own = tasks.c.job_id == job.id
    removed = connection.execute(tasks.delete().where(own, tasks.c.status != "running").returning(tasks.c.status))
    if "done" in removed.scalars().all():
        blob_cleanup.schedule(connection, job.tenant, blob_cleanup.work_folder(job.id))
    connection.execute(tasks.update().where(own).values(status="stopping", since=finished))
    _count_ended_job(connection, job, status, error.code if error else "", spent)
    if job.webhook_url:
        webhooks.schedule_notice(connection, job, status, finished)


def add_tasks(connection: sa.Connection, tenant: str, job_id: str, kind: str, *chunks: range) -> None:
    """Queue one task, or one for each range of replications. Chunks yield to all other work of their tenant."""
    task = {"tenant": tenant, "job_id": job_id, "kind": kind, "status": "waiting", "attempts": 0, "since": now()}
    task["priority"] = {"combine": 0, "run": 1, "chunk": 2}[kind]
    rows = [{**task, "first_replication": chunk.start, "replications": len(chunk)} for chunk in chunks]
    connection.execute(tasks.insert(), rows or [task])


def _refuse_backlog(connection: sa.Connection, tenant: str, most: int) -> None:
    connection.execute(_LOCK_TENANT, {"tenant": tenant})
    if connection.execute(_QUEUED, {"tenant": tenant}).scalar_one() >= most:
        raise TooMany(
            f"You have {most:,} jobs waiting, which is the limit (CUTLINE_MAX_WAITING_JOBS). "
            "Submit again when some have run, or cancel some.",
            code="too_many_waiting_jobs",
            retry_after=5,
        )


def _insert(connection: sa.Connection, actor: audit.Actor, new: NewJob, request: lookup.IdempotentRequest) -> Row:
    job_id = new_id("job")
    row = {
        **vars(new),
        "outline": outline_of(new.spec, new.inputs),
        "id": job_id,
        "tenant": actor.tenant,
        "status": "queued",
        "fraction": 0.0,
        "stage": "queued",
        "attempts": 0,
        "computing_seconds": 0.0,
        "request_id": actor.request_id,
        "idempotency_key": request.key,
        "request_digest": request.digest,
        "created_at": now(),
    }
    job = connection.execute(jobs.insert().returning(*SUMMARY.selected_columns), row).one()
    if new.inputs:
        links = [{"job_id": job_id, "dataset_id": dataset, "tenant": actor.tenant} for dataset in new.inputs]
        connection.execute(job_datasets.insert(), links)
    add_tasks(connection, actor.tenant, job_id, "run")
    audit.record(connection, actor, "run", job_id, " ".join([new.method, *new.inputs]))
    return job


def _count_ended_job(connection: sa.Connection, job: Row, status: str, code: str, seconds: float) -> None:
    """Add a job to the counts behind the metrics."""
    bucket = next(bound for bound in DURATION_BUCKETS if seconds <= float(bound))
    key = {"tenant": job.tenant, "method": job.method, "status": status, "code": code, "bucket": bucket}
    same = [tallies.c[name] == value for name, value in key.items()]
    add = tallies.update().where(*same).values(jobs=tallies.c.jobs + 1, seconds=tallies.c.seconds + seconds)
    if not connection.execute(add).rowcount:
        connection.execute(upsert(connection, tallies).values(**key, jobs=0, seconds=0).on_conflict_do_nothing())
        connection.execute(add)
