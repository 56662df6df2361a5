"""Builds the FastAPI application."""

from functools import cache, partial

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
