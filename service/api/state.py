"""The state that all routes share, and how a route reaches it and its caller."""

import asyncio
import time
from collections import defaultdict
from collections.abc import Awaitable, Callable
from contextlib import suppress
from functools import partial, wraps
from typing import Any, Concatenate, ParamSpec, TypeVar

from anyio import CapacityLimiter, to_thread
from fastapi import Request
from starlette.requests import ClientDisconnect

from service.api.auth import Authenticator, Caller
from service.api.run_scheduler import RunScheduler
from service.errors import Unavailable
from service.helpers.pool import HelperPool
from service.store import audit, lookup, schema
from service.store.audit import Actor
from service.store.batch_loader import BatchLoader
from service.store.jobs import SUMMARY
from service.store.runs import RUN
from service.store.schema import UNFINISHED, Row
from service.store.store import Store

P = ParamSpec("P")
T = TypeVar("T")

# For each tenant. Its further requests wait their turn.
THREADS = 4
BODIES = 8


class AppState:
    """Holds the store, the helper processes, the loader of polled jobs, and each tenant's share of what is scarce."""

    def __init__(self, store: Store) -> None:
        self.store = store
        self.closing = False
        self.authenticator = Authenticator(store)
        self.helpers = HelperPool(store.settings)
        self.scheduler = RunScheduler(store, self.helpers)
        self.uploads: dict[str, asyncio.Semaphore] = defaultdict(partial(asyncio.Semaphore, BODIES))
        self.large_bodies: dict[str, asyncio.Semaphore] = defaultdict(partial(asyncio.Semaphore, BODIES))
        self._threads: dict[str, CapacityLimiter] = defaultdict(partial(CapacityLimiter, THREADS))
        self._jobs = BatchLoader(store.database, SUMMARY, schema.jobs.c.id)
        self._runs = BatchLoader(store.database, RUN, schema.runs.c.id)

    async def in_thread(self, caller: Caller, work: Callable[..., T], *arguments: Any) -> T:
        """Do light work that waits on the database or the storage."""
        return await to_thread.run_sync(work, *arguments, limiter=self._threads[caller.tenant])

    async def job(self, caller: Caller, job_id: str) -> Row:
        job = await self._jobs.get(job_id) if lookup.is_id(job_id) else None
        if job is None or job.tenant != caller.tenant:
            raise lookup.not_found(schema.jobs, job_id)
        return job

    async def run(self, caller: Caller, run_id: str) -> Row:
        run = await self._runs.get(run_id) if lookup.is_id(run_id) else None
        if run is None or run.tenant != caller.tenant:
            raise lookup.not_found(schema.runs, run_id)
        return run

    async def wait_for(self, caller: Caller, job: Row, seconds: float) -> Row:
        """The job or run when it ends or the time is up. Waiting holds neither a thread nor a connection."""
        started, is_job = time.monotonic(), job.id.startswith("job")
        while job.status in UNFINISHED and not self.closing and (waited := time.monotonic() - started) < seconds:
            # Waiters wake on the same ticks, and so share one query. Quick ticks cost the workers a
            # twentieth of a core, so they are kept for when the end is likely to be near.
            tick = 0.02 if waited < 1 or (is_job and job.fraction > 0.9) else 0.1
            await asyncio.sleep(min(tick - time.monotonic() % tick, seconds - waited) + 0.001)
            # A 503 here would tell the sender of an accepted job to submit it again.
            with suppress(Unavailable):
                job = await (self.job if is_job else self.run)(caller, job.id)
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


def threaded(route: Callable[P, T]) -> Callable[P, Awaitable[T]]:
    """Run a route that takes `request` in one of its tenant's threads, and not in those that all tenants share."""

    @wraps(route)
    async def in_thread(*arguments: P.args, **parameters: P.kwargs) -> T:
        request: Any = parameters["request"]
        return await state_of(request).in_thread(caller_of(request), partial(route, *arguments, **parameters))

    return in_thread


async def in_helper(
    request: Request, task: Callable[Concatenate[Store, Actor, P], T], *arguments: P.args, **none: P.kwargs
) -> T:
    """Have a helper process do a task for the caller, for as long as the caller stays. The body must have been read."""
    return await while_connected(request, state_of(request).helpers.run(task, caller_of(request), *arguments, **none))


async def while_connected(request: Request, work: Awaitable[T]) -> T:
    """Await `work`, unless the caller leaves first. Then cancel it, and raise `ClientDisconnect`."""

    async def departure() -> None:
        while (await request.receive())["type"] != "http.disconnect":
            pass

    working, watching = asyncio.ensure_future(work), asyncio.ensure_future(departure())
    try:
        await asyncio.wait([working, watching], return_when=asyncio.FIRST_COMPLETED)
    finally:
        watching.cancel()
        working.cancel()
        await asyncio.wait([working])
    if working.cancelled():
        raise ClientDisconnect
    return working.result()
