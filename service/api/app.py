"""Builds the FastAPI application, and serves it on a socket until told to stop."""

import socket
import threading
from collections.abc import Callable
from functools import cache, partial

import uvicorn
from fastapi import FastAPI
from fastapi_offline import FastAPIOffline

from service.api.auth import Authenticator
from service.api.middleware import DOCS_FILES, RequestMiddleware
from service.api.openapi import describe_api
from service.api.problems import add_error_handlers
from service.api.routes import analyses, datasets, jobs, methods, operations, results, tenant
from service.api.state import AppState
from service.outputs import VERSION
from service.store.store import Store

# Time for answers under way to finish at a shutdown.
DRAIN_SECONDS = 3


def create_app(store: Store) -> FastAPI:
    """Build the application, with its routes, error handlers and middleware."""
    app: FastAPI = FastAPIOffline(
        title="cutline",
        version=VERSION,
        redoc_url=None,
        static_url=DOCS_FILES,
        # Swagger UI would otherwise send the document's address to an online validator.
        swagger_ui_parameters={"validatorUrl": None, "defaultModelsExpandDepth": 0},
        generate_unique_id_function=lambda route: route.name,
    )
    app.state.shared = AppState(store)
    app.state.readiness = operations.Readiness(store)
    # Polling is most of the traffic, and finding a route in an included router takes longer than answering it.
    app.add_api_route("/v1/jobs/{id}", jobs.get_job, include_in_schema=False)
    for resource in (datasets, methods, analyses, jobs, results, tenant, operations):
        app.include_router(resource.router)
    add_error_handlers(app)
    app.add_middleware(RequestMiddleware, authenticator=Authenticator(store))
    app.openapi = cache(partial(describe_api, app))  # type: ignore[method-assign]
    return app


class _Server(uvicorn.Server):
    def __init__(self, store: Store, stop: threading.Event, on_ready: Callable[[], None]) -> None:
        app = create_app(store)
        options = {"timeout_graceful_shutdown": DRAIN_SECONDS, "timeout_keep_alive": 75, "server_header": False}
        super().__init__(uvicorn.Config(app, log_config=None, access_log=False, ws="none", **options))  # type: ignore[arg-type]
        self._state, self._stop, self._on_ready = app.state.shared, stop, on_ready

    async def main_loop(self) -> None:
        self._on_ready()
        await super().main_loop()
        # Requests that wait on a job get its present state now, instead of a broken connection.
        self._state.closing = True

    async def on_tick(self, counter: int) -> bool:
        return self._stop.is_set() or await super().on_tick(counter)


def serve_api(store: Store, listener: socket.socket, stop: threading.Event, on_ready: Callable[[], None]) -> None:
    """Serve the API on `listener` until `stop` is set. `on_ready` is called once it takes requests."""
    _Server(store, stop, on_ready).run(sockets=[listener])
