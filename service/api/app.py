"""Builds the FastAPI application."""

from functools import cache, partial

from fastapi import FastAPI
from fastapi.middleware.cors import CORSMiddleware
from fastapi_offline import FastAPIOffline

from service.api.middleware import RequestMiddleware
from service.api.openapi import describe_api
from service.api.paths import DOCS_FILES
from service.api.problems import add_error_handlers
from service.api.proxies import ForwardedMiddleware
from service.api.routes import (
    analyses,
    datasets,
    jobs,
    keys,
    latest,
    links,
    methods,
    operations,
    results,
    studies,
    tenant,
)
from service.api.state import AppState
from service.outputs import VERSION
from service.store.store import Store

_EXPOSED_HEADERS = ["Content-Disposition", "Cutline-Ignored", "Location", "Retry-After", "X-Request-Id"]


def create_app(store: Store) -> FastAPI:
    """Build the application, with its routes, error handlers and middleware."""
    app: FastAPI = FastAPIOffline(
        title="cutline",
        version=VERSION,
        redoc_url=None,
        redirect_slashes=False,
        static_url=DOCS_FILES,
        # Swagger UI would otherwise send the document's address to an online validator.
        swagger_ui_parameters={"validatorUrl": None, "defaultModelsExpandDepth": 0},
        generate_unique_id_function=lambda route: route.name,
    )
    app.state.shared = AppState(store)
    app.state.readiness = operations.Readiness(store)
    # Polling is most of the traffic, and finding a route in an included router takes longer than answering it.
    app.add_api_route("/v1/jobs/{id}", jobs.get_job, include_in_schema=False)
    for resource in (datasets, methods, analyses, jobs, results, studies, latest, links, keys, tenant, operations):
        app.include_router(resource.router)
    add_error_handlers(app)
    app.add_middleware(RequestMiddleware, state=app.state.shared)
    settings = store.settings
    if settings.trusted_proxies:
        app.add_middleware(ForwardedMiddleware, proxies=settings.trusted_proxies)
    if settings.cors_origins:
        allowed = {"allow_origins": settings.cors_origins, "allow_methods": ["*"], "allow_headers": ["*"]}
        app.add_middleware(CORSMiddleware, expose_headers=_EXPOSED_HEADERS, **allowed)  # type: ignore[arg-type]
    app.openapi = cache(partial(describe_api, app, settings.root_path))  # type: ignore[method-assign]
    return app
