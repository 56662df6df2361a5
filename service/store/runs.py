"""The runs of studies. A step's job is queued in the transaction that records it, so none is lost or doubled."""

from collections.abc import Mapping, Sequence
from typing import Any

import sqlalchemy as sa
from sqlalchemy.exc import IntegrityError

from estimators.core.phrasing import nearest_name
from service.errors import NotFound, TooMany
from service.store import audit, lookup
from service.store.database import Database
from service.store.jobs import cancel_if_unfinished
from service.store.schema import UNFINISHED, Row, jobs, new_id, now, run_datasets, runs, studies
from service.store.store import Store

# Without the definition, which may be long.
RUN = sa.select(*(column for column in runs.c if column.name != "definition"))
_AT_WORK = sa.exists().where(jobs.c.id == runs.c.job_id, jobs.c.status.in_(UNFINISHED))


class Overtaken(Exception):
    """The run was advanced, cancelled or deleted by someone else."""


def add_run(
    store: Store, actor: audit.Actor, study: Row, inputs: Mapping[str, str], request: lookup.IdempotentRequest
) -> Row:
    """Start a run of a study as it now stands. If the same idempotency key got there first, its run is the answer."""
    row = {
        "id": (run_id := new_id("run")),
        "tenant": actor.tenant,
        "study_id": study.id,
        "definition": study.definition,
    }
    row |= {"inputs": dict(inputs), "datasets": {}, "jobs": {step["name"]: None for step in study.definition["steps"]}}
    row |= {"status": "queued", "key_id": actor.key_id, "request_id": actor.request_id, "created_at": now()}
    row |= {"idempotency_key": request.key, "request_digest": request.digest}
    try:
        with store.database.write() as connection:
            _refuse_backlog(connection, actor.tenant, store.settings.max_waiting_jobs)
            run = connection.execute(runs.insert().returning(*RUN.selected_columns), row).one()
            for dataset_id in sorted(set(inputs.values())):
                connection.execute(
                    run_datasets.insert(), {"run_id": run_id, "dataset_id": dataset_id, "tenant": actor.tenant}
                )
            audit.record(connection, actor, "run", run_id, " ".join([study.id, *inputs.values()]))
            return run
    except IntegrityError as error:
        if rival := lookup.find_duplicate(store.database, runs, actor.tenant, request):
            return rival
        raise NotFound("The study or one of the inputs was deleted just now.", code="dataset_not_found") from error


def due_runs(database: Database) -> tuple[Sequence[Row], bool]:
    """The unfinished runs that have no job at work, and whether any run is unfinished."""
    unfinished = sa.select(runs.c.id, runs.c.tenant, runs.c.key_id, runs.c.request_id, _AT_WORK.label("at_work"))
    found = database.read(unfinished.where(runs.c.status.in_(UNFINISHED)).order_by(runs.c.created_at))
    return [run for run in found if not run.at_work], bool(found)


def change_run(connection: sa.Connection, run: Row, **values: Any) -> None:
    """Change a run that still stands as it did in `run`, or raise `Overtaken`."""
    same = runs.c.id == run.id, runs.c.status.in_(UNFINISHED), runs.c.job_id.is_not_distinct_from(run.job_id)
    if not connection.execute(runs.update().where(*same).values(**values)).rowcount:
        raise Overtaken


def end_run(database: Database, run: Row, status: str, error: Mapping[str, Any] | None = None) -> None:
    """End a run that still stands as it did in `run`, or raise `Overtaken`."""
    with database.write() as connection:
        change_run(connection, run, status=status, error=error, finished_at=now())


def cancel_run(database: Database, actor: audit.Actor, run_id: str) -> Row:
    """Cancel a run with the job that it is at, and return it. One that has already ended stays as it is."""
    with database.write() as connection:
        run = lookup.lock_owned(connection, runs, actor.tenant, run_id)
        if run.status in UNFINISHED:
            cancel_if_unfinished(connection, run.job_id or "")
            change_run(connection, run, status="cancelled", finished_at=now())
            audit.record(connection, actor, "cancel", run_id)
        return connection.execute(RUN.where(runs.c.id == run_id)).one()


def drop_run(connection: sa.Connection, actor: audit.Actor, run: Row) -> None:
    """Delete a run, and cancel the job that it is at."""
    if connection.execute(runs.delete().where(runs.c.id == run.id)).rowcount:
        cancel_if_unfinished(connection, run.job_id or "")
        audit.record(connection, actor, "delete", run.id)


def require_study(database: Database, tenant: str, study_id: str) -> None:
    """Raise `NotFound` unless the tenant has this study."""
    owned = sa.select(studies.c.id).where(studies.c.id == study_id, studies.c.tenant == tenant)
    if not lookup.is_id(study_id) or database.first(owned) is None:
        raise lookup.not_found(studies, study_id)


def latest_job(database: Database, tenant: str, study_id: str, step: str) -> str:
    """The id of a step's job, in the study's newest run that succeeded."""
    require_study(database, tenant, study_id)
    succeeded = sa.select(runs.c.jobs).where(runs.c.study_id == study_id, runs.c.status == "succeeded")
    run = database.first(succeeded.order_by(runs.c.created_at.desc()).limit(1))
    if run is None:
        raise NotFound("No run of this study has succeeded yet.", code="run_not_found")
    if step not in run.jobs:
        raise NotFound(
            f"The latest run has no step '{step[:100]}'. {nearest_name(step, run.jobs)}", code="step_not_found"
        )
    return str(run.jobs[step])


def _refuse_backlog(connection: sa.Connection, tenant: str, most: int) -> None:
    unfinished = sa.select(sa.func.count()).where(runs.c.status.in_(UNFINISHED), runs.c.tenant == tenant)
    if connection.execute(unfinished).scalar_one() >= most:
        raise TooMany(
            f"You have {most:,} unfinished runs, which is the limit (CUTLINE_MAX_WAITING_JOBS). "
            "Start this one when some have ended, or cancel some.",
            code="too_many_waiting_jobs",
            retry_after=5,
        )
