"""Claiming a task and holding it. Each attempt has a token, and only the token's holder can change anything."""

import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import timedelta

import sqlalchemy as sa

from estimators.core.errors import CutlineError
from service.store import blob_cleanup
from service.store.database import Database
from service.store.jobs import change_job, end_job, lock_job
from service.store.schema import UNFINISHED, Row, jobs, now, tasks, tenants

MAX_ATTEMPTS = 3
HELD = ("running", "stopping")

_OF_TENANT = tasks.c.tenant == tenants.c.name
_STARTABLE = (tasks.c.status == "waiting") & (tasks.c.since <= sa.bindparam("now"))
# The tenant with the fewest processes goes first, and among equals the one that has waited longest.
_NEXT_TENANT = (
    sa.select(tenants.c.name)
    .where(sa.exists().where(_OF_TENANT, _STARTABLE).correlate(tenants))
    .order_by(
        sa.select(sa.func.count()).where(_OF_TENANT, tasks.c.status == "running").correlate(tenants).scalar_subquery(),
        tenants.c.served_at,
    )
    .limit(1)
    .correlate(None)
    .scalar_subquery()
)
_NEXT_TASK = (
    sa.select(tasks.c.id, tasks.c.job_id)
    .where(_STARTABLE, tasks.c.tenant == _NEXT_TENANT)
    .order_by(tasks.c.priority, tasks.c.id)
    .limit(1)
)
_TAKE = (
    tasks.update()
    .where(tasks.c.id == sa.bindparam("task"), tasks.c.job_id == sa.bindparam("job"), tasks.c.status == "waiting")
    .values(status="running", attempts=tasks.c.attempts + 1)
    .returning(tasks)
)
_SERVED = tenants.update().where(tenants.c.name == sa.bindparam("tenant"))
_BY_TOKEN = sa.select(tasks).where(tasks.c.token == sa.bindparam("held"), tasks.c.status.in_(HELD))
_OF_WORKER = (
    sa.select(tasks, jobs.c.computing_seconds)
    .select_from(tasks.outerjoin(jobs, jobs.c.id == tasks.c.job_id))
    .where(tasks.c.status.in_(HELD), tasks.c.worker == sa.bindparam("holder"))
)


@dataclass(frozen=True)
class Claimant:
    """The pool process that claims a task, and how long its lease lasts."""

    worker: str
    pid: int
    lease: timedelta


@dataclass(frozen=True)
class HeldTask:
    """An open transaction in which the attempt still holds its task, with the job locked."""

    connection: sa.Connection
    job: Row
    task: Row

    def end(self, status: str, error: CutlineError | None = None, seconds: float = 0) -> None:
        self.connection.execute(tasks.delete().where(tasks.c.id == self.task.id))
        end_job(self.connection, self.job, status, error, seconds)

    @property
    def seconds(self) -> float:
        """The processor time that the task has taken. Only the process that claimed it may ask."""
        return max(0.0, time.process_time() - float(self.task.cpu_start or 0))


def claim(database: Database, claimant: Claimant, token: str) -> Row | None:
    """Take the task whose turn it is, with one conditional update. None when nothing waits."""
    while found := database.read(_NEXT_TASK, {"now": now()}):
        with database.write() as connection:
            task = _take(connection, found[0], claimant, token)
        if task is not None:
            # Not while the job is locked: a submit locks the tenant first, and may then wait on a job's row.
            with database.write() as connection:
                connection.execute(_SERVED, {"tenant": task.tenant, "served_at": task.since})
            return task
    return None


def held_task(database: Database, token: str) -> Row | None:
    """The running or stopping task that bears this token, if any still does."""
    return next(iter(database.read(_BY_TOKEN, {"held": token})), None)


@contextmanager
def lock_if_held(database: Database, task: Row) -> Iterator[HeldTask | None]:
    """Lock a task's job, and check the token. None if the job has ended or the task has passed to another attempt."""
    with database.write() as connection:
        job = lock_job(connection, task.job_id)
        current = connection.execute(_BY_TOKEN, {"held": task.token}).first()
        yield HeldTask(connection, job, current) if job and current and current.status == "running" else None


