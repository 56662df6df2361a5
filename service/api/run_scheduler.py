"""Watches for runs whose step has ended, and has a helper process start the next. Every API process does this."""

import asyncio
from contextlib import suppress

from anyio import to_thread

from estimators.core.errors import CutlineError
from service.errors import TooMany, Unavailable
from service.helpers import tasks
from service.helpers.pool import HelperPool
from service.logs import log
from service.store.audit import Actor
from service.store.leases import MAX_ATTEMPTS
from service.store.runs import due_runs
from service.store.schema import Row
from service.store.store import Store
from service.studies.running import advance_run

BUSY_SECONDS, IDLE_SECONDS, RETRY_SECONDS = 0.1, 2, 3


class RunScheduler:
    """Advances one run of each tenant at a time, so that a tenant's other requests keep a helper process."""

    def __init__(self, store: Store, helpers: HelperPool) -> None:
        self._store, self._helpers = store, helpers
        self._woken = asyncio.Event()
        self._under_way: dict[str, asyncio.Task[None]] = {}

    def wake(self) -> None:
        self._woken.set()

    async def watch(self) -> None:
        """Run until cancelled."""
        try:
            while True:
                self._woken.clear()
                pause = await self._start_due()
                with suppress(TimeoutError):
                    await asyncio.wait_for(self._woken.wait(), pause)
        finally:
            for task in self._under_way.values():
                task.cancel()

    async def _start_due(self) -> float:
        try:
            due, unfinished = await to_thread.run_sync(due_runs, self._store.database, abandon_on_cancel=True)
        except Exception as error:
            if not isinstance(error, Unavailable):
                log.error("runs not read", exc_info=error)
            return RETRY_SECONDS
        for run in due:
            if run.tenant not in self._under_way or self._under_way[run.tenant].done():
                self._under_way[run.tenant] = asyncio.create_task(self._advance(run))
        return BUSY_SECONDS if unfinished else IDLE_SECONDS

    async def _advance(self, run: Row) -> None:
        """As with a job, the third attempt that the service lets down fails the run."""
        actor, fault = Actor(run.tenant, run.key_id, run.request_id), None
        for attempt in range(MAX_ATTEMPTS):
            await asyncio.sleep(RETRY_SECONDS * attempt)
            try:
                return await self._helpers.run(tasks.advance_run, actor, run.id)
            except CutlineError as error:
                if isinstance(error, TooMany) or error.code == "database_unavailable":
                    return await asyncio.sleep(RETRY_SECONDS)
                fault = error
                if not isinstance(error, Unavailable):
                    break
            except Exception as bug:
                log.error("run not advanced", run_id=run.id, exc_info=bug)
                detail = f"cutline met a fault of its own. The operator's log has the place, under {run.request_id}."
                fault = CutlineError(detail, code="internal_error")
                break
        with suppress(Unavailable):
            await to_thread.run_sync(advance_run, self._store, actor, run.id, fault)
