"""The FastAPI application."""

from functools import cache, partial

from fastapi import FastAPI
from fastapi_offline import FastAPIOffline

from service.api.access import Access
from service.api.desk import Desk
from service.api.gate import DOCS_FILES, Gate
from service.api.openapi import describe_api
from service.api.problems import answer_errors_as_problems
from service.api.routes import analyses, datasets, jobs, methods, operations, results, tenant
from service.outputs import VERSION
from service.store.store import Store


def create_app(store: Store) -> FastAPI:
    app: FastAPI = FastAPIOffline(
        title="cutline",
        version=VERSION,
        redoc_url=None,
        static_url=DOCS_FILES,
        # Swagger UI would otherwise send the document's address to an online validator.
        swagger_ui_parameters={"validatorUrl": None, "defaultModelsExpandDepth": 0},
        generate_unique_id_function=lambda route: route.name,
    )
    app.state.desk = Desk(store)
    app.state.readiness = operations.Readiness(store)
    # Polling is most of the traffic, and finding a route in an included router takes longer than answering it.
    app.add_api_route("/v1/jobs/{id}", jobs.get_job, include_in_schema=False)
    for resource in (datasets, methods, analyses, jobs, results, tenant, operations):
        app.include_router(resource.router)
    answer_errors_as_problems(app)
    app.add_middleware(Gate, access=Access(store))
    app.openapi = cache(partial(describe_api, app))  # type: ignore[method-assign]
    return app