def report_progress(database: Database, task: Row, fraction: float, stage: str) -> None:
    """Record a job's progress, which never goes back."""
    with lock_if_held(database, task) as held:
        if held:
            change_job(held.connection, task.job_id, fraction=max(held.job.fraction, min(fraction, 0.99)), stage=stage)


def requeue(database: Database, task: Row, fault: CutlineError | None, delay: timedelta = timedelta()) -> None:
    """Let another attempt have the task. With a `fault` this attempt counts, and the third fails the job."""
    with lock_if_held(database, task) as held:
        if held:
            _requeue(held, fault, delay)


def expire(database: Database, task: Row, fault: CutlineError) -> bool:
    """Requeue a task whose lease ran out, unless it was renewed in the meantime."""
    with lock_if_held(database, task) as held:
        if held and held.task.lease_until < now():
            _requeue(held, fault, timedelta())
            return True
        return False


def stop_job(database: Database, task: Row, reason: CutlineError, seconds: float = 0) -> None:
    """Fail the job of a task that is still at work after `seconds`, and so tell its process to stop."""
    with lock_if_held(database, task) as held:
        if held:
            end_job(held.connection, held.job, "failed", reason, seconds)


def forget_stopped(database: Database, task: Row) -> None:
    """Forget a task whose job has ended, once its process has left it."""
    with database.write() as connection:
        stopping = tasks.delete().where(tasks.c.token == task.token, tasks.c.status == "stopping")
        if connection.execute(stopping).rowcount:
            _discard_attempt(connection, task)


def tasks_of(database: Database, worker: str) -> Sequence[Row]:
    """The tasks that a worker's processes hold."""
    return database.read(_OF_WORKER, {"holder": worker})


def renew(database: Database, task: Row, lease: timedelta) -> None:
    """Extend a task's lease to `lease` from now."""
    with database.write() as connection:
        connection.execute(tasks.update().where(tasks.c.token == task.token).values(lease_until=now() + lease))


def expired_tasks(database: Database) -> Sequence[Row]:
    """The held tasks whose lease has run out."""
    return database.read(sa.select(tasks).where(tasks.c.status.in_(HELD), tasks.c.lease_until < now()))


def count_waiting(database: Database, longer_than: timedelta) -> int:
    """Count the tasks that have been ready to start for `longer_than`."""
    return int(database.read(sa.select(sa.func.count()).where(_STARTABLE), {"now": now() - longer_than})[0][0])


def _take(connection: sa.Connection, next_task: Row, claimant: Claimant, token: str) -> Row | None:
    job = lock_job(connection, next_task.job_id)
    if job is None or job.status not in UNFINISHED:
        connection.execute(tasks.delete().where(tasks.c.job_id == next_task.job_id, tasks.c.status == "waiting"))
        return None
    started = now()
    holder = {"token": token, "worker": claimant.worker, "pid": claimant.pid, "cpu_start": time.process_time()}
    lease = {"since": started, "lease_until": started + claimant.lease}
    task = connection.execute(_TAKE, {"task": next_task.id, "job": job.id, **holder, **lease}).first()
    if task is not None:
        stage, attempts = "starting" if task.kind == "run" else job.stage, max(job.attempts, task.attempts)
        first_start = job.started_at or started
        change_job(connection, job.id, status="running", stage=stage, attempts=attempts, started_at=first_start)
    return task


def _requeue(held: HeldTask, fault: CutlineError | None, delay: timedelta) -> None:
    task = held.task
    _discard_attempt(held.connection, task)
    if fault is not None and task.attempts >= MAX_ATTEMPTS:
        held.end("failed", CutlineError(f"The job was tried {MAX_ATTEMPTS} times. {fault.detail}", code=fault.code))
        return
    released = {"status": "waiting", "token": None, "worker": None, "pid": None, "lease_until": None}
    attempts = task.attempts - (fault is None)
    held.connection.execute(
        tasks.update().where(tasks.c.id == task.id).values(**released, attempts=attempts, since=now() + delay)
    )
    if task.kind == "run":
        change_job(held.connection, task.job_id, status="queued", stage="waiting to start again", fraction=0.0)


def _discard_attempt(connection: sa.Connection, task: Row) -> None:
    for folder in (
        blob_cleanup.work_folder(task.job_id, task.token),
        blob_cleanup.result_folder(task.job_id, task.token),
    ):
        blob_cleanup.schedule(connection, task.tenant, folder)
