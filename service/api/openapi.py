"""The OpenAPI document: FastAPI's own, with each method's typed request, the key, and the error shapes."""

import json
from typing import Any

from fastapi import FastAPI
from fastapi.openapi.utils import get_openapi
from pydantic.json_schema import models_json_schema

from estimators.registry import all_methods
from service.api.paths import OPEN_PATHS
from service.api.problems import MEDIA_TYPE, problem
from service.api.routes.keys import KeyRequest
from service.api.routes.links import LinkRequest
from service.api.routes.studies import RunRequest
from service.studies.definition import StudyRequest
from service.submission import request_model

DESCRIPTION = """What a programme did, from the cutoffs, lotteries and borders that decided who got it.

1. Upload a file to `POST /v1/datasets`.
2. Submit an analysis to `POST /v1/analyses/{method}`. Each example below runs as it stands, on simulated data.
3. Poll `GET /v1/jobs/{id}`, with the header `Prefer: wait=60`.
4. Fetch its `result`, `report`, tables and figures.

Press **Authorize** and paste your key to try the routes here."""

_ERRORS = {
    400: ("The request or its body cannot be parsed.", "malformed_body"),
    401: ("The key is missing, unknown, expired or revoked.", "unauthorized"),
    403: ("The key may not do this, or there is no public view of it.", "read_only_key"),
    404: ("You have nothing with this id or name.", "job_not_found"),
    408: ("The body stopped arriving.", "request_timeout"),
    409: ("The job has no result, or other jobs still need this.", "job_not_finished"),
    413: ("Past a limit on size, memory or time.", "upload_too_large"),
    422: ("The request or the file is wrong.", "unknown_column"),
    429: ("Past a limit on requests or waiting jobs. See Retry-After.", "rate_limited"),
    503: ("A dependency is down, or the storage is full. See Retry-After.", "database_unavailable"),
}


def describe_api(app: FastAPI, root_path: str) -> dict[str, Any]:
    """Build the OpenAPI document."""
    document = get_openapi(title=app.title, version=app.version, description=DESCRIPTION, routes=app.routes)
    components = document["components"]
    if root_path:
        document["servers"] = [{"url": root_path}]
    bodies: list[Any] = [
        *(request_model(method.name) for method in all_methods()),
        KeyRequest,
        LinkRequest,
        RunRequest,
        StudyRequest,
    ]
    _, requests = models_json_schema(
        [(body, "validation") for body in bodies], ref_template="#/components/schemas/{model}"
    )
    answers = {name: schema for name, schema in components["schemas"].items() if "ValidationError" not in name}
    if shared := answers.keys() & requests["$defs"].keys():
        raise RuntimeError(f"A request and an answer have models of one name: {sorted(shared)}.")
    components["schemas"] = answers | {name: _with_optional_fields(model) for name, model in requests["$defs"].items()}
    components["securitySchemes"] = {"key": {"type": "http", "scheme": "bearer"}}
    components["responses"] = {f"Problem{status}": _error_response(status) for status in _ERRORS}
    for path, operations in document["paths"].items():
        for verb, operation in operations.items():
            operation["responses"].pop("422", None)
            operation["responses"] |= {
                str(status): {"$ref": f"#/components/responses/Problem{status}"} for status in _statuses(verb, path)
            }
            if path not in OPEN_PATHS:
                operation["security"] = [{"key": []}]
    return document


def _with_optional_fields(model: dict[str, Any]) -> dict[str, Any]:
    """Move each default into its field's description and `x-default`.

    openapi-typescript makes a field with a `default` required. openapi-python-client sends it, which for some fields
    means more than to leave it out.
    """
    for field in model.get("properties", {}).values():
        if (default := field.pop("default", None)) is not None:
            field["x-default"] = default
            field["description"] = f"{field.get('description', '')} Default: `{json.dumps(default)}`.".strip()
    return model


def _statuses(verb: str, path: str) -> list[int]:
    if path in OPEN_PATHS:
        return [400, 503] if path == "/readyz" else [400]
    of_result = path.startswith(("/v1/jobs/{id}/", "/v1/studies/{id}/latest/")) and verb == "get"
    applies = {
        404: "{id}" in path or verb == "post",
        408: verb in ("post", "put"),
        409: of_result or verb != "get",
        413: of_result or verb in ("post", "put") or path.endswith("/rows"),
    }
    return [status for status in _ERRORS if applies.get(status, True)]


def _error_response(status: int) -> dict[str, Any]:
    description, code = _ERRORS[status]
    example = problem(status, code, description)
    if status == 422:
        message = "The dataset has no column 'act_mth'. Did you mean 'act_math'?"
        example = problem(status, code, message, [{"field": "outcomes.0", "message": message}])
    content = {MEDIA_TYPE: {"schema": {"$ref": "#/components/schemas/Problem"}, "example": example}}
    return {"description": description, "content": content}
