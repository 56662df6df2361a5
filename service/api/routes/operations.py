"""The routes for operators: health, readiness and metrics."""

import asyncio
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor

import sqlalchemy as sa
from fastapi import APIRouter, Request, Response
from fastapi.responses import PlainTextResponse, RedirectResponse
from prometheus_client import CONTENT_TYPE_LATEST, generate_latest

from estimators.core.errors import FieldError
from service.api.paths import outside_path
from service.api.schemas import Health
from service.api.state import caller_of, state_of, threaded
from service.errors import Unavailable
from service.metrics import JobMetrics
from service.store.schema import tenants
from service.store.store import Store

router = APIRouter(tags=["operations"])

CHECK_SECONDS = 4


class Readiness:
    """Checks the dependencies. Anyone may ask, so callers share one check of each, and one that hangs runs alone."""

    def __init__(self, store: Store) -> None:
        self._checks: dict[str, Callable[[], object]] = {
            "database": lambda: store.database.first(sa.select(tenants.c.name).limit(1)),
            "broker": store.broker.count_messages,
            "storage": store.blobs.check,
        }
        self._threads = ThreadPoolExecutor(len(self._checks))
        self._running: dict[str, Future[object]] = {}

    async def down(self) -> dict[str, str]:
        """The reason for each dependency that is down, where one is known."""
        for name, check in self._checks.items():
            if name not in self._running or self._running[name].done():
                self._running[name] = self._threads.submit(check)
        running = dict(self._running)
        for _ in range(100 * CHECK_SECONDS):
            if all(check.done() for check in running.values()):
                break
            await asyncio.sleep(0.01)
        faults = {name: check.exception() if check.done() else TimeoutError() for name, check in running.items()}
        return {name: getattr(fault, "detail", "") for name, fault in faults.items() if fault}


@router.get("/", include_in_schema=False)
async def front_page(request: Request) -> Response:
    return RedirectResponse(outside_path(request, "/docs"))


@router.get("/healthz")
async def get_health() -> Health:
    """Answers whenever the process runs."""
    return Health(status="ok")


@router.get("/readyz")
async def get_readiness(request: Request) -> Health:
    """Checks the database, the broker and the storage. A 503 names those that are down."""
    if down := await request.app.state.readiness.down():
        reasons = [FieldError(name, reason) for name, reason in down.items() if reason]
        raise Unavailable(f"Down: {', '.join(down)}.", code="not_ready", errors=reasons)
    return Health(status="ok")


@router.get("/metrics", response_class=PlainTextResponse)
@threaded
def get_metrics(request: Request) -> Response:
    """Prometheus metrics of your tenant's jobs, or with an operator's key of every tenant's."""
    caller = caller_of(request)
    metrics = JobMetrics(state_of(request).store.database, None if caller.operator else caller.tenant)
    return Response(generate_latest(metrics), media_type=CONTENT_TYPE_LATEST)
