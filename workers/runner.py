"""The loop of a woken pool process: claim tasks until none waits, run each, and record how it ended."""

import os
import secrets
import threading
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from datetime import timedelta
from functools import partial
from time import monotonic, sleep
from typing import TypeVar

import pyarrow as pa
import sqlalchemy as sa
import structlog

from estimators.core.errors import CutlineError, Interrupted
from estimators.core.method import Context
from service.errors import Unavailable
from service.logs import log
from service.store import leases, task_results
from service.store.database import Database
from service.store.schema import Row, jobs
from service.store.store import Store
from workers.errors import internal_error, out_of_memory
from workers.execution import Commit, execute, forget_fit

T = TypeVar("T")

# How long a task rests after the storage failed it, by attempt.
RETRY_DELAY = timedelta(seconds=4)
REPORT_SECONDS = 0.25


@dataclass(frozen=True)
class TaskRunner:
    """Runs tasks in one pool process of the worker named `worker`."""

    store: Store
    worker: str
    shutting_down: Callable[[], bool]

    def work_until_idle(self) -> None:
        try:
            while not self.shutting_down() and (task := self._claim()):
                with structlog.contextvars.bound_contextvars(job_id=task.job_id, task=task.kind, attempt=task.attempts):
                    self._attempt(task)
                # Arrow keeps freed memory, which would count against the next job's limit.
                pa.default_memory_pool().release_unused()
        except Interrupted:
            log.warning("shutting down while the database is away")
        finally:
            forget_fit()

    def _claim(self) -> Row | None:
        database, token = self.store.database, secrets.token_hex(8)
        claimant = leases.Claimant(self.worker, os.getpid(), timedelta(seconds=self.store.settings.lease_seconds))
        try:
            return leases.claim(database, claimant, token)
        except Unavailable:
            # The claim may have been committed just as the connection broke.
            return self._retry_while_unavailable(
                lambda: leases.held_task(database, token) or leases.claim(database, claimant, token)
            )

    def _attempt(self, task: Row) -> None:
        database, started = self.store.database, monotonic()
        job = self._retry_while_unavailable(lambda: database.first(sa.select(jobs).where(jobs.c.id == task.job_id)))
        if job is not None:
            log.info("task started", method=job.method, tenant=job.tenant, request_id=job.request_id)
            outcome, record = self._compute(task, job)
            try:
                self._retry_while_unavailable(record)
            except Exception as error:
                log.error("result not recorded", exc_info=error)
                self._retry_while_unavailable(
                    partial(task_results.record_failure, database, task, internal_error(job.id))
                )
            log.info("task ended", outcome=outcome, seconds=round(monotonic() - started, 4))
        self._retry_while_unavailable(partial(self._clean_up, task))

    def _compute(self, task: Row, job: Row) -> tuple[str, Commit]:
        """A word for the log, and the commit that records how the task went."""
        database = self.store.database
        try:
            with ProgressReporter(database, task, self.shutting_down) as context:
                return "done", execute(self.store, task, job, context)
        except Interrupted:
            return "stopped", partial(leases.requeue, database, task, None)
        except Unavailable as fault:
            return fault.code, partial(leases.requeue, database, task, fault, RETRY_DELAY * task.attempts)
        except CutlineError as refusal:
            error = refusal
        except MemoryError:
            error = out_of_memory(None)
        except Exception as bug:
            log.error("method failed", exc_info=bug)
            error = internal_error(job.id)
        return error.code, partial(task_results.record_failure, database, task, error)

    def _clean_up(self, task: Row) -> None:
        if leases.held_task(self.store.database, task.token):
            leases.forget_stopped(self.store.database, task)
        else:
            task_results.discard_unless_recorded(self.store.database, task)

    def _retry_while_unavailable(self, action: Callable[[], T]) -> T:
        """Wait for a database that is restarting, rather than throw finished work away."""
        while True:
            try:
                return action()
            except Unavailable:
                if self.shutting_down():
                    raise Interrupted from None
                sleep(0.5)


class ProgressReporter:
    """Writes a running method's progress to its job, and tells the method when to stop.

    A thread does both, so a method's calls cost nothing and a slow database holds up no computing.
    """

    def __init__(self, database: Database, task: Row, shutting_down: Callable[[], bool]) -> None:
        self._database, self._task, self._shutting_down = database, task, shutting_down
        self._progress: tuple[float, str] | None = None
        self._lost = False
        self._closed = threading.Event()

    def __enter__(self) -> Context:
        threading.Thread(target=self._exchange, name="progress", daemon=True).start()
        return Context(self._report, lambda: self._lost or self._shutting_down())

    def __exit__(self, *exception: object) -> None:
        self._closed.set()

    def _report(self, fraction: float, stage: str) -> None:
        self._progress = (float(fraction), stage)

    def _exchange(self) -> None:
        told = None
        while not self._closed.wait(REPORT_SECONDS):
            with suppress(Unavailable):
                held = leases.held_task(self._database, self._task.token)
                self._lost = held is None or held.status != "running"
                if (progress := self._progress) and progress != told:
                    leases.report_progress(self._database, self._task, *progress)
                    told = progress
