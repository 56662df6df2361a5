"""The state that all routes share, and how a route reaches it and its caller."""

import asyncio
import time
from collections.abc import Callable
from contextlib import suppress
from typing import Any, TypeVar

from anyio import CapacityLimiter, to_thread
from fastapi import Request

from service.api.auth import Caller
from service.errors import Unavailable
from service.store import audit, lookup, schema
from service.store.batch_loader import BatchLoader
from service.store.jobs import SUMMARY
from service.store.schema import UNFINISHED, Row
from service.store.store import Store

T = TypeVar("T")


class AppState:
    """Holds the store, the loader of polled jobs, and the limits on slow work in threads."""

    def __init__(self, store: Store) -> None:
        self.store = store
        self.closing = False
        self._jobs = BatchLoader(store.database, SUMMARY, schema.jobs.c.id)
        # Reading files, drawing reports and large exports take memory and a core each, so few run at once, and apart.
        self._reading, self._rendering = CapacityLimiter(2), CapacityLimiter(2)
        self.exporting = CapacityLimiter(2)

    async def read_file(self, work: Callable[..., T], *arguments: Any) -> T:
        return await to_thread.run_sync(work, *arguments, limiter=self._reading)

    async def render(self, work: Callable[..., T], *arguments: Any) -> T:
        return await to_thread.run_sync(work, *arguments, limiter=self._rendering)

    async def job(self, caller: Caller, job_id: str) -> Row:
        job = await self._jobs.get(job_id) if lookup.is_id(job_id) else None
        if job is None or job.tenant != caller.tenant:
            raise lookup.not_found(schema.jobs, job_id)
        return job

    async def wait_for(self, caller: Caller, job: Row, seconds: float) -> Row:
        """The job when it ends or the time is up. Waiting holds neither a thread nor a connection."""
        started = time.monotonic()
        while job.status in UNFINISHED and not self.closing and (waited := time.monotonic() - started) < seconds:
            # Waiters wake on the same ticks, and so share one query. Quick ticks cost the workers a
            # twentieth of a core, so they are kept for when the end is likely to be near.
            tick = 0.02 if waited < 1 or job.fraction > 0.9 else 0.1
            await asyncio.sleep(min(tick - time.monotonic() % tick, seconds - waited) + 0.001)
            # A 503 here would tell the sender of an accepted job to submit it again.
            with suppress(Unavailable):
                job = await self.job(caller, job.id)
        return job

    def record_download(self, caller: Caller, resource: str, what: str) -> None:
        with self.store.database.write() as connection:
            audit.record(connection, caller, "download", resource, what)


def state_of(request: Request) -> AppState:
    """The state of the application that received the request."""
    state: AppState = request.app.state.shared
    return state


def caller_of(request: Request) -> Caller:
    """The caller whom the middleware authenticated."""
    caller: Caller = request.scope["caller"]
    return caller
